"""The commands that take a job log: fit and replay."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from farmenv import InputError, JobLog, baselines, read_log
from farmenv._logs.models import MODELS
from farmenv._logs.pricing.findings import findings_of
from farmenv._plumbing.files import refuse_existing
from farmenv.cli._advice_json import fit_as_json, replay_as_json
from farmenv.cli._advice_text import print_findings
from farmenv.cli._options import Json, Overwrite, Seed, folder_or_new, with_flags
from farmenv.cli._output import print_json
from farmenv.cli._typed import PRICES_HELP, conditions, distribution, typed_prices

Details = Annotated[
    bool, typer.Option("--details", help="Also print the statistics of the log and the model.")
]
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
    price=(str, "The column of prices, quoted or paid."),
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
    valuation=(str, "A distribution of valuations, such as exponential:mean=1 or tiers:1=60,5=40."),
    service=(str, "A distribution of durations in seconds, such as lognormal:mean=30,cv=2."),
    model=(str, f"auto, or one of: {', '.join(MODELS)}."),
    regimes=(int, "Fit this many regimes of demand: 2, 3 or 4."),
    max_price=(float, "The highest price allowed."),
    billing=(str, "per-job, or per-time, which is the same as --per second."),
    kind=(str, "sales or arrivals: whether the log holds only those who paid, or all who came."),
    per=(str, "What a price is for: job, second, minute, hour, day or night."),
    round=(float, "Make each price a multiple of this, such as 0.5."),
    randomised=(bool, "State that each day's price in a log of sales was drawn at random."),
    usual_price=(float, "The price that you charge outside an experiment; a gain is over this."),
)


def _with_distributions(options: dict[str, Any]) -> dict[str, Any]:
    dists = options.keys() & {"valuation", "service"}
    return options | {key: distribution(f"--{key}", options[key]) for key in dists}


def _read(log: str, reading: dict[str, Any]) -> JobLog:
    return read_log(log, where=conditions(reading.pop("where", [])), **reading)


def _files(folder: Path, prefix: str) -> dict[str, Path]:
    names = {"tariff": "tariff.csv", "sign": "sign.csv", "report": "report.html"}
    names |= {"experiment": "experiment.csv"}
    return {key: folder / f"{prefix}{name}" for key, name in names.items()}


@_reading
@_fitting
def fit(
    log: Log,
    *,
    servers: Annotated[int, typer.Option(help="The number of servers.")],
    out: Annotated[
        Path | None,
        typer.Option(
            help="The scenario file; the other files go beside it. By default, under runs/."
        ),
    ] = None,
    overwrite: Overwrite = False,
    details: Details = False,
    as_json: Json = False,
    reading: dict[str, Any],
    fitting: dict[str, Any],
) -> None:
    """Turn a log into a tariff and a scenario file, and say whether to use them."""
    with folder_or_new(out and out.parent, "fit", Path(log).stem) as folder:
        files = _files(folder, f"{out.stem}-" if out else "")
        out = out or folder / "scenario.toml"
        if out.suffix.lower() not in (".toml", ".json"):
            raise InputError(f"--out must end in .toml or .json, not {out}")
        files, fitting = (
            files | {"out": out, "picture": out.with_suffix(".png")},
            _with_distributions(fitting),
        )
        for path in files.values():
            refuse_existing(path, overwrite)
        fitted = baselines.fit(_read(log, reading), servers, **fitting)
        files = _save_fit(fitted, files, overwrite)
    if as_json:
        return print_json(fit_as_json(fitted, servers, files))
    print_findings(findings_of(fitted), files, details)


def _save_fit(fitted: baselines.Fit, files: dict[str, Path], overwrite: bool) -> dict[str, Path]:
    """Those of the files that there is something to write in."""
    priced = {"tariff": fitted.tariff, "sign": fitted.sign, "experiment": fitted.experiment}
    savers = _price_savers(priced) | {"report": fitted.save_report, "picture": fitted.save_picture}
    savers |= {"out": fitted.scenario.save} if fitted.scenario else {}
    return _saved(savers, files, overwrite)


def _price_savers(priced: dict[str, Any]) -> dict[str, Callable[..., None]]:
    return {key: each.save_prices for key, each in priced.items() if each}


def _saved(
    savers: dict[str, Callable[..., None]], files: dict[str, Path], overwrite: bool
) -> dict[str, Path]:
    for key, save in savers.items():
        save(files[key], overwrite=overwrite)
    return {key: files[key] for key in savers}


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
    out: Annotated[
        Path | None,
        typer.Option(help="The folder for the page and the prices. By default, under runs/."),
    ] = None,
    overwrite: Overwrite = False,
    details: Details = False,
    as_json: Json = False,
    reading: dict[str, Any],
    fitting: dict[str, Any],
) -> None:
    """Try a tariff on jobs that it was not fitted to, and say whether it earns more."""
    fitting = _with_distributions(fitting) | {"scenario": scenario, "split": split, "seed": seed}
    if out:
        refuse_existing(out, overwrite=True, folder=True)
        for path in _files(out, "").values():
            refuse_existing(path, overwrite)
    with typed_prices(prices) as own:
        result = baselines.replay(_read(log, reading), servers, prices=own, **fitting)
    files = _save_replay(result, log, out, overwrite)
    if as_json:
        return print_json(replay_as_json(result, files))
    print_findings(findings_of(result), files, details)


def _save_replay(
    result: baselines.Replay, log: str, out: Path | None, overwrite: bool
) -> dict[str, Path]:
    """The files written. If runs/ cannot be made, there are none, and the answer still comes."""
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(folder_or_new(out, "replay", Path(log).stem))
        except (OSError, InputError) as error:
            warnings.warn(f"no page was written ({error}); name a folder with --out", stacklevel=1)
            return {}
        priced: dict[str, Any] = {}
        if result.fit:
            priced = {key: result.policies.get(key) for key in ("tariff", "sign")}
            priced["experiment"] = result.fit.experiment
        savers = _price_savers(priced) | {"report": result.save_report}
        return _saved(savers, _files(folder, ""), overwrite)
