"""The commands that take a job log: fit and replay."""

from pathlib import Path
from typing import Annotated, Any

import typer

from farmenv import InputError, JobLog, baselines, read_log
from farmenv._plumbing.files import refuse_existing
from farmenv.baselines._advice.estimates import MODELS
from farmenv.baselines._advice.fit import estimates_of
from farmenv.cli._options import Json, Overwrite, Seed, folder_or_new, with_flags
from farmenv.cli._output import print_by_state, print_json, print_table
from farmenv.cli._typed import PRICES_HELP, conditions, law, prices_or_file

Log = Annotated[
    str, typer.Argument(metavar="LOG", help="A file of jobs, or the example: synthetic.")
]
_reading = with_flags(
    "reading",
    arrival=(str, "The column of arrival times."),
    duration=(str, "The column of durations."),
    start=(str, "The column of start times, where jobs waited before they ran."),
    end=(str, "The column of end times."),
    value=(str, "The column of valuations."),
    price=(str, "The column of quoted prices."),
    accepted=(str, "The column of yes or no."),
    size=(str, "The column with the number of servers that each job holds."),
    where=(list[str], "COLUMN=VALUE: keep only these rows. It may be repeated."),
    quotes=(str, "A second file that holds the prices and answers."),
    time_unit=(str, "The unit of numeric times: ns, us, ms, s, min, h or d."),
    duration_unit=(str, "The unit of numeric durations, or the seconds that each one takes."),
    decimal=(str, "The decimal mark: . or ,"),
    date_order=(str, "dmy, mdy or ymd."),
    timezone=(str, "The farm's time zone, such as Europe/Berlin."),
    skip_bad_rows=(bool, "Leave out rows with a value that cannot be read."),
)
_fitting = with_flags(
    "fitting",
    valuation=(str, "A law of valuations, such as exponential:mean=1 or tiers:1=60,5=40."),
    service=(str, "A law of durations in seconds, such as lognormal:mean=30,cv=2."),
    model=(str, f"auto, or one of: {', '.join(MODELS)}."),
    regimes=(int, "Fit this many regimes of demand: 2, 3 or 4."),
    max_price=(float, "The highest price allowed."),
    billing=(str, "per-job, or per-time for a price per second of service."),
)
_MEASURES = {
    "mean_gap": "mean gap, seconds",
    "gap_cv": "cv of gaps (Poisson: 1)",
    "gap_correlation": "correlation of neighbouring gaps (model: 0)",
    "tied_share": "share of tied arrivals",
    "daily_cycle": "busiest hour over the mean rate (steady: 1)",
    "still_running": "jobs still running, counted as censored",
    "unknown_durations": "jobs with no duration",
    "duration_cv": "cv of durations (exponential: 1)",
    "distance_from_exponential": "distance of durations from exponential (0 to 1)",
}


def _with_laws(options: dict[str, Any]) -> dict[str, Any]:
    laws = options.keys() & {"valuation", "service"}
    return options | {key: law(f"--{key}", options[key]) for key in laws}


def _read(log: str, reading: dict[str, Any]) -> JobLog:
    return read_log(log, where=conditions(reading.pop("where", [])), **reading)


def _summary(fitted: baselines.Fit) -> dict[str, Any]:
    keys = ("jobs", "arrival_rate", "mean_duration", "model", "assumption", "warnings")
    return (
        {key: getattr(fitted, key) for key in keys}
        | {"columns": fitted.log.columns, "left_out": fitted.log.left_out}
        | fitted.diagnostics
    )


def _left_out(log: JobLog) -> list[list[str]]:
    return [[f"rows left out: {why}", f"{count:,}"] for why, count in log.left_out.items()]


def _print_reading(fitted: baselines.Fit) -> None:
    valuations = estimates_of(fitted).valuations
    sources = [["valuations", f"from {valuations.source}"]] if valuations else []
    print_table(["for", "read"], [*fitted.log.columns.items(), *sources], left=2)
    measures = [[text, fitted.diagnostics[key]] for key, text in _MEASURES.items()]
    rates = [
        ["arrivals per second", fitted.arrival_rate],
        ["mean duration, seconds", fitted.mean_duration],
    ]
    print_table(
        ["the log", ""],
        [["jobs used", f"{fitted.jobs:,}"], *_left_out(fitted.log), *rates, *measures],
    )


def _print_trust(fitted: baselines.Fit) -> None:
    print(f"The model ({fitted.model}) assumes that {fitted.assumption}.")
    for warning in fitted.warnings:
        print(f"Warning: {warning}")


