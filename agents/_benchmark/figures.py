"""The report's figures. Importing this loads matplotlib."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter

from farmenv._farm.farm import Farm
from farmenv._model.scenario import farm_of, shows_history
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.figures import BLUE, GREY, INK, literal, panels
from farmenv._plumbing.labels import label
from farmenv.agents._benchmark.results import Matrices, Results
from farmenv.agents._benchmark.statistics import (
    Difficulty,
    Leaderboard,
    Standing,
    by_division,
    chance_of_beating,
    difficulties,
    final_metric,
    profile,
)
from farmenv.agents._training.config import built_in
from farmenv.agents._training.curve import checkpoints
from farmenv.agents._training.figure import colours_of

_MOST_PRICE_CURVES = 4
#: A figure with a panel for each scenario shows no more than this many.
MOST_PANELS = 12
_HIGHEST_DRAWN, _DECLINED = 1.5, "#b9bfca"


def figures_of(
    boards: list[Leaderboard], others: Iterable[Results]
) -> dict[str, Callable[[], Figure]]:
    """How to draw each. `others` are benchmarks that fill in the profile of difficulties."""
    first, suite = _Figures(boards[0]), boards[0].results._manifest.suite
    if suite.is_offline:
        estimates = {"estimates": first.estimates} if boards[0].metric == "error" else {}
        return {"logs": partial(_by_log, boards), **estimates}
    losses = {"losses": partial(first.over_time, "revenue_lost")} if suite.is_stream else {}
    return {
        "leaderboard": first.leaderboard,
        "difficulties": partial(first.difficulties, difficulties(boards[0].results, others)),
        "learning": partial(first.over_time, final_metric(suite)),
        "scenarios": partial(first.by_scenario, "gap_closed"),
        "regret": partial(first.by_scenario, "revenue_lost"),
        "profiles": first.profiles,
        "improvement": first.improvement,
        "prices": first.prices,
        **losses,
    }


class _Figures:
    """Agents keep their order, best first, from figure to figure."""

    def __init__(self, board: Leaderboard) -> None:
        self._board, self._results, self._suite = (
            board,
            board.results,
            board.results._manifest.suite,
        )
        self._rows = [row for row in board.rows if row["kind"] != "reference"]
        self._agents = [row["name"] for row in self._rows]
        self._colour = colours_of(self._agents)

    def _style(self, agent: str) -> dict[str, Any]:
        return {"color": self._colour[agent], "label": literal(agent)}

    def leaderboard(self) -> Figure:
        rows = self._board.rows
        figure, (panel,) = panels(1, 1, (10, 0.3 * len(rows) + 1.9))
        for place, row in _places(panel, rows):
            for values, style in (
                (list(row["score_by_family"].values()), {"marker": "|", "ls": "", "ms": 12}),
                (row["score_interval"] or [], {"linewidth": 4}),
                ([row["score"]], {"marker": "D" if row["kind"] == "reference" else "o"}),
            ):
                colour = self._colour.get(row["name"], GREY)
                panel.plot(values, [place] * len(values), color=colour, **style)
        _fit_axis(panel, "x", self._board.metric)
        return figure

    def difficulties(self, found: Sequence[Difficulty]) -> Figure:
        """A bar that would pass −1 stops there, since its number says the rest."""
        scored = {agent for each in found for agent in each.gap_closed}
        rows = self._rows + [{"name": a, "division": "general"} for a in scored - set(self._agents)]
        colours = colours_of(row["name"] for row in rows)
        figure, axes = panels(1, len(found), (2.15, 0.3 * len(rows) + 2.4))
        for panel, difficulty in zip(axes, found, strict=True):
            for place, row in _places(panel, rows):
                if (score := difficulty.gap_closed.get(row["name"])) is None:
                    panel.text(0.06, place, "not run", va="center", color=GREY, fontsize=8)
                    continue
                panel.barh(place, max(score, -1), height=0.7, color=colours[row["name"]])
                side: dict[str, Any] = {"x": -0.06, "ha": "right"} if score > 0 else {"x": 0.06}
                text = f"{score:.{2 if score > -10 else 0}f}".replace("-", "−")
                panel.text(y=place, s=text, va="center", fontsize=9, **side)
            panel.axvline(0, color=GREY, linewidth=0.8)
            highest = max([1.0, *difficulty.gap_closed.values()])
            panel.set(xlim=(-1.05, highest + 0.05), xticks=[-1, 0, 1], title=difficulty.name)
            names = difficulty.scenarios
            source = [
                difficulty.suite or "",
                *(names if len(names) < 4 else [f"{len(names)} farms"]),
            ]
            panel.set_xlabel("\n".join(source), fontsize=8, color=GREY)
            panel.spines["left"].set_visible(False)
            panel.tick_params(labelleft=panel is axes[0])
        return figure

    @cached_property
    def _by_checkpoint(self) -> dict[int, dict[str, Matrices]]:
        exact = not any(shows_history(self._results._farm(name)) for name in self._suite.scenarios)
        return {n: self._results._table(n) for n in checkpoints(self._suite.steps, exact)[1:]}

    def _curve(self, agent: str, metric: str) -> tuple[list[int], list[Floats]]:
        marks = [steps for steps in self._by_checkpoint if steps <= self._suite.budget(agent)]
        return marks, [self._by_checkpoint[steps][agent][metric] for steps in marks]

    def over_time(self, metric: str) -> Figure:
        """Each agent's average, with its interval."""
        figure, (panel,) = panels(1, 1, (9, 4.6))
        for agent in self._agents:
            marks, matrices = self._curve(agent, metric)
            panel.plot(marks, list(map(self._board.average, matrices)), ".-", **self._style(agent))
            if any(intervals := list(map(self._board.interval, matrices))):
                low, high = np.array(intervals).T
                _band(panel, marks, low, high, self._colour[agent])
        panel.set(xscale="log", xlabel="arrivals seen")
        _fit_axis(panel, "y", metric)
        return _with_legend(figure)

    def by_scenario(self, metric: str) -> Figure:
        """Each agent's median."""
        figure, named = _panels_for(self._results.scenarios[:MOST_PANELS])
        for column, panel in enumerate(named.values()):
            for agent in self._agents:
                marks, matrices = self._curve(agent, metric)
                medians = [np.median(matrix[:, column]) for matrix in matrices]
                panel.plot(marks, medians, ".-", ms=3, **self._style(agent))
            panel.set(xscale="log", xlabel="arrivals seen")
            panel.xaxis.set_minor_formatter(NullFormatter())
            _fit_axis(panel, "y", metric)
        return _with_legend(figure)

    def profiles(self) -> Figure:
        figure, (panel,) = panels(1, 1, (9, 4.2))
        scores = self._results.scores()
        ends = _squeezed(np.array([-59, max(1, *map(np.max, scores.values()))]))
        thresholds = _unsqueezed(np.linspace(ends[0], ends[1], 500))
        for agent in self._agents:
            panel.plot(thresholds, profile(scores[agent], thresholds), **self._style(agent))
        panel.set_ylabel("share of runs above the threshold")
        _fit_axis(panel, "x", "gap_closed")
        return _with_legend(figure)

    def improvement(self) -> Figure:
        board, count = self._board, len(self._agents)
        scores = [board.sign * board.table[agent][board.metric] for agent in self._agents]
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
        figure, named = _panels_for(self._results.scenarios[:MOST_PANELS])
        for name, panel in named.items():
            scenario = self._results._farm(name)
            farm = farm_of(scenario)
            best = _as_lines(farm, self._results._reference("optimum", name).prices)
            panel.plot(best.T, color=INK, linewidth=3, alpha=0.8, label="optimum")
            for agent in dict.fromkeys([*own, *self._agents[:_MOST_PRICE_CURVES]]):
                if runs := self._results._runs(agent, name):
                    quartiles = np.percentile([run.prices for run in runs], [25, 50, 75], axis=0)
                    for low, middle, high in np.stack([_as_lines(farm, q) for q in quartiles], 1):
                        panel.plot(middle, linewidth=1.2, **self._style(agent))
                        _band(panel, range(len(low)), low, high, self._colour[agent])
            for each, line in zip(scenario.classes or (), best, strict=False):
                behind = {"color": "white", "alpha": 0.8, "pad": 0}
                panel.text(0, line[0], literal(each.name[:15]), size=7, bbox=behind, clip_on=True)
                panel.set_yscale("log")
            limits = 0.4 * np.nanmin(best), (2 if farm.has_classes else 1.3) * np.nanmax(best)
            across = "slot, on a half-full farm" if farm.arrivals.period else farm.count_label
            panel.set(xlabel=across, ylabel="price", ylim=limits)
            panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        return _with_legend(figure)

    def estimates(self) -> Figure:
        figure, named = _panels_for(self._agents)
        for method, panel in named.items():
            estimates = [each for run in self._results._runs(method) for each in run.logs]
            panel.scatter(
                [each.truth for each in estimates],
                np.clip([each.value or 0 for each in estimates], 0, _HIGHEST_DRAWN),
                s=12,
                color=[BLUE if each.covered else _DECLINED for each in estimates] or GREY,
                alpha=0.6,
                lw=0,
                rasterized=True,
            )
            panel.plot([0, 1], [0, 1], color=INK, linewidth=0.8)
            limits = -0.05, _HIGHEST_DRAWN + 0.05
            panel.set(xlabel="true value / θ*", ylabel="estimate / θ*", ylim=limits)
        return figure


