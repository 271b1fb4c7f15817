"""Revenue by simulation, for any distributions."""

import math
import os
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from farmenv._envs.jobs import DURATION, FIELDS, VALUATION, DrawnJobs, JobSource, JobStream
from farmenv._envs.kernels import play_table
from farmenv._envs.setup import MOST_SERVERS
from farmenv._envs.warm_up import WarmUp, coupling_time, tally
from farmenv._farm.farm import State
from farmenv._farm.servers import batched_servers, restart
from farmenv._model.layout import Layout
from farmenv._model.prices import Prices, compact_table, warn_if_just_above_valuations
from farmenv._model.scenario import (
    Scenario,
    ScenarioLike,
    farm_of,
    server_count,
)
from farmenv._plumbing.checks import Floats, Ints, counting, frozen, whole
from farmenv._plumbing.errors import InputError

_CHUNK = 1 << 14
_REPLICATIONS = 20
#: To cover whole periods, the arrivals may be raised this far.
_MOST_UNASKED = 10**8


@dataclass(frozen=True, eq=False)
class Simulation:
    """An estimate of a policy's revenue rate, with its 95% confidence `interval`.

    `occupancy[k]` is the share of arrivals that found k servers busy (None on an infinite farm),
    and `blocking` the share that found no room. Jobs that wait count as busy servers.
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
    """Estimate what `prices` earn, from 20 independent replications with a warm-up each.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.
        prices: In any form that `evaluate` takes: one price, an array of shape (K,), a table like
            that of `solve`, or a function of the busy count.
        arrivals: In all, without the warm-ups. On a cycle, each replication is rounded to whole
            periods.
        seed: Decides the jobs.
        threads: By default one for each core. The answer does not depend on it.

    Example:
        >>> low, high = simulate("paper", 1.0, arrivals=100_000).interval
        >>> low < evaluate("paper", 1.0).revenue_rate < high
        True
    """
    scenario = Scenario.load(scenario)
    finite = math.isfinite(scenario.servers)
    if finite:
        server_count(scenario, MOST_SERVERS, "simulation")
    table = PlayedTable.of(scenario, prices)
    warn_if_just_above_valuations(scenario, table.layout, table.layout.unpadded(table.padded))
    arrivals = counting("arrivals", arrivals)
    if arrivals < _REPLICATIONS:
        raise InputError(f"arrivals must be at least {_REPLICATIONS}, not {arrivals}")
    threads = min(os.cpu_count() or 1, _REPLICATIONS) if threads is None else threads
    arrivals = _in_whole_periods(scenario, arrivals)
    counts = np.diff(np.arange(_REPLICATIONS + 1) * arrivals // _REPLICATIONS).tolist()
    seeds = np.random.SeedSequence(whole("seed", seed)).spawn(_REPLICATIONS)
    source, abandoned = JobSource(scenario, quick=True, shows_times=False), threading.Event()

    def new_farm(seed: np.random.SeedSequence) -> TablePlayer:
        stream = JobStream(source, np.random.Generator(np.random.SFC64(seed)))
        return TablePlayer(scenario, table, stream)

    def tallies(pair: int, running: list[int], stretches: list[int]) -> Ints:
        farm = new_farm(np.random.SeedSequence([seed, pair + 1]))
        return farm.tallies(running, stretches, abandoned)

    coupling = 0.0
    if table.may_fall or farm_of(scenario).is_shared:
        coupling = coupling_time(scenario, tallies, _REPLICATIONS, arrivals)
    warm_up = WarmUp(scenario, coupling) if finite else None

    def replicate(seed: np.random.SeedSequence, count: int) -> Played:
        farm = new_farm(seed)
        farm.run(warm_up.arrivals if warm_up else 0, abandoned)
        return farm.run(count, abandoned)

    rates, blocked, seen = [], 0, np.zeros(table.layout.space.capacity + 1, dtype=np.int64)
    with ThreadPoolExecutor(counting("threads", threads)) as pool, ExitStack() as leaving:
        leaving.callback(abandoned.set)  # After Ctrl-C, the pool waits for its running threads.
        for count, played in zip(counts, pool.map(replicate, seeds, counts), strict=True):
            rates.append(scenario.arrival_rate * played.revenue / count)
            seen += played.found
            blocked += played.blocked
    rate, (low, high) = float(np.mean(rates)), mean_interval(np.array(rates))
    unseen = (
        rate * (warm_up.unseen(arrivals) + _unseen_regimes(scenario, arrivals)) if warm_up else 0.0
    )
    return Simulation(
        revenue_rate=rate,
        interval=(max(low - unseen, 0.0), high + unseen),
        blocking=blocked / arrivals,
        occupancy=frozen(seen / arrivals) if finite else None,
        arrivals=arrivals,
    )


def _unseen_regimes(scenario: Scenario, arrivals: int) -> float:
    """If every replication can miss a quiet spell, they agree on a wrong answer.

    By the rule of three, this share of the revenue may then belong to spells that none met.
    """
    process = farm_of(scenario).arrivals
    spell = process.memory * process.mean_rate
    return 3 * spell / arrivals if arrivals < 10 * spell * _REPLICATIONS else 0.0


def _in_whole_periods(scenario: Scenario, arrivals: int) -> int:
    process, each = farm_of(scenario).arrivals, arrivals / _REPLICATIONS
    if (per_period := process.period * process.mean_rate) < 1:
        return arrivals
    whole_periods = _REPLICATIONS * round(max(round(each / per_period), 1) * per_period)
    if whole_periods > max(2 * arrivals, _MOST_UNASKED):
        raise InputError(
            f"each of the {_REPLICATIONS} replications must cover the cycle's period, so arrivals "
            f"must be at least {whole_periods:,}, not {arrivals:,}"
        )
    return whole_periods


def mean_interval(samples: Floats) -> tuple[float, float]:
    """Student's 95% interval for the mean of independent samples."""
    half = stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / math.sqrt(len(samples))
    return float(samples.mean() - half), float(samples.mean() + half)


