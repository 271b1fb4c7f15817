"""A log's data against the model fitted to it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from farmenv._distributions import Distribution, Exponential
from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.valuations import Valuations
from farmenv._logs.log import clock_of
from farmenv._logs.pricing.recommendation import Recommendation
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.figures import BLUE, INK, ORANGE, panels


def draw_fit(fit: Estimates, recommended: Recommendation | None) -> Figure:
    """With classes, the demand is that of the commonest."""
    prices = recommended.prices if recommended else None
    if prices is not None and len(fit.groups) > 1:
        prices = prices[..., fit.groups.index(fit.commonest), :]
    figure, (interarrivals, durations, rate, demand) = panels(2, 2, (5.2, 3.5))
    _tails(interarrivals, "Interarrival times", fit.interarrivals.distribution, fit.arrivals)
    _tails(
        durations, "Durations", fit.durations.distribution if fit.durations else None, fit.service
    )
    _rate(rate, fit)
    _demand(demand, fit.commonest.valuations, None if prices is None else prices[prices > 0])
    if len(fit.groups) > 1:
        demand.set_title(f"Demand of {fit.commonest.name}")
    return figure


def _tails(panel: Any, title: str, seen: Distribution | None, model: Distribution) -> None:
    mean = model.expectation
    values = seen.atoms()[0] if seen else np.array([mean / 100, mean * 10])
    lowest = max(values[values > 0].min(), mean / 1e4)
    x = np.geomspace(lowest / 2, values.max() * 1.5, 400)
    if seen:
        panel.plot(x, seen.survival(x), color=BLUE, linewidth=3, alpha=0.7, label="log")
    panel.plot(x, model.survival(x), color=INK, linewidth=1.2, label="model")
    if not isinstance(model, Exponential):
        panel.plot(x, np.exp(-x / mean), ":", color=ORANGE, label="exponential")
    panel.set(ylim=(1e-4, 1.5), xscale="log", yscale="log")
    # Minor ticks take longer to draw than all the rest, but a short axis may have no others.
    if x[-1] > 100 * x[0]:
        panel.minorticks_off()
    panel.set(title=title, xlabel="seconds", ylabel="share at least this long")
    panel.legend(frameon=False)


def _rate(panel: Any, fit: Estimates) -> None:
    if (by_hour := fit.interarrivals.by_hour) is not None:
        panel.stairs(by_hour, np.arange(25), color=BLUE, linewidth=2, label="log")
        zone = clock_of(fit.log).zone or "from the log's own zero"
        panel.set(xlabel=f"hour of the day ({zone})", xticks=range(0, 25, 6))
    else:
        counts, edges = np.histogram(fit.log.arrivals, min(60, len(fit.log) // 20 + 1))
        panel.stairs(counts / np.diff(edges), edges / 60, color=BLUE, linewidth=2, label="log")
        panel.set_xlabel("minutes into the log")
    panel.axhline(fit.interarrivals.rate, color=INK, linewidth=1.2, label="model's mean")
    panel.set(title="Arrival rate", ylabel="jobs per second", ylim=(0, None))
    panel.legend(frameon=False)


def _demand(panel: Any, valuations: Valuations | None, prices: Floats | None) -> None:
    panel.set(title="Demand", xlabel="price", ylabel="share who accept", ylim=(0, 1.03))
    if valuations is None or prices is None:
        panel.text(0.5, 0.5, "demand is not known", ha="center", transform=panel.transAxes)
        return
    top = 1.5 * prices.max()
    if observed := valuations.observed:
        panel.plot(*observed, "o", color=BLUE, ms=5, label="log")
        top = max(top, 1.1 * observed[0].max())
    x = np.linspace(0, top, 600)
    if (tried := valuations.tried) is not None:  # Sales tell nothing of other prices.
        x = np.linspace(tried[0], tried[-1], 600)
        panel.set_ylabel("share of those who pay the lowest")
    panel.plot(x, valuations.distribution.survival(x), color=INK, linewidth=1.2, label="model")
    panel.axvspan(prices.min(), prices.max(), color=ORANGE, alpha=0.25, label="optimal prices")
    panel.legend(frameon=False)
