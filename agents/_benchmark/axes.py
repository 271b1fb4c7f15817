"""The scales of the report's figures: gap closed, ratio and revenue lost."""

from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter

from farmenv._plumbing.figures import GREY, INK

_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")
_PERCENT = FuncFormatter(lambda value, _: f"{100 * value:g}%")


def squeezed(gap: Any) -> Any:
    """Linear from 0 up and logarithmic below, where scores reach the minus hundreds."""
    return np.where(gap < 0, -np.log1p(np.abs(gap) * 4) / 4, gap)


def unsqueezed(place: Any) -> Any:
    return np.where(place < 0, -np.expm1(np.minimum(np.abs(place) * 4, 600)) / 4, place)


def gap_axis(panel: Any, axis: str, lowest: float, highest: float, label: str) -> None:
    getattr(panel, f"set_{axis}scale")("function", functions=(squeezed, unsqueezed))
    ticks = [-100, -10, -1, 0, 0.5, 1, *np.arange(1.5, highest, 0.5)]
    limits = min(1.3 * lowest, -0.1), max(highest, 1) + 0.06
    panel.set(**{f"{axis}ticks": ticks, f"{axis}label": label})
    getattr(panel, f"set_{axis}lim")(limits)
    getattr(panel, f"{axis}axis").set_major_formatter(_PLAIN)
    line = panel.axhline if axis == "y" else panel.axvline
    line(1, color=INK, linewidth=0.8)
    line(0, color=GREY, linewidth=0.8, linestyle="--")


def loss_axis(panel: Any, axis: str, lowest: float, highest: float, label: str) -> None:
    """Linear up to 1%, and logarithmic above."""
    getattr(panel, f"set_{axis}scale")("symlog", linthresh=0.01, linscale=0.5)
    getattr(panel, f"set_{axis}lim")(min(1.3 * lowest, -0.0005), max(highest, 2.5))
    panel.set(**{f"{axis}label": label})
    getattr(panel, f"{axis}axis").set_major_formatter(_PERCENT)


def ratio_axis(panel: Any, axis: str, lowest: float, highest: float, label: str) -> None:
    getattr(panel, f"set_{axis}lim")(lowest - 0.02, max(highest, 1) + 0.02)
    panel.set(**{f"{axis}label": label})
    (panel.axhline if axis == "y" else panel.axvline)(1, color=INK, linewidth=0.8)


def fit_axis(panel: Any, axis: str, metric: str, label: str) -> None:
    """Give an axis the scale of a metric, around all that has been drawn."""
    scale = {"gap_closed": gap_axis, "ratio": ratio_axis, "revenue_lost": loss_axis}[metric]
    lowest, highest = getattr(panel.dataLim, f"interval{axis}")
    scale(panel, axis, min(lowest, 1), max(highest, 0), label)  # With no data they are infinite.
