"""The pictures of a log, of the model fitted to it, and of its tariff."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from farmenv._distributions import Distribution
from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.pattern import Pattern
from farmenv._logs.estimating.valuations import Valuations
from farmenv._logs.pricing.schedule import Schedule
from farmenv._model.scenario import Scenario, job_classes
from farmenv._plumbing.figures import BLUE, GREY, INK, literal, panels
from farmenv._plumbing.randomness import generator
from farmenv._plumbing.time_units import DAY, HOUR, HOURS, WEEK, WEEKDAYS

_MOST_POINTS = 1000
#: Of a distribution, to find the range of its axis.
_DRAWS = 10_000


def model(estimates: Estimates) -> Figure:
    """With classes, the demand is that of the commonest."""
    figure, (interarrivals, durations, cycle, demand) = panels(2, 2, (5.2, 3.5))
    seen = estimates.durations.distribution if estimates.durations else estimates.service
    _tails(
        interarrivals,
        "Interarrival times",
        estimates.interarrivals.distribution,
        estimates.arrivals,
    )
    _tails(durations, "Durations", seen, estimates.service)
    _cycle(cycle, estimates.pattern)
    demand.set(title="Demand" + f" of {estimates.commonest.name}" * (len(estimates.groups) > 1))
    _demand(demand, estimates.commonest.valuations)
    return figure


def _tails(panel: Any, title: str, seen: Distribution, model: Distribution) -> None:
    low, high = np.quantile(seen.sample(generator(0), _DRAWS), [0.01, 1])
    x = np.geomspace(max(low, seen.expectation / 1e4) / 2, max(high, seen.expectation) * 1.5, 400)
    panel.plot(x, seen.survival(x), color=BLUE, linewidth=3, alpha=0.7, label="log")
    panel.plot(x, model.survival(x), color=INK, linewidth=1.2, label="model")
    panel.set(ylim=(1e-4, 1.5), xscale="log", yscale="log")
    # Minor ticks take longer to draw than all the rest, but a short axis may have no others.
    if x[-1] > 100 * x[0]:
        panel.minorticks_off()
    panel.set(title=title, xlabel="seconds", ylabel="share at least this long")
    panel.legend(frameon=False)


def _demand(panel: Any, valuations: Valuations | None) -> None:
    panel.set(xlabel="price", ylabel="share who accept", ylim=(0, 1.03))
    if valuations is None:
        panel.text(0.5, 0.5, "demand is not known", ha="center", transform=panel.transAxes)
        return
    if valuations.observed:
        panel.plot(*valuations.observed, "o", color=BLUE, ms=5, label="log")
    x = np.linspace(
        0, 1.2 * np.quantile(valuations.distribution.sample(generator(0), _DRAWS), 0.99), 600
    )
    if (tried := valuations.tried) is not None:  # Sales tell nothing of other prices.
        x = np.linspace(tried[0], tried[-1], 600)
        panel.set_ylabel("share of those who pay the lowest")
    panel.plot(x, valuations.distribution.survival(x), color=INK, linewidth=1.2, label="model")
    panel.legend(frameon=False)


def _cycle(panel: Any, pattern: Pattern) -> None:
    days, period = pattern.calendar, pattern.shape.period or DAY
    counts, watched = (
        days.by_weekday(each).reshape(-1, period // HOUR).sum(axis=0)
        for each in (days.counts, days.watched / HOUR)
    )
    fitted = np.resize(pattern.shape.by_hour, len(counts)) * counts.sum() / watched.sum()
    panel.stairs(counts / np.maximum(watched, 1e-9), color=BLUE, fill=True, alpha=0.4, label="log")
    panel.stairs(fitted, color=INK, baseline=None, label=f"fitted: {pattern.shape.name}")
    panel.set(title="Arrivals", ylabel="jobs an hour", ymargin=0.25)
    panel.legend(frameon=False, loc="upper left", ncols=2)
    _time_axis(panel, period)


def calendar(pattern: Pattern) -> Figure:
    """Every hour of the log."""
    days = pattern.calendar
    figure, (panel,) = panels(1, 1, (10.0, 2.8))
    per_hour = np.where(days.watched > 0, days.counts, np.nan)
    _heat_map(panel, per_hour, "Blues", "jobs in the hour", vmin=0)
    panel.set(ylabel="hour of the day", yticks=range(0, HOURS, 6))
    panel.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    noon = (days.first_day + 0.5) * DAY - days.clock.first  # Of the first row, in the log's time.
    panel.xaxis.set_major_formatter(lambda row, _: days.name_of(noon + row * DAY))
    return figure


def tariff(scenario: Scenario, schedule: Schedule) -> Figure:
    """A heat map for each class. Steady prices are drawn as those of every hour of a day."""
    classes, period = job_classes(scenario), schedule.period or DAY
    figure, axes = panels(len(classes), 1, (10.0, 2.8))
    for panel, each, table in zip(axes, classes, schedule.table.swapaxes(0, 1), strict=True):
        fitting = table.shape[-1] - each.size
        prices = table[:, : fitting : fitting // _MOST_POINTS + 1]
        prices = np.where(each.valuation.survival(prices) > 1e-6, prices, np.nan)
        _heat_map(panel, prices, "YlOrRd", "price", extent=(0, period / HOUR, -0.5, fitting - 0.5))
        panel.set(title=literal(each.name) if scenario.classes else "", ylabel="busy servers")
        panel.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        _time_axis(panel, period)
    return figure


def _heat_map(panel: Any, values: Any, colours: str, label: str, **options: Any) -> None:
    shades = colormaps[colours].with_extremes(bad=GREY)
    options |= {"aspect": "auto", "origin": "lower", "interpolation": "nearest"}
    panel.figure.colorbar(panel.imshow(values.T, shades, **options), label=label, pad=0.01)
    panel.grid(False)


def _time_axis(panel: Any, period: float) -> None:
    """For an axis that counts hours."""
    if period == WEEK:
        panel.set_xticks(np.arange(7) * HOURS, WEEKDAYS, ha="left")
    panel.set(xlim=(0, period / HOUR), xlabel="hour" * (period != WEEK))
