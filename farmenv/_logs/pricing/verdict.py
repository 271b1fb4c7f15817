"""What a comparison comes to, in a few plain sentences. The first says what to do."""

import numpy as np

from farmenv._logs.estimating.completion import Completion
from farmenv._logs.estimating.obstacles import Obstacle
from farmenv._logs.log import paying
from farmenv._logs.pricing import wording
from farmenv._logs.pricing.choice import Choice, choose
from farmenv._logs.pricing.comparison import NAMES, Comparison
from farmenv._logs.pricing.experiment import Experiment
from farmenv._plumbing.time_units import DAY, WEEK

NO_PRICES = (
    "There are no prices, since the log says nothing of what customers would pay.",
    "Give --value, or --price, or --quotes, or a distribution with --valuation.",
)


def verdict(
    comparison: Comparison,
    which: str,
    obstacle: Obstacle | None,
    experiment: Experiment | None = None,
) -> list[str]:
    """`which` says where the jobs lie, and has braces in place of the word for the log."""
    kind = comparison.completion.kind
    jobs = wording.counted(comparison.jobs_logged, "sale" if kind.is_sales else "job")
    which = which.format("experiment" if kind.is_random else "log")
    on = f"On {which} ({jobs} in {wording.span(comparison.seconds)})"
    lines = (
        _no_advice(comparison, on, obstacle, experiment) if obstacle else _advice(comparison, on)
    )
    if comparison.terms.is_for_time:
        totals = " The log's own are each ticket's total." * (kind.log._paid is not None)
        lines.append(f"Prices are{comparison.terms.in_words}.{totals}")
    return lines + on_the_kind(comparison.completion)


def _advice(comparison: Comparison, on: str) -> list[str]:
    choice = choose(comparison)
    gain, ends = comparison.gain(choice.candidate, choice.baseline)
    covers = "" if comparison.goes_by_days else ", from too few days to cover how days differ"
    advised = comparison.results[choice.candidate]
    lines = [
        _what_to_do(comparison, choice),
        f"{on}, {_earnings(comparison, choice.baseline)}, and "
        f"{_earnings(comparison, choice.candidate)}. The gain is {wording.percent(gain)} "
        f"(95% interval {wording.interval(ends)}{covers}).",
        *_conditions(comparison),
        f"The {NAMES[choice.candidate]} turns away {advised.turned_away:.0%} of "
        f"{_customers(comparison.completion)}: {advised.declined:.0%} decline the price, and "
        f"{advised.blocked:.0%} find no room.",
    ]
    if "own" in comparison.schedules:
        lines.append(f"Your prices earn {_a_day(comparison, 'own')}.")
    return lines


def _no_advice(
    takings: Comparison, on: str, obstacle: Obstacle, experiment: Experiment | None
) -> list[str]:
    first = "Try some prices first." if experiment else "There is no advice."
    lines = [f"{first} {obstacle.reason}"]
    if "current" in takings.results:
        total = wording.money(takings.results["current"].revenue)
        lines.append(f"{on}, {_earnings(takings, 'current')}, or {total} in all.")
    return lines + (_on_the_experiment(experiment, takings) if experiment else [])


def on_the_kind(completion: Completion) -> list[str]:
    kind, log, exposure = completion.kind, completion.log, completion.exposure
    holds, other = ("sales alone", "arrivals") if kind.is_sales else ("every arrival", "sales")
    remedy = "" if kind.is_given else f"; if that is wrong, pass --kind {other}"
    lines = [f"The log was taken to hold {holds}, since {kind.because}{remedy}."]
    if exposure and log._imputed is not None:
        rate = wording.money(len(paying(log)) / exposure.seconds.sum() * DAY, 3)
        found_full = exposure.occupancy.at(log.arrivals) >= exposure.capacity
        full = np.mean(found_full & log._imputed & exposure.calendar.has_times)
        lines.append(
            f"By its sales, {rate} {_customers(completion)} came a day, and {full:.0%} of them "
            "found the farm full."
        )
        if not completion.kind.log.quotes:
            lines[-1] += " It has no prices, so all who found room are taken to have joined."
    if completion.valuations and completion.valuations.tried is not None:
        lines[-1] += " Nothing is known of other customers, so prices stay within those tried."
    return lines


def _conditions(comparison: Comparison) -> list[str]:
    """What a gain from sales rests on, and neither the log nor its interval can show."""
    valuations = comparison.completion.valuations
    are_given = valuations is not None and valuations.tried is None
    return ["That holds only if the valuations that you gave are right."] * are_given


def _on_the_experiment(experiment: Experiment, takings: Comparison) -> list[str]:
    prices = wording.listed(list(map(wording.price, np.unique(experiment.prices))))
    terms = takings.terms
    weeks, usual = len(experiment.prices) // 7, len(experiment.prices) * takings.per_day("current")
    return [
        f"For {weeks} weeks, charge {prices}{terms.in_words}, one price for each whole day, in the "
        "random order of the experiment's file. Then fit the sales of those weeks, with "
        f"--usual-price {experiment.usual_price:g}{f' --per {terms.per}' * terms.is_for_time}."
        + " A stay pays the rate of its first day throughout." * terms.is_for_time
        + " With so few sales, even that may be too short." * (not experiment.is_long_enough),
        f"At most it costs {wording.money(experiment.most_cost, 3)}, or "
        f"{experiment.most_cost / usual:.0%} of the takings in that time. That is if nobody pays "
        "more than today, which the first days would show. It costs nothing if each price "
        "takes as much as today's.",
    ]


def _what_to_do(comparison: Comparison, choice: Choice) -> str:
    if comparison.completion.kind.is_random and not comparison.today:
        return (
            "Pass --usual-price, the price that you charged before the experiment, since a change "
            "is advised only if it measurably beats that."
        )
    if choice.objection:
        kept = {"current": "the current prices", "usual": "the usual price"}
        return f"Keep {kept.get(choice.baseline, 'a fixed price')}. {choice.objection}"
    if choice.candidate != "tariff":
        prices = wording.flat_prices(comparison.scenario, comparison.schedules[choice.candidate])
        return f"Charge a fixed price: {prices}{comparison.terms.in_words}."
    tariff = comparison.schedules["tariff"]
    by_time = {0.0: [], DAY: ["the hour of the day"], WEEK: ["the hour of the week"]}
    factors = by_time.get(tariff.period or 0, ["the time"])
    factors = ["the day of the week"] if tariff.goes_by_the_day else factors
    factors += ["the job's size"] * bool(comparison.scenario.classes)
    factors += ["the number of busy servers"] * (not tariff.ignores_the_farm)
    return f"Use the tariff, which sets prices by {wording.listed(factors or ['recent demand'])}."


def _earnings(comparison: Comparison, name: str) -> str:
    if name == "current":
        return f"the current prices took {_a_day(comparison, name)}"
    aside = ""
    if name != "tariff":
        prices = wording.flat_prices(comparison.scenario, comparison.schedules[name])
        aside = " for each size" if len(comparison.scenario.classes or ()) > 1 else f" ({prices})"
    return f"the {NAMES[name]}{aside} earns {_a_day(comparison, name)}"


def _a_day(comparison: Comparison, name: str) -> str:
    return f"{wording.money(comparison.per_day(name))} a day"


def _customers(completion: Completion) -> str:
    if completion.valuations and (tried := completion.valuations.tried) is not None:
        return f"customers who would pay {wording.price(tried[0])}"
    return "customers"
