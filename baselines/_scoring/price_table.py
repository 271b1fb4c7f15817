"""The prices that an agent quotes in each state, and the evidence that it quotes nothing else.

An exact score is that of one price for each state. It is the agent's score only if,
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
from farmenv._envs.vector import FarmVectorEnv, state_of
from farmenv._model.buyers import Buyers
from farmenv._model.layout import layout_of
from farmenv._observations import State
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError, NotExactError
from farmenv._plumbing.randomness import generator
from farmenv.baselines._scoring.player import Player
from farmenv.baselines._scoring.policy import SHAPES, SIMULATE, Policy
from farmenv.baselines._solvers.survey import Ask

#: Calls of `act` in a full check. What happens once in 100 calls escapes with a chance of 1e-13.
CALLS = 3000
#: Steps in each half of a check, however many farms share the calls.
_FEWEST_STEPS = 30
#: States are shown this many at a time, to bound the memory that an agent needs.
_MOST_AT_ONCE = 1 << 16
#: A check shows a cycle's clock at this many times in each slot.
_TIMES_IN_SLOT = 1001
#: A network's last digits depend on the size of its batch. This much is allowed, in the price as
#: a share of the bound, and in the chance of a sale.
_ROUNDING_IN_PRICE, _ROUNDING_IN_CHANCE = 1e-5, 1e-4


def batched_actions(policy: Policy) -> Callable[[NDArray[Any]], Any]:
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


def ask_directly(setup: Setup, act: Callable[[NDArray[Any]], Any]) -> Ask:
    """For an agent with nothing between it and the farm."""

    def prices(state: State) -> Floats:
        actions = act(setup.observations.many(state))
        return setup.actions.prices(actions, len(state.busy), state.job_class)[None]

    return _in_pieces(prices)


def ask_through_wrappers(setup: Setup, player: Player, seed: int) -> Ask:
    """The prices that reach the farm when it shows each state in turn.

    The lanes share that work, unless each has wrappers of its own: those may differ, as their
    normalisers do, so each lane then counts as a policy.
    """

    def prices(state: State) -> Floats:
        numbers = np.arange(len(state.busy))
        if player.lanes_are_apart:
            order = np.repeat(numbers[:, None], player.lanes, axis=1)
            return _prices_when_shown(setup, player, seed, state, order).T
        order = np.resize(numbers, (math.ceil(len(numbers) / player.lanes), player.lanes))
        return _prices_when_shown(setup, player, seed, state, order).ravel()[None, numbers]

    return _in_pieces(prices)


def _in_pieces(ask: Ask) -> Ask:
    def whole(state: State) -> Floats:
        starts = range(0, len(state.busy), _MOST_AT_ONCE)
        return np.hstack([ask(state.of(slice(n, n + _MOST_AT_ONCE))) for n in starts])

    return whole


def require_quotes_are_kept(
    setup: Setup, player: Player, expected: Ask, seed: int, calls: int
) -> None:
    """Show states in random order, which reaches rare ones, and then play in earnest."""
    steps = max(calls // (2 * player.calls_per_step), _FEWEST_STEPS)
    state, order = _random_states(setup, seed, steps, player.lanes)
    shown: list[list[bytes]] = []
    player.shown = shown
    quoted = _prices_when_shown(setup, player, seed, state, order)
    player.shown = None
    _compare(setup, state.of(order), _by_lane(expected(state), order), quoted, blocked=False)
    _require_no_more_observations(shown, order)
    player.shown = shown = []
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
    player.shown = None
    wanted = np.zeros_like(quotes.price)
    if (fits := ~quotes.blocked).any():
        lanes = np.nonzero(fits)[1]
        prices = expected(quotes.found.of(fits))
        wanted[fits] = prices[lanes % len(prices), np.arange(len(lanes))]
    _compare(setup, quotes.found, wanted, quotes.price, quotes.blocked)
    own = setup.observations.many(quotes.found.of(np.ones_like(fits)))
    numbers = np.unique(own, axis=0, return_inverse=True)[1]
    _require_no_more_observations(shown, numbers.reshape(fits.shape))


def _random_states(setup: Setup, seed: int, steps: int, lanes: int) -> tuple[State, Ints]:
    """States, and which to show by step and lane. They repeat, unlike a wrapper's clock."""
    layout, rng = layout_of(setup.scenario), generator(seed)
    levels = layout.levels * (_TIMES_IN_SLOT if layout.follows_clock else 1)
    count = (steps // 2 + 1, lanes)
    in_level = rng.choice(np.flatnonzero(layout.fits), count)
    drawn = rng.integers(levels, size=count) * layout.fits.size + in_level
    entries, order = np.unique(drawn, return_inverse=True)
    order = order.reshape(count)
    return layout.states(entries, levels), np.vstack([order, rng.permutation(order)])


def _by_lane(prices: Floats, order: Ints) -> Floats:
    """`prices` has one row for all lanes, or one for each."""
    return np.asarray(prices[np.arange(order.shape[1]) % len(prices), order])


def _require_no_more_observations(shown: list[list[bytes]], states: Ints) -> None:
    """An agent that is shown a clock, say, may act on it long after any check has ended."""
    for lane, observations in enumerate(zip(*shown, strict=True)):
        if len(set(observations)) > len(set(states[:, lane].tolist())):
            raise NotExactError(
                "a wrapper shows the agent more than the farm's state, such as earlier "
                f"observations, a clock or noise, so there is no exact score; {SIMULATE}"
            )


def _prices_when_shown(
    setup: Setup, player: Player, seed: int, state: State, order: Ints
) -> Floats:
    """`order` picks among the states, by step and then lane."""
    player.start(seed, setup.observations.many(state)[order])
    return player.quotes(len(order)).price


def _has_price_when_full(setup: Setup, player: Player, seed: int) -> bool:
    layout = layout_of(setup.scenario)
    entries = np.flatnonzero(np.tile(~layout.fits, (layout.levels, 1)))
    entries = entries[:: len(entries) // CALLS + 1]
    order = np.repeat(np.arange(len(entries))[:, None], player.lanes, axis=1)
    try:
        _prices_when_shown(setup, player, seed, layout.states(entries), order)
    except Exception:
        return False
    return True


def quotes_alike_twice(setup: Setup, policy: Policy, seed: int, calls: int) -> bool:
    """For observations that cannot be listed: play, then ask for the same ones again, backwards."""
    act, lanes = batched_actions(policy), 8 if policy.batched else 1
    farms = FarmVectorEnv(lanes, setup.scenario, None, encoding=setup.encoding, grid=setup.grid)
    observations, _ = farms.reset(seed=seed)
    met, found, quoted = [], [], []
    for _ in range(calls // 2):
        met.append(observations.copy())
        found.append(state_of(farms))
        observations, _, _, _, info = farms.step(act(observations))
        quoted.append(info["price"])
    buyers = Buyers(setup.scenario)
    for observations, state, first in reversed(list(zip(met, found, quoted, strict=True))):
        again = setup.actions.prices(act(observations), lanes, state.job_class)
        if _prices_differ(setup, buyers, state, first, again).any():
            return False
    return True


def _prices_differ(
    setup: Setup, buyers: Buyers, state: State, first: Floats, second: Floats
) -> Any:
    bounds = np.array(setup.scenario.price_bounds)[
        0 if state.job_class is None else state.job_class
    ]
    chances = [buyers.chance(prices, state.job_class, state.busy) for prices in (first, second)]
    return (np.abs(first - second) > _ROUNDING_IN_PRICE * bounds) | (
        np.abs(chances[0] - chances[1]) > _ROUNDING_IN_CHANCE
    )


def _compare(setup: Setup, state: State, expected: Floats, quoted: Floats, blocked: Any) -> None:
    differ = _prices_differ(setup, Buyers(setup.scenario), state, quoted, expected)
    if (wrong := differ & np.logical_not(blocked)).any():
        n = tuple(np.argwhere(wrong)[0])
        raise NotExactError(
            f"in one state, with {state.busy[n]} servers busy, the farm was quoted both "
            f"{expected[n]:.6g} and {quoted[n]:.6g}, so the agent or a wrapper is random or has a "
            f"memory, and there is no exact score; make it deterministic, or {SIMULATE}"
        )
