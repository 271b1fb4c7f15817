"""Solving a week of demand, up to the limits of a cycle. It takes about twelve minutes."""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from measure import peak_gigabytes, report

from farmenv import Scenario
from farmenv.baselines import solve

#: Servers, places in the queue, slots, and a job's mean duration in seconds.
SIZES = [
    (100, 0, 168, 1800),
    (500, 0, 168, 1800),
    (300, 0, 10_080, 1800),
    (300, 0, 168, 30),
    (300, 300, 168, 1800),
    (900, 0, 168, 1800),
    (1000, 1000, 10_080, 1800),
    (1000, 1000, 10_080, 30),
]


def week(servers, queue, slots, duration):
    """Each day, demand swings from half the capacity to 4.5 times it. Time is in hours."""
    service_rate = 3600 / duration
    days = 7 * (np.arange(slots) + 0.5) / slots
    rates = servers * service_rate * (2.5 - 2 * np.cos(2 * np.pi * days))
    arrivals = {"law": "cycle", "period": 168, "rates": rates.tolist()}
    room = {"queue": queue, "waiting_cost": 1} if queue else {}
    return Scenario(servers, arrivals, service_rate=service_rate, mean_valuation=1, **room)


def timed(size):
    start = time.perf_counter()
    low, high = solve(week(*size)).bounds
    seconds, width = time.perf_counter() - start, f"{1 - low / high:.0e}"
    return [*(f"{n:,}" for n in size), width, f"{seconds:.0f} s", f"{peak_gigabytes():.1f} GB"]


if __name__ == "__main__":
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as new_processes:
        rows = list(new_processes.map(timed, SIZES))
    report(
        [
            "servers",
            "queue",
            "slots",
            "duration, s",
            "width of the bounds",
            "time",
            "process memory",
        ],
        rows,
    )
