"""Revenue by simulation, for any laws."""

import math
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from farmenv._envs.jobs import Jobs, JobStream
from farmenv._envs.kernels import play_table
from farmenv._envs.setup import MOST_SERVERS
from farmenv._envs.states import many_states
from farmenv._model.prices import Prices, price_vector
from farmenv._model.scenario import (
    Scenario,
    ScenarioLike,
    arrival_process,
    is_billed_by_time,
    server_count,
)
from farmenv._plumbing.checks import Floats, Ints, counting, frozen, whole
from farmenv._plumbing.errors import InputError

_CHUNK = 1 << 14
_REPLICATIONS = 20
#: Mean durations that a replication runs before it counts, to forget its empty start.
_WARM_UP = 20
_LONGEST_WARM_UP = 10**9


@dataclass(frozen=True, eq=False)
class Simulation:
    """An estimate of a policy's revenue rate, with its 95% confidence `interval`.

    `occupancy[k]` is the share of arrivals that found k servers busy (None on an infinite farm),
    and `blocking` the share that found none free.
    """

    revenue_rate: float
    interval: tuple[float, float]
    blocking: float
    occupancy: Floats | None
    arrivals: int


def simulate(
    scenario: ScenarioLike,
    prices: Prices,
    arrivals: int = 10**7,
    seed: int = 0,
    *,
    threads: int | None = None,
) -> Simulation:
    """Estimate what `prices` earn: a price for each busy count, one price, or a function.

    The `arrivals` are split over 20 independent replications, each after its own warm-up. They run
    on all cores unless `threads` says otherwise, and the answer does not depend on how many.
    """
    scenario = Scenario.load(scenario)
    finite = math.isfinite(scenario.servers)
    if finite:
        server_count(scenario, MOST_SERVERS, "simulation")
    table = price_vector(scenario, prices)
    arrivals = counting("arrivals", arrivals)
    if arrivals < _REPLICATIONS:
        raise InputError(f"arrivals must be at least {_REPLICATIONS}, not {arrivals}")
    threads = min(os.cpu_count() or 1, _REPLICATIONS) if threads is None else threads
    counts = np.diff(np.arange(_REPLICATIONS + 1) * arrivals // _REPLICATIONS).tolist()
    seeds = np.random.SeedSequence(whole("seed", seed)).spawn(_REPLICATIONS)
    warm_up = warm_up_arrivals(scenario) if finite else 0

    def replicate(seed: np.random.SeedSequence, count: int) -> tuple[float, Ints]:
        stream = JobStream(scenario, np.random.Generator(np.random.SFC64(seed)))
        farm = TablePlayer(scenario, table, stream)
        farm.run(warm_up)
        return farm.run(count)

    rates, seen = [], np.zeros(table.shape[-1] + 1, dtype=np.int64)
    with ThreadPoolExecutor(counting("threads", threads)) as pool:
        for count, (revenue, found) in zip(counts, pool.map(replicate, seeds, counts), strict=True):
            rates.append(scenario.arrival_rate * revenue / count)
            seen += found
    return Simulation(
        revenue_rate=float(np.mean(rates)),
        interval=mean_interval(np.array(rates)),
        blocking=float(seen[-1] / arrivals),
        occupancy=frozen(seen / arrivals) if finite else None,
        arrivals=arrivals,
    )


def mean_interval(samples: Floats) -> tuple[float, float]:
    """Student's 95% interval for the mean of independent samples."""
    half = stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / math.sqrt(len(samples))
    return float(samples.mean() - half), float(samples.mean() + half)


def warm_up_arrivals(scenario: Scenario, missing: float = 3e-4, most: int = 20_000_000) -> int:
    """Arrivals after which a farm has forgotten that it started empty.

    A steady farm holds jobs that began long ago. The warm-up lasts until all but `missing` of their
    work could have begun, or for `most` arrivals.
    """
    per_duration = arrival_process(scenario).peak_rate / scenario.service_rate
    least = math.ceil(_WARM_UP * per_duration) + 200
    if least > _LONGEST_WARM_UP:
        raise InputError(
            f"this farm needs {least:.1e} arrivals to warm up, past the limit of "
            f"{_LONGEST_WARM_UP:.0e} for simulation"
        )
    ages = np.geomspace(_WARM_UP, 1e15, 1000)  # In mean durations.
    work = scenario.service.survival(ages[:-1] / scenario.service_rate) * np.diff(ages)
    work_older = np.append(np.cumsum(work[::-1])[::-1], 0.0)
    needed = math.ceil(ages[np.argmax(work_older <= missing)] * per_duration) + 200
    if needed > max(most, least):
        warnings.warn(
            f"durations have so long a tail that the farm needs {needed:.1e} arrivals to warm up; "
            "with fewer, the estimate of revenue is too high",
            stacklevel=3,
        )
    return max(least, min(needed, most))


class TablePlayer:
    """One farm that quotes a table of prices to a stream of jobs."""

    def __init__(self, scenario: Scenario, prices: Floats, stream: JobStream) -> None:
        self._stream = stream
        # A full farm quotes a price too, which no job can take.
        self._table = np.pad(np.atleast_2d(prices), [(0, 0), (0, 1)])
        self._per_time = is_billed_by_time(scenario)
        self._state = many_states(scenario, 1) if math.isfinite(scenario.servers) else None

    def run(self, arrivals: int) -> tuple[float, Ints]:
        """The revenue from the next `arrivals`, and how many found each busy count."""
        revenue, found = 0.0, np.zeros(self._table.shape[1], dtype=np.int64)
        for done in range(0, arrivals, _CHUNK):
            revenue += self._play(self._stream.draw(min(_CHUNK, arrivals - done)), found)
        return revenue, found

    def _play(self, jobs: Jobs, found: Ints) -> float:
        if self._state is None:  # An infinite farm sells to every job that is willing.
            price = self._table[0, 0]
            joined = jobs.valuation >= price
            return float(price * (jobs.duration[joined] if self._per_time else joined).sum())
        rows = self._stream.process_states if len(self._table) > 1 else None
        revenue, time = play_table(self._state, jobs, rows, self._table, self._per_time, found)
        self._state.rewind(time)
        return revenue
