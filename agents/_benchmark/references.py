"""The policies that know the model, which every table shows beside the agents."""

from collections.abc import Callable
from typing import Any

from farmenv._checks import within
from farmenv._errors import InputError
from farmenv._scenario import Scenario
from farmenv.agents._benchmark.results import Reference
from farmenv.agents._benchmark.suite import Suite
from farmenv.baselines import best_two_price, best_uniform, evaluate, fluid, infinite_farm, solve

_POLICIES: dict[str, Callable[[Scenario], Any]] = {
    "optimum": lambda farm: solve(farm).prices,
    "optimum on the grid": lambda farm: solve(farm, grid=41).prices,
    "best two prices": lambda farm: best_two_price(farm).prices,
    "best uniform price": lambda farm: best_uniform(farm).prices,
    "fluid price": lambda farm: fluid(farm).prices,
    "infinite-farm price": lambda farm: infinite_farm(farm).prices,
}


def references(suite: Suite) -> list[Reference]:
    rows = []
    for name, table in suite.scenarios.items():
        with within(f"scenario {name}"):
            rows += _on_scenario(name, Scenario.from_dict(table))
    return rows


def _on_scenario(name: str, farm: Scenario) -> list[Reference]:
    rows = []
    for policy, prices_for in _POLICIES.items():
        try:
            score = evaluate(farm, prices_for(farm))
        except InputError:
            if policy == "optimum":
                raise
            continue  # The farm is past this policy's limit on K.
        if score.ratio is None or score.gap_closed is None:
            raise InputError("one price is already optimal, so there is no gap to close")
        prices = score.prices.tolist() if policy == "optimum" else []
        rows.append(
            Reference(policy, name, score.revenue_rate, score.ratio, score.gap_closed, prices)
        )
    best, uniform = solve(farm).revenue_rate, best_uniform(farm).revenue_rate
    return [*rows, Reference("no sales", name, 0.0, 0.0, -uniform / (best - uniform), [])]
