"""Tables of prices, drawn. Importing this loads matplotlib."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from farmenv._model.scenario import farm_of, job_classes
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import NoOptimumError
from farmenv._plumbing.figures import GREY, literal, panels
from farmenv.baselines._policies.uniform import best_uniform
from farmenv.baselines._price_tables.summary import PriceSummary

_LONGEST_TITLE = 28


class Drawn(NamedTuple):
    label: str
    colour: str
    table: Floats


def with_prices(
    summary: PriceSummary, tables: Sequence[Drawn], spare: int = 0
) -> tuple[Figure, list[Any]]:
    """A figure of the tables beside the best fixed prices, and its first `spare` panels, empty."""
    count = spare + (2 if summary.layout.follows_clock else summary.layout.classes)
    rows = math.ceil(count / (3 if count != 4 else 2))
    figure, axes = panels(rows, math.ceil(count / rows), (5.2, 3.8) if count < 3 else (4.4, 3.3))
    for unused in axes[count:]:
        unused.remove()
    own = axes[spare:count]
    draw = _draw_by_class if summary.layout.has_classes else _draw_over_busy_count
    if summary.layout.follows_clock:
        _draw_demand(own.pop(), summary)
        draw = _draw_over_time
    for each in tables:
        draw(own, summary, each)
    for panel in own:
        panel.set_ylabel("price")
    with suppress(NoOptimumError):  # A grid has best prices even where the farm has none.
        for panel, price in zip(own, np.ravel(best_uniform(summary.scenario).price), strict=True):
            panel.axhline(price, color=GREY, linestyle="--", label="best fixed price")
    if summary.layout.has_classes or summary.layout.follows_clock:
        pairs = (zip(*panel.get_legend_handles_labels(), strict=True) for panel in own)
        handles = {label: handle for of_panel in pairs for handle, label in of_panel}
        figure.legend(
            handles.values(), handles.keys(), loc="outside lower center", ncols=4, frameon=False
        )
    else:
        own[0].legend(frameon=False)
    return figure, axes[:spare]


def _busy_axis(panel: Any, summary: PriceSummary) -> None:
    panel.set_xlabel(farm_of(summary.scenario).count_label)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_over_busy_count(axes: list[Any], summary: PriceSummary, drawn: Drawn) -> None:
    (panel,) = axes
    marker = "o" if drawn.table.shape[-1] <= 30 else None
    panel.plot(drawn.table.T, color=drawn.colour, marker=marker)[0].set_label(literal(drawn.label))
    if drawn.table.ndim > 1 and not panel.texts:  # The first table's lines name the regimes.
        for regime, prices in enumerate(drawn.table):
            place = {"xytext": (0, 8), "textcoords": "offset points"}
            panel.annotate(f"regime {regime}", (0, prices[0]), color=GREY, **place)
    panel.set_title("Prices")
    _busy_axis(panel, summary)


def _draw_by_class(axes: list[Any], summary: PriceSummary, drawn: Drawn) -> None:
    """The mean price at each busy count, and a band for its range over the mixes of jobs."""
    rows = summary.by_busy_count(drawn.table), *summary.range_by_busy_count(drawn.table)
    for panel, each, mean, low, high in zip(
        axes, job_classes(summary.scenario), *rows, strict=True
    ):
        (busy,) = np.isfinite(low).nonzero()
        style = {"color": drawn.colour, "marker": "." if len(busy) <= 40 else None}
        panel.plot(busy, mean[busy], **style, label=literal(drawn.label))
        if summary.layout.space.ways is not None:
            band = {"alpha": 0.12, "lw": 0, "label": "its range over the mixes of jobs"}
            panel.fill_between(busy, low[busy], high[busy], color=drawn.colour, **band)
        if (shut := each.valuation.survival(mean[busy]) < 1e-6).any():
            panel.plot(busy[shut], mean[busy][shut], "x", color=drawn.colour, label="shut out")
        panel.set_title(f"{literal(each.name[:_LONGEST_TITLE])}, size {each.size}")
        _busy_axis(panel, summary)


def _draw_over_time(axes: list[Any], summary: PriceSummary, drawn: Drawn) -> None:
    (panel,), (rows, columns) = axes, drawn.table.shape
    edges = np.linspace(0, farm_of(summary.scenario).arrivals.period, rows + 1)
    for busy, dashes in zip(sorted({0, columns // 2, columns - 1}), ("-", "-.", ":"), strict=False):
        label = f"{literal(drawn.label)}, {busy} busy"
        prices = np.append(drawn.table[:, busy], drawn.table[-1, busy])
        panel.plot(
            edges,
            prices,
            color=drawn.colour,
            drawstyle="steps-post",
            lw=1.2,
            ls=dashes,
            label=label,
        )
    panel.set(xlabel="clock", title="Prices")


def _draw_demand(panel: Any, summary: PriceSummary) -> None:
    rates = farm_of(summary.scenario).arrivals.level_rates
    edges = np.linspace(0, farm_of(summary.scenario).arrivals.period, len(rates) + 1)
    panel.stairs(rates, edges, fill=True, color=GREY, alpha=0.5)
    panel.set(xlabel="clock", ylabel="arrival rate", title="Demand")