@_reading
@_fitting
def fit(
    log: Log,
    *,
    servers: Annotated[int, typer.Option(help="The number of servers.")],
    out: Annotated[
        Path | None,
        typer.Option(
            help="The scenario file; its picture goes beside it. By default, under runs/."
        ),
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    reading: dict[str, Any],
    fitting: dict[str, Any],
) -> None:
    """Turn a log into a scenario file and prices, and say how far to trust them."""
    with folder_or_new(out and out.parent, "fit", Path(log).stem) as folder:
        out = out or folder / "scenario.toml"
        if out.suffix.lower() not in (".toml", ".json"):
            raise InputError(f"--out must end in .toml or .json, not {out}")
        picture, fitting = out.with_suffix(".png"), _with_laws(fitting)
        for path in (out, picture):
            refuse_existing(path, overwrite)
        fitted = baselines.fit(_read(log, reading), servers, **fitting)
        fitted.save_picture(picture, overwrite=overwrite)
        if fitted.scenario:
            fitted.scenario.save(out, overwrite=overwrite)
    best = fitted.recommended
    if as_json:
        estimates = estimates_of(fitted)
        arrivals, service = estimates.arrivals.to_dict(), estimates.service.to_dict()
        traffic = {"servers": servers, "arrivals": arrivals, "service": service}
        scenario = fitted.scenario.to_dict() if fitted.scenario else traffic
        files = {"out": str(out) if best else None, "picture": str(picture)}
        return print_json(
            _summary(fitted) | (vars(best) if best else {}) | files | {"scenario": scenario}
        )
    _print_reading(fitted)
    if best:
        print_by_state({"recommended price": best.prices})
        low, high = best.gain_interval
        print(
            f"These prices earn {best.revenue_rate:.5g} a second, {best.gain:.2%} more than the "
            f"best single price, {best.uniform_price:.5g}.\nIf the model holds, that gain is "
            f"{low:.2%} to {high:.2%} (95% interval). Check it with farmenv replay."
        )
    _print_trust(fitted)
    print(f"The picture is {picture}" + (f", and the scenario {out}." if best else "."))


@_reading
@_fitting
def replay(
    log: Log,
    *,
    servers: Annotated[int | None, typer.Option(help="The number of servers.")] = None,
    scenario: Annotated[
        str | None, typer.Option(help="Use this scenario, and fit nothing.")
    ] = None,
    prices: Annotated[str | None, typer.Option(help=f"Your own. {PRICES_HELP}")] = None,
    split: Annotated[
        float | None,
        typer.Option(help="The share of jobs to fit on (0.7); 0 fits and replays the whole log."),
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
    reading: dict[str, Any],
    fitting: dict[str, Any],
) -> None:
    """Run policies over a log's own jobs, beside the revenue that the model predicts."""
    own, fitting = None if prices is None else prices_or_file(prices), _with_laws(fitting)
    jobs = _read(log, reading)
    result = baselines.replay(
        jobs, servers, scenario=scenario, prices=own, split=split, seed=seed, **fitting
    )
    if as_json:
        policies = {name: vars(policy) for name, policy in result.policies.items()}
        counts: dict[str, Any] = {"jobs": result.jobs, "arrival_rate": result.arrival_rate}
        counts |= {"columns": jobs.columns, "left_out": jobs.left_out}
        return print_json(
            {"policies": policies, **counts, "fit": result.fit and _summary(result.fit)}
        )
    if result.fit:
        _print_reading(result.fit)
    else:
        print_table(["for", "read"], [*jobs.columns.items(), *_left_out(jobs)], left=2)
    rows = [
        [
            name,
            p.predicted,
            p.revenue_rate,
            p.interval and "{:.5g} to {:.5g}".format(*p.interval),
            _error(p),
        ]
        for name, p in result.policies.items()
    ]
    print_table(
        ["revenue per second", "predicted", "replayed", "95% interval", "prediction is off by"],
        rows,
    )
    print_by_state({f"{name} price": policy.prices for name, policy in result.policies.items()})
    print(
        f"Replayed {result.jobs:,} of {len(jobs):,} jobs. They came at {result.arrival_rate:.4g} a "
        f"second, and the model's at {result.scenario.arrival_rate:.4g}."
    )
    if result.fit:
        return _print_trust(result.fit)
    for warning in jobs.warnings:
        print(f"Warning: {warning}")


def _error(policy: baselines.Replayed) -> str | None:
    return f"{policy.predicted / policy.revenue_rate - 1:+.1%}" if policy.revenue_rate else None