def _by_log(boards: list[Leaderboard]) -> Figure:
    figure, axes = panels(len(boards), 1, (10, 3.2))
    colours = colours_of(boards[0].results.agents)
    for panel, board in zip(axes, boards, strict=True):
        styles = iter(("--", ":"))
        for row in board.rows:
            name, by_log = row["name"], row["score_by_log"]
            style = (
                {"color": colours[name], "marker": "o", "ls": ""}
                if name in colours
                else {"color": INK, "ls": next(styles)}
            )
            logs = [log.replace(" ", "\n") for log in by_log]
            panel.plot(logs, list(by_log.values()), linewidth=0.8, label=literal(name), **style)
        if board.metric == "error":
            panel.yaxis.set_major_formatter(PercentFormatter(1))
        panel.set_ylabel(f"{board.name}' {board.title}")
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _panels_for(names: list[str]) -> tuple[Figure, dict[str, Any]]:
    columns = min(len(names), 4)
    figure, axes = panels(math.ceil(len(names) / columns), columns, (3.1, 2.9))
    figure.set_figwidth(figure.get_figwidth() + 2)
    for panel, name in zip_longest(axes, names):
        panel.set(title=literal(name or ""), visible=name is not None)
    return figure, dict(zip(names, axes, strict=False))


def _with_legend(figure: Figure) -> Figure:
    lines = {str(line.get_label()): line for panel in figure.axes for line in panel.get_lines()}
    named = {label: line for label, line in lines.items() if not label.startswith("_")}
    figure.legend(named.values(), named.keys(), loc="outside right upper", frameon=False)
    return figure


