"""The tables that both the commands and the page show. Each is a header and rows of text."""

import math

import numpy as np

from farmenv._logs.estimating.completion import Completion
from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import wording
from farmenv._logs.pricing.comparison import NAMES, Comparison, Replayed
from farmenv._logs.pricing.schedule import Schedule, bands, goes_by_the_clock, slots
from farmenv._logs.pricing.trust import diagnostics
from farmenv._model.layout import layout_of
from farmenv._model.scenario import Scenario, job_classes
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.time_units import DAY, WEEK, WEEKDAYS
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
    if exposure is None or not completion.kind.lacks_refusals:
        return None
    rows = [["price", "days", "sales a day", "time with the farm full"]]
    columns = map(exposure.by_price, (exposure.seconds, exposure.sales, exposure.room))
    for price, seconds, sales, room in zip(exposure.posted.prices, *columns, strict=True):
        if days := seconds / DAY:
            # A log begins and ends with a sale, a little within its first and last days.
            days = math.ceil(days) if days % 1 > 0.8 else days
            cells = f"{days:,.1f}", wording.money(sales / days, 3), f"{1 - room / seconds:.0%}"
            rows.append([wording.price(price), *cells])
    return rows


def experiment(prices: Floats) -> Cells:
    weeks = enumerate(prices.reshape(-1, 7), 1)
    return [["week", *WEEKDAYS], *([str(n), *map(wording.price, week)] for n, week in weeks)]


def shown(comparison: Comparison) -> list[str]:
    """A policy that only stands in for another is left out."""
    schedules = comparison.schedules
    stands_in = {"sign": "uniform", "recommended": "tariff"}
    same = [k for k, other in stands_in.items() if schedules.get(k) is schedules.get(other)]
    return [key for key in NAMES if key in comparison.results and key not in same]


def fixed_prices(comparison: Comparison) -> Cells:
    """For a farm with classes, which has a fixed price for each."""
    rows = [["policy", *(each.name for each in job_classes(comparison.scenario))]]
    for key in ("uniform", "hindsight"):
        rows.append([NAMES[key], *map(wording.price, comparison.schedules[key].fixed_prices)])
    return rows


def predictions(
    comparison: Comparison, policies: dict[str, Replayed], forecasts: dict[str, float]
) -> Cells:
    """By the recent fitted jobs, and by the scenario's model where that has its own."""
    rows = [["policy", "revenue per day", "predicted", "off by", "by the scenario", "off by"]]
    for key in (key for key in shown(comparison) if key != "current"):
        earned, forecast, predicted = (
            policies[key].revenue_per_day,
            forecasts.get(key),
            policies[key].predicted,
        )
        rows.append([NAMES[key], wording.money(earned)])
        for rate in (forecast, None if predicted == forecast else predicted):
            error = wording.percent(rate * DAY / earned - 1 if rate and earned else None)
            rows[-1] += ["", ""] if rate is None else [wording.money(rate * DAY), error]
    return rows


def time_of_use(scenario: Scenario, schedule: Schedule) -> Cells:
    classes = [each.name for each in scenario.classes or ()]
    rows = [[*when, *map(wording.price, prices[:, 0])] for *when, prices in bands(schedule)]
    return [["days", "from", "to", *(classes or ["price"])], *rows]


