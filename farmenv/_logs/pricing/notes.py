"""What is said beside a fit's prices: its warnings, and what they rest on."""

from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.pricing import sales_warnings, trust
from farmenv._logs.pricing.advice import Advice
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.tariff import can_follow_the_cycle


def on_the_log(estimates: Estimates) -> list[str]:
    pattern = estimates.pattern
    of_demand = [*trust.hole_warnings(pattern), *trust.drift_warnings(pattern)]
    of_prices = sales_warnings.of_the_log(estimates.completion)
    return [*estimates.log.warnings, *trust.log_warnings(estimates), *of_prices, *of_demand]


def on_prices(estimates: Estimates, schedule: Schedule, whose: str) -> list[str]:
    warnings: list[str] = []
    for number, group in enumerate(estimates.groups):
        prices = schedule.table[:, number, : -1 if schedule.ways is None else None]
        for_class = f" for {group.name}" * (estimates.log.sizes is not None)
        warnings += trust.price_warnings(group, prices[prices > 0], whose + for_class)
    return warnings


def on_the_tariff(estimates: Estimates, advice: Advice | None) -> list[str]:
    if advice is None:
        return []
    warnings = on_prices(estimates, advice.schedules["tariff"], "of the tariff's prices")
    warnings += sales_warnings.of_the_tariff(
        estimates.completion, advice.terms, advice.schedules["tariff"]
    )
    pattern = estimates.pattern
    if pattern.shape.period and not can_follow_the_cycle(advice.scenario, pattern):
        warnings += ["The farm is too large for a price at each hour, so the tariff has none."]
    return warnings


def for_an_operator(estimates: Estimates, advice: Advice | None) -> list[str]:
    """Every warning but those on the model's statistics."""
    return [*on_the_log(estimates), *on_the_tariff(estimates, advice)]


def on_the_model(estimates: Estimates) -> list[str]:
    name, assumption = estimates.model_name, estimates.model.assumption
    return [
        f"The scenario's model ({name}) assumes that {assumption}.",
        *trust.model_warnings(estimates),
    ]
