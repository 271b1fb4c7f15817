"""The policies that know the model, which every table shows beside the agents."""

from collections.abc import Callable
from functools import lru_cache

from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, within
from farmenv._plumbing.errors import InputError
from farmenv.agents._benchmark.results import Facts, Reference
from farmenv.agents._training.rules import Rules
from farmenv.agents._training.suite import Suite
from farmenv.baselines import best_two_price, best_uniform, evaluate, fluid, infinite_farm, solve
from farmenv.baselines._price_tables.summary import PriceSummary
from farmenv.baselines._scoring.evaluate import standing
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.mixing import mixing_time, state_count
from farmenv.baselines._solvers.solve import optimum_of


def _policies(rules: Rules) -> dict[str, Callable[[Scenario], Floats]]:
    return {
        "optimum": lambda farm: optimum_of(farm).prices,
        "optimum on the grid": lambda farm: solve(farm, grid=rules.grid).prices,
        "best two prices": lambda farm: best_two_price(farm).prices,
        "best uniform price": lambda farm: best_uniform(farm).prices,
        "fluid price": lambda farm: fluid(farm).prices,
        "infinite-farm price": lambda farm: infinite_farm(farm).prices,
    }


def references(suite: Suite) -> tuple[list[Reference], dict[str, Facts]]:
    """With each scenario's facts, which need the same optimum."""
    rows, facts = [], {}
    for name, table in suite.scenarios.items():
        with within(f"scenario {name}"):
            farm = Scenario.from_dict(table)
            facts[name] = _facts(farm)
            rows += _on_scenario(name, farm, suite.rules)
    return rows, facts


def scenario_facts(suite: Suite) -> dict[str, Facts]:
    return {name: _facts(Scenario.from_dict(table)) for name, table in suite.scenarios.items()}


@lru_cache(maxsize=256)  # A tuner asks for the same farms in each trial.
def _facts(farm: Scenario) -> Facts:
    return Facts(state_count(farm), mixing_time(farm))


@lru_cache(maxsize=256)
def _on_scenario(name: str, farm: Scenario, rules: Rules) -> list[Reference]:
    model, tables = exact_model(farm), {}
    for policy, prices_for in _policies(rules).items():
        try:
            tables[policy] = prices_for(farm)
        except (
            InputError
        ):  # The farm is past this policy's limit on K, or outside the paper's model.
            if policy == "optimum":
                raise
    tables |= {policy: solve(view).prices for policy, view in model.simplified().items()}
    rows = []
    for policy, prices in tables.items():
        rate = evaluate(model.fully_shown, prices).revenue_rate
        kept = (
            PriceSummary(farm).by_busy_count(prices).ravel().tolist() if policy == "optimum" else []
        )
        rows.append(Reference(policy, name, rate, *_standing(farm, rate), kept))
    return [*rows, Reference("no sales", name, 0.0, *_standing(farm, 0.0), [])]


def _standing(farm: Scenario, revenue_rate: float) -> tuple[float, float]:
    ratio, gap_closed = standing(farm, revenue_rate)
    if ratio is None or gap_closed is None:
        raise InputError("a fixed price is already optimal, so there is no gap to close")
    return ratio, gap_closed
