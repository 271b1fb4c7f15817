"""What a comparison comes to, in a few plain sentences. The first says what to do."""

import numpy as np

from farmenv._logs.estimating.completion import Completion
from farmenv._logs.estimating.obstacles import Obstacle
from farmenv._logs.pricing import wording
from farmenv._logs.pricing.choice import Choice, choose
from farmenv._logs.pricing.comparison import NAMES, Comparison
from farmenv._logs.pricing.experiment import Experiment
from farmenv._plumbing.time_units import DAY, WEEK

NO_PRICES = (
    "There are no prices, since the log says nothing of what customers would pay.",
    "Give --value, or --price, or --quotes, or a distribution with --valuation.",
)


def verdict(comparison: Comparison, which_jobs: str) -> list[str]:
    """`which_jobs` says where in the log they lie."""
    choice = choose(comparison)
    gain, ends = comparison.gain(choice.candidate, choice.baseline)
    covers = "" if comparison.goes_by_days else ", from too few days to cover how days differ"
    advised = comparison.results[choice.candidate]
    lines = [
        _what_to_do(comparison, choice),
        f"{_on(comparison, which_jobs)}, {_earnings(comparison, choice.baseline)}, and "
        f"{_earnings(comparison, choice.candidate)}. The gain is {wording.percent(gain)} "
        f"(95% interval {wording.interval(ends)}{covers}).",
        *_conditions(comparison),
        f"The {NAMES[choice.candidate]} turns away {advised.turned_away:.0%} of "
        f"{_customers(comparison.completion)}: {advised.declined:.0%} decline the price, and "
        f"{advised.blocked:.0%} find no room.",
    ]
    if "own" in comparison.schedules:
        lines.append(f"Your prices earn {_a_day(comparison, 'own')}.")
    return [*lines, *_unit(comparison), *on_the_kind(comparison.completion)]


def no_advice(
    obstacle: Obstacle, takings: Comparison, which_jobs: str, experiment: Experiment | None = None
) -> list[str]:
    first = "Try some prices first." if experiment else "There is no advice."
    lines = [f"{first} {obstacle.reason}"]
    if "current" in takings.results:
        total = wording.money(takings.results["current"].revenue)
        lines.append(
            f"{_on(takings, which_jobs)}, {_earnings(takings, 'current')}, or {total} in all."
        )
    if experiment:
        lines += _on_the_experiment(experiment, takings)
    return [*lines, *_unit(takings), _taken_for(takings.completion)]


def on_the_kind(completion: Completion) -> list[str]:
    lines, log, exposure = [_taken_for(completion)], completion.log, completion.exposure
    if exposure and log._imputed is not None:
        rate = wording.money(len(log) / exposure.seconds.sum() * DAY, 3)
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
    if valuations is None:
        return []
    if valuations.tried is None:
        return ["That holds only if the valuations that you gave are right."]
    return [
        "That holds only if the prices were not set to suit demand, as for an event or a season. "
        "If they were, first try some in random order."
    ]


def _taken_for(completion: Completion) -> str:
    kind = completion.kind
    holds, other = ("sales alone", "arrivals") if kind.is_sales else ("every arrival", "sales")
    remedy = "" if kind.is_given else f"; if that is wrong, pass --kind {other}"
    return f"The log was taken to hold {holds}, since {kind.because}{remedy}."


def _on_the_experiment(experiment: Experiment, takings: Comparison) -> list[str]:
    prices = wording.listed(list(map(wording.price, np.unique(experiment.prices))))
    weeks, usual = len(experiment.prices) // 7, len(experiment.prices) * takings.per_day("current")
    return [
        f"For {weeks} weeks, charge {prices}, one price for each whole day, in the random order of "
        "the experiment's file. Then fit the sales of those weeks."
        + " With so few sales, even that may be too short."
        * (not experiment.is_long_enough),
        f"At most it costs {wording.money(experiment.most_cost, 3)}, or "
        f"{experiment.most_cost / usual:.0%} of the takings in that time. That is if nobody pays "
        "more than today, which the first days would show. If sales fall in proportion to the "
        "price, it costs nothing.",
    ]


def _what_to_do(comparison: Comparison, choice: Choice) -> str:
    if choice.objection:
        kept = "the current prices" if choice.baseline == "current" else "a fixed price"
        return f"Keep {kept}. {choice.objection}"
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


def _on(comparison: Comparison, which_jobs: str) -> str:
    noun = "sale" if comparison.completion.kind.is_sales else "job"
    jobs = wording.counted(comparison.jobs_logged, noun)
    return f"On {which_jobs} ({jobs} in {wording.span(comparison.seconds)})"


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


def _unit(comparison: Comparison) -> list[str]:
    return [f"Prices are{comparison.terms.in_words}."] * comparison.terms.is_for_time
