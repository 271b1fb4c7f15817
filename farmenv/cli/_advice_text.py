"""What fit and replay print for a person: the verdict first, and statistics only if asked."""

import textwrap
from pathlib import Path

from farmenv import JobLog, baselines
from farmenv._logs.pricing import notes, tables
from farmenv._logs.pricing.choice import choose, share_kept
from farmenv._logs.pricing.comparison import NAMES, Comparison
from farmenv._logs.pricing.fit_result import advice_of, estimates_of, obstacle_of
from farmenv._logs.pricing.replay_result import details_of
from farmenv.cli._output import print_table


def print_fit(fitted: baselines.Fit, files: dict[str, Path], details: bool) -> None:
    _say(*fitted.verdict)
    if (advice := advice_of(fitted)) and not obstacle_of(fitted):
        _print_prices(advice.recent, details)
    _print_grounds(fitted.log, fitted, notes.for_an_operator(estimates_of(fitted), advice), details)
    _print_files(files)


def print_replay(result: baselines.Replay, files: dict[str, Path], details: bool) -> None:
    found = details_of(result)
    _say(*result.verdict)
    if found.has_advice:
        _print_prices(found.comparison, details)
    if found.has_advice and details:
        _show(
            "The predictions",
            tables.predictions(found.comparison, result.policies, found.forecasts),
        )
    _print_grounds(found.log, result.fit, result.warnings, details)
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
    if scenario.classes:
        _show("The fixed price for each size", tables.fixed_prices(comparison))
    choice = choose(comparison)
    is_advised = choice.candidate == "tariff" and not choice.objection
    wanted = {"own"} | ({"tariff", "sign"} if is_advised or details else set())
    for key in (key for key in present if key in wanted or (details and key == "recommended")):
        title = NAMES[key].capitalize() if key == "own" else f"The {NAMES[key]}"
        cells = tables.in_brief(scenario, comparison.schedules[key])
        is_whole = tables.is_whole(comparison.schedules[key], cells)
        title += comparison.terms.in_words + ", in brief" * (not is_whole)
        if key == "sign" and (kept := share_kept(comparison)) is not None:
            title += f", which keeps {max(kept, 0):.0%} of the tariff's gain over a fixed price"
        _show(title, cells, left=0)


def _print_grounds(
    log: JobLog, fitted: baselines.Fit | None, cautions: list[str], details: bool
) -> None:
    estimates = estimates_of(fitted) if fitted else None
    if sales := estimates and tables.sales_by_price(estimates.completion):
        _show("The sales at each price", sales, left=0)
    _show("What the prices rest on", tables.reading(log, estimates), left=2)
    if details and estimates:
        _show("The statistics", tables.statistics(estimates))
        _say("", *notes.on_the_model(estimates))
    _say("", *(f"Warning: {caution}" for caution in cautions))


def _print_files(files: dict[str, Path]) -> None:
    if files:
        remarks = {"sign": f" (the {NAMES['sign']})"}
        others = ", ".join(
            path.name + remarks.get(key, "") for key, path in files.items() if key != "report"
        )
        print(f"The page with all of this is {files['report']}.")
        _say(*[f"Beside it: {others}."] * bool(others))
