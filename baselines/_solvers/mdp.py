"""A farm's Markov decision process: for other solvers, and to see how long it remembers."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from farmenv._model.layout import Layout
from farmenv._model.prices import price_grids
from farmenv._model.scenario import Scenario, ScenarioLike, farm_of, shows_history
from farmenv._plumbing.checks import Floats, frozen
from farmenv._plumbing.errors import InputError, NotExactError
from farmenv.baselines._solvers.model import ExactModel, UniformisedChain
from farmenv.baselines._solvers.solve import exact_model, optimum_of

#: Over all actions. Each takes 12 bytes.
_MOST_ENTRIES = 250_000_000
_MIXED = 0.25
#: The most states, and the most states times arrivals, that are followed.
_MOST_STATES, _MOST_WORK = 300_000, 200_000_000


@dataclass(frozen=True, eq=False)
class Mdp:
    """A process in steps whose mean reward per step is the farm's revenue rate.

    Its first `observations` states are the Grid environment's observations, with the same numbers
    and the same actions. The others are the farm between arrivals, where all actions are alike.
    """

    #: For each action, the chance of going from each state (a row) to each other.
    transitions: tuple[sparse.csr_array, ...]
    #: By state and then action.
    rewards: Floats
    observations: int
    #: The price of each action. With classes, it has a row for each.
    prices: Floats


def as_mdp(scenario: ScenarioLike, grid: int | ArrayLike = 41) -> Mdp:
    """The decision process whose best mean reward is `solve(scenario, grid=grid).revenue_rate`.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.
        grid: A number of prices or a list of them, as in the Grid environment.

    Returns:
        An `Mdp` with a sparse matrix of shape (states, states) for each action, and rewards of
        shape (states, actions).

    Example:
        >>> mdp = as_mdp("paper", grid=11)
        >>> len(mdp.transitions), mdp.rewards.shape
        (11, (12, 11))
    """
    scenario = Scenario.load(scenario)
    require_finite_and_shown(scenario)
    model, grids = exact_model(scenario), price_grids(scenario, grid)
    layout, farm, chain = model.layout, model.farm, model.uniformised_chain()
    observations, between = layout.levels * layout.fits.size, chain.quiet.shape[0]
    entries = 2 * observations + chain.quiet.nnz + layout.classes * chain.arriving.nnz
    if entries * grids.shape[1] > _MOST_ENTRIES:
        raise InputError(
            f"the transitions would hold {entries * grids.shape[1]:,} numbers, past the limit of "
            f"{_MOST_ENTRIES:,}; use a smaller grid or fewer servers"
        )
    states, unchanged = (
        layout.states(np.arange(observations)),
        sparse.csr_array((observations,) * 2),
    )
    fits, onward = (
        np.resize(layout.fits, observations),
        sparse.hstack([_arrivals(model, chain), chain.quiet]),
    )
    # Each arrival takes one step of its own besides those of the uniformised chain.
    worth = farm.billing_rate * (1 + chain.steps_per_arrival) * farm.units[states.job_class]
    transitions, rewards = [], np.zeros((observations + between, grids.shape[1]))
    for action, prices in enumerate(grids.T):
        sold = farm.chance(prices[states.job_class], states) * fits
        deciding = sparse.hstack([unchanged, _decisions(layout, sold)])
        transitions.append(_compact(sparse.csr_array(sparse.vstack([deciding, onward]))))
        rewards[:observations, action] = worth * prices[states.job_class] * sold
    prices = frozen(grids if scenario.classes else grids[0])
    return Mdp(tuple(transitions), rewards, observations, prices)


def require_finite_and_shown(scenario: Scenario) -> None:
    """Refuse a farm whose Grid observation is not the whole state of a finite decision process."""
    if math.isinf(scenario.servers):
        raise NotExactError("a farm whose servers is inf has infinitely many states")
    if farm_of(scenario).arrivals.period:
        raise NotExactError("a cycle's clock is continuous, so the farm has infinitely many states")
    if not farm_of(scenario).is_memoryless:
        raise NotExactError(
            "unless durations are exponential, the state includes the ages of the running jobs, "
            "so the farm has infinitely many states"
        )
    fully_shown = exact_model(scenario).fully_shown
    if fully_shown != scenario or shows_history(scenario):
        shown = fully_shown.observe if fully_shown != scenario else "busy"
        raise NotExactError(
            f"with observe={scenario.observe!r}, what an agent sees is not the state of a finite "
            f"decision process; use the farm with observe={shown!r}"
        )


def _arrivals(model: ExactModel, chain: UniformisedChain) -> sparse.csr_array:
    """From the states between arrivals to those that one finds. Its class is drawn as it comes."""
    each_regime, each_state = map(sparse.eye_array, (model.regimes, model.layout.space.count))
    with_class = sparse.kron(each_regime, sparse.kron(model.farm.shares[None], each_state))
    return sparse.csr_array(chain.arriving @ with_class)


def _decisions(layout: Layout, sold: Floats) -> sparse.csr_array:
    """And back, with the job or without. `sold` has the chance of each regime, class and state."""
    rows, state_index = np.divmod(np.arange(len(sold)), layout.space.count)
    joined = np.resize(np.broadcast_to(layout.space.joined, layout.fits.shape), len(sold))
    targets = np.column_stack([state_index, np.where(sold > 0, joined, state_index)])
    targets += (rows // layout.classes * layout.space.count)[:, None]
    chances, starts = np.column_stack([1 - sold, sold]), np.arange(0, targets.size + 1, 2)
    shape = len(sold), len(sold) // layout.classes
    return sparse.csr_array((chances.ravel(), targets.ravel(), starts), shape)


def _compact(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix


def state_count(scenario: Scenario) -> int:
    """The states of the farm in each regime. A clock, job ages and the arriving class are apart."""
    model = exact_model(scenario)
    return model.layout.space.count * model.regimes


def mixing_time(scenario: Scenario) -> int | None:
    """The arrivals after which an empty farm and a full one are hard to tell apart.

    Both quote the optimal prices, and the distributions of their states then differ by at most 1/4
    in total variation. The full one holds the longest jobs, and where demand shifts, it starts in
    the busiest regime and the empty one in the quietest. None if the state is not a finite Markov
    chain, or if following it would take too long.
    """
    model, states = exact_model(scenario), state_count(scenario)
    layout, farm, count = model.layout, model.farm, model.layout.space.count
    if farm.arrivals.period or not farm.is_memoryless or states > _MOST_STATES:
        return None
    chain = model.uniformised_chain()
    sold = layout.padded(layout.chance(optimum_of(scenario).prices)) * layout.fits
    deciding = _decisions(layout, np.resize(sold, states * layout.classes))
    arriving = _arrivals(model, chain)
    until_arrival = splu(sparse.csc_array(sparse.eye_array(states) - chain.quiet.T), "NATURAL")
    starts, rates = np.zeros(states), farm.arrivals.level_rates
    starts[np.argmin(rates) * count] = 1
    starts[np.argmax(rates) * count + _fullest(model)] = -1
    difference = np.ravel(starts.reshape(-1, 1, count) * farm.shares[:, None])
    for arrivals in range(1, _MOST_WORK // max(states, 1000)):
        difference = until_arrival.solve(difference @ deciding) @ arriving
        if np.abs(difference).sum() / 2 <= _MIXED:
            return arrivals
    return None


def _fullest(model: ExactModel) -> int:
    """The state that is reached by admitting the longest jobs that fit, until none does."""
    joined, state_index = np.broadcast_to(model.layout.space.joined, model.layout.fits.shape), 0
    for job_class in np.argsort(-model.farm.durations):
        while model.layout.fits[job_class, state_index]:
            state_index = int(joined[job_class, state_index])
    return state_index
