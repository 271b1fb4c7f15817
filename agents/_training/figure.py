"""The picture of one run, and each agent's colour in every figure."""

import zlib
from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.figures import GREY, INK, literal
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


# An agent's colour follows from its name, so that it is the same in every figure and report.


#: Greys are left to the reference policies. Agents of one family have neighbouring hues.
_BUILT_IN = {
    "model-based": "#1f5fbf",
    "model-based-online": "#17becf",
    "fitted-value": "#8fb8ea",
    "differential-ac": "#111111",
    "stream-ac": "#c2185b",
    "stream-q": "#00897b",
    "ppo": "#ff7f0e",
    "ppo-average": "#d62728",
    "ppo-long": "#a3480b",
    "ppo-recurrent": "#7f1d1d",
    "ppo-default": "#ffc07a",
    "a2c": "#d4b106",
    "sac": "#2ca02c",
    "rvi-sac": "#0b5d3b",
    "dqn": "#9acd6b",
    "differential-q": "#9467bd",
    "rvi-q": "#e377c2",
    "psrl": "#4b1d82",
    "ucrl2": "#c9b3e6",
    "bandit": "#8c564b",
    "stream-bandit": "#5d3a1a",
    "untrained": "#cdb9a5",
    # These meet only model-based and each other.
    "model-form": "#17becf",
    "doubly-robust": "#d62728",
    "stationary-ratio": "#ff7f0e",
    "model": "#d4b106",
    "naive": "#8c564b",
    "pessimistic": "#2ca02c",
    "behaviour-cloning": "#9467bd",
}
_OTHERS = ("#e6007e", "#00a896", "#5a5aff", "#7a7a00", "#800020", "#ff8f8f", "#005f73", "#b400ff")


def colours_of(agents: Iterable[str]) -> dict[str, str]:
    """If two of a user's agents would share a colour, the later by name takes the next free one."""
    colours: dict[str, str] = {}
    for agent in sorted(agents):
        first = zlib.crc32(agent.encode(errors="replace")) % len(_OTHERS)
        wishes = _OTHERS[first:] + _OTHERS[:first]
        free = next((colour for colour in wishes if colour not in colours.values()), wishes[0])
        colours[agent] = _BUILT_IN.get(agent, free)
    return colours
