"""Running a benchmark in parts that share nothing, as a job array does, and joining them."""

import re
from dataclasses import replace
from pathlib import Path
from statistics import mode
from typing import NamedTuple

from farmenv._plumbing.checks import advising
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.folders import claimed
from farmenv._plumbing.randomness import generator
from farmenv.agents._benchmark.folder import CODES, DAMAGED, FinishedRuns, differences
from farmenv.agents._benchmark.identity import require_one_code
from farmenv.agents._benchmark.plan import Plan
from farmenv.agents._benchmark.results import Key, Manifest, Outcome, Results, in_words
from farmenv.agents._benchmark.runner import finished_elsewhere, save_with_report
from farmenv.agents._benchmark.storage import (
    SHARD,
    load_manifest,
    save_manifest,
    shards_in,
    with_published,
)
from farmenv.agents._benchmark.workers import Workers

#: A scheduler's logs may lie beside the shards.
_LOGS = (".out", ".err", ".log")
_MOST_SHARDS = 100_000


class Shard(NamedTuple):
    #: From 1 to `total`.
    number: int
    total: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        parts = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
        if not parts or not 1 <= int(parts[1]) <= int(parts[2]) <= _MOST_SHARDS:
            raise InputError(
                f"--shard must be like 3/10, counting from 1 as in --array=1-10, not {text!r}"
            )
        return cls(int(parts[1]), int(parts[2]))

    def folder(self, out: Path) -> Path:
        return out / f"shard-{self.number}-of-{self.total}"

    def part_of(self, runs: list[Key]) -> set[Key]:
        """Dealt out at random, so that no shard gets all of the slow farms."""
        in_order, dealt = sorted(runs), generator(0).permutation(len(runs))
        return {in_order[index] for index in dealt[self.number - 1 :: self.total]}


def run_shard(out: Path, shard: Shard, plan: Plan, pool: Workers, retry_failed: bool) -> Results:
    """The results are not whole, so only their runs mean anything."""
    tasks, path = plan.tasks(), shard.folder(out)
    excused = [CODES] if retry_failed else []  # Failed shards are mended one after another.
    # The others are checked now, and not only once the work has been done.
    for other in _benchmarks_in(out):
        try:
            changed = [key for key in differences(load_manifest(other), plan) if key not in excused]
        except InputError:  # Its own command, or the join, will name the damaged file.
            continue
        if changed and other != path:
            raise InputError(
                f"{other} has other {' and '.join(changed)}, so this shard could not be "
                "joined with it; choose another --out"
            )
    own = shard.part_of([task.key for task in tasks])
    with claimed(path, overwrite=True):
        return pool.in_folder(path, plan, [t for t in tasks if t.key in own], retry_failed)


def join_shards(out: Path, published: bool, profile_from: list[Path]) -> Results:
    """Check that the shards in a folder make one whole benchmark, and finish it there."""
    if not shards_in(out):
        raise InputError(f"{out} holds no shards; give the --out of farmenv benchmark --shard")
    with claimed(out, overwrite=True):
        if out not in (folders := _benchmarks_in(out)):
            _refuse_other_files(out)
        manifest = _shared_manifest(folders)
        others = finished_elsewhere(profile_from, manifest.agents, manifest.suite)
        results = Results(manifest, _outcomes(folders, manifest))
        save_manifest(manifest, out)
        finished = FinishedRuns(out, manifest)
        for outcome in results._outcomes:
            finished.write(outcome)
        results = with_published(results) if published else results
        save_with_report(results, out, published, others)
    return results


def _benchmarks_in(out: Path) -> list[Path]:
    """Its shards, and itself if they were joined before."""
    return [*shards_in(out), out] if (out / "benchmark.json").exists() else shards_in(out)


def _refuse_other_files(out: Path) -> None:
    for path in out.iterdir():
        if not (path.name.startswith(("shard-", ".")) or path.suffix in _LOGS):
            raise InputError(f"{out} holds {path.name} beside its shards; move that elsewhere")


def _shared_manifest(folders: list[Path]) -> Manifest:
    with advising(DAMAGED):
        first, *others = map(load_manifest, folders)
    for folder, other in zip(folders[1:], others, strict=True):
        if changed := " and ".join(differences(first, other)):
            raise InputError(
                f"{folder} has other {changed} than {folders[0]}, so their runs must not mix; "
                "move one of them away and run it again, with the same command and code as the rest"
            )
    return first


def _outcomes(folders: list[Path], manifest: Manifest) -> list[Outcome]:
    stores = [FinishedRuns(folder, manifest) for folder in folders]
    found = {key: [s.read(key) for s in stores if key in s] for key in manifest.runs()}
    if missing := [key for key, copies in found.items() if not copies]:
        raise InputError(
            f"{len(missing):,} of the {len(found):,} runs are missing, such as "
            f"{in_words(missing[0])}; {_to_finish(folders, manifest, missing)}"
        )
    require_one_code(run for copies in found.values() for run in copies if not run.error)
    return [_agreed(copies) for copies in found.values()]


def _to_finish(folders: list[Path], manifest: Manifest, missing: list[Key]) -> str:
    names = filter(None, (SHARD.fullmatch(folder.name) for folder in folders))
    total, runs = mode(int(name[1]) for name in names), manifest.runs()
    shards = (Shard(number, total) for number in range(1, total + 1))
    unfinished = [str(each.number) for each in shards if each.part_of(runs).intersection(missing)]
    return f"wait for these shards of {total}, or run them again: {','.join(unfinished)}"


def _agreed(copies: list[Outcome]) -> Outcome:
    """A run is there twice after an earlier join, or a second split. A failure may be retried."""
    first, *others = [copy for copy in copies if not copy.error] or copies[:1]
    if any(_without_times(other) != _without_times(first) for other in others):
        raise InputError(
            f"{in_words(first.key)} was run twice with different results; keep the shards of one "
            "split alone, in a new folder"
        )
    return first


def _without_times(outcome: Outcome) -> Outcome:
    return replace(outcome, curve=[replace(point, seconds=0.0) for point in outcome.curve])
