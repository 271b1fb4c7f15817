"""Numbers as an operator would write them."""

import math

import numpy as np

from farmenv._logs.pricing.schedule import Schedule
from farmenv._model.scenario import Scenario, job_classes
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.time_units import DAY


def money(amount: float, digits: int = 4) -> str:
    """With that many digits or more, and never an exponent."""
    if not 0 < abs(amount) < 1e100:
        return "0" if amount == 0 else "no sale"
    return f"{amount:,.{max(digits - 1 - math.floor(math.log10(abs(amount))), 0)}f}"


def rounded_down(prices: Floats) -> Floats:
    """To four digits, or to cents. A price just above what a customer would pay loses the sale."""
    digits = np.floor(np.log10(np.clip(prices, 1e-100, 1e100)))
    scale = 10.0 ** np.maximum(3 - digits, 2)
    return np.asarray(np.floor(prices * scale + 1e-6) / scale)


def price(amount: float) -> str:
    if not 0 < amount < 1e100:
        return money(amount)
    return np.format_float_positional(rounded_down(np.array([amount]))[0], min_digits=2)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def listed(things: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(things[:-1]), *things[-1:]]))


def percent(share: float | None) -> str:
    """A gain, with its sign."""
    if share is None:
        return "n/a"
    return f"{round(share, 4) + 0.0:+.{2 if abs(share) < 0.01 else 1}%}"


def interval(ends: tuple[float, float] | None) -> str:
    return "n/a" if ends is None else f"{percent(ends[0])} to {percent(ends[1])}"


def span(seconds: float) -> str:
    for unit, length in (("days", DAY), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.3g} seconds"


def flat_prices(scenario: Scenario, schedule: Schedule) -> str:
    """Of a schedule that has one price for each class."""
    pairs = zip(job_classes(scenario), schedule.fixed_prices.tolist(), strict=True)
    return ", ".join(price(p) + f" for {each.name}" * bool(scenario.classes) for each, p in pairs)
