"""A benchmark's results as plain files: its manifest, its runs, and their details.

runs.csv has a row for each run. The details are the checkpoints in curves.csv, or in an offline
suite what was made of each log in logs.csv. They must all agree with each other when read back.
"""

import math
import re
from collections import defaultdict
from dataclasses import asdict, astuple, fields, replace
from itertools import product
from os import PathLike
from pathlib import Path
from types import GenericAlias
from typing import Any

from farmenv._plumbing.checks import advising, validated, within
from farmenv._plumbing.csv_files import read_csv, write_csv
from farmenv._plumbing.errors import InputError, unknown
from farmenv._plumbing.files import check_version, read_table, write_json
from farmenv.agents._benchmark.offline_policies import TARGETS, logs_of
from farmenv.agents._benchmark.results import (
    KEY,
    Key,
    LogResult,
    Manifest,
    Outcome,
    Results,
    in_words,
)
from farmenv.agents._migrations import informed_agents
from farmenv.agents._training.curve import Checkpoint, check_curve
from farmenv.agents._training.suite import Suite, suite_names

FORMAT_VERSION = 3
_POINT = [field.name for field in fields(Checkpoint)]
_OF_RUN = ["error", "prices", "traceback", "cut_off", "warning"]
PUBLISHED = Path(__file__).parent.parent / "published"
#: The name of a shard's folder, which lies within the benchmark's own.
SHARD = re.compile(r"shard-[0-9]+-of-([0-9]{1,6})")
_REPAIR = "if the folder still has finished/, run the benchmark again to rewrite its files"


def _details(suite: Suite) -> tuple[str, str, Any]:
    """Their file, the field of an `Outcome` that holds them, and their type."""
    return (
        ("logs.csv", "logs", LogResult) if suite.is_offline else ("curves.csv", "curve", Checkpoint)
    )


def save_results(results: Results, folder: Path) -> None:
    """runs.csv is written last of the tables, and repeats the end of each curve."""
    (file, name, kind), runs = _details(results._manifest.suite), results._outcomes
    details = ([*run.key, *astuple(each)] for run in runs for each in getattr(run, name))
    write_csv(folder / file, [*KEY, *(field.name for field in fields(kind))], details)
    header = [*KEY, *_POINT * (kind is Checkpoint), *_OF_RUN]
    finals = (
        vars(run)
        | (vars(run.curve[-1]) if run.curve else {})
        | {"prices": " ".join(map(str, run.prices))}
        for run in runs
    )
    write_csv(folder / "runs.csv", header, (list(map(final.get, header)) for final in finals))
    save_manifest(results._manifest, folder)


def save_manifest(manifest: Manifest, folder: Path) -> None:
    write_json(folder / "benchmark.json", asdict(manifest))


def load_manifest(folder: Path) -> Manifest:
    table = read_table(folder / "benchmark.json")
    with within(folder / "benchmark.json"):
        check_version(table, FORMAT_VERSION)
        manifest = validated(Manifest, table)
        listed = {(row.policy, row.scenario) for row in manifest.references}
        for scenario in manifest.suite.scenarios:
            if not listed >= {("optimum", scenario), ("no sales", scenario)}:
                raise InputError(f"references lacks the rows for the scenario {scenario!r}")
    informed = manifest.know_the_model or informed_agents(manifest.version, manifest.agents)
    return replace(manifest, know_the_model=informed)


def shards_in(folder: Path) -> list[Path]:
    """Those that have been started."""
    found = (path.parent for path in folder.glob("*/benchmark.json"))
    return sorted(path for path in found if SHARD.fullmatch(path.name))


def published_suites() -> list[str]:
    return sorted(path.parent.name for path in PUBLISHED.glob("*/benchmark.json"))


def load_results(source: str | PathLike[str] = "core-v1") -> Results:
    """Read a benchmark's folder, or by a suite's name the results shipped with farmenv.

    Args:
        source: The folder, or the name.

    Example:
        >>> load_results("quick-v1").scores("ratio")["rvi-q"].shape  # Seeds by scenarios.
        (3, 3)
    """
    folder = PUBLISHED / source if source in published_suites() else Path(source)
    if not folder.exists() and source in suite_names():
        raise InputError(f"{source} has no published results yet")
    if not folder.exists() and len(folder.parts) == 1:
        raise unknown("folder or published suite", str(source), published_suites())
    if not (folder / "runs.csv").exists() and (shards_in(folder) or SHARD.fullmatch(folder.name)):
        raise InputError(f"{folder} has only shards of a benchmark; use farmenv join first")
    manifest = load_manifest(folder)
    if not (folder / "runs.csv").exists():
        raise InputError(f"the benchmark in {folder} is not finished; run it again to resume")
    with advising(_REPAIR):
        return Results(manifest, _load_runs(manifest, folder))


