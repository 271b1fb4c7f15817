"""How long a farm remembers where it started, which is how long a price's effects last."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from farmenv._model.scenario import Scenario, arrival_process
from farmenv._plumbing.checks import Floats
from farmenv.baselines._solvers.base import ExactModel, has_exponential_service
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.solve import optimum_of

_MIXED = 0.25
#: The most states, and the most states times arrivals, that are followed.
_MOST_STATES, _MOST_WORK = 300_000, 200_000_000


def state_count(scenario: Scenario) -> int:
    """The states of the farm in each regime. A clock, job ages and the arriving class are apart."""
    process = arrival_process(scenario)
    regimes = 1 if process.repeats_after else process.levels
    return exact_model(scenario).layout.space.count * regimes


def mixing_time(scenario: Scenario) -> int | None:
    """The arrivals after which an empty farm and a full one are hard to tell apart.

    Both quote the optimal prices, and the distributions of their states then differ by at most 1/4
    in total variation. The full one holds the longest jobs, and where demand shifts, it starts in
    the busiest regime and the empty one in the quietest. None if the state is not a finite Markov
    chain, or if following it would take too long.
    """
    process, states = arrival_process(scenario), state_count(scenario)
    if process.repeats_after or not has_exponential_service(scenario) or states > _MOST_STATES:
        return None
    model = exact_model(scenario)
    quiet, arriving, _ = model.uniformised_chain()
    admitting = _admissions(model, optimum_of(scenario).prices, states)
    until_arrival = splu(sparse.csc_array(sparse.eye_array(states) - quiet.T), "NATURAL")
    difference, count = np.zeros(states), model.layout.space.count
    rates = process.level_rates if states > count else (1.0,)
    difference[np.argmin(rates) * count] = 1
    difference[np.argmax(rates) * count + _fullest(model)] = -1
    for arrivals in range(1, _MOST_WORK // max(states, 1000)):
        difference = arriving.T @ until_arrival.solve(admitting.T @ difference)
        if np.abs(difference).sum() / 2 <= _MIXED:
            return arrivals
    return None


def _admissions(model: ExactModel, prices: Floats, states: int) -> sparse.csr_array:
    """From the state that an arrival finds to the one that it leaves."""
    layout, count = model.layout, model.layout.space.count
    sold = layout.padded(model.buyers.chance_in_table(prices)) * layout.fits
    joining = np.broadcast_to(
        sold * model.buyers.shares[:, None], (states // count, *layout.fits.shape)
    )
    level, job_class, state_index = np.nonzero(joining)
    joined = np.broadcast_to(layout.space.joined, layout.fits.shape)[job_class, state_index]
    ends = level * count + state_index, level * count + joined
    moves = sparse.csr_array((joining[level, job_class, state_index], ends), (states, states))
    return sparse.csr_array(moves + sparse.diags_array(1 - moves.sum(axis=1)))


def _fullest(model: ExactModel) -> int:
    """The state that is reached by admitting the longest jobs that fit, until none does."""
    joined, state_index = np.broadcast_to(model.layout.space.joined, model.layout.fits.shape), 0
    for job_class in np.argsort(-model.buyers.durations):
        while model.layout.fits[job_class, state_index]:
            state_index = int(joined[job_class, state_index])
    return state_index
