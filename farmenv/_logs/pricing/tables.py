"""The tables that both the commands and the page show. Each is a header and rows of text."""

import math

from farmenv._logs.estimating.completion import Completion
from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import wording
from farmenv._logs.pricing.comparison import NAMES, Comparison
from farmenv._logs.pricing.schedule import Schedule, bands
from farmenv._model.scenario import Scenario, job_classes
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.time_units import DAY, WEEKDAYS
from farmenv.baselines._price_tables.summary import spread

Cells = list[list[str]]
_MEASURES = {
    "mean_gap": "mean interarrival time, seconds",
    "gap_cv": "cv of interarrival times (Poisson: 1)",
    "gap_correlation": "lag-1 autocorrelation of interarrival times (model: 0)",
    "tied_share": "share of tied arrivals",
    "daily_cycle": "busiest hour over the mean rate (steady: 1)",
    "still_running": "jobs still running, counted as censored",
    "unknown_durations": "jobs with no duration",
    "duration_cv": "cv of durations (exponential: 1)",
    "distance_from_exponential": "distance of durations from exponential (0 to 1)",
}


def shown(comparison: Comparison) -> list[str]:
    """A policy that only stands in for another is left out."""
    schedules = comparison.schedules
    stands_in = {"sign": "uniform", "recommended": "tariff"}
    same = [k for k, other in stands_in.items() if schedules.get(k) is schedules.get(other)]
    return [key for key in NAMES if key in comparison.results and key not in same]


def earnings(comparison: Comparison) -> Cells:
    rows = [["policy", "revenue per day", "gain", "95% interval", "turned away"]]
    for key in shown(comparison):
        (gain, ends), results = comparison.gain(key), comparison.results[key]
        beside = ["", ""] if key == "uniform" else [wording.percent(gain), wording.interval(ends)]
        lost = f"{results.turned_away:.0%}"
        rows.append([NAMES[key], wording.money(comparison.per_day(key)), *beside, lost])
    return rows


def sales_by_price(completion: Completion) -> Cells | None:
    """As the log has them, with no allowance for the hour or the day."""
    exposure = completion.exposure
    if exposure is None or not completion.kind.lacks_refusals or not exposure.posted.is_known:
        return None
    rows = [["price", "days", "sales a day", "time with the farm full"]]
    columns = map(exposure.by_price, (exposure.seconds, exposure.sales, exposure.room))
    for price, seconds, sales, room in zip(exposure.posted.prices, *columns, strict=True):
        if days := seconds / DAY:
            # A log begins and ends with a sale, a little within its first and last days.
            days = math.ceil(days) if days % 1 > 0.8 else days
            cells = f"{days:,.1f}", wording.money(sales / days, 3), f"{abs(1 - room / seconds):.0%}"
            rows.append([wording.price(price), *cells])
    return rows


def experiment(prices: Floats) -> Cells:
    weeks = enumerate(prices.reshape(-1, 7), 1)
    return [["week", *WEEKDAYS], *([str(n), *map(wording.price, week)] for n, week in weeks)]


def prices(scenario: Scenario, schedule: Schedule, most_counts: int, most_times: int) -> Cells:
    """By time and class, at some of the times and busy counts."""
    schedule = schedule.at_highest(scenario)
    full, timed = schedule.table.shape[-1] - 1, list(bands(schedule))
    counts = [0] if schedule.ignores_the_farm else spread(full, most_counts).tolist()
    labels = ["days", "from", "to"] * bool(schedule.period) + ["class"] * bool(scenario.classes)
    rows = [labels + [f"{busy} busy" if len(counts) > 1 else "price" for busy in counts]]
    for *when, table in timed[:: math.ceil(len(timed) / most_times)]:
        for each, row in zip(job_classes(scenario), table, strict=True):
            cells = [wording.price(row[b]) if b + each.size <= full else "no room" for b in counts]
            rows.append(when * bool(schedule.period) + [each.name] * bool(scenario.classes) + cells)
    return rows


def reading(log: JobLog, estimates: Estimates | None) -> Cells:
    """How the log was read, and what was taken from it."""
    rows = [["what", "from the log"], *map(list, log.columns.items())]
    rows.append(["jobs used", f"{len(log):,}"])
    rows += [["rows left out", f"{count:,}: {why}"] for why, count in log.left_out.items()]
    if estimates is None:
        return rows
    pattern = estimates.pattern
    zone = pattern.calendar.clock.zone or "hours from the log's own zero, taken as Monday 00:00"
    cycle = f"a {pattern.shape.name} cycle ({zone})" if pattern.shape.period else "steady"
    rows.append(["demand", f"{wording.money(pattern.rate * DAY, 3)} jobs a day, {cycle}"])
    for group in estimates.groups:
        if log.sizes is not None:
            rows.append(
                [group.name, f"{wording.counted(group.jobs, 'job')}, taken to hold {group.size}"]
            )
        rows.append(["mean duration", wording.span(group.service.expectation)])
        rows.append(
            ["valuations", f"from {group.valuations.source}" if group.valuations else "none"]
        )
    return rows


def statistics(estimates: Estimates) -> Cells:
    known = ((key, value) for key, value in estimates.diagnostics.items() if value is not None)
    return [["the log", ""], *([_MEASURES[key], f"{value:,.6g}"] for key, value in known)]
