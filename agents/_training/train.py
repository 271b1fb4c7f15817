"""Training one agent, and keeping what it learned whatever happens."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

from farmenv._model.scenario import Scenario, ScenarioLike
from farmenv._plumbing.checks import counting, frozen, whole
from farmenv._plumbing.errors import in_one_line
from farmenv._plumbing.files import filling
from farmenv._plumbing.folders import claimed, numbered_folder
from farmenv.agents._training.choice import AgentLike
from farmenv.agents._training.recipe import recipe
from farmenv.agents._training.runs import Run, library_versions, save_run
from farmenv.agents._training.training import Training

CUT_OFF = "tried to step past the budget, so the rest of learn never ran"


def train(
    agent: AgentLike = "ppo",
    scenario: ScenarioLike = "paper",
    steps: int = 1_000_000,
    seed: int = 0,
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Run:
    """Train `agent` for `steps` arrivals. `progress` is told the steps taken so far.

    The agent is a built-in name, "module:Class" or an `Agent` class. To give it settings, pass
    ``{"agent": "ppo", "name": "fast", "settings": {"learning_rate": 0.01}}``, a file with those
    keys, or the text "fast=ppo,learning_rate=0.01".

    With `out`, the run is saved in that folder. If it is interrupted or fails, what it has reached
    is saved as `unfinished` before the exception goes on.
    """
    plan, scenario = recipe(agent), Scenario.load(scenario)
    steps, seed = counting("steps", steps), whole("seed", seed)
    folder = None if out is None else Path(out)
    training = Training(plan, scenario, steps, seed, progress)

    def run_so_far() -> Run:
        return Run(
            agent=plan.name,
            scenario=scenario,
            seed=seed,
            steps=training.curve[-1].steps,
            prices=frozen(training.prices),
            curve=tuple(training.curve),
            versions=library_versions(plan.is_deep),
            folder=folder,
            _recipe=plan,
            _trained=training.agent,
            cut_off=training.cut_off,
        )

    if folder is None:
        training.run()
    else:
        scenario.to_dict()  # A scenario that cannot be saved fails now, and not after training.
        with claimed(folder, overwrite):
            try:
                training.run()
                _save(run_so_far(), folder)
            except BaseException as error:
                training.salvage()
                if training.curve:
                    _keep_unfinished(run_so_far(), folder, error)
                raise
    if training.cut_off:
        warnings.warn(f"{plan.name} was cut off: it {CUT_OFF}", stacklevel=2)
    return run_so_far()


def _save(run: Run, folder: Path) -> None:
    with filling(folder, last="run.json") as scratch:
        if run._has_model:
            run.load_agent().save(scratch)
        save_run(run, scratch)


def _keep_unfinished(run: Run, folder: Path, error: BaseException) -> None:
    reason = "interrupted" if isinstance(error, KeyboardInterrupt) else in_one_line(error)
    run = replace(run, unfinished=reason)
    # If this fails too, as on a full disk, the first error is the one to report.
    with suppress(Exception), ExitStack() as stack:
        if (folder / "run.json").exists():  # Only a finished run may replace an earlier one.
            earlier = folder.resolve()
            folder = stack.enter_context(
                numbered_folder(earlier.parent, earlier.name, "unfinished")
            )
        try:
            _save(run, folder)
        except (Exception, KeyboardInterrupt):
            _save(replace(run, _has_model=False), folder)
        error.add_note(f"The run up to {run.steps:,} steps is in {folder}, marked as unfinished.")