def _band(panel: Any, across: Any, low: Floats, high: Floats, colour: str) -> None:
    panel.fill_between(across, low, high, color=colour, alpha=0.15, lw=0)


def _places(panel: Any, rows: Sequence[Standing]) -> list[tuple[int, Standing]]:
    """Name the rows down a panel's side, under their divisions, and give each one's place."""
    entries: list[Any] = []
    for title, members in by_division(rows).items():
        entries += [title, *members]
    texts = [each if isinstance(each, str) else literal(label(each["name"])) for each in entries]
    panel.set_yticks(range(len(entries)), texts)
    for tick, each in zip(panel.get_yticklabels(), entries, strict=True):
        tick.set_fontweight("bold" if isinstance(each, str) else "normal")
    panel.set_ylim(len(entries) - 0.4, -0.6)
    panel.tick_params(axis="y", length=0)
    panel.grid(False, axis="y")
    return [(place, each) for place, each in enumerate(entries) if not isinstance(each, str)]


def _as_lines(farm: Farm, prices: Any) -> Floats:
    """A stored list of prices as a line for each regime or class, or one line over a cycle."""
    rows = np.reshape(prices, (-1, farm.capacity))
    if farm.arrivals.period:
        return rows[None, :, rows.shape[1] // 2]
    return np.where(rows > 0, rows, np.nan) if farm.has_classes else rows  # 0 is where none fits.


def _fit_axis(panel: Any, axis: str, metric: str) -> None:
    """Give an axis the scale of a metric, around all that has been drawn."""
    lowest, highest = getattr(panel.dataLim, f"interval{axis}")
    lowest, highest = min(lowest, 1), max(highest, 1)  # With no data they are infinite.
    set_scale, ticks = getattr(panel, f"set_{axis}scale"), getattr(panel, f"{axis}axis")
    line, limits = panel.axhline if axis == "y" else panel.axvline, (lowest - 0.02, highest + 0.02)
    if metric == "revenue_lost":  # Linear up to 1%, and logarithmic above.
        set_scale("symlog", linthresh=0.01, linscale=0.5)
        ticks.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
        limits = min(1.3 * lowest, -0.0005), 2.5
    else:
        line(1, color=INK, linewidth=0.8)
    if metric == "gap_closed":
        set_scale("function", functions=(_squeezed, _unsqueezed))
        ticks.set_ticks([-100, -10, -1, 0, 0.5, *np.arange(1, highest + 0.01, 0.5)])
        ticks.set_major_formatter("{x:g}")
        line(0, color=GREY, linewidth=0.8, linestyle="--")
        limits = min(1.3 * lowest, -0.1), highest + 0.06
    panel.set(**{f"{axis}lim": limits, f"{axis}label": metric.replace("_", " ")})


def _squeezed(gap: Any) -> Any:
    """Linear from 0 up and logarithmic below, where scores reach the minus hundreds."""
    return np.where(gap < 0, -np.log1p(np.abs(gap) * 4) / 4, gap)


def _unsqueezed(place: Any) -> Any:
    return np.where(place < 0, -np.expm1(np.minimum(np.abs(place) * 4, 600)) / 4, place)
