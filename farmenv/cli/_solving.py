"""The commands that compute: solve, evaluate and paper."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import farmenv
from farmenv import ConvergenceError, InputError, NoOptimumError, Scenario, baselines
from farmenv._model.layout import layout_of
from farmenv._model.prices import compact_table
from farmenv._plumbing.checks import Floats, within
from farmenv._plumbing.csv_files import write_csv
from farmenv._plumbing.files import filling, refuse_existing, replacing, write_json
from farmenv._plumbing.folders import claimed
from farmenv._plumbing.labels import label
from farmenv.baselines._paper.values import paper_values
from farmenv.baselines._price_tables.price_file import PriceFile
from farmenv.baselines._price_tables.summary import PriceSummary, as_rows
from farmenv.baselines._scoring.evaluate import reference_rates, standing
from farmenv.baselines._solvers.model import PolicyClass
from farmenv.baselines._solvers.solve import METHODS, exact_model
from farmenv.cli._options import (
    Json,
    Overwrite,
    ScenarioArgument,
    Seed,
    overridden,
    with_overrides,
)
from farmenv.cli._output import print_json, print_table, share
from farmenv.cli._prices import in_a_line, print_solution
from farmenv.cli._progress import BracketProgress, progress_bar
from farmenv.cli._typed import PRICES_HELP, typed_prices

if TYPE_CHECKING:
    from farmenv.agents import Run

_FIXED_PRICES = {
    "best fixed price": baselines.best_uniform,
    "infinite-farm price": baselines.infinite_farm,
}


def print_standings(scenario: Scenario, others: Mapping[str, float]) -> None:
    """The reference policies, then `others`, each by its revenue rate."""
    rates = {}
    if standing(scenario, 0.0)[0] is not None:
        overall = exact_model(scenario).policy_class is PolicyClass.ALL
        title = "optimum θ*" if overall else "best on the busy count, θ*"
        rates[title] = reference_rates(scenario)[0]
        for title, policy in _FIXED_PRICES.items():
            with suppress(ConvergenceError):  # The other rows still hold.
                found = policy(scenario)
                price = "for each class" if scenario.classes else f"({found.price:.5g})"
                rates[f"{title} {price}"] = found.revenue_rate
    rows = [
        [name, rate, *map(share, standing(scenario, rate))]
        for name, rate in {**rates, **others}.items()
    ]
    print_table(["policy", "revenue rate", "ratio", "gap closed"], rows)


@with_overrides
def solve(
    scenario: ScenarioArgument = "paper",
    *,
    method: Annotated[
        str, typer.Option(help=f"One of: {', '.join(METHODS)}.")
    ] = "policy-iteration",
    grid: Annotated[int | None, typer.Option(help="Allow only a grid of this many prices.")] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every price to this CSV file.")
    ] = None,
    picture: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the prices in a PNG, SVG or PDF file.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    overrides: dict[str, Any],
) -> None:
    """Find the optimal prices and their revenue rate θ*."""
    farm = overridden(Scenario.load(scenario), overrides)
    _check_files(farm, csv, picture, overwrite)
    with progress_bar("solving") as bar:
        solution = baselines.solve(farm, method=method, grid=grid, progress=BracketProgress(bar))
    if csv:
        tables = {"price": solution.prices, "opportunity_cost": solution.opportunity_costs}
        write_csv(csv, *as_rows(farm, tables), overwrite=overwrite)
    if picture:
        _draw(farm, solution.prices, picture, overwrite)
    if as_json:
        rate = price = None
        with suppress(NoOptimumError):  # A grid has a best price even where the farm has none.
            uniform = baselines.best_uniform(farm)
            rate, price = uniform.revenue_rate, uniform.price
        fixed_price = {"uniform_revenue_rate": rate, "uniform_price": price}
        return print_json(vars(solution) | fixed_price | {"scenario": farm.to_dict()})
    print_standings(farm, {f"best on {grid} prices": solution.revenue_rate} if grid else {})
    print_solution(farm, solution, has_optimum=standing(farm, 0.0)[0] is not None)
    print(f"These prices are the best among {solution.optimal_among}.")
    print(f"They block {solution.blocking:.2%} of jobs.")
    print(_bounds_in_words(farm, *solution.bounds, is_on_a_grid=bool(grid)))
    for path in filter(None, (csv, picture)):
        print(f"Wrote {path}.")


def _bounds_in_words(farm: Scenario, low: float, high: float, *, is_on_a_grid: bool) -> str:
    model = exact_model(farm)
    overall = model.policy_class.brackets_optimum and not is_on_a_grid
    best = "The optimum over all policies" if overall else "The best of that kind"
    if not model.layout.follows_clock:
        return f"{best} is proved to lie between {low:.12g} and {high:.12g}."
    return f"{best} is at least {low:.12g}, and is estimated to be at most {high:.12g}."


def _check_files(farm: Scenario, csv: Path | None, picture: Path | None, overwrite: bool) -> None:
    """Before the work, which may be long."""
    for path in filter(None, (csv, picture)):
        refuse_existing(path, overwrite)
        if math.isinf(farm.servers):
            raise InputError("when servers is inf there is no table of prices to write or draw")
    if csv and picture and csv.resolve() == picture.resolve():
        raise InputError("--csv and --picture must name two files")
    if picture and picture.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--picture must end in .png, .svg or .pdf, not {picture.name!r}")


def _draw(farm: Scenario, prices: Floats, path: Path, overwrite: bool) -> None:
    from farmenv._plumbing.figures import BLUE
    from farmenv.baselines._price_tables.picture import Drawn, with_prices

    figure, _ = with_prices(PriceSummary(farm, prices), [Drawn("optimal", BLUE, prices)])
    with replacing(path, overwrite) as scratch:
        figure.savefig(scratch)


def _is_described_by_its_prices(run: "Run") -> bool:
    """On a cycle, a run's prices are means over each slot."""
    if run.interval or not layout_of(run.scenario).follows_clock:
        return not run.interval
    earned = exact_model(run.scenario).earnings(run.prices).revenue_rate
    return math.isclose(earned, run.revenue_rate, rel_tol=1e-6)


