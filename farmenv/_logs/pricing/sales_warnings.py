"""What may be wrong with the prices in a log, and with a tariff that was learned from them."""

from collections.abc import Iterator

import numpy as np

from farmenv._logs.estimating.completion import Completion
from farmenv._logs.estimating.kinds import is_named_as_paid
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.terms import Terms
from farmenv._logs.pricing.wording import price

_FEW_CHANGES, _OFTEN_AT_THE_TOP = 8, 0.25


def of_the_log(completion: Completion) -> Iterator[str]:
    log, kind = completion.kind.log, completion.kind
    unused = list(filter(is_named_as_paid, log._unused.get("--duration", [])))
    if unused and not log.quotes and log.valuations is None:
        yield f"If {' or '.join(map(repr, unused[:5]))} holds prices that were paid, pass --price."
    if refunds := log.left_out.get("negative price"):
        yield f"{refunds:,} rows with a negative price were left out, and not taken as refunds."
    if kind.lacks_refusals and log.quotes and (blank := np.isnan(log.quotes.prices).sum()):
        counts = "count at the price then posted" if completion.exposure else "add no takings"
        yield f"{blank:,} sales have no price, and {counts}."
    if completion.exposure and (posted := completion.exposure.posted).exceptions:
        yield (
            f"{posted.exceptions:,} sales were not at the price then posted, as with a discount. "
            f"So any policy is taken to collect {posted.share_paid:.1%} of its prices."
        )
    if kind.is_sales and kind.other_capacity:
        yield kind.other_capacity


def of_the_tariff(completion: Completion, terms: Terms, tariff: Schedule) -> Iterator[str]:
    if terms.tried is None or completion.exposure is None:
        return
    if (changes := completion.exposure.posted.times_changed) < _FEW_CHANGES:
        yield (
            f"The price changed only {changes} times, so whatever else changed then is taken for "
            "its effect."
        )
    if np.mean(tariff.table[..., :-1] >= terms.among(terms.tried[-1:])) > _OFTEN_AT_THE_TOP:
        yield (
            "Many of the tariff's prices are at the highest that was tried, "
            f"{price(terms.tried[-1])}. A higher one may earn more; try it on some days."
        )
