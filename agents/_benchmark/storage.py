"""A benchmark's results as plain files, which must agree with each other when read back."""

import math
import re
from collections import defaultdict
from dataclasses import asdict, astuple, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

from farmenv._model.scenario import Scenario, file_version
from farmenv._plumbing.checks import advising, validated, within
from farmenv._plumbing.csv_files import read_csv, write_csv
from farmenv._plumbing.errors import InputError, unknown
from farmenv._plumbing.files import check_version, read_table, write_json
from farmenv.agents._benchmark.results import (
    KEY,
    Key,
    Manifest,
    Outcome,
    Reference,
    Results,
    in_words,
)
from farmenv.agents._training.curve import Checkpoint, check_curve
from farmenv.agents._training.suite import Suite, suite_names

#: Version 3 is written only for a suite that `is_strict`, or has a scenario of version 3.
FORMAT_VERSION = 3
PUBLISHED = Path(__file__).parent.parent / "published"
#: The name of a shard's folder, which lies within the benchmark's own.
SHARD = re.compile(r"shard-[0-9]+-of-([0-9]{1,6})")
_POINT = [field.name for field in fields(Checkpoint)]
_REPAIR = "if the folder still has finished/, run the benchmark again to rewrite its files"


def save_results(results: Results, folder: Path) -> None:
    finals, curves = [], []
    for run in results._outcomes:
        points = list(map(astuple, run.curve))
        final = points[-1] if points else [None] * len(_POINT)
        prices = " ".join(map(str, run.prices))
        finals.append(
            [*run.key, *final, run.error, prices, run.traceback, run.cut_off, run.warning]
        )
        curves += [[*run.key, *point] for point in points]
    write_csv(folder / "curves.csv", [*KEY, *_POINT], curves)
    write_csv(
        folder / "runs.csv",
        [*KEY, *_POINT, "error", "prices", "traceback", "cut_off", "warning"],
        finals,
    )
    save_manifest(results._manifest, folder)


def version_for(suite: Suite) -> int:
    """The lowest that can hold it, so that older releases open all that they understand."""
    farms = map(Scenario.from_dict, suite.scenarios.values())
    return 3 if suite.is_strict else max(2, *map(file_version, farms))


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
    return (
        replace(manifest, know_the_model=_informed_in_version_1(manifest))
        if manifest.version == 1
        else manifest
    )


def _informed_in_version_1(manifest: Manifest) -> list[str]:
    """It did not say which agents know the model, and only two built-in classes did."""
    targets = {name: str(table.get("target")) for name, table in manifest.agents.items()}
    theirs = "farmenv.agents._model_based:ModelBased", "farmenv.agents._fitted_value:FittedValue"
    return [name for name, target in targets.items() if target in theirs]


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
        finals = read_csv(folder / "runs.csv", [*KEY, *_POINT, "error", "prices"])
        points = read_csv(folder / "curves.csv", [*KEY, *_POINT])
        with within(folder / "curves.csv"):
            curves = _curves(points)
        with within(folder / "runs.csv"):
            outcomes = [_outcome(row, curves) for row in finals]
            _check_all_listed(outcomes, manifest)
        for row, run in zip(finals, outcomes, strict=True):
            with within(f"{folder / 'curves.csv'}: {in_words(run.key)}"):
                _check_curve_ends_at(row, run)
                _check_scores(run, manifest)
            with within(f"{folder / 'runs.csv'}: {in_words(run.key)}"):
                _check_prices(run, manifest)
        if unlisted := curves.keys() - {run.key for run in outcomes}:
            raise InputError(f"{folder / 'curves.csv'}: runs.csv has no run {min(unlisted)}")
    return Results(manifest, outcomes)


def _key(row: dict[str, Any]) -> Key:
    try:
        return str(row["agent"]), str(row["scenario"]), int(row["seed"])
    except (KeyError, TypeError, ValueError):
        raise InputError("a row has no agent, scenario or seed") from None


def _curves(rows: list[dict[str, Any]]) -> dict[Key, list[Checkpoint]]:
    curves = defaultdict(list)
    for row, point in zip(rows, validated(list[Checkpoint], rows), strict=True):
        curves[_key(row)].append(point)
    # A spreadsheet may have sorted the rows.
    return {key: sorted(curve, key=lambda point: point.steps) for key, curve in curves.items()}


def _outcome(row: dict[str, Any], curves: dict[Key, list[Checkpoint]]) -> Outcome:
    lists = {"curve": curves.get(_key(row), []), "prices": (row.get("prices") or "").split()}
    return validated(Outcome, row | lists)


def _check_all_listed(outcomes: list[Outcome], manifest: Manifest) -> None:
    if sorted(run.key for run in outcomes) != sorted(manifest.runs()):
        raise InputError("it does not hold the runs that benchmark.json lists")


def _check_curve_ends_at(final: dict[str, Any], run: Outcome) -> None:
    if run.error and not run.curve:
        return
    check_curve(run.curve)
    for name in _POINT:
        try:
            stated = float(final.get(name) or 0)
        except ValueError:
            stated = math.nan
        if not _agree(getattr(run.curve[-1], name) or 0, stated):
            raise InputError(f"its last {name} differs from {final[name]!r} in runs.csv")


def check_outcome(run: Outcome, manifest: Manifest) -> None:
    """Refuse a run whose numbers do not follow from each other and from the references."""
    if not run.error:
        check_curve(run.curve)
    _check_scores(run, manifest)
    _check_prices(run, manifest)


def _references(run: Outcome, manifest: Manifest) -> dict[str, Reference]:
    return {row.policy: row for row in manifest.references if row.scenario == run.scenario}


def _check_prices(run: Outcome, manifest: Manifest) -> None:
    expected = 0 if run.error else len(_references(run, manifest)["optimum"].prices)
    if len(run.prices) != expected:
        raise InputError(f"it has {len(run.prices)} prices, and should have {expected}")


def _check_scores(run: Outcome, manifest: Manifest) -> None:
    references = _references(run, manifest)
    optimum, nothing = references["optimum"], references["no sales"]
    for point in run.curve:
        if not math.isfinite(point.regret + point.seconds + (point.margin or 0)):
            raise InputError(f"at {point.steps:,} steps, it has a value that is no number")
        ratio = point.revenue_rate / optimum.revenue_rate
        # Gap closed is linear in the ratio, from its value for no sales to 1.
        implied = ((point.gap_closed or 0) - nothing.gap_closed) / (1 - nothing.gap_closed)
        if not (_agree(ratio, point.ratio or 0) and _agree(ratio, implied)):
            raise InputError(
                f"at {point.steps:,} steps, its scores disagree with each other or with the "
                "optimum in benchmark.json"
            )


def _agree(first: float, second: float) -> bool:
    """To the digits that a spreadsheet keeps."""
    return math.isclose(first, second, rel_tol=1e-6, abs_tol=1e-7)
