"""The exact score of an agent, in three steps: tabulate its policy, verify the table, evaluate it.

An exact score is that of one price for each state. It is the agent's score only if, through all of
the wrappers, the state alone decides the price. So the agent is played and watched.

Meanwhile the user's environment has a `Recorder` in place of its backend, which notes each price
and can show any state at will. The environment is then handed back as it was.
"""

import math
from typing import Any

import numpy as np

from farmenv._envs.setup import Setup
from farmenv._farm.farm import State
from farmenv._model.layout import layout_of
from farmenv._model.scenario import Scenario, farm_of
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import NotExactError
from farmenv._plumbing.randomness import generator
from farmenv.baselines._scoring.evaluate import Score, mean_score
from farmenv.baselines._scoring.player import Player
from farmenv.baselines._scoring.policy import Policy, batched_actions
from farmenv.baselines._scoring.recording import Display
from farmenv.baselines._scoring.tabulation import NoExactScore, PriceQuery, tabulate
from farmenv.baselines._scoring.wrappers import WrappedFarms, borrowed
from farmenv.baselines._solvers.solve import exact_model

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


def exact_score(
    wrapped: WrappedFarms, policy: Policy, seed: int, calls: int, rough: bool, in_play: bool
) -> Score:
    """Raises `NoExactScore` if about `calls` of the policy show that it is no table.

    `rough` settles for three digits where prices go by a clock, and so cannot all be asked for.
    Real play could teach the policy something, so it comes last, and only if `in_play`.
    """
    setup, is_bare = wrapped.shared_setup(), wrapped.are_bare()
    with borrowed(wrapped):
        player = Player(wrapped, policy)
        query = (
            asking_directly(setup, policy) if is_bare else _through_wrappers(setup, player, seed)
        )
        table = tabulate(exact_model(setup.scenario), query)
        steps = max(calls // (2 * player.calls_per_step), _FEWEST_STEPS)
        _verify_in_random_states(setup, player, table.prices, seed, steps)
        evaluated = table.evaluate(rough)
        if in_play:
            _verify_in_any_play(setup, player, table.prices, seed, steps)
        return mean_score(setup.scenario, evaluated)


def unverified_score(setup: Setup, policy: Policy, rough: bool) -> Score:
    """For a policy that is known to be a function of the farm's own observation."""
    table = tabulate(exact_model(setup.scenario), asking_directly(setup, policy))
    return mean_score(setup.scenario, table.evaluate(rough))


# Tabulating: two ways to ask for the prices in given states.


def asking_directly(setup: Setup, policy: Policy) -> PriceQuery:
    """For an agent with nothing between it and the farm."""
    act = batched_actions(policy)

    def prices(state: State) -> Floats:
        actions = act(setup.observations.many(state))
        return setup.actions.prices(actions, len(state.busy), state.job_class)[None]

    return _in_pieces(prices)


def _through_wrappers(setup: Setup, player: Player, seed: int) -> PriceQuery:
    """The prices that reach the farm when it shows each state in turn.

    The farms share that work, unless each has wrappers of its own: those may differ, as their
    normalisers do, so each farm then counts as a policy.
    """

    def prices(state: State) -> Floats:
        numbers = np.arange(len(state.busy))
        if player.envs_are_apart:
            order = np.repeat(numbers[:, None], player.num_envs, axis=1)
            return _prices_when_shown(setup, player, seed, state, order).T
        order = np.resize(numbers, (math.ceil(len(numbers) / player.num_envs), player.num_envs))
        return _prices_when_shown(setup, player, seed, state, order).ravel()[None, numbers]

    return _in_pieces(prices)


def _in_pieces(query: PriceQuery) -> PriceQuery:
    def whole(state: State) -> Floats:
        starts = range(0, len(state.busy), _MOST_AT_ONCE)
        return np.hstack([query(state.of(slice(n, n + _MOST_AT_ONCE))) for n in starts])

    return whole


# Verifying: the agent must quote the table's prices, and be shown no more than the state.


def _verify_in_any_play(
    setup: Setup, player: Player, table: PriceQuery, seed: int, steps: int
) -> None:
    try:
        _verify_in_play(setup, player, table, seed, steps, Display())
    except NotExactError:
        raise
    except Exception:
        # A policy need not have a price for a full farm, which only real play shows it.
        if _has_price_when_full(setup, player, seed):
            raise
        _verify_in_play(setup, player, table, seed, steps, Display(hides_full_farm=True))


def _verify_in_random_states(
    setup: Setup, player: Player, table: PriceQuery, seed: int, steps: int
) -> None:
    """This reaches rare states too."""
    states, order = _random_states(setup, seed, steps, player.num_envs)
    quoted = _prices_when_shown(setup, player, seed, states, order, noting=True)
    shown = player.shown
    _compare(setup, states.of(order), _by_env(table(states), order), quoted, blocked=False)
    _require_no_more_observations(shown, order)


def _verify_in_play(
    setup: Setup, player: Player, table: PriceQuery, seed: int, steps: int, display: Display
) -> None:
    player.start(seed, display, noting=True)
    played, shown = player.play(steps, or_more=True), player.shown
    expected = np.zeros_like(played.price)
    if (fits := ~played.blocked).any():
        envs, prices = np.nonzero(fits)[1], table(played.found.of(fits))
        # The table has one row for all farms, or one for each.
        expected[fits] = prices[envs % len(prices), np.arange(len(envs))]
    _compare(setup, played.found, expected, played.price, played.blocked)
    own_observations = setup.observations.many(played.found.of(np.ones_like(fits)))
    state_numbers = np.unique(own_observations, axis=0, return_inverse=True)[1]
    _require_no_more_observations(shown, state_numbers.reshape(fits.shape))


def _random_states(setup: Setup, seed: int, steps: int, num_envs: int) -> tuple[State, Ints]:
    """States, and which to show by step and farm. Each comes twice, which exposes a clock."""
    layout, rng = layout_of(setup.scenario), generator(seed)
    levels = layout.levels * (_TIMES_IN_SLOT if layout.follows_clock else 1)
    count = (steps // 2 + 1, num_envs)
    in_level = rng.choice(np.flatnonzero(layout.fits), count)
    drawn = rng.integers(levels, size=count) * layout.fits.size + in_level
    entries, order = np.unique(drawn, return_inverse=True)
    order = order.reshape(count)
    return layout.states(entries, levels), np.vstack([order, rng.permutation(order)])


def _by_env(prices: Floats, order: Ints) -> Floats:
    """`prices` has one row for all farms, or one for each."""
    return np.asarray(prices[np.arange(order.shape[1]) % len(prices), order])


def _require_no_more_observations(shown: list[list[bytes]], states: Ints) -> None:
    """An agent that is shown a clock, say, may act on it long after any check has ended."""
    for index, observations in enumerate(zip(*shown, strict=True)):
        if len(set(observations)) > len(set(states[:, index].tolist())):
            raise NoExactScore(
                "a wrapper shows the agent more than the farm's state, such as earlier "
                "observations, a clock or noise, so there is no exact score;"
            )


def _prices_when_shown(
    setup: Setup, player: Player, seed: int, state: State, order: Ints, noting: bool = False
) -> Floats:
    """`order` picks among the states, by step and then farm."""
    player.start(seed, Display(setup.observations.many(state)[order]), noting=noting)
    return player.play(len(order)).price


def _has_price_when_full(setup: Setup, player: Player, seed: int) -> bool:
    layout = layout_of(setup.scenario)
    entries = np.flatnonzero(np.tile(~layout.fits, (layout.levels, 1)))
    entries = entries[:: len(entries) // CALLS + 1]
    order = np.repeat(np.arange(len(entries))[:, None], player.num_envs, axis=1)
    try:
        _prices_when_shown(setup, player, seed, layout.states(entries), order)
    except Exception:
        return False
    return True


def prices_differ(scenario: Scenario, state: State, first: Floats, second: Floats) -> Any:
    bounds, farm = np.array(scenario.price_bounds)[state.class_index], farm_of(scenario)
    in_chance = np.abs(farm.chance(first, state) - farm.chance(second, state))
    return (np.abs(first - second) > _ROUNDING_IN_PRICE * bounds) | (
        in_chance > _ROUNDING_IN_CHANCE
    )


def _compare(setup: Setup, state: State, expected: Floats, quoted: Floats, blocked: Any) -> None:
    differ = prices_differ(setup.scenario, state, quoted, expected)
    if (wrong := differ & np.logical_not(blocked)).any():
        n = tuple(np.argwhere(wrong)[0])
        raise NoExactScore(
            f"in one state, with {state.busy[n]} servers busy, the farm was quoted both "
            f"{expected[n]:.6g} and {quoted[n]:.6g}, so the agent or a wrapper is random or has a "
            "memory, and there is no exact score; make it deterministic, or"
        )
