"""Training one agent, and keeping what it learned whatever happens."""

import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack, chdir, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

from farmenv._model.scenario import Scenario, ScenarioLike
from farmenv._plumbing.checks import Default, counting, frozen, whole
from farmenv._plumbing.errors import InputError, in_one_line
from farmenv._plumbing.files import filling
from farmenv._plumbing.folders import claimed, numbered_folder
from farmenv.agents._training.choice import AgentLike
from farmenv.agents._training.config import agent_config
from farmenv.agents._training.curve import Checkpoint
from farmenv.agents._training.runs import (
    Run,
    UnderSuite,
    library_versions,
    save_numbers,
    save_picture,
)
from farmenv.agents._training.suite import Rules, without_farms
from farmenv.agents._training.training import Training

CUT_OFF = "tried to step past the budget, so the rest of learn never ran"
DEFAULT_STEPS = Default(1_000_000)


def train(
    agent: AgentLike = "ppo",
    scenario: ScenarioLike = "paper",
    steps: int = DEFAULT_STEPS,
    seed: int = 0,
    *,
    suite: str | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Callable[[int], None] | None = None,
    on_checkpoint: Callable[[Checkpoint], None] | None = None,
    tensorboard: str | PathLike[str] | None = None,
) -> Run:
    """Train an agent on a scenario, and score it along the way.

    Args:
        agent: A built-in name, "module:Class" or an `Agent` class. To give it settings, pass
            ``{"agent": "ppo", "name": "fast", "settings": {"learning_rate": 0.01}}``, a file with
            those keys, or the text "fast=ppo,learning_rate=0.01".
        scenario: A built-in or generated name, a path, a dict or a `Scenario`.
        steps: Its budget of arrivals, over all of its farms. With a suite, by default the suite's.
        seed: Decides the jobs and the agent's own draws.
        suite: Run as `benchmark` would in this suite, with its rules and its agents' settings.
        out: A folder to save the run in. If the run is interrupted or fails, what it has reached is
            saved as `unfinished` before the exception goes on.
        overwrite: Whether to replace a run that is there.
        progress: Is told the steps taken so far.
        on_checkpoint: Is given each new point of the curve. It may raise to end the run.
        tensorboard: A folder in which to make a new one, and log those points.

    Example:
        >>> run = train("rvi-q", "paper", steps=2000)
        >>> run.prices.shape, run.curve[-1].steps
        ((5,), 2000)
    """
    terms = None if suite is None else without_farms(suite)
    if terms and terms.is_offline:
        raise InputError(f"{terms.name} has only logs, and no farm to train on; use the benchmark")
    config = agent_config(agent, terms.settings if terms else None)
    scenario, rules = Scenario.load(scenario), terms.rules if terms else Rules()
    if terms and steps is DEFAULT_STEPS:
        steps = terms.budget(config.name)
    steps, seed = counting("steps", steps), whole("seed", seed)
    folder = None if out is None else Path(out)
    training = Training(config, scenario, steps, seed, rules, progress)
    if on_checkpoint:
        training.recorder.listeners.append(on_checkpoint)

    def run_and_log() -> None:
        with ExitStack() as stack:
            if tensorboard is not None:  # Two runs in one folder would show as one curve.
                own = stack.enter_context(numbered_folder(Path(tensorboard), config.name))
                training.log_to_tensorboard(own)
            training.run()

    def run_so_far() -> Run:
        return Run(
            agent=config.name,
            scenario=scenario,
            seed=seed,
            steps=training.recorder.curve[-1].steps,
            prices=frozen(training.recorder.prices),
            curve=tuple(training.recorder.curve),
            versions=library_versions(config.is_deep),
            folder=folder,
            _config=config,
            _trained=training.agent,
            cut_off=training.cut_off,
            _suite=UnderSuite(terms.name, rules, steps) if terms else None,
        )

    if folder is None:
        run_and_log()
        run = run_so_far()
    else:
        scenario.to_dict()  # A scenario that cannot be saved fails now, and not after training.
        with claimed(folder, overwrite):
            place = folder.resolve()  # The agent may change the working folder.
            try:
                run_and_log()
                _save(run := run_so_far(), place)
            except BaseException as error:
                _keep_unfinished(training, run_so_far, place, error)
                raise
    if training.cut_off:
        warnings.warn(f"{config.name} was cut off: it {CUT_OFF}", stacklevel=2)
    return run


def _save(run: Run, folder: Path) -> None:
    replaces_a_run = (folder / "run.json").exists()
    with filling(folder, last="run.json") as scratch:
        if run._has_model:
            with chdir(os.getcwd()):
                run.load_agent().save(scratch)
        save_numbers(run, scratch)
        save_picture(run, scratch)
        unwritten = [name for name in ("model.json", "model.zip") if not (scratch / name).exists()]
    if replaces_a_run:  # Its model would pass for this run's.
        for name in unwritten:
            (folder / name).unlink(missing_ok=True)


def _keep_unfinished(
    training: Training, run_so_far: Callable[[], Run], folder: Path, error: BaseException
) -> None:
    """The quickest save comes first, since the agent may hang, or a second signal follow."""
    reason = "interrupted" if isinstance(error, KeyboardInterrupt) else in_one_line(error)
    if not training.recorder.curve:
        training.salvage()
    if not training.recorder.curve:
        return
    kept = None
    # If this fails too, as on a full disk, the first error is the one to report.
    with suppress(BaseException), ExitStack() as stack:
        run = replace(run_so_far(), unfinished=reason, _has_model=False)
        if (folder / "run.json").exists():  # Only a finished run may replace an earlier one.
            folder = stack.enter_context(numbered_folder(folder.parent, folder.name, "unfinished"))
        with filling(folder, last="run.json") as scratch:
            save_numbers(run, scratch)
        kept = run
        training.salvage()
        run = replace(run_so_far(), unfinished=reason, _has_model=False)
        _save(run, folder)
        kept = run
        _save(replace(run, _has_model=True), folder)
    if kept:
        error.add_note(f"The run up to {kept.steps:,} steps is in {folder}, marked as unfinished.")