def prices(
    scenario: Scenario, schedule: Schedule, most_counts: int, day: int | None = None
) -> Cells:
    """By time and class, at a few busy counts. For a week, `day` picks one from Monday on."""
    schedule = by_busy_count(scenario, schedule)
    count = schedule.table.shape[-1] - 1
    counts = spread(count, most_counts).tolist()
    if schedule.period and goes_by_the_clock(schedule):
        timed = [([_when(schedule, d, a)], p) for d, a, _, p in slots(schedule)]
        timed = timed if day is None else timed[len(timed) * day // 7 : len(timed) * (day + 1) // 7]
    else:
        length = (schedule.period or 0) / len(schedule.table)
        timed = [([f"{n * length:g}"] * bool(length), p) for n, p in enumerate(schedule.table)]
    rows = [["from"] * bool(schedule.period) + ["class"] * bool(scenario.classes)]
    rows[0] += [f"{busy} busy" for busy in counts]
    for when, table in timed:
        for each, row in zip(job_classes(scenario), table, strict=True):
            cells = [wording.price(row[b]) if b + each.size <= count else "no room" for b in counts]
            rows.append([*when, *[each.name] * bool(scenario.classes), *cells])
    return rows


def _when(schedule: Schedule, day: str, clock: str) -> str:
    return (
        day if schedule.goes_by_the_day else f"{day} {clock}" if schedule.period == WEEK else clock
    )


def in_brief(scenario: Scenario, schedule: Schedule) -> Cells:
    """A time-of-use tariff whole, and other prices at some of their times and busy counts."""
    if schedule.period and schedule.ignores_the_farm and goes_by_the_clock(schedule):
        return time_of_use(scenario, schedule)
    day = None
    if schedule.period == WEEK and not schedule.goes_by_the_day:  # The dearest.
        day = (
            int(schedule.table.reshape(7, -1).mean(axis=1).argmax())
            if goes_by_the_clock(schedule)
            else None
        )
    header, *rows = prices(scenario, schedule, 10 if scenario.servers <= 10 else 6, day)
    classes = schedule.table.shape[1]
    stride = max(len(rows) // (12 if classes == 1 else 4 * classes), 1)
    return [header, *(row for n, row in enumerate(rows) if n // classes % stride == 0)]


def is_whole(schedule: Schedule, brief: Cells) -> bool:
    """Whether `in_brief` left nothing out."""
    counts = sum(title.endswith(" busy") for title in brief[0])
    return not counts or (
        schedule.ways is None and counts * (len(brief) - 1) == schedule.table[..., 1:].size
    )


def by_busy_count(scenario: Scenario, schedule: Schedule) -> Schedule:
    """Where several states have one busy count, the highest of their prices."""
    if schedule.ways is None:
        return schedule
    space = layout_of(scenario).space
    table = np.zeros((*schedule.table.shape[:2], space.capacity + 1))
    np.maximum.at(table.T, space.at(np.arange(space.count)).busy, schedule.table.T)
    return Schedule(table, schedule.period)


def reading(log: JobLog, estimates: Estimates | None) -> Cells:
    """How the log was read, and what was taken from it."""
    rows = [
        ["what", "from the log"],
        *map(list, log.columns.items()),
        ["jobs used", f"{len(log):,}"],
    ]
    rows += [["rows left out", f"{count:,}: {why}"] for why, count in log.left_out.items()]
    if estimates is None:
        return rows
    pattern = estimates.pattern
    zone = (
        pattern.calendar.clock.zone or "hours from the log's own zero, which counts as Monday 00:00"
    )
    cycle = f"a {pattern.shape.name} cycle ({zone})" if pattern.shape.period else "steady"
    rows.append(["demand", f"{wording.money(pattern.rate * DAY, 3)} jobs a day, {cycle}"])
    for group in estimates.groups:
        source = f"from {group.valuations.source}" if group.valuations else "none"
        lasting = wording.span(group.service.expectation)
        if log.sizes is None:
            rows += [["mean duration", lasting], ["valuations", source]]
        else:
            jobs = f"{wording.counted(group.jobs, 'job')}, taken to hold {group.size}"
            rows += [
                [group.name, f"{jobs}, for {lasting} on average"],
                ["", f"valuations {source}"],
            ]
    return rows


def statistics(estimates: Estimates) -> Cells:
    measures = diagnostics(estimates)
    named = {
        "arrivals per second": estimates.interarrivals.rate,
        "mean duration, seconds": estimates.mean_duration,
    }
    named |= {
        text: value for key, text in _MEASURES.items() if (value := measures[key]) is not None
    }
    return [["the log", ""], *([text, f"{value:,.6g}"] for text, value in named.items())]
