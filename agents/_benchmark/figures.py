"""The report's figures."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from farmenv._model.scenario import Scenario, arrival_process, signal_kind
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.figures import GREY, INK, literal, panels
from farmenv.agents._benchmark.results import Results
from farmenv.agents._benchmark.statistics import (
    Standing,
    chance_of_beating,
    iqm,
    iqm_interval,
    profile,
    regret_shares,
)
from farmenv.agents._training.recipe import built_in
from farmenv.agents._training.training import checkpoints

_PALETTE = [*map(colormaps["tab10"], range(10)), *map(colormaps["tab20b"], range(0, 20, 2))]
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")
_MOST_PRICE_CURVES = 4


def _squeeze(gap: Any) -> Any:
    """Linear from 0 up and logarithmic below, where scores reach the minus hundreds."""
    return np.where(gap < 0, -np.log1p(np.abs(gap) * 4) / 4, gap)


def _unsqueeze(place: Any) -> Any:
    return np.where(place < 0, -np.expm1(np.minimum(np.abs(place) * 4, 600)) / 4, place)


def _gap_axis(panel: Any, axis: str, lowest: float, highest: float, label: str) -> None:
    getattr(panel, f"set_{axis}scale")("function", functions=(_squeeze, _unsqueeze))
    ticks = [-100, -10, -1, 0, 0.5, 1, *np.arange(1.5, highest, 0.5)]
    limits = min(1.3 * lowest, -0.1), max(highest, 1) + 0.06
    panel.set(**{f"{axis}ticks": ticks, f"{axis}label": label})
    getattr(panel, f"set_{axis}lim")(limits)
    getattr(panel, f"{axis}axis").set_major_formatter(_PLAIN)
    line = panel.axhline if axis == "y" else panel.axvline
    line(1, color=INK, linewidth=0.8)
    line(0, color=GREY, linewidth=0.8, linestyle="--")


def _as_lines(farm: Scenario, prices: Any) -> Floats:
    """A stored list of prices as a line for each regime or class, or one line over a cycle."""
    rows = np.reshape(prices, (-1, int(farm.servers) + farm.queue))
    if arrival_process(farm).repeats_after:
        return rows[None, :, rows.shape[1] // 2]
    return np.where(rows > 0, rows, np.nan) if farm.classes else rows  # 0 is where none fits.


class Figures:
    """Agents keep their order, best first, and their colour from figure to figure."""

    def __init__(self, results: Results, rows: Sequence[Standing]) -> None:
        self._results, self._rows = results, rows
        self._agents = [row.name for row in rows if row.kind != "reference"]
        self._colour = {a: _PALETTE[i % len(_PALETTE)] for i, a in enumerate(self._agents)}
        self._scores = results.scores()

    def _legend(self, figure: Figure, axes: Sequence[Any]) -> Figure:
        entries = {line.get_label(): line for panel in axes for line in panel.get_lines()}
        named = {label: line for label, line in entries.items() if not label.startswith("_")}
        figure.legend(named.values(), named.keys(), loc="outside right upper", frameon=False)
        return figure

    def _by_scenario(self, draw: Callable[[Any, str], None]) -> Figure:
        names = self._results.scenarios
        columns = min(len(names), 4)
        figure, axes = panels(math.ceil(len(names) / columns), columns, (3.1, 2.9))
        figure.set_figwidth(figure.get_figwidth() + 2)
        for panel, name in zip(axes, names, strict=False):
            draw(panel, name)
            panel.set_title(literal(name))
        for panel in axes[len(names) :]:
            panel.set_visible(False)
        return self._legend(figure, axes)

    def leaderboard(self) -> Figure:
        figure, (panel,) = panels(1, 1, (9, 0.3 * len(self._rows) + 1))
        for place, row in enumerate(self._rows):
            colour = self._colour.get(row.name, GREY)
            medians = list(row.by_scenario.values())
            panel.plot(medians, [place] * len(medians), "|", color=colour, alpha=0.6)
            panel.plot(row.interval or [], [place] * len(row.interval or []), color=colour, lw=4)
            panel.plot(row.gap_closed, place, "D" if row.kind == "reference" else "o", color=colour)
        panel.set_yticks(range(len(self._rows)), [literal(row.name) for row in self._rows])
        panel.invert_yaxis()
        highest = max(max(row.by_scenario.values()) for row in self._rows)
        _gap_axis(panel, "x", min(row.worst for row in self._rows), highest, "gap closed")
        return figure

    def learning(self) -> Figure:
        figure, (panel,) = panels(1, 1, (9, 4.6))
        suite = self._results._manifest.suite
        exact = all(signal_kind(self._results._farm(name)).is_listable for name in suite.scenarios)
        scores = {n: self._results.scores(steps=n) for n in checkpoints(suite.steps, exact)[1:]}
        for agent in self._agents:
            marks = [steps for steps in scores if steps <= suite.budget(agent)]
            middle = [iqm(scores[steps][agent]) for steps in marks]
            panel.plot(marks, middle, ".-", color=self._colour[agent], label=literal(agent))
            if suite.seeds > 1 and marks:
                low, high = np.transpose([iqm_interval(scores[n][agent]) or () for n in marks])
                panel.fill_between(marks, low, high, color=self._colour[agent], alpha=0.15, lw=0)
        panel.set(xscale="log", xlabel="arrivals seen")
        _gap_axis(panel, "y", panel.dataLim.y0, panel.dataLim.y1, "gap closed, interquartile mean")
        return self._legend(figure, [panel])

    def scenarios(self) -> Figure:
        def draw(panel: Any, name: str) -> None:
            for agent in self._agents:
                curves = [run.curve[1:] for run in self._results._runs(agent, name)]
                points = list(zip(*curves, strict=False))
                steps = [same[0].steps for same in points]
                medians = [np.median([p.gap_closed or 0.0 for p in same]) for same in points]
                panel.plot(steps, medians, color=self._colour[agent], label=literal(agent))
            panel.set(xscale="log", xlabel="arrivals seen", xlim=self._span())
            _gap_axis(panel, "y", -25, max(panel.dataLim.y1, 1), "gap closed")

        return self._by_scenario(draw)

    def _span(self) -> tuple[float, float]:
        steps = self._results._manifest.suite.steps
        return min(1000, steps / 10), steps * 1.1

    def regret(self) -> Figure:
        def draw(panel: Any, name: str) -> None:
            for agent in self._agents:
                steps, shares = regret_shares(self._results, agent, name)
                lost = 100 * np.median(shares, axis=0) if shares.size else steps
                panel.plot(steps, lost, color=self._colour[agent], label=literal(agent))
            panel.set(xlim=self._span(), xscale="log")
            panel.set_yscale("symlog", linthresh=1, linscale=0.5)
            panel.set_ylim(min(1.3 * panel.dataLim.y0, 0), 250)
            panel.set(xlabel="arrivals seen", ylabel="revenue lost so far, %")
            panel.yaxis.set_major_formatter(_PLAIN)

        return self._by_scenario(draw)

    def profiles(self) -> Figure:
        figure, (panel,) = panels(1, 1, (9, 4.2))
        highest = max(scores.max() for scores in self._scores.values())
        thresholds = _unsqueeze(np.linspace(_squeeze(np.array(-100.0)), max(highest, 1), 500))
        for agent in self._agents:
            shares = profile(self._scores[agent], thresholds)
            panel.plot(thresholds, shares, color=self._colour[agent], label=literal(agent))
        panel.set_ylabel("share of runs above the threshold")
        _gap_axis(panel, "x", -77, highest, "threshold on gap closed")
        return self._legend(figure, [panel])

    def improvement(self) -> Figure:
        count, scores = len(self._agents), [self._scores[agent] for agent in self._agents]
        figure, (panel,) = panels(1, 1, (0.55 * count + 3, 0.4 * count + 2))
        chances = np.array(
            [[chance_of_beating(row, column) for column in scores] for row in scores]
        )
        panel.imshow(chances, cmap="RdBu", vmin=-0.4, vmax=1.4, aspect="auto")
        for (row, column), chance in np.ndenumerate(chances):
            if row != column:
                panel.text(column, row, f"{chance:.2f}", ha="center", va="center", fontsize=9)
        labels = [literal(agent) for agent in self._agents]
        panel.set_yticks(range(count), labels)
        panel.set_xticks(range(count), labels, rotation=40, ha="right")
        panel.grid(False)
        return figure

    def prices(self) -> Figure:
        own = [a for a in self._agents if a not in built_in()]
        shown = list(dict.fromkeys([*own, *self._agents[:_MOST_PRICE_CURVES]]))

        def draw(panel: Any, name: str) -> None:
            farm = self._results._farm(name)
            best = _as_lines(farm, self._results._reference("optimum", name).prices)
            for line in best:
                panel.plot(line, color=INK, linewidth=3, alpha=0.8, label="optimum")
            for agent in shown:
                if runs := self._results._runs(agent, name):
                    quartiles = np.percentile([run.prices for run in runs], [25, 50, 75], axis=0)
                    colour = self._colour[agent]
                    for low, middle, high in zip(
                        *(_as_lines(farm, q) for q in quartiles), strict=True
                    ):
                        panel.plot(middle, color=colour, linewidth=1.2, label=literal(agent))
                        panel.fill_between(
                            range(len(low)), low, high, color=colour, alpha=0.15, lw=0
                        )
            if farm.classes:
                panel.set_yscale("log")
                for each, line in zip(farm.classes, best, strict=True):
                    panel.annotate(literal(each.name[:15]), (0, line[0]), va="bottom", fontsize=7)
            limits = 0.4 * np.nanmin(best), (2 if farm.classes else 1.3) * np.nanmax(best)
            across = "jobs present" if farm.queue else "busy servers"
            if arrival_process(farm).repeats_after:
                across = "slot, on a half-full farm"
            panel.set(xlabel=across, ylabel="price", ylim=limits)
            panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))

        return self._by_scenario(draw)
