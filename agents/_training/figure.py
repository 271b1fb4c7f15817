"""The picture of one run."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.figures import GREY, INK, literal
from farmenv.agents._training.colours import colours_of
from farmenv.agents._training.curve import Checkpoint
from farmenv.baselines import best_uniform
from farmenv.baselines._price_tables.picture import Drawn, with_prices
from farmenv.baselines._price_tables.summary import PriceSummary
from farmenv.baselines._solvers.solve import optimum_of


def draw_run(
    agent: str,
    scenario: Scenario,
    checkpoints: Sequence[Checkpoint],
    learned: Floats,
    is_unfinished: bool,
) -> Figure:
    """The learning curve, and the learned prices beside the optimal ones."""
    optimum, uniform = optimum_of(scenario), best_uniform(scenario)
    colour = colours_of([agent])[agent]
    agent += " (unfinished)" * is_unfinished
    tables = Drawn("optimal", INK, optimum.prices), Drawn(agent, colour, learned)
    figure, (curve,) = with_prices(PriceSummary(scenario), tables, spare=1)
    name = literal(agent)
    points = [point for point in checkpoints if point.steps] or list(checkpoints)
    rates = [point.revenue_rate for point in points]
    curve.axhline(optimum.revenue_rate, color=INK, label="optimum θ*")
    curve.axhline(uniform.revenue_rate, color=GREY, linestyle="--", label="best fixed price")
    curve.plot(
        [max(point.steps, 1) for point in points], rates, "o-", color=colour, ms=4, label=name
    )
    curve.set(xscale="log", xlabel="arrivals seen", ylabel="revenue rate")
    curve.set_title("Learning curve")
    # The gap is a few percent of θ*, so early scores far below it are left off the axis.
    gap = max(optimum.revenue_rate - min(uniform.revenue_rate, rates[-1]), 1e-3 * rates[-1], 1e-100)
    lowest = max(min(*rates, uniform.revenue_rate), optimum.revenue_rate - 8 * gap)
    curve.set_ylim(lowest - 0.3 * gap, max(optimum.revenue_rate, *rates) + 0.3 * gap)
    curve.legend(frameon=False, loc="lower right")
    return figure
