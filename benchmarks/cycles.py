"""Solving a week of demand, up to the limits of a cycle. The largest farms take many minutes."""

from measure import alone, report

#: Jobs last half an hour, and demand swings each day between half the capacity and 4.5 times it.
SETUP = """
import numpy as np
from farmenv import Scenario
from farmenv.baselines import solve

def week(servers, queue, slots):
    days = 7 * (np.arange(slots) + 0.5) / slots
    rates = servers * (5 - 4 * np.cos(2 * np.pi * days))
    arrivals = {"law": "cycle", "period": 168, "rates": rates.tolist()}
    room = {"queue": queue, "waiting_cost": 1} if queue else {}
    return Scenario(servers, arrivals, service_rate=2, mean_valuation=1, **room)
"""
#: Servers, places in the queue, and slots.
SIZES = [(10, 0, 168), (100, 0, 168), (1000, 0, 168), (1000, 0, 10_080), (1000, 1000, 10_080)]


if __name__ == "__main__":
    rows = []
    for size in SIZES:
        seconds, gigabytes = alone(SETUP, f"solve(week{size})")
        rows.append([*(f"{n:,}" for n in size), f"{seconds:.1f} s", f"{gigabytes:.2f} GB"])
    report(["servers", "queue", "slots", "solve", "process memory"], rows)
