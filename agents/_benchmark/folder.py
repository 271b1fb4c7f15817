"""A benchmark's folder while it is being filled: what was asked for, and each finished run."""

import hashlib
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from farmenv._plumbing.checks import advising, validated, within
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import holds_files, read_table, write_json
from farmenv.agents._benchmark.identity import CODE, stored_form
from farmenv.agents._benchmark.references import references, scenario_facts
from farmenv.agents._benchmark.results import Manifest, Outcome
from farmenv.agents._benchmark.sources import Sources
from farmenv.agents._benchmark.storage import (
    check_outcome,
    load_manifest,
    save_manifest,
    version_for,
)
from farmenv.agents._benchmark.suite import Suite
from farmenv.agents._benchmark.tasks import Task
from farmenv.agents._training.config import AgentConfig, present_target
from farmenv.agents._training.runs import library_versions


class Folder:
    """The caller must hold the folder's lock."""

    def __init__(
        self,
        path: Path,
        suite: Suite,
        configs: dict[str, AgentConfig],
        sources: Sources,
        left_out: dict[str, str],
    ) -> None:
        """Start a folder, or check that the one being resumed has the same settings."""
        self._path = path
        self._read: dict[tuple[str, str, int], Outcome] = {}
        agents = {name: stored_form(each, sources) for name, each in configs.items()}
        versions = library_versions(deep=any(each.is_deep for each in configs.values()))
        #: The agents whose code is not what it was when their runs were stored.
        self._edited: list[str] = []
        if (path / "benchmark.json").exists():
            self._stored = load_manifest(path)
            self._compare(vars(suite) | {"agents": agents, "library versions": versions})
        elif holds_files(path):
            raise InputError(f"{path} holds other files; choose a new or empty folder")
        else:
            rows, facts = references(suite)
            self._stored = Manifest(
                version_for(suite), suite, agents, versions, rows, left_out, [], facts=facts
            )
            save_manifest(self._stored, path)
        self.manifest = replace(
            self._stored,
            version=version_for(suite),
            agents=agents,
            published=[],
            know_the_model=[name for name, each in configs.items() if each.knows_model],
            facts=self._stored.facts or scenario_facts(suite),
        )

    def _compare(self, asked: dict[str, Any]) -> None:
        stored = self._stored
        ran = {
            name: table | {"target": present_target(str(table.get("target")))}
            for name, table in stored.agents.items()
            if name not in stored.published
        }
        for name in ran.keys() & asked["agents"].keys():
            if (code := asked["agents"][name].get(CODE)) != ran[name].get(CODE):
                self._edited.append(name)
                ran[name][CODE] = code
        found = vars(stored.suite) | {"agents": ran, "library versions": stored.versions}
        if changed := [key for key in asked if asked[key] != found[key] and key != "name"]:
            raise InputError(
                f"{self._path} holds a benchmark with other {' and '.join(changed)}; choose "
                "another folder"
            )

    def due(self, tasks: list[Task], retry_failed: bool) -> list[Task]:
        """The tasks that are still to run. Failures that are to be retried are forgotten."""
        finished = [(task, self.read(task)) for task in tasks if self._file(task.key).exists()]
        retried = [task for task, outcome in finished if retry_failed and outcome.error]
        for task, outcome in finished:
            if task.config.name in self._edited and not (retry_failed and outcome.error):
                raise self._refusal_of_edited(task.config.name, finished)
        for task in retried:
            self._file(task.key).unlink()
            del self._read[task.key]
        if self._edited:
            agents = self._stored.agents | self.manifest.agents
            save_manifest(replace(self._stored, agents=agents), self._path)
        return [task for task in tasks if not self._file(task.key).exists()]

    def _refusal_of_edited(self, name: str, finished: list[tuple[Task, Outcome]]) -> InputError:
        all_failed = all(outcome.error for _, outcome in finished if outcome.agent == name)
        advice = (
            "pass --retry-failed, or choose" if all_failed else "their runs must not mix, so choose"
        )
        return InputError(
            f"{self._path} holds a benchmark with other agents: the code of {name} has changed; "
            f"{advice} another folder"
        )

    def write(self, outcome: Outcome) -> None:
        write_json(self._file(outcome.key), asdict(outcome))

    def read(self, task: Task) -> Outcome:
        if task.key in self._read:
            return self._read[task.key]
        path = self._file(task.key)
        with advising("delete that file to repeat its run"):
            table = read_table(path)
            with within(path):
                outcome = validated(Outcome, table)
                if outcome.key != task.key:
                    raise InputError(f"it does not hold the run of {task}")
                check_outcome(outcome, self.manifest)
        self._read[task.key] = outcome
        return outcome

    def _file(self, key: tuple[str, str, int]) -> Path:
        names, seed = key[:2], key[2]
        # The digest keeps apart names that differ only in characters a file name cannot hold.
        digest = hashlib.sha256(repr(names).encode()).hexdigest()[:8]
        readable = re.sub(r"[^A-Za-z0-9_-]+", "-", "_".join(names))[:80]
        return self._path / "finished" / f"{readable}_{seed}_{digest}.json"