@with_overrides
def evaluate(
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="SCENARIO", help="A name or a file. By default, the run's, or paper."
        ),
    ] = None,
    *,
    prices: Annotated[str | None, typer.Option(help=PRICES_HELP)] = None,
    run: Annotated[Path | None, typer.Option(help="Take the prices from a saved run.")] = None,
    simulate: Annotated[
        bool,
        typer.Option("--simulate", help="Estimate by simulation, which takes any distributions."),
    ] = False,
    arrivals: Annotated[int, typer.Option(help="Arrivals to simulate.")] = 10**7,
    seed: Seed = 0,
    as_json: Json = False,
    overrides: dict[str, Any],
) -> None:
    """Score given prices exactly. SCENARIO may also be a saved run, to score it on its own farm."""
    from farmenv.agents import load_run

    scenario = scenario or str(run or "paper")
    saved = load_run(scenario) if (Path(scenario) / "run.json").is_file() else None
    other = load_run(run) if run else None
    farm = overridden(saved.scenario if saved else Scenario.load(scenario), overrides)
    if prices is not None and run is not None:
        raise InputError("give one of --prices and --run, not both")
    saved = other or saved
    if prices is None and saved and saved.unfinished:
        warnings.warn(f"this run is unfinished ({saved.unfinished})", stacklevel=1)
    if prices is None and saved and not _is_described_by_its_prices(saved):
        raise InputError(
            "this run's agent is stochastic or uses more than the state, so no table of prices "
            "describes it; its score is in its run.json, and evaluate_agent can score it again"
        )
    with typed_prices(prices) as typed:
        quoted: Any = saved and saved.prices if typed is None else typed
        if quoted is None:
            raise InputError("give --prices (such as --prices 1.2,1.3,1.4,1.5,1.8) or --run FOLDER")
        if isinstance(quoted, Path):
            quoted = PriceFile(quoted).for_scenario(farm)
        elif typed is not None:
            compact_table(farm, typed)
    if prices is None and saved and saved.scenario != farm:
        with within("the run's prices are for another kind of farm"):
            compact_table(farm, quoted)
    if simulate:
        estimate = farmenv.simulate(farm, quoted, arrivals, seed)
        if as_json:
            ratio = gap_closed = None
            with suppress(InputError):  # There is no exact optimum to compare with.
                ratio, gap_closed = standing(farm, estimate.revenue_rate)
            return print_json(vars(estimate) | {"ratio": ratio, "gap_closed": gap_closed})
        row = [
            f"{estimate.arrivals:,}",
            estimate.revenue_rate,
            *estimate.interval,
            estimate.blocking,
        ]
        header = ["arrivals simulated", "revenue rate", "95% from", "to", "blocking"]
        print_table(header, [row])
        return print(f"The prices were {in_a_line(quoted)}.")
    score = baselines.evaluate(farm, quoted)
    if as_json:
        return print_json(vars(score))
    print_standings(farm, {"these prices": score.revenue_rate})
    print(f"The prices were {in_a_line(quoted)}.")
    print(f"These prices block {score.blocking:.2%} of jobs.")


def paper(
    *,
    out: Annotated[Path, typer.Option(help="The folder for the figures.")] = Path("runs/paper"),
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Redraw the paper's figures, and set each published value beside ours."""
    from farmenv.baselines._paper.figures import draw_paper

    refuse_existing(out, overwrite, folder=True)
    values = paper_values()
    agreeing = sum(value.agrees for value in values)
    rows = [vars(v) | {"tolerance": v.tolerance, "agrees": v.agrees} for v in values]
    summary = {"version": 1, "values": rows, "all_agree": agreeing == len(values)}
    with claimed(out, overwrite), filling(out) as scratch:
        draw_paper(values, scratch)
        write_json(scratch / "values.json", summary)
    if as_json:
        return print_json(summary)
    table = []
    for v in values:
        printed = f"{v.published}, a misprint for {v.corrected}" if v.corrected else v.published
        verdict = "yes" if v.agrees else "NO"
        table.append(
            [label(v.figure), label(v.series), f"{v.x:g}", printed, f"{v.ours:.4f}", verdict]
        )
    print_table(["figure", "series", "at", "published", "ours", "agrees"], table, left=2)
    print(f"{agreeing} of {len(values)} values agree. The figures are in {out}.")
