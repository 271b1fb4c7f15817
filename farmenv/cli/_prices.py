"""Tables of prices, printed in a few lines however many states they have."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from farmenv import Scenario
from farmenv._model.scenario import farm_of, job_classes
from farmenv._plumbing.checks import Floats
from farmenv.baselines import Solution, best_uniform
from farmenv.baselines._price_tables.summary import PriceSummary, spread
from farmenv.cli._output import print_by_state, print_table
from farmenv.cli._terminal import as_printed

_MOST_SLOTS, _MOST_COLUMNS = 24, 4
_BARS, _PLAIN_BARS, _MOST_BARS = "▁▂▃▄▅▆▇█", ".:-=+*#@", 16


def print_solution(farm: Scenario, solution: Solution, has_optimum: bool) -> None:
    if solution.occupancy is None:
        prices = zip(job_classes(farm), solution.prices.ravel(), strict=True)
        best = ", ".join(f"{p:.6g}" + f" for {c.name}" * bool(farm.classes) for c, p in prices)
        return print(f"The best price is {as_printed(best)}, however many servers are busy.")
    summary = PriceSummary(farm, solution.prices)
    if summary.layout.has_classes:
        _print_classes(summary, solution.prices, best_uniform(farm).prices if has_optimum else None)
    elif summary.layout.follows_clock:
        _print_slots(summary, {"price": solution.prices})
    else:
        costs, found = solution.opportunity_costs, solution.occupancy
        columns = {"price": solution.prices, "opportunity cost": costs, "occupancy": found}
        print_by_state(columns, _count_heading(farm))


def print_learned(farm: Scenario, optimal: Floats, learned: Floats) -> None:
    summary = PriceSummary(farm)
    if summary.layout.has_classes:
        both = [PriceSummary(farm, table).by_class(table) for table in (optimal, learned)]
        rows = [
            [
                each.name,
                ours.mean_price,
                theirs.mean_price,
                *_percent(ours.accepted, theirs.accepted),
            ]
            for each, ours, theirs in zip(job_classes(farm), *both, strict=True)
        ]
        header = [
            "optimal mean price",
            "learned mean price",
            "optimal accepted",
            "learned accepted",
        ]
        print_table(["class", *header], rows)
    elif summary.layout.follows_clock:
        _print_slots(summary, {"optimal": optimal, "learned": learned})
    else:
        columns = {"optimal price": optimal, "learned price": learned}
        print_by_state(columns, _count_heading(farm))


def in_a_line(prices: ArrayLike) -> str:
    """Prices as they were understood: a short list whole, and a larger table by its range."""
    table = np.asarray(prices)
    if table.ndim == 0:
        return f"a fixed price, {table:.6g}"
    if table.size <= _MOST_SLOTS and table.ndim <= 2:
        return " / ".join("; ".join(f"{p:.6g}" for p in row) for row in np.atleast_2d(table))
    return f"a table of {table.size:,}, up to {table.max():.6g}"


def _percent(*shares: float) -> list[str]:
    return [f"{share:.1%}" for share in shares]


def _print_classes(summary: PriceSummary, table: Floats, fixed: Floats | None) -> None:
    classes, rows = job_classes(summary.scenario), []
    for number, (shares, prices) in enumerate(
        zip(summary.by_class(table), summary.by_busy_count(table), strict=True)
    ):
        each, price = classes[number], None if fixed is None else float(fixed[number])
        is_shut = price is not None and each.valuation.survival(np.array([price]))[0] < 1e-6
        rows.append(
            [
                each.name,
                _bars(prices[prices > 0]),
                each.size,
                "shut out" if shares.mean_price is None else shares.mean_price,
                "shut out" if is_shut else price,
                *_percent(shares.accepted, shares.blocked, shares.revenue_share),
            ]
        )
    header = ["class", "empty to full", "size", "mean price", "best fixed", "accepted", "blocked"]
    print_table([*header, "revenue"], rows, left=2)
    count = int(summary.layout.fits.sum())
    print("The bars show each class's price as the farm fills, from its lowest to its highest.")
    print(
        f"There are {count:,} prices in all: --csv FILE writes them, and --picture FILE draws them."
    )


def _bars(prices: Floats) -> str:
    """From the lowest of the prices to the highest."""
    if not len(prices):
        return ""
    glyphs = _BARS if as_printed(_BARS) == _BARS else _PLAIN_BARS
    shown = prices[spread(len(prices), _MOST_BARS)]
    heights = (shown - shown.min()) / max(np.ptp(shown), 1e-3 * shown.max()) * (len(glyphs) - 1)
    return "".join(glyphs[round(height)] for height in heights.tolist())


def _print_slots(summary: PriceSummary, tables: Mapping[str, Floats]) -> None:
    """The mean price in each slot, at a few busy counts."""
    (slots, columns), process = summary.layout.shape, farm_of(summary.scenario).arrivals
    counts = spread(columns, _MOST_COLUMNS // len(tables))
    means = {
        f"{name}, {busy} busy": summary.by_busy_count(table)[:, busy].tolist()
        for busy in counts
        for name, table in tables.items()
    }
    rows = []
    worth_showing = np.flatnonzero(np.greater(process.level_rates, 0) | (slots <= _MOST_SLOTS))
    for slot in worth_showing[spread(len(worth_showing), _MOST_SLOTS)].tolist():
        start, rate = slot * process.period / slots, process.level_rates[slot]
        rows.append([f"{start:g}", f"{rate:g}", *(column[slot] for column in means.values())])
    print_table(["from", "arrival rate", *means], rows, left=0)
    some = f", for {len(rows)} of the {slots:,} slots" * (len(rows) < slots)
    print(f"Each price is the mean over a slot{some}.")


def _count_heading(farm: Scenario) -> str:
    return farm_of(farm).count_label.removesuffix(" servers")
