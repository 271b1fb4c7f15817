"""The table of prices that an agent quotes, and the evidence that it quotes nothing else.

An exact score is that of a table with one price for each state. It is the agent's score only if,
through all of the wrappers, the state alone decides the price. So the agent is played and watched.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.actions import as_array
from farmenv._envs.observations import unbatched
from farmenv._envs.setup import Setup
from farmenv._envs.vector import FarmVectorEnv
from farmenv._model.prices import table_shape
from farmenv._model.scenario import signal_kind
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError, NotExactError
from farmenv.baselines._scoring.player import Player
from farmenv.baselines._scoring.policy import SHAPES, SIMULATE, Policy
from farmenv.baselines._solvers.choose import exact_model

#: Calls of `act` in a full check. What happens once in 100 calls escapes with a chance of 1e-13.
CALLS = 3000
#: Steps in each half of a check, however many farms share the calls.
_FEWEST_STEPS = 30
#: In place of a state, for a job whose price does not matter.
_BLOCKED = -1
#: A network's last digits depend on the size of its batch. This much is allowed, in the price as
#: a share of the bound, and in the chance of a sale.
_ROUNDING_IN_PRICE, _ROUNDING_IN_CHANCE = 1e-5, 1e-4


def asked_directly(policy: Policy) -> Callable[[NDArray[Any]], Any]:
    """A function from a batch of the farm's own observations to actions, past all wrappers."""

    def act(observations: NDArray[Any]) -> NDArray[Any]:
        count = len(observations)
        if policy.batched:
            actions = as_array(policy(observations, np.ones(count, dtype=bool)))
        else:
            actions = np.array([as_array(policy(unbatched(row))).ravel() for row in observations])
        if actions.size != count:
            raise InputError(f"act gave {actions.size} numbers for {count} observations; {SHAPES}")
        return actions.reshape(count)

    return act


def table_of(setup: Setup, act: Callable[[NDArray[Any]], Any]) -> Floats:
    """What `act` quotes in each state, where nothing comes between it and the farm."""
    states = exact_model(setup.scenario).observations(setup.observations)
    return setup.actions.prices(act(states), len(states)).reshape(table_shape(setup.scenario))


def tables_through_wrappers(setup: Setup, player: Player, seed: int) -> Floats:
    """The prices that reach the farm when it shows each state in turn.

    That is one table, for which the lanes share the work, or one for each lane that has wrappers
    of its own: those may differ, as their normalisers do.
    """
    shape = table_shape(setup.scenario)
    states = np.arange(math.prod(shape))
    if player.lanes_are_apart:
        script = np.repeat(states[:, None], player.lanes, axis=1)
        return _prices_when_shown(setup, player, seed, script).T.reshape(-1, *shape)
    script = np.resize(states, (math.ceil(len(states) / player.lanes), player.lanes))
    return _prices_when_shown(setup, player, seed, script).ravel()[states].reshape(1, *shape)


def require_tables_are_kept(
    setup: Setup, player: Player, tables: Floats, seed: int, calls: int
) -> None:
    """Show the states in random order, which reaches rare ones, and then play in earnest."""
    by_lane = np.broadcast_to(tables.reshape(len(tables), -1), (player.lanes, tables[0].size))
    steps = max(calls // (2 * player.calls_per_step), _FEWEST_STEPS)
    states = np.random.default_rng(seed).integers(tables[0].size, size=(steps, player.lanes))
    player.shown = []
    _compare(setup, by_lane, states, _prices_when_shown(setup, player, seed, states))
    _require_no_more_observations(player.shown, states)
    player.shown = []
    try:
        player.start(seed)
        quotes = player.quotes(steps, or_more=True)
    except NotExactError:
        raise
    except Exception:
        # A policy need not have a price for a full farm, which only real play shows it.
        if _has_price_when_full(setup, player, seed):
            raise
        return
    rows = quotes.process_state.astype(np.int64) * signal_kind(setup.scenario).shows_process_state
    states = rows * setup.servers + quotes.busy
    _compare(setup, by_lane, np.where(quotes.blocked, _BLOCKED, states), quotes.price)
    _require_no_more_observations(player.shown, rows * (setup.servers + 1) + quotes.busy)


def _require_no_more_observations(shown: list[list[bytes]], states: Ints) -> None:
    """An agent that is shown a clock, say, may act on it long after any check has ended."""
    for lane, observations in enumerate(zip(*shown, strict=True)):
        if len(set(observations)) > len(set(states[:, lane].tolist())):
            raise NotExactError(
                "a wrapper shows the agent more than the farm's state, such as earlier "
                f"observations, a clock or noise, so there is no exact score; {SIMULATE}"
            )


def _prices_when_shown(setup: Setup, player: Player, seed: int, states: Ints) -> Floats:
    """`states` are places in the flattened table, by step and then lane."""
    player.start(seed, exact_model(setup.scenario).observations(setup.observations)[states])
    return player.quotes(len(states)).price


def _has_price_when_full(setup: Setup, player: Player, seed: int) -> bool:
    full = setup.observations.when_full()
    try:
        player.start(seed, np.repeat(full[:, None], player.lanes, axis=1))
        player.quotes(len(full))
    except Exception:
        return False
    return True


def quotes_alike_twice(setup: Setup, policy: Policy, seed: int, calls: int) -> bool:
    """For observations that cannot be listed: play, then ask for the same ones again, backwards."""
    act, lanes = asked_directly(policy), 8 if policy.batched else 1
    farms = FarmVectorEnv(lanes, setup.scenario, None, encoding=setup.encoding, grid=setup.grid)
    observations, _ = farms.reset(seed=seed)
    met, quoted = [], []
    for _ in range(calls // 2):
        met.append(observations.copy())
        observations, _, _, _, info = farms.step(act(observations))
        quoted.append(info["price"])
    again = [setup.actions.prices(act(observations), lanes) for observations in reversed(met)]
    return not _prices_differ(setup, np.array(quoted[::-1]), np.array(again)).any()


def _prices_differ(setup: Setup, first: Floats, second: Floats) -> Any:
    scenario = setup.scenario
    chances = scenario.valuation.survival(first), scenario.valuation.survival(second)
    return (np.abs(first - second) > _ROUNDING_IN_PRICE * scenario.price_bound) | (
        np.abs(chances[0] - chances[1]) > _ROUNDING_IN_CHANCE
    )


def _compare(setup: Setup, by_lane: Floats, states: Ints, quoted: Floats) -> None:
    expected = by_lane[np.arange(len(by_lane)), states]
    wrong = _prices_differ(setup, quoted, expected) & (states != _BLOCKED)
    if wrong.any():
        n = tuple(np.argwhere(wrong)[0])
        raise NotExactError(
            f"with {states[n] % setup.servers} servers busy the farm was quoted both "
            f"{expected[n]:.6g} and {quoted[n]:.6g}, so the agent or a wrapper is random or has a "
            f"memory, and there is no exact score; make it deterministic, or {SIMULATE}"
        )
