"""The compiled loops of the vector environment and of the simulator, for any kind of state."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from farmenv._compile import compiled_in_place, inlined
from farmenv._envs.jobs import DURATION, INTERARRIVAL, VALUATION, JobRecord
from farmenv._envs.states import ManyStates
from farmenv._model.state_spaces import index_in_lattice
from farmenv._observations.base import tell
from farmenv._plumbing.checks import Flags, Floats, Ints

#: NumPy records, which a kernel takes much faster than a tuple of arrays.
Records = NDArray[np.void]
#: In place of the payment of a job that did not join.
DECLINED, BLOCKED = -1.0, -2.0
#: How far an episode has come. One that is resting is over, and waits for a reset.
EPISODE = np.dtype(
    [("steps", np.int64), ("time", np.float64), ("revenue", np.float64), ("resting", bool)],
    align=True,
)


@inlined
def _payment(price: float, job: JobRecord, per_time: bool) -> float:
    return price * job.duration if per_time else price


@inlined
def _job(jobs: Floats, column: int, classes: Ints | None) -> JobRecord:
    job_class = 0 if classes is None else classes[column]
    return JobRecord(
        jobs[INTERARRIVAL, column], jobs[DURATION, column], jobs[VALUATION, column], job_class
    )


@compiled_in_place
def step_lanes(
    state: ManyStates,
    episodes: Records,
    jobs: Floats,
    classes: Ints | None,
    prices: Floats,
    per_time: bool,
    numbers: Floats,
    flags: Flags,
    latest: Floats | None,
) -> None:
    """Quote `prices` in each lane that is not resting, and fill in the last three arrays.

    The rows of `numbers` are the reward, the interarrival time and the time after it, and those of
    `flags` begin with accepted and blocked. `latest` is for a component with a memory.
    """
    for lane in range(len(prices)):
        episode, job, price = episodes[lane], _job(jobs, lane, classes), prices[lane]
        if episode["resting"]:
            numbers[0, lane] = 0.0
            continue
        fits = state.fits(lane, job)
        joins = fits & (job.valuation >= price + state.charge(lane))
        reward = joins * _payment(price, job, per_time)
        state.advance(lane, episode["time"], job, joins)
        if latest is not None:
            tell(latest, lane, episode["time"], job.interarrival, job.duration if joins else -1.0)
        episode["time"] += job.interarrival
        episode["revenue"] += reward
        episode["steps"] += 1
        numbers[0, lane], numbers[1, lane], numbers[2, lane] = (
            reward,
            job.interarrival,
            episode["time"],
        )
        flags[0, lane], flags[1, lane] = joins, not fits


@compiled_in_place
def play_table(
    state: Any,
    jobs: Floats,
    classes: Ints | None,
    rows: Ints | None,
    prices: Floats,
    ways: Ints | None,
    per_time: bool,
    found: Ints,
    paid: Floats | None = None,
) -> tuple[float, float, int]:
    """Run lane 0 of `ManyStates` through `jobs` from time 0, quoting `prices[rows[n], place]`.

    The state index is the busy count, or that in the lattice with these `ways`. Counts in `found`
    the busy counts that jobs find, and writes in `paid` each job's payment, `DECLINED` or
    `BLOCKED`. Returns the revenue, the time taken and the number blocked.
    """
    time = revenue = 0.0
    blocked = 0
    for n in range(jobs.shape[1]):
        job, busy = _job(jobs, n, classes), state.busy[0]
        state_index = busy if ways is None else index_in_lattice(ways, state.sizes, state.counts, 0)
        price = prices[0 if rows is None else rows[n], state_index]
        fits = state.fits(0, job)
        joins = fits & (job.valuation >= price + state.charge(0))
        found[busy] += 1
        blocked += not fits
        revenue += joins * _payment(price, job, per_time)
        if paid is not None:
            paid[n] = _payment(price, job, per_time) if joins else DECLINED if fits else BLOCKED
        state.advance(0, time, job, joins)
        time += job.interarrival
    return revenue, time, blocked
