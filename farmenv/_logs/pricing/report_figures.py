"""The pictures of an operator's page."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from farmenv._logs.estimating.pattern import Pattern
from farmenv._logs.pricing import tables
from farmenv._logs.pricing.comparison import NAMES, Comparison
from farmenv._logs.pricing.schedule import Schedule
from farmenv._model.scenario import Scenario, job_classes
from farmenv._plumbing.figures import BLUE, GREY, INK, ORANGE, literal, panels
from farmenv._plumbing.time_units import DAY, HOUR, HOURS, WEEK, WEEKDAYS

_COLOURS = {
    "tariff": BLUE,
    "sign": ORANGE,
    "recommended": "#3d9970",
    "own": "#8e44ad",
    "hindsight": INK,
    "current": "#b03a2e",
}
_MOST_POINTS = 1000


def calendar(pattern: Pattern, replayed_from: float | None) -> Figure:
    """Every hour of the log, every day's total, and the cycle that was fitted to them."""
    days = pattern.calendar
    figure, (hours, totals, cycle) = panels(3, 1, (10.0, 2.3))
    per_hour = np.where(days.watched > 0, days.counts, np.nan)
    colours = colormaps["Blues"].with_extremes(bad="#d9dce2")
    top = max(float(np.nanquantile(per_hour, 0.995)), 1)
    extent = (0, len(per_hour), HOURS, 0)
    image = hours.imshow(per_hour.T, colours, aspect="auto", extent=extent, vmin=0, vmax=top)
    figure.colorbar(image, label="jobs in the hour", pad=0.01)
    hours.set(title="Every hour of the log", ylabel="hour of the day", yticks=range(0, 25, 6))
    hours.grid(False)

    is_seen = days.watched.any(axis=1)
    totals.stairs(
        np.where(is_seen, days.counts.sum(axis=1), np.nan), color=BLUE, fill=True, alpha=0.6
    )
    zero = days.first_day * DAY - days.clock.first  # The first row's midnight, in the log's time.
    level = [pattern.rate * DAY] * 2
    totals.plot(
        [(pattern.recent.since - zero) / DAY, len(per_hour)], level, color=INK, label="recent level"
    )
    if replayed_from is not None:
        start = (replayed_from - zero) / DAY
        totals.axvspan(start, len(per_hour), color=ORANGE, alpha=0.12, label="replayed")
    totals.set(title="Every day", ylabel="jobs in the day", xlim=(0, len(per_hour)))
    totals.legend(frameon=False, loc="upper left", ncols=2)
    totals.margins(y=0.25)
    for panel in (hours, totals):
        panel.xaxis.set_major_locator(MaxNLocator(7, integer=True))
        panel.xaxis.set_major_formatter(
            FuncFormatter(lambda d, _: days.name_of(zero + (d + 0.5) * DAY))
        )
    _cycle(cycle, pattern)
    return figure


def _cycle(panel: Any, pattern: Pattern) -> None:
    days, period = pattern.calendar, pattern.shape.period or DAY
    counts, watched = (
        days.by_weekday(each).reshape(-1, period // DAY, HOURS).sum(axis=0)
        for each in (days.counts, days.watched)
    )
    seen = np.divide(counts * HOUR, watched, out=np.full_like(counts, np.nan), where=watched > 0)
    fitted = np.resize(pattern.shape.by_hour, seen.size) * counts.sum() / watched.sum() * HOUR
    panel.stairs(seen.ravel(), color=BLUE, fill=True, alpha=0.4, label="mean of the log")
    panel.stairs(fitted, color=INK, baseline=None, label=f"fitted: {pattern.shape.name}")
    panel.set(title="The cycle", ylabel="jobs an hour")
    panel.margins(y=0.25)
    panel.legend(frameon=False, loc="upper left", ncols=2)
    _time_axis(panel, period)


def _time_axis(panel: Any, period: float) -> None:
    """For an axis that counts hours."""
    if period == WEEK:
        panel.set_xticks(np.arange(7) * HOURS, WEEKDAYS, ha="left")
    elif period == DAY:
        panel.set_xticks(range(0, 25, 3), [f"{hour:02}:00" for hour in range(0, 25, 3)])
    else:
        panel.set_xlabel("hours into the cycle")
    panel.set_xlim(0, period / HOUR)


def tariff(scenario: Scenario, schedule: Schedule) -> Figure:
    """A heat map for each class. Steady prices are drawn as those of every hour of a day."""
    schedule, classes = tables.by_busy_count(scenario, schedule), job_classes(scenario)
    figure, axes = panels(len(classes), 1, (10.0, 3.2 if len(classes) == 1 else 2.3))
    period, count = schedule.period or DAY, schedule.table.shape[-1] - 1
    for number, (panel, each) in enumerate(zip(axes, classes, strict=True)):
        fitting = count - each.size + 1
        prices = schedule.table[:, number, : fitting : fitting // _MOST_POINTS + 1]
        prices = np.where(each.valuation.survival(prices) > 1e-6, prices, np.nan)
        colours = colormaps["YlOrRd"].with_extremes(bad=GREY)
        extent = (0, period / HOUR, -0.5, fitting - 0.5)
        image = panel.imshow(
            prices.T, colours, aspect="auto", origin="lower", extent=extent, interpolation="nearest"
        )
        figure.colorbar(image, label="price", pad=0.01)
        panel.set(title=literal(each.name) if scenario.classes else "", ylabel="busy servers")
        panel.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        panel.grid(False)
        _time_axis(panel, period)
    return figure


def gains(comparison: Comparison) -> Figure:
    """What each policy has earned over the best fixed price so far."""
    figure, (panel,) = panels(1, 1, (10.0, 3.2))
    some = np.unique(np.linspace(0, comparison.jobs - 1, _MOST_POINTS).astype(int))
    unit, length = ("days", DAY) if comparison.goes_by_days else ("hours", HOUR)
    times = (comparison.times[some] - comparison.times[0]) / length
    base = comparison.results["uniform"].by_job
    for key in tables.shown(comparison):
        if key != "uniform":
            ahead = np.cumsum(comparison.results[key].by_job - base)[some] / (base.sum() or 1)
            style = "--" if key == "hindsight" else "-"
            panel.plot(times, ahead, style, color=_COLOURS[key], label=NAMES[key])
    panel.axhline(0, color=GREY, linewidth=1)
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.set(
        xlabel=f"{unit} since the replay began",
        ylabel="gain so far",
        xlim=(0, times[-1]),
    )
    figure.legend(frameon=False, loc="outside upper center", ncols=3)
    return figure
