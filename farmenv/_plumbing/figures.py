"""The look that farmenv's figures share. Importing this loads matplotlib, but never pyplot."""

from typing import Any

from matplotlib.figure import Figure

INK, GREY, BLUE, ORANGE = "#1c2330", "#7b8494", "#2a6fbb", "#d9771c"
FAINT, GREEN, RED = "#e3e7ee", "#14865a", "#c23434"


def panels(rows: int, columns: int, size: tuple[float, float] = (4.6, 3.4)) -> tuple[Figure, Any]:
    """A figure and a flat list of its axes, each `size` inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), dpi=130, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e8ebf0", linewidth=0.8)
        panel.set_axisbelow(True)
    return figure, axes


def literal(text: str) -> str:
    """A user's text, safe from being read as mathematics or as a hidden legend entry."""
    return " " * text.startswith("_") + text.replace("$", r"\$")
