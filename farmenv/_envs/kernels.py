"""The compiled loops of the vector environment and of the simulator, for any kind of state."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.jobs import BLOCK, Job, Jobs
from farmenv._envs.states import ManyStates
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv._plumbing.compile import compiled

#: NumPy records, which a kernel takes much faster than a tuple of arrays.
Records = NDArray[np.void]
#: How far an episode has come. One that is resting is over, and waits for a reset.
EPISODE = np.dtype(
    [("steps", np.int64), ("time", np.float64), ("revenue", np.float64), ("resting", bool)],
    align=True,
)


def _payment(price: float, job: Job, per_time: bool) -> float:
    return price * job.duration if per_time else price


@compiled
def step_lanes(
    state: ManyStates,
    episodes: Records,
    blocks: Records,
    prices: Floats,
    per_time: bool,
    offered: Records,
    rewards: Floats,
    accepted: Flags,
    blocked: Flags,
) -> None:
    """Quote `prices` in each lane that is not resting, and fill in the last four arrays.

    `blocks` has a row of `BLOCK` jobs for each lane.
    """
    # The jobs are far apart in memory, and a short loop of their own fetches many at once.
    for lane in range(len(prices)):
        place = np.uint64(episodes[lane].steps) % np.uint64(BLOCK)
        offered[lane] = blocks[lane, place]
    for lane in range(len(prices)):
        episode, job, price = episodes[lane], offered[lane], prices[lane]
        if episode.resting:
            continue
        fits = state.fits(lane, job)
        joins = fits & (job.valuation >= price)
        reward = joins * _payment(price, job, per_time)
        state.advance(lane, episode.time, job, joins)
        rewards[lane], accepted[lane], blocked[lane] = reward, joins, not fits
        episode.time += job.gap
        episode.revenue += reward
        episode.steps += 1


@compiled
def play_table(
    state: ManyStates,
    jobs: Jobs,
    rows: NDArray[Any] | None,
    prices: Floats,
    per_time: bool,
    found: Ints,
) -> tuple[float, float]:
    """Run lane 0 through `jobs` from time 0, quoting `prices[rows[n], busy]` to job n.

    Counts in `found` the busy counts that they find. Returns the revenue and the time taken.
    """
    time = revenue = 0.0
    for n in range(len(jobs.gap)):
        # The same fields, each with one number.
        job: Any = Jobs(jobs.gap[n], jobs.duration[n], jobs.valuation[n])
        busy = state.busy[0]
        price = prices[0 if rows is None else rows[n], busy]
        joins = state.fits(0, job) & (job.valuation >= price)
        found[busy] += 1
        revenue += joins * _payment(price, job, per_time)
        state.advance(0, time, job, joins)
        time += job.gap
    return revenue, time