def _load_runs(manifest: Manifest, folder: Path) -> list[Outcome]:
    file, name, kind = _details(manifest.suite)
    finals, by_run = read_csv(folder / "runs.csv", [*KEY, "error"]), defaultdict(list)
    rows = read_csv(folder / file, [*KEY, *(each.name for each in fields(kind))])
    with within(folder / file):
        listed: Any = GenericAlias(list, kind)
        details: list[Any] = validated(listed, rows)
        for row, detail in zip(rows, details, strict=True):
            by_run[_key_of(row)].append(detail)
    with within(folder / "runs.csv"):
        if sorted(map(_key_of, finals)) != sorted(manifest.runs()):
            raise InputError("it does not hold the runs that benchmark.json lists")
        runs = []
        for row in finals:
            lists = {"curve": [], "prices": (row.get("prices") or "").split()}
            runs.append(validated(Outcome, row | lists | {name: by_run.pop(_key_of(row), [])}))
    if by_run:
        raise InputError(f"{folder / file}: runs.csv has no run {min(by_run)}")
    for row, run in zip(finals, runs, strict=True):
        run.curve.sort(key=lambda point: point.steps)  # A spreadsheet may have sorted the rows.
        with within(f"{in_words(run.key)}, in {folder / file} and runs.csv"):
            check_outcome(run, manifest)
            if run.curve and not all(
                map(_agree, astuple(run.curve[-1]), astuple(validated(Checkpoint, row)))
            ):
                raise InputError("its last checkpoint is not the same in both")
    return runs


def _key_of(row: dict[str, Any]) -> Key:
    try:
        return str(row["agent"]), str(row["scenario"]), int(row["seed"])
    except (KeyError, TypeError, ValueError):
        raise InputError("a row has no agent, scenario or seed") from None


def check_outcome(run: Outcome, manifest: Manifest) -> None:
    """Refuse a stored run that is not whole, or whose numbers do not follow from each other."""
    (_check_logs if manifest.suite.is_offline else _check_training)(run, manifest)


def _check_training(run: Outcome, manifest: Manifest) -> None:
    references = {row.policy: row for row in manifest.references if row.scenario == run.scenario}
    optimum, least = references["optimum"], references["no sales"].gap_closed
    if run.curve or not run.error:
        check_curve(run.curve)
    if len(run.prices) != (expected := 0 if run.error else len(optimum.prices)):
        raise InputError(f"it has {len(run.prices)} prices, and should have {expected}")
    for point in run.curve:
        if not math.isfinite(point.regret + point.seconds + (point.margin or 0)):
            raise InputError(f"at {point.steps:,} steps, it has a value that is no number")
        ratio = point.revenue_rate / optimum.revenue_rate
        # Gap closed is linear in the ratio, from its value for no sales to 1.
        implied = ((point.gap_closed or 0) - least) / (1 - least)
        # Two searches for the best fixed prices may end a little apart.
        is_implied = abs(ratio - implied) <= 1e-5 * (1 + abs(point.gap_closed or 0))
        if not (_agree(ratio, point.ratio) and is_implied):
            raise InputError(
                f"at {point.steps:,} steps, its scores disagree with each other or with the "
                "optimum in benchmark.json"
            )


def _agree(first: float | None, second: float | None) -> bool:
    """To the digits that a spreadsheet keeps."""
    return math.isclose(first or 0, second or 0, rel_tol=1e-6, abs_tol=1e-7)


def _check_logs(run: Outcome, manifest: Manifest) -> None:
    is_estimator = manifest.agents[run.agent].get("role") == "estimator"
    logs = [] if run.error else logs_of(manifest.suite.steps)
    expected = set(product(logs, TARGETS if is_estimator else [None]))
    listed = [((each.quality, each.arrivals), each.target) for each in run.logs]
    if len(listed) != len(expected) or set(listed) != expected:
        raise InputError(f"it should have {len(expected)} rows, one for each log and target policy")
    if not all(_is_whole(each, is_estimator) for each in run.logs):
        raise InputError("it has a value that is missing or impossible")


def _is_whole(result: LogResult, is_estimate: bool) -> bool:
    given = [each for each in (result.value, result.low, result.high) if each is not None]
    return (
        0 <= result.truth <= 1 + 1e-5
        and all(map(math.isfinite, given))
        and (result.value is not None) == is_estimate
        and (result.low is None) == (result.high is None)
        and (result.low or 0) <= (result.high or 0)
    )


# Setting a benchmark's runs beside those that are shipped with farmenv.


def _published_for(suite: Suite) -> str | None:
    """The name of the published suite of which this is the whole, or some farms and seeds."""
    for name in published_suites():
        whole = load_manifest(PUBLISHED / name).suite
        is_within = suite.seeds <= whole.seeds and all(
            whole.scenarios.get(farm) == table for farm, table in suite.scenarios.items()
        )
        if is_within and whole == replace(
            suite, name=name, scenarios=whole.scenarios, seeds=whole.seeds
        ):
            return name
    return None


def with_published(results: Results) -> Results:
    """Add any published runs on the same farms and seeds, of the agents that were not run here."""
    suite = results._manifest.suite
    if (name := _published_for(suite)) is None:
        return results
    published = load_results(name)
    added = {k: v for k, v in published._manifest.agents.items() if k not in results.agents}
    informed = [agent for agent in published._manifest.know_the_model if agent in added]
    manifest = replace(
        results._manifest,
        agents=results._manifest.agents | added,
        published=list(added),
        know_the_model=results._manifest.know_the_model + informed,
    )
    runs = [
        run
        for run in published._outcomes
        if run.agent in added and run.scenario in suite.scenarios and run.seed < suite.seeds
    ]
    return replace(results, _manifest=manifest, _outcomes=results._outcomes + runs)
