"""A benchmark's folder while it is being filled: what was asked for, and each finished run."""

import hashlib
import re
from collections.abc import Collection
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from farmenv._plumbing.checks import advising, validated, within
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import holds_files, read_table, write_json
from farmenv.agents._benchmark.identity import CODE, edited, folder_of
from farmenv.agents._benchmark.plan import Plan, scenario_facts
from farmenv.agents._benchmark.results import Key, Manifest, Outcome, in_words
from farmenv.agents._benchmark.storage import (
    FORMAT_VERSION,
    check_outcome,
    load_manifest,
    save_manifest,
    shards_in,
)
from farmenv.agents._benchmark.tasks import Task
from farmenv.agents._migrations import present_target

_OF_SUITE = ("scenarios", "steps", "seeds", "fewer_steps", "rules", "is_offline", "settings")
CODES = "code for an agent"
DAMAGED = "if that file is damaged, move its folder away and run its benchmark or shard again"


class FinishedRuns:
    """A file for each, in finished/."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self._path, self._manifest = path, manifest
        self._read: dict[Key, Outcome] = {}

    def __contains__(self, key: Key) -> bool:
        return self._file(key).exists()

    def write(self, outcome: Outcome) -> None:
        write_json(self._file(outcome.key), asdict(outcome))

    def read(self, key: Key) -> Outcome:
        if key in self._read:
            return self._read[key]
        path = self._file(key)
        with advising("delete that file to repeat its run"):
            table = read_table(path)
            with within(path):
                outcome = validated(Outcome, table)
                if outcome.key != key:
                    raise InputError(f"it does not hold the run of {in_words(key)}")
                check_outcome(outcome, self._manifest)
        self._read[key] = outcome
        return outcome

    def forget(self, key: Key) -> None:
        self._file(key).unlink()
        del self._read[key]

    def _file(self, key: Key) -> Path:
        names, seed = key[:2], key[2]
        # The digest keeps apart names that differ only in characters a file name cannot hold.
        digest = hashlib.sha256(repr(names).encode()).hexdigest()[:8]
        readable = re.sub(r"[^A-Za-z0-9_-]+", "-", "_".join(names))[:80]
        return self._path / "finished" / f"{readable}_{seed}_{digest}.json"


def _settings_of(held: Manifest | Plan, published: Collection[str] = ()) -> dict[str, Any]:
    """All that must be the same for runs to be set side by side, by its name in a message."""
    agents = {name: table for name, table in held.agents.items() if name not in published}
    configs = {
        name: table | {"target": present_target(str(table.get("target"))), CODE: None}
        for name, table in agents.items()
    }
    suite = held.suite
    return {key: getattr(suite, key) for key in _OF_SUITE} | {
        "agents": configs,
        CODES: {name: table.get(CODE) for name, table in agents.items()},
        "library versions": held.versions,
    }


def differences(stored: Manifest, other: Manifest | Plan) -> list[str]:
    """The names of the settings that differ."""
    first = _settings_of(stored, stored.published)
    second = _settings_of(other, getattr(other, "published", ()))
    changed = [key for key in first if first[key] != second[key]]
    return [key for key in changed if key != CODES or "agents" not in changed]


class Folder:
    """The caller must hold the folder's lock."""

    def __init__(self, path: Path, plan: Plan) -> None:
        """Start a folder, or check that the one being resumed has the same settings."""
        self._path = path
        #: The agents whose code is not what it was when their runs were stored.
        self._edited: list[str] = []
        if (path / "benchmark.json").exists():
            with advising(DAMAGED):
                self._stored = load_manifest(path)
            self._compare(plan)
        elif shards_in(path):
            raise InputError(f"{path} holds shards; join them with farmenv join, or pass --shard")
        elif holds_files(path):
            raise InputError(f"{path} holds other files; choose a new or empty folder")
        else:
            self._stored = plan.manifest()
            save_manifest(self._stored, path)
        self.manifest = replace(
            self._stored,
            version=FORMAT_VERSION,
            agents=plan.agents,
            published=[],
            know_the_model=plan.know_the_model,
            facts=self._stored.facts or scenario_facts(plan.suite),
        )
        self.runs = FinishedRuns(path, self.manifest)

    def _compare(self, plan: Plan) -> None:
        if changed := [key for key in differences(self._stored, plan) if key != CODES]:
            raise InputError(
                f"{self._path} holds a benchmark with other {' and '.join(changed)}; choose "
                "another folder"
            )
        stored = self._stored.agents
        self._edited = [a for a, now in plan.agents.items() if now.get(CODE) != stored[a].get(CODE)]

    def due(self, tasks: list[Task[Any]], retry_failed: bool) -> list[Task[Any]]:
        """The tasks that are still to run. Failures that are to be retried are forgotten."""
        finished = [self.runs.read(task.key) for task in tasks if task.key in self.runs]
        kinds = {task.config.name: task.config.kind for task in tasks}
        for outcome in finished:
            kind = kinds[outcome.agent]
            files = edited(outcome.modules, folder_of(kind)) if kind else []
            if (files or outcome.agent in self._edited) and not (retry_failed and outcome.error):
                raise self._refusal_of_edited(outcome.agent, files, finished)
        for outcome in finished:
            if retry_failed and outcome.error:
                self.runs.forget(outcome.key)
        if self._edited:
            agents = self._stored.agents | self.manifest.agents
            save_manifest(
                replace(self._stored, agents=agents, know_the_model=self.manifest.know_the_model),
                self._path,
            )
        return [task for task in tasks if task.key not in self.runs]

    def _refusal_of_edited(
        self, name: str, files: list[str], finished: list[Outcome]
    ) -> InputError:
        all_failed = all(outcome.error for outcome in finished if outcome.agent == name)
        advice = (
            "pass --retry-failed, or choose" if all_failed else "their runs must not mix, so choose"
        )
        where = f", in {' and '.join(files)}," if files else ""
        return InputError(
            f"{self._path} holds a benchmark with other agents: the code of {name}{where} has "
            f"changed; {advice} another folder"
        )
