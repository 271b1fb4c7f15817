"""The commands that learn: train, benchmark and join."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from farmenv import InputError, Scenario, agents
from farmenv.agents._benchmark.plan import Plan
from farmenv.agents._benchmark.results import (
    agents_left_out,
    any_run_succeeded,
    runs_reused,
    warned_runs,
)
from farmenv.agents._benchmark.shards import Shard, join_shards, run_shard
from farmenv.agents._benchmark.statistics import summary
from farmenv.agents._benchmark.tables import Heading, all_cells
from farmenv.agents._benchmark.workers import Workers
from farmenv.agents._training.config import agent_config, built_in
from farmenv.agents._training.suite import suite_names, without_farms
from farmenv.agents._training.train import CUT_OFF
from farmenv.baselines._solvers.solve import optimum_of
from farmenv.cli._options import (
    Json,
    Overwrite,
    ScenarioArgument,
    Seed,
    folder_or_new,
    overridden,
    with_overrides,
)
from farmenv.cli._output import print_json, print_table
from farmenv.cli._prices import print_learned
from farmenv.cli._progress import progress_bar
from farmenv.cli._solving import print_standings

_AGENTS = (
    f"module:Class, a settings file, or one of: {', '.join(built_in())}. "
    "Give a name and settings as NAME=AGENT,KEY=VALUE,..."
)
_SUITES = ", ".join(suite_names())
_Published = Annotated[
    bool, typer.Option(help="Set the named agents beside farmenv's published results.")
]
_ProfileFrom = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FOLDER",
        help="The same agents' benchmark on another suite, for the report's profile of "
        "difficulties. May be repeated.",
    ),
]


@with_overrides
def train(
    context: typer.Context,
    agent: Annotated[str, typer.Argument(metavar="AGENT", help=_AGENTS)] = "ppo",
    scenario: ScenarioArgument = "paper",
    *,
    steps: Annotated[int, typer.Option(help="Arrivals to learn from.")] = 1_000_000,
    seed: Seed = 0,
    suite: Annotated[
        str | None,
        typer.Option(help=f"Take the rules, budget and settings of one of: {_SUITES}."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The run's folder. By default, a new one under runs/.")
    ] = None,
    overwrite: Overwrite = False,
    tensorboard: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Log the scores, in a new folder in this.")
    ] = None,
    as_json: Json = False,
    overrides: dict[str, Any],
) -> None:
    """Train an agent, score it against θ*, and save the run."""
    farm = overridden(Scenario.load(scenario), overrides)
    name = agent_config(agent).name
    source = context.get_parameter_source("steps")
    if suite is not None and source and source.name == "DEFAULT":
        steps = without_farms(suite).budget(name)
    with (
        folder_or_new(out, name, Path(scenario).stem) as out,
        progress_bar(f"training {name}") as bar,
    ):
        run = agents.train(
            agent,
            farm,
            steps,
            seed,
            suite=suite,
            out=out,
            overwrite=overwrite,
            progress=lambda done: bar.update(done, steps),
            tensorboard=tensorboard,
        )
    if as_json:
        keys = (
            "agent",
            "revenue_rate",
            "ratio",
            "gap_closed",
            "revenue_lost",
            "interval",
            "prices",
            "steps",
            "seed",
            "cut_off",
        )
        return print_json({key: getattr(run, key) for key in keys} | {"out": str(out)})
    print_standings(farm, {f"{run.agent} after {run.steps:,} steps": run.revenue_rate})
    if run.revenue_lost is not None:
        print(f"While learning, it lost {run.revenue_lost:.2%} of the optimum's revenue.\n")
    if run.interval:
        print(
            "Its score is simulated, with a 95% interval of {:.6g} to {:.6g}.".format(*run.interval)
        )
        print("Its prices below are means over the states that it met.\n")
    print_learned(farm, optimum_of(farm).prices, run.prices)
    print(f"The run is in {out}, and its picture is {out / 'learning.png'}.")


def benchmark(
    *,
    out: Annotated[
        Path | None,
        typer.Option(help="The folder to fill or resume. By default, runs/ and the suite's name."),
    ] = None,
    agent: Annotated[
        list[str] | None,
        typer.Option(
            help=f"May be repeated. {_AGENTS} For offline-v1, an estimator or a learner, by its "
            "name or as module:function."
        ),
    ] = None,
    suite: Annotated[
        str | None, typer.Option(help=f"core-v1 by default; one of: {_SUITES}.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Short for --suite quick-v1.")] = False,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            help="Use this scenario and not the suite's; random-SEED and "
            "random-FAMILY-SEED are generated ones. May be repeated."
        ),
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Use this budget and not the suite's.")] = None,
    seeds: Annotated[int | None, typer.Option(help="Use this many seeds.")] = None,
    published: _Published = True,
    workers: Annotated[
        int | None, typer.Option(help="Local processes; one a core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Stop a run that takes longer, as a failure."),
    ] = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run the failed runs of this folder again.")
    ] = False,
    shard: Annotated[
        str | None,
        typer.Option(
            metavar="I/N", help="Run only part I of N, counting from 1, for farmenv join."
        ),
    ] = None,
    profile_from: _ProfileFrom = None,
    as_json: Json = False,
) -> None:
    """Run agents on a suite, and write the results and a report. Run it again to resume."""
    if quick and suite:
        raise InputError("give one of --quick and --suite, not both")
    suite = suite or ("quick-v1" if quick else "core-v1")
    out = out or Path("runs") / suite
    if shard is not None:
        part = Shard.parse(shard)
        with progress_bar("runs") as bar:
            pool = Workers(workers, scheduler, timeout, bar.update, bar.say)
            plan = Plan(suite, agent, scenario, steps, seeds, bar.say)
            results = run_shard(out, part, plan, pool, retry_failed)
        return _report_on_shard(results, out, part, as_json)
    with progress_bar("runs") as bar:
        results = agents.benchmark(
            out,
            agent,
            suite,
            scenarios=scenario,
            steps=steps,
            seeds=seeds,
            published=published,
            workers=workers,
            scheduler=scheduler,
            progress=bar.update,
            timeout=timeout,
            retry_failed=retry_failed,
            status=bar.say,
            profile_from=profile_from or (),
        )
    _report(results, out, as_json)


def join(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The --out of the shards.")],
    *,
    published: _Published = True,
    profile_from: _ProfileFrom = None,
    as_json: Json = False,
) -> None:
    """Check that a benchmark's shards are complete and agree, and write the results and report."""
    _report(join_shards(folder, published, profile_from or []), folder, as_json)