class PlayedTable(NamedTuple):
    """Prices with all three axes of their layout. A full farm quotes one too, which none take."""

    padded: Floats
    layout: Layout

    @classmethod
    def of(cls, scenario: Scenario, prices: Prices) -> "PlayedTable":
        table, layout = compact_table(scenario, prices)
        return cls(layout.padded(table), layout)

    @property
    def may_fall(self) -> bool:
        """Whether a fuller farm may quote less, which can keep it full."""
        space = self.layout.space
        return space.ways is not None or bool(
            (np.diff(self.padded[..., : space.columns]) < 0).any()
        )


class Played(NamedTuple):
    revenue: float
    #: How many arrivals found each busy count, and how many found no room.
    found: Ints
    blocked: int


class TablePlayer:
    """One farm that quotes a table of prices to a stream of jobs."""

    def __init__(self, scenario: Scenario, table: PlayedTable, stream: JobStream) -> None:
        self._stream, self._layout, self._levels = stream, table.layout, len(table.padded)
        self._rows = table.padded.reshape(-1, table.padded.shape[-1])
        self._per_time = farm_of(scenario).per_time
        is_finite = math.isfinite(scenario.servers)
        self._servers = batched_servers(farm_of(scenario), 1) if is_finite else None

    def run(self, arrivals: int, abandoned: threading.Event) -> Played:
        revenue, blocked = 0.0, 0
        found = np.zeros(self._layout.space.capacity + 1, dtype=np.int64)
        for done in range(0, arrivals, _CHUNK):
            if abandoned.is_set():
                raise CancelledError
            drawn = self._stream.draw(np.empty((FIELDS, min(_CHUNK, arrivals - done))))
            earned, lost = self._play(drawn, found)
            revenue, blocked = revenue + earned, blocked + lost
        return Played(revenue, found, blocked)

    def tallies(self, running: list[int], stretches: list[int], abandoned: threading.Event) -> Ints:
        """After each stretch of arrivals, from a start with these jobs of each class."""
        assert self._servers is not None
        restart(self._servers, 0, *self._stream.running_at_start(running))
        found = []
        for arrivals in stretches:
            self.run(arrivals, abandoned)
            found.append(tally(State(self._servers.busy, self._servers.counts)))
        return np.array(found)

    def _play(self, drawn: DrawnJobs, found: Ints) -> tuple[float, int]:
        """The revenue, and the number blocked."""
        (jobs, classes, process_states), rows = drawn, None
        if len(self._rows) > 1:
            marks = State(None, None, 0 if classes is None else classes, process_states)
            rows = self._layout.row(marks, self._levels)[:-1]
        if self._servers is None:  # An infinite farm sells to every job that is willing.
            prices = self._rows[0 if rows is None else rows, 0]
            paid = prices * (jobs[VALUATION] >= prices)
            return float(paid @ jobs[DURATION] if self._per_time else paid.sum()), 0
        ways = self._layout.space.ways
        revenue, time, blocked = play_table(
            self._servers, jobs, classes, rows, self._rows, ways, self._per_time, found, None
        )
        self._servers.rewind(time)
        return revenue, blocked
