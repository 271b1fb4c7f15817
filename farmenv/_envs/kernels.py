"""The compiled loops over `transition`: one across farms, and two along the jobs of a farm."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from farmenv._compile import compiled_in_place, inlined
from farmenv._envs.jobs import DURATION, INTERARRIVAL, VALUATION
from farmenv._envs.single import transition
from farmenv._farm.servers import Job, Servers
from farmenv._model.state_spaces import index_in_lattice
from farmenv._plumbing.checks import Flags, Floats, Ints

#: NumPy records, which a kernel takes much faster than a tuple of arrays.
Records = NDArray[np.void]
#: In place of the payment of a job that did not join.
DECLINED, BLOCKED = -1.0, -2.0
#: How far an episode has come. One that is over waits for a reset.
EPISODE = np.dtype(
    [("steps", np.int64), ("time", np.float64), ("revenue", np.float64), ("is_over", bool)],
    align=True,
)
#: One arrival of a log, in the Grid encoding.
LOGGED = np.dtype(
    [
        *[(name, np.int64) for name in ("observation", "action")],
        *[(name, np.float64) for name in ("reward", "dt")],
        *[(name, bool) for name in ("accepted", "blocked")],
    ],
    align=True,
)


@inlined
def _job(jobs: Floats, column: int, classes: Ints | None) -> Job:
    job_class = 0 if classes is None else classes[column]
    return Job(
        jobs[INTERARRIVAL, column], jobs[DURATION, column], jobs[VALUATION, column], job_class
    )


@inlined
def _state_index(servers: Any, ways: Ints | None) -> Any:
    """Of farm 0: its busy count, or its index in the lattice with these `ways`."""
    if ways is None:
        return servers.busy[0]
    return index_in_lattice(ways, servers.sizes, servers.counts, 0)


@compiled_in_place
def step_farms(
    servers: Servers,
    episodes: Records,
    jobs: Floats,
    classes: Ints | None,
    prices: Floats,
    per_time: bool,
    numbers: Floats,
    flags: Flags,
) -> None:
    """Quote `prices` in each farm whose episode is not over, and fill in the last two arrays.

    The rows of `numbers` are the reward, the interarrival time and the time after it, and those of
    `flags` begin with accepted and blocked.
    """
    for i in range(len(prices)):
        episode, job = episodes[i], _job(jobs, i, classes)
        if episode["is_over"]:
            numbers[0, i] = 0.0
            continue
        fits, joins, payment = transition(servers, i, episode["time"], job, prices[i], per_time)
        episode["time"] += job.interarrival
        episode["revenue"] += payment
        episode["steps"] += 1
        numbers[0, i], numbers[1, i] = payment, job.interarrival
        numbers[2, i] = episode["time"]
        flags[0, i], flags[1, i] = joins, not fits


@compiled_in_place
def play_table(
    servers: Any,
    jobs: Floats,
    classes: Ints | None,
    rows: Ints | None,
    prices: Floats,
    ways: Ints | None,
    per_time: bool,
    found: Ints,
    paid: Floats | None = None,
) -> tuple[float, float, int]:
    """Run farm 0 of `BatchedServers` through `jobs` from time 0, quoting `prices[rows[n], index]`.

    Counts in `found` the busy counts that jobs find, and writes in `paid` each job's payment,
    `DECLINED` or `BLOCKED`. Returns the revenue, the time taken and the number blocked.
    """
    time = revenue = 0.0
    blocked = 0
    for n in range(jobs.shape[1]):
        job, busy = _job(jobs, n, classes), servers.busy[0]
        price = prices[0 if rows is None else rows[n], _state_index(servers, ways)]
        fits, joins, payment = transition(servers, 0, time, job, price, per_time)
        found[busy] += 1
        blocked += not fits
        revenue += payment
        if paid is not None:
            paid[n] = payment if joins else DECLINED if fits else BLOCKED
        time += job.interarrival
    return revenue, time, blocked


@compiled_in_place
def play_random_policy(
    servers: Any,
    time: float,
    jobs: Floats,
    classes: Ints | None,
    offsets: Ints,
    ways: Ints | None,
    cumulative: Floats,
    draws: Floats,
    grids: Floats,
    per_time: bool,
    log: Records,
) -> float:
    """Run farm 0 from `time`, with a `LOGGED` record for each job, and return the time after them.

    Job n's observation is `offsets[n]` plus the state index. Its action is the first whose
    `cumulative` chance there exceeds `draws[n]`, and its price is in its class's row of `grids`.
    """
    for n in range(len(log)):
        job, record = _job(jobs, n, classes), log[n]
        observation, action = offsets[n] + _state_index(servers, ways), 0
        while cumulative[observation, action] <= draws[n]:
            action += 1
        price = grids[job.job_class, action]
        fits, joins, payment = transition(servers, 0, time, job, price, per_time)
        record["observation"], record["action"] = observation, action
        record["reward"], record["dt"] = payment, job.interarrival
        record["accepted"], record["blocked"] = joins, not fits
        time += job.interarrival
    return time