def _report(results: agents.Results, out: Path, as_json: bool) -> None:
    if as_json:
        print_json(summary(results) | {"report": str(out / "report.html")})
    else:
        _print_results(results, out)
    _print_reused(results, out, as_json)
    _exit_if_all_failed(results)


def _report_on_shard(results: agents.Results, out: Path, shard: Shard, as_json: bool) -> None:
    if as_json:
        print_json({"out": str(shard.folder(out)), "failures": results.failures})
    else:
        _print_failures(results)
        print(f"{shard.folder(out)} is finished. Once all are, run: farmenv join {out}")
    _print_reused(results, shard.folder(out), as_json)
    _exit_if_all_failed(results)


def _print_reused(results: agents.Results, out: Path, as_json: bool) -> None:
    if reused := runs_reused(results):
        text = f"{reused:,} of the runs were reused from {out}; for new ones, choose another --out."
        print(text, file=sys.stderr if as_json else sys.stdout)


def _exit_if_all_failed(results: agents.Results) -> None:
    if results.failures and not any_run_succeeded(results):
        print(
            f"error: no run succeeded; the first: {results.failures[0]['error']}", file=sys.stderr
        )
        raise typer.Exit(1)


def _print_results(results: agents.Results, out: Path) -> None:
    for header, *body in all_cells(results).values():
        print_table(header, body, is_heading=lambda row: isinstance(row, Heading))
    _print_failures(results)
    for name, count in Counter(run["agent"] for run in results.cut_off).items():
        print(f"{name} was cut off in {count} of its runs: it {CUT_OFF}.")
    if warned := warned_runs(results):
        print(f"Scoring warned in {len(warned)} of the runs. The first was {warned[0]}.")
    for name, reason in agents_left_out(results).items():
        print(f"{name} was left out: {reason}")
    print(f"The report is {out / 'report.html'}, and its figures are in {out / 'figures'}.")


def _print_failures(results: agents.Results) -> None:
    if failures := results.failures:
        first = "{agent} on {scenario}, seed {seed}: {error}".format(**failures[0])
        print(f"{len(failures)} runs failed. The first: {first}")
        if traceback := failures[0]["traceback"]:
            print(traceback.rstrip())
        print("The report has each failure, and --retry-failed runs them again.")
