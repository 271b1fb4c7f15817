"""What the speed scripts share."""

import os
import platform
import subprocess
import sys
import time

from rich import box
from rich.console import Console
from rich.table import Table


def best_seconds(*works, repeats=5):
    """The least time that each takes. They run in turn, so that drift affects all alike."""
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def total_seconds(*works, turns):
    """The time that each takes in all. Short turns keep drift out, and no rare cost is left out."""
    totals = [0.0] * len(works)
    for _ in range(turns):
        for index, seconds in enumerate(best_seconds(*works, repeats=1)):
            totals[index] += seconds
    return totals


def alone(setup, statement):
    """Seconds for `statement` in a new process, and that process's peak memory in GB."""
    code = (
        f"import sys, time; sys.path.insert(0, {os.path.dirname(__file__)!r}); import measure\n"
        f"{setup}\nstart = time.perf_counter()\n{statement}\n"
        "print(time.perf_counter() - start, measure.peak_gigabytes())"
    )
    out = subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE).stdout
    return tuple(map(float, out.split()[-2:]))


def peak_gigabytes():
    if sys.platform == "linux":  # ru_maxrss would include the parent's memory at the fork.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e9
    import resource  # Not on Windows.

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def report(header, rows):
    table = Table(*header, box=box.MARKDOWN)
    for row in rows:
        table.add_row(*map(str, row))
    Console(width=160, markup=False).print(table)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
