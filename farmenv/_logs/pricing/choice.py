"""Which policy a comparison speaks for, and against which."""

from typing import NamedTuple

from farmenv._logs.pricing.comparison import NAMES, Comparison

#: A comparison on fewer jobs, or over fewer mean durations, shows nothing.
_FEWEST_JOBS, _FEWEST_DURATIONS = 100, 5
#: A gain below the first is not worth a tariff, nor one below the second another fixed price.
_LEAST_GAIN, _WORTH_MOVING = 0.001, 0.01


class Choice(NamedTuple):
    """Both are keys of policies."""

    candidate: str
    baseline: str
    #: Why to stay with the baseline, in a sentence. None if the candidate is advised.
    objection: str | None


def choose(comparison: Comparison) -> Choice:
    """The baseline is what the operator does today, or a fixed price if that is not known."""
    fixed, today = _better_fixed_price(comparison), comparison.today
    over_fixed = _objection(comparison, "tariff", fixed)
    if not over_fixed and comparison.per_day("tariff") < comparison.per_day("hindsight"):
        fixed, over_fixed = "hindsight", "The tariff does not earn more."
    if today is None and comparison.completion.kind.is_random:
        return Choice("tariff", fixed, "The usual price is not known.")
    if today is None:
        return Choice("tariff", fixed, over_fixed)
    if over_fixed and not _objection(comparison, fixed, today):
        return Choice(fixed, today, None)
    return Choice("tariff", today, _objection(comparison, "tariff", today))


def _better_fixed_price(comparison: Comparison) -> str:
    """The scenario's own is poor where its model leaves out the busy hours."""
    gain = comparison.gain("hindsight")[0] or 0.0
    is_better = gain > _WORTH_MOVING and not _objection(comparison, "hindsight", "uniform")
    return "hindsight" if is_better else "uniform"


def _objection(comparison: Comparison, name: str, baseline: str) -> str | None:
    gain, ends = comparison.gain(name, baseline)
    if comparison.jobs_logged < _FEWEST_JOBS:
        return f"These jobs are too few to show that a {NAMES[name]} earns more."
    if comparison.durations_covered < _FEWEST_DURATIONS:
        return "The jobs last too long, relative to the log, for the figures below to mean much."
    if gain is None or ends is None or gain <= 0:
        return f"The {NAMES[name]} does not earn more."
    if gain < _LEAST_GAIN:
        return f"The {NAMES[name]} earns next to nothing more."
    if ends[0] <= 0:
        return f"The {NAMES[name]} earns more here, but it takes a longer log to rule out chance."
    return None


def share_kept(comparison: Comparison) -> float | None:
    """The time-of-use tariff's gain over the tariff's. None if it has no bands, or no gain."""
    if "sign" not in comparison.schedules or not comparison.schedules["sign"].period:
        return None
    banded, tariff = (comparison.gain(name)[0] or 0.0 for name in ("sign", "tariff"))
    return banded / tariff if tariff > 0 else None
