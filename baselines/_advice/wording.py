"""Numbers as an operator would write them."""

import math

from farmenv._logs.clock import DAY
from farmenv._model.scenario import Scenario, is_billed_by_time, job_classes
from farmenv.baselines._advice.schedule import Schedule


def money(amount: float, digits: int = 4) -> str:
    """With that many digits or more, and never an exponent."""
    if not 0 < abs(amount) < 1e100:
        return "0" if amount == 0 else "no sale"
    return f"{amount:,.{max(digits - 1 - math.floor(math.log10(abs(amount))), 0)}f}"


def price(amount: float) -> str:
    """Rounded down, since a price just above what a customer would pay loses the sale."""
    if not 0 < amount < 1e100:
        return money(amount)
    decimals = max(3 - math.floor(math.log10(amount)), 2)
    whole, _, part = (
        f"{math.floor(amount * 10**decimals + 1e-6) / 10**decimals:,.{decimals}f}".partition(".")
    )
    return f"{whole}.{part.rstrip('0').ljust(2, '0')}"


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
    pairs = zip(job_classes(scenario), schedule.table[0, :, 0].tolist(), strict=True)
    named = ", ".join(price(p) + f" for {each.name}" * bool(scenario.classes) for each, p in pairs)
    return named + " a second" * is_billed_by_time(scenario)
