"""What fit and replay print for a person: the verdict first, and statistics only if asked."""

import textwrap
from pathlib import Path

from farmenv._logs.pricing import cautions, tables
from farmenv._logs.pricing.choice import choose, share_kept
from farmenv._logs.pricing.comparison import NAMES, Comparison
from farmenv._logs.pricing.findings import Findings
from farmenv.cli._output import print_table

_MOST_COUNTS, _MOST_TIMES = 8, 14


def print_findings(found: Findings, files: dict[str, Path], details: bool) -> None:
    _say(*found.verdict)
    if found.played:
        _print_prices(found.played, details)
    estimates = found.estimates
    if sales := estimates and tables.sales_by_price(estimates.completion):
        _show("The sales at each price", sales, left=0)
    _show("What the prices rest on", tables.reading(found.log, estimates), left=2)
    if details and estimates:
        _show("The statistics", tables.statistics(estimates))
        _say("", f"The scenario's model ({estimates.model}) assumes that {estimates.assumption}.")
        _say(*cautions.on_the_model(estimates))
    _say("", *(f"Warning: {caution}" for caution in found.warnings))
    _print_files(files)


def _say(*sentences: str) -> None:
    for sentence in sentences:
        print(textwrap.fill(sentence, 100, break_long_words=False, break_on_hyphens=False))


def _show(title: str, cells: tables.Cells, left: int = 1) -> None:
    print(f"\n{title}")
    print_table(cells[0], cells[1:], left, ends_with_gap=False)


def _print_prices(comparison: Comparison, details: bool) -> None:
    """A tariff that is not advised is not shown, lest it seem to be."""
    scenario, present = comparison.scenario, tables.shown(comparison)
    _show(
        "What each policy earns, and its gain over the best fixed price",
        tables.earnings(comparison),
    )
    if "recommended" in present:
        print("The optimum and the best fixed price are from a model that may ignore busy hours.")
    choice = choose(comparison)
    is_advised = choice.candidate == "tariff" and not choice.objection
    wanted = {"own"} | ({"tariff", "sign"} if is_advised or details else set())
    wanted |= {"uniform", "hindsight"} if scenario.classes else set()
    for key in (key for key in present if key in wanted or (details and key == "recommended")):
        title = NAMES[key].capitalize() if key == "own" else f"The {NAMES[key]}"
        schedule = comparison.schedules[key]
        cells = tables.prices(scenario, schedule, _MOST_COUNTS, _MOST_TIMES)
        is_long = scenario.servers > _MOST_COUNTS or len(schedule.table) > _MOST_TIMES
        title += comparison.terms.in_words + ", in brief" * (
            is_long and not schedule.ignores_the_farm
        )
        if key == "sign" and (kept := share_kept(comparison)) is not None:
            title += f", which keeps {max(kept, 0):.0%} of the tariff's gain over a fixed price"
        _show(title, cells, left=0)


def _print_files(files: dict[str, Path]) -> None:
    if files:
        remarks = {"sign": f" (the {NAMES['sign']})"}
        others = ", ".join(
            path.name + remarks.get(key, "") for key, path in files.items() if key != "report"
        )
        print(f"The page with all of this is {files['report']}.")
        _say(*[f"Beside it: {others}."] * bool(others))
