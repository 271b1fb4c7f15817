"""What a benchmark is to run: its suite and its agents."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from farmenv._model.scenario import Scenario, ScenarioLike
from farmenv._plumbing.checks import Floats, within
from farmenv._plumbing.errors import InputError, missing_extra
from farmenv.agents._benchmark.identity import CODE, Sources, code_digest, sources_of
from farmenv.agents._benchmark.offline_task import OfflineTask, method_config
from farmenv.agents._benchmark.results import Facts, Manifest, Reference
from farmenv.agents._benchmark.storage import (
    FORMAT_VERSION,
    PUBLISHED,
    load_manifest,
    published_suites,
)
from farmenv.agents._benchmark.tasks import Entry, Task, TrainingTask
from farmenv.agents._training.choice import AgentLike
from farmenv.agents._training.config import absent_extra, agent_config
from farmenv.agents._training.runs import library_versions
from farmenv.agents._training.suite import Rules, Suite, load_suite, without_farms
from farmenv.baselines import best_two_price, best_uniform, evaluate, fluid, infinite_farm, solve
from farmenv.baselines._price_tables.summary import PriceSummary
from farmenv.baselines._scoring.evaluate import standing
from farmenv.baselines._solvers.mdp import mixing_time, state_count
from farmenv.baselines._solvers.solve import exact_model, optimum_of


def entry_for(given: AgentLike, suite: Suite) -> Entry:
    return method_config(given) if suite.is_offline else agent_config(given, suite.settings)


def _stored_form(config: Entry, sources: Sources) -> dict[str, Any]:
    """A config as stored. A user's agent is known by its code too, so an edit is a new agent."""
    if config.kind is None:
        return config.to_dict()
    return config.to_dict() | {CODE: code_digest(config.kind, sources)}


class Plan:
    def __init__(
        self,
        name: str,
        agents: Sequence[AgentLike] | None,
        scenarios: Sequence[ScenarioLike] | None,
        steps: int | None,
        seeds: int | None,
        status: Callable[[str], None] | None,
    ) -> None:
        """The arguments are those of `benchmark`. The farms come last, since they take longest."""
        suite, self._say = without_farms(name), status or (lambda text: None)
        absent = {} if agents else {a: extra for a in suite.agents if (extra := absent_extra(a))}
        chosen = agents or [name for name in suite.agents if name not in absent]
        configs = [entry_for(agent, suite) for agent in chosen]
        self.configs = {each.name: each for each in configs}
        if len(self.configs) < len(chosen):
            raise InputError(
                "two of the agents have the same name; give each its own, as NAME=AGENT"
            )
        self.left_out = {name: str(missing_extra("it", extra)) for name, extra in absent.items()}
        self.sources = sources_of(each.kind for each in configs if each.kind)
        #: These three are as a manifest holds them.
        self.agents = {each.name: _stored_form(each, self.sources) for each in configs}
        self.versions = library_versions(deep=any(each.is_deep for each in configs))
        self.know_the_model = [each.name for each in configs if each.knows_model]
        self._published = load_manifest(PUBLISHED / name) if name in published_suites() else None
        known = self._published.suite.scenarios if self._published else None
        self.suite = load_suite(name, scenarios, steps, seeds, known)

    def tasks(self) -> list[Task[Any]]:
        suite = self.suite
        kind: type[Task[Any]] = OfflineTask if suite.is_offline else TrainingTask
        farms = {name: Scenario.from_dict(table) for name, table in suite.scenarios.items()}
        return [
            kind(each, name, farm, suite.budget(each.name), seed, suite.rules)
            for each in self.configs.values()
            for name, farm in farms.items()
            for seed in range(suite.seeds)
        ]

    def manifest(self) -> Manifest:
        """This solves each scenario that the suite's published results do not hold."""
        rows, facts, published = [], {}, self._published
        for name, table in self.suite.scenarios.items():
            if published and published.suite.scenarios.get(name) == table:
                rows += [row for row in published.references if row.scenario == name]
                facts[name] = published.facts[name]
                continue
            self._say(f"solving {name}")
            with within(f"scenario {name}"):
                facts[name] = _facts(farm := Scenario.from_dict(table))
                rows += references(name, farm, self.suite.rules)
        return Manifest(
            version=FORMAT_VERSION,
            suite=self.suite,
            agents=self.agents,
            versions=self.versions,
            references=rows,
            left_out=self.left_out,
            published=[],
            know_the_model=self.know_the_model,
            facts=facts,
        )


# The policies that know the model, which every table shows beside the agents.


def _policies(rules: Rules) -> dict[str, Callable[[Scenario], Floats]]:
    return {
        "optimum": lambda farm: optimum_of(farm).prices,
        "optimum on the grid": lambda farm: solve(farm, grid=rules.grid).prices,
        "best two prices": lambda farm: best_two_price(farm).prices,
        "best uniform price": lambda farm: best_uniform(farm).prices,
        "fluid price": lambda farm: fluid(farm).prices,
        "infinite-farm price": lambda farm: infinite_farm(farm).prices,
    }


def scenario_facts(suite: Suite) -> dict[str, Facts]:
    return {name: _facts(Scenario.from_dict(table)) for name, table in suite.scenarios.items()}


@lru_cache(maxsize=256)  # A tuner asks for the same farms in each trial.
def _facts(farm: Scenario) -> Facts:
    return Facts(state_count(farm), mixing_time(farm))


@lru_cache(maxsize=256)
def references(name: str, farm: Scenario, rules: Rules) -> list[Reference]:
    model, tables = exact_model(farm), {}
    for policy, prices_for in _policies(rules).items():
        try:
            tables[policy] = prices_for(farm)
        except InputError:  # The farm is past this policy's limit, or outside the paper's model.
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
