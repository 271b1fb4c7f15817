"""Whether a log holds every arrival or only the sales, and what its prices mean."""

import math
from dataclasses import dataclass, replace

import numpy as np

from farmenv._logs.estimating import tickets
from farmenv._logs.estimating.occupancy import Occupancy
from farmenv._logs.estimating.randomised import randomised_part
from farmenv._logs.log import JobLog, is_named_as_paid, only
from farmenv._model.recorded_jobs import Quotes
from farmenv._plumbing.checks import Flags, one_of, positive
from farmenv._plumbing.errors import InputError

KINDS = ("auto", "sales", "arrivals")
#: A till may void a few sales. Only more than this share of the answers are refusals.
_VOIDED = 0.01


@dataclass(frozen=True, eq=False)
class LogKind:
    is_sales: bool
    #: Why it was taken for that kind, as a clause.
    because: str
    is_given: bool
    #: Its prices are in `quotes`. A log of sales has lost any rows that were no sale.
    log: JobLog
    #: Whether the jobs that found the price too high are missing, besides those that found no room.
    lacks_refusals: bool
    #: The level at which the log's occupancy stops, if it does, and the highest that it reaches.
    ceiling: int | None
    peak: int
    servers: float
    #: What a price is for. None if it is a ticket's total that no plain rate explains.
    per: str | None
    #: Whether the prices are an experiment's, and the one that is charged otherwise, if known.
    is_random: bool
    usual_price: float | None

    @property
    def name(self) -> str:
        return "sales" if self.is_sales else "arrivals"

    @property
    def capacity(self) -> float:
        """Of the farm that the log is from."""
        return self.ceiling or (self.servers if self.peak <= self.servers else math.inf)

    @property
    def other_capacity(self) -> str | None:
        """In a sentence, if the log stops at another level than the servers that were given."""
        if self.ceiling in (None, self.servers):
            return None
        return f"The log stops at {self.ceiling:,} busy servers, and --servers is {self.servers:,}."


def recognise(
    log: JobLog,
    servers: float,
    kind: str = "auto",
    per: str | None = None,
    randomised: bool = False,
    usual_price: float | None = None,
) -> LogKind:
    """The options are those of `fit`."""
    given, recorded = one_of("kind", kind, KINDS), log
    usual_price = None if usual_price is None else positive("usual_price", usual_price)
    if usual_price and log.sizes is not None:
        raise InputError("--usual-price is one price for every job, so it does not go with --size")
    is_paid = given != "arrivals" and _values_were_paid(log)
    if (prices := log.valuations if is_paid else log._prices) is not None:
        accepted = np.ones(len(log)) if log._unserved is None else 1.0 - log._unserved
        log = replace(log, quotes=Quotes(prices, np.where(accepted, 1.0, np.nan)), _prices=None)
    occupancy = Occupancy(log)
    ceiling = None if log.sizes is not None else occupancy.ceiling(servers)
    lacks_refusals = bool(log.quotes) and (given == "sales" or not _has_refusals(log))

    if given != "auto":
        is_sales, because = given == "sales", "--kind says so"
    elif is_paid:
        is_sales, column = True, recorded.columns["value"]
        because = f"{column!r} seems to be what was paid, which is only a floor under a valuation"
    elif lacks_refusals:
        is_sales, because = True, "it has prices and no refusals"
    elif ceiling and occupancy.stops_at(ceiling, log.arrivals):
        is_sales, because = True, f"no job came while the busy count was {ceiling:,}"
    elif log.quotes:
        is_sales, because = False, "it has refusals"
    else:
        is_sales, because = False, "it has no prices, and does not stop at a full farm"

    if is_sales and lacks_refusals:
        log = _sales_alone(log)
    elif is_sales and log._unserved is not None and not log.quotes:
        log = _at_least_two(log, ~log._unserved)
    elif ceiling and log.quotes:  # With no room, neither a yes nor a no is an answer to the price.
        is_blocked = (occupancy.at(log.arrivals) >= ceiling) & ~occupancy.is_served
        answers = np.where(is_blocked, np.nan, log.quotes.accepted)
        log = replace(log, quotes=Quotes(log.quotes.prices, answers))
    log, per = _with_unit(log, per, lacks_refusals)
    if part := per and log.sizes is None and randomised_part(log, randomised):
        log = _experiment_alone(log, part.rows) if lacks_refusals else log
        usual_price = usual_price or part.usual_price
    return LogKind(
        is_sales,
        because,
        given != "auto",
        log,
        lacks_refusals,
        ceiling,
        occupancy.peak,
        servers,
        per,
        bool(part),
        usual_price,
    )


def _with_unit(log: JobLog, per: str | None, lacks_refusals: bool) -> tuple[JobLog, str | None]:
    if not tickets.are_totals(log, per):
        return log, per or (tickets.unit_by_name(log) if lacks_refusals else "job")
    return (tickets.as_rates(log, per) if lacks_refusals else None) or (log, None)


def _experiment_alone(log: JobLog, rows: Flags) -> JobLog:
    if rows.all():
        return log
    warning = (
        f"The {(~rows).sum():,} sales outside the experiment's whole blocks of four weeks were "
        "left out. If their prices were drawn by lot too, pass --randomised."
    )
    return replace(_at_least_two(log, rows), warnings=[*log.warnings, warning])


def _has_refusals(log: JobLog) -> bool:
    answers = np.zeros(0) if log.quotes is None else log.quotes.accepted
    return bool((answers == 0).sum() > _VOIDED * np.isfinite(answers).sum())


def _values_were_paid(log: JobLog) -> bool:
    has_only_values = log.valuations is not None and log.quotes is None and log._prices is None
    return has_only_values and is_named_as_paid(log.columns.get("value", ""))


def _sales_alone(log: JobLog) -> JobLog:
    """Any values are those of buyers only, and so are no sample of the valuations."""
    assert log.quotes is not None
    is_sale = log.quotes.accepted == 1
    is_sale &= True if log._unserved is None else ~log._unserved
    if np.isnan(log.quotes.prices[is_sale]).all():
        raise InputError("no sale in the log has a price; pass --price none, or another column")
    is_free = log.quotes.prices == 0
    has_members = is_free[is_sale].any() and (log.quotes.prices[is_sale] > 0).any()
    log = replace(log, valuations=None, _free=is_free if has_members else None)
    return _at_least_two(log, is_sale)


def _at_least_two(log: JobLog, rows: Flags) -> JobLog:
    if not rows.any() or not np.ptp(log.arrivals[rows]):
        raise InputError("a log of sales needs sales at two different times or more")
    return only(log, rows)
