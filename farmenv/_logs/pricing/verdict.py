"""What a comparison comes to, in a few plain sentences. The first says what to do."""

from farmenv._logs.pricing import wording
from farmenv._logs.pricing.comparison import Comparison
from farmenv._logs.pricing.schedule import bands
from farmenv._plumbing.time_units import DAY, WEEK

#: A comparison on fewer jobs, or over fewer mean durations, shows nothing.
_FEWEST_JOBS, _FEWEST_DURATIONS = 100, 5
#: A gain below the first is not worth a tariff, nor one below the second a remark.
_LEAST_GAIN, _WORTH_MOVING = 0.001, 0.01
NO_PRICES = (
    "There are no prices, since the log says nothing of what customers would pay.",
    "Give --value, or --price with --accepted, or --quotes, or a distribution with --valuation.",
)


def verdict(comparison: Comparison, which_jobs: str) -> list[str]:
    """`which_jobs` says where in the log they lie."""
    gain, ends = comparison.gain("tariff")
    tariff, one = (comparison.results[name] for name in ("tariff", "uniform"))
    covers = "" if comparison.goes_by_days else ", from too few days to cover how days differ"
    lines = [
        _what_to_do(comparison),
        f"On {which_jobs} ({comparison.jobs:,} jobs in {wording.span(comparison.seconds)}), the "
        f"tariff earns {_a_day(comparison, 'tariff')}, and the best fixed price"
        f"{_aside(comparison, 'uniform')} earns {_a_day(comparison, 'uniform')}. "
        f"The gain is {wording.percent(gain)} (95% interval {wording.interval(ends)}{covers}).",
        _beside_hindsight(comparison),
        f"The tariff turns away {tariff.turned_away:.0%} of customers "
        f"({tariff.declined:.0%} decline the price, and {tariff.blocked:.0%} find no room), "
        f"and the best fixed price turns away {one.turned_away:.0%}.",
    ]
    if beats_fixed_price(comparison) and (kept := share_kept(comparison)) is not None:
        count = len(list(bands(comparison.schedules["sign"])))
        keeps = f"keeps {kept:.0%}" if kept > 0 else "keeps none"
        lines.append(
            f"The time-of-use tariff, with a price for each of {count} bands of time, "
            f"{keeps} of the gain."
        )
    if "own" in comparison.schedules:
        gain, ends = comparison.gain("own")
        lines.append(
            f"Your prices earn {_a_day(comparison, 'own')}; their gain over the best fixed "
            f"price is {wording.percent(gain)} ({wording.interval(ends)})."
        )
    return lines


def beats_fixed_price(comparison: Comparison) -> bool:
    return _objection(comparison) is None


def share_kept(comparison: Comparison) -> float | None:
    """The time-of-use tariff's gain over the tariff's. None if it has no bands, or no gain."""
    if "sign" not in comparison.schedules or not comparison.schedules["sign"].period:
        return None
    banded, tariff = (comparison.gain(name)[0] or 0.0 for name in ("sign", "tariff"))
    return banded / tariff if tariff > 0 else None


def _objection(comparison: Comparison) -> str | None:
    gain, ends = comparison.gain("tariff")
    if reason := _is_too_little(comparison):
        return reason
    if gain is None or ends is None or gain <= 0:
        return "The tariff does not earn more."
    if gain < _LEAST_GAIN:
        return "The tariff earns next to nothing more."
    if ends[0] <= 0:
        return "The tariff earns more here, but it takes a longer log to rule out chance."
    if comparison.per_day("tariff") < comparison.per_day("hindsight"):
        return "The tariff earns less than the best fixed price in hindsight."
    return None


def _is_too_little(comparison: Comparison) -> str | None:
    if comparison.jobs < _FEWEST_JOBS:
        return "These jobs are too few to show that a tariff earns more."
    if comparison.durations_covered < _FEWEST_DURATIONS:
        return "The jobs last too long, relative to the log, for the figures below to mean much."
    return None


def _what_to_do(comparison: Comparison) -> str:
    if objection := _objection(comparison):
        return f"Keep a fixed price. {objection}"
    tariff = comparison.schedules["tariff"]
    by_time = {0.0: [], DAY: ["the hour of the day"], WEEK: ["the hour of the week"]}
    factors = by_time.get(tariff.period or 0, ["the time"])
    factors = ["the day of the week"] if tariff.goes_by_the_day else factors
    factors += ["the job's size"] * bool(comparison.scenario.classes)
    factors += ["the number of busy servers"] * (not tariff.ignores_the_farm)
    return f"Use the tariff, which sets prices by {wording.listed(factors or ['recent demand'])}."


def _beside_hindsight(comparison: Comparison) -> str:
    gain, ends = comparison.gain("tariff", "hindsight")
    line = (
        f"The best fixed price in hindsight{_aside(comparison, 'hindsight')} earns "
        f"{_a_day(comparison, 'hindsight')}; against that, the tariff's gain is "
        f"{wording.percent(gain)} ({wording.interval(ends)})."
    )
    gain, ends = comparison.gain("hindsight")
    if gain and ends and ends[0] > 0 and gain > _WORTH_MOVING and not _is_too_little(comparison):
        return f"{line} That is the fairer measure, since this fixed price is clearly the better."
    return line


def _a_day(comparison: Comparison, name: str) -> str:
    return f"{wording.money(comparison.per_day(name))} a day"


def _aside(comparison: Comparison, name: str) -> str:
    if len(comparison.scenario.classes or ()) > 1:
        return " for each size"
    return f" ({wording.flat_prices(comparison.scenario, comparison.schedules[name])})"
