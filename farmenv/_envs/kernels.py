"""The farm's dynamics, compiled. The vector environment and the simulator both run on them.

Row `lane` of `ends` holds the times at which that farm's `busy` jobs end: as a heap, or for
a few servers in falling order, with times already past in the spare places.
"""

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.jobs import BLOCK, EARLY
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.compile import compiled, inlined

Flags = NDArray[np.bool_]
#: Up to here, touching every server without a branch is faster than a heap's wrong guesses.
_FEW = 10
#: Children of a heap's node. A wide heap is shallow, and so misses the cache less.
_FAN = 8


def arranged(running: Floats, servers: int) -> Floats:
    """A row of `ends` for jobs that end at the rising times `running`."""
    row = np.zeros(servers)
    row[: len(running)] = running[::-1] if servers <= _FEW else running
    return row


@inlined
def _admit(ends: Floats, lane: int, busy: int, end: float) -> None:
    slot = busy
    while slot > 0 and ends[lane, (slot - 1) // _FAN] > end:
        ends[lane, slot] = ends[lane, (slot - 1) // _FAN]
        slot = (slot - 1) // _FAN
    ends[lane, slot] = end


@inlined
def _release(ends: Floats, lane: int, busy: int, time: float) -> int:
    """Remove the jobs that end by `time`, and return how many are left."""
    while busy > 0 and ends[lane, 0] <= time:
        busy -= 1
        last = ends[lane, busy]
        slot, child = 0, 1
        while child < busy:
            least = ends[lane, child]
            for sibling in range(child + 1, min(child + _FAN, busy)):
                child = sibling if ends[lane, sibling] < least else child
                least = min(least, ends[lane, sibling])
            if least >= last:
                break
            ends[lane, slot] = least
            slot, child = child, _FAN * child + 1
        ends[lane, slot] = last
    return busy


@inlined
def _arrive(
    ends: Floats, lane: int, busy: int, time: float, gap: float, duration: float, accepted: bool
) -> int:
    """One arrival and the gap after it. Returns the busy count that the next arrival finds."""
    if ends.shape[1] <= _FEW:
        # Counting from the old ends keeps the next arrival from waiting for the insertion.
        end, staying = time + duration * EARLY, 0
        lasts, end = accepted & (end > time + gap), accepted * end
        for slot in range(ends.shape[1]):
            old = ends[lane, slot]
            staying += old > time + gap
            ends[lane, slot], end = max(old, end), min(old, end)
        return staying + lasts
    if accepted:
        _admit(ends, lane, busy, time + duration * EARLY)
        busy += 1
    return _release(ends, lane, busy, time + gap)


@compiled
def step_lanes(
    jobs: Floats,
    ends: Floats,
    busy: Ints,
    steps: Ints,
    time: Floats,
    revenue: Floats,
    resting: Flags,
    prices: Floats,
    per_time: bool,
    rewards: Floats,
    gaps: Floats,
    accepted: Flags,
) -> None:
    """Offer each lane that is not resting its next job, and fill the last three arrays."""
    # The jobs are far apart in memory, and a short loop of their own fetches many at once.
    for lane in range(len(busy)):
        job = np.uint64(steps[lane]) % np.uint64(BLOCK)
        gaps[lane], rewards[lane] = jobs[lane, 0, job], jobs[lane, 1, job]
        accepted[lane] = jobs[lane, 2, job] >= prices[lane]
    for lane in range(len(busy)):
        gap, duration = gaps[lane], rewards[lane]
        joins = accepted[lane] & (busy[lane] < ends.shape[1]) & (not resting[lane])
        rewards[lane] = joins * (prices[lane] * duration if per_time else prices[lane])
        accepted[lane] = joins
        if resting[lane]:
            continue
        busy[lane] = _arrive(ends, lane, busy[lane], time[lane], gap, duration, joins)
        time[lane] += gap
        revenue[lane] += rewards[lane]
        steps[lane] += 1


@compiled
def play_table(
    gaps: Floats,
    durations: Floats,
    valuations: Floats,
    regimes: Ints | None,
    ends: Floats,
    busy: int,
    prices: Floats,
    per_time: bool,
    seen: Ints,
) -> tuple[int, float]:
    """Run one farm through the given jobs, quoting `prices[regime, busy]`; at K, nothing sells.

    Counts in `seen` the busy counts that arrivals find. Returns the final busy count and the
    revenue, and moves the clock back to 0.
    """
    time = revenue = 0.0
    for job in range(len(gaps)):
        seen[busy] += 1
        price = prices[0 if regimes is None else regimes[job], busy]
        joins = valuations[job] >= price
        revenue += joins * (price * durations[job] if per_time else price)
        busy = _arrive(ends, 0, busy, time, gaps[job], durations[job], joins)
        time += gaps[job]
    ends -= time
    return busy, revenue


@compiled
def shifting_gaps(rng: np.random.Generator, events: Floats, gaps: Floats, regimes: Ints) -> None:
    """Add each gap to `gaps`, and fill in the `regimes` that follow the first.

    Row r of `events` holds the running sums of the rates of an arrival and of each switch.
    """
    regime = regimes[0]
    for job in range(len(gaps)):
        while True:
            gaps[job] += rng.standard_exponential() / events[regime, -1]
            event = np.searchsorted(events[regime], rng.random() * events[regime, -1], side="right")
            if event == 0:
                break
            regime = event - 1
        regimes[job + 1] = regime
