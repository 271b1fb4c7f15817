"""The paper's figures, drawn from our values with the published ones marked on top."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from farmenv._plumbing.figures import INK, panels
from farmenv._plumbing.labels import label
from farmenv.baselines._paper.values import SWEEPS, Value

_BUSY, _RATE = "busy servers", "revenue rate"
#: For each file, its panels: the figure's name and the labels of its axes.
_FILES = {
    "prices-by-gap-law": [("prices by law of gaps", _BUSY, "optimal price")],
    **{
        key.replace("_", "-"): [
            (f"revenue by {symbol}", symbol, _RATE),
            (f"revenue per unit of {symbol}", symbol, f"{_RATE} / {symbol}"),
            (f"prices by {symbol}", _BUSY, "optimal price"),
        ]
        for key, (symbol, _) in SWEEPS.items()
    },
    "uniform-against-optimal": [
        ("revenue by load, K = 5", "load ρ", _RATE),
        ("revenue by load, K = 10", "load ρ", _RATE),
        ("towards the infinite farm", "K (λ = 20)", _RATE),
    ],
}


def draw_paper(values: Sequence[Value], folder: Path) -> None:
    for name, shown in _FILES.items():
        figure, axes = panels(1, len(shown), (4.6, 4.0))
        for panel, (figure_name, x_label, y_label) in zip(axes, shown, strict=True):
            _draw(panel, [value for value in values if value.figure == figure_name])
            title = label(figure_name)
            panel.set(title=title[0].upper() + title[1:], xlabel=x_label, ylabel=y_label)
        figure.savefig(folder / f"{name}.png")


def _draw(panel: Any, values: Sequence[Value]) -> None:
    for series in dict.fromkeys(value.series for value in values):
        points = [(value.x, value.ours) for value in values if value.series == series]
        panel.plot(*zip(*points, strict=True), "o-", ms=6, alpha=0.8, label=label(series))
    xs = [value.x for value in values]
    printed = [float(value.published) for value in values]
    panel.plot(xs, printed, "x", color=INK, ms=4, label="as published")
    panel.set_xticks(sorted(set(xs) - {0.5}))
    panel.legend(frameon=False, fontsize=8, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.2))
