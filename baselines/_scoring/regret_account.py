"""The noise-free regret of quotes, and its total over a run."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from farmenv._farm.farm import Farm, State
from farmenv._model.scenario import Scenario, farm_of
from farmenv._plumbing.checks import Floats, within
from farmenv.baselines._solvers.model import ExactModel, PolicyClass, Solution
from farmenv.baselines._solvers.solve import exact_model, optimum_of


def mean_income(farm: Farm, state: State, price: Floats, blocked: Any) -> tuple[Floats, Floats]:
    """These quotes' mean income, in the price of a typical job, and their chance of a sale."""
    chance = farm.chance(price, state) * np.logical_not(blocked)
    return price * farm.units[state.class_index] * chance, chance


class QuoteCosts:
    """Each state's opportunity cost b and best margin m(b). Both are 0 where no job fits.

    Its results are in the price of a typical job, which matters where classes are billed by time.
    """

    def __init__(self, model: ExactModel, optimum: Solution) -> None:
        self._layout, self._farm = layout, farm = model.layout, model.farm
        prices, costs = optimum.prices, optimum.opportunity_costs
        margins = layout.padded((prices - costs) * layout.chance(prices)) * layout.fits
        self._costs = layout.padded(costs) * farm.units[:, None]
        self._best_margins = margins * farm.units[:, None]

    def cost(self, state: State) -> Floats:
        return self._layout.look_up(self._costs, state)

    def shortfall(self, state: State, price: Floats, blocked: Any) -> Floats:
        """m(b) − (price − b)·P[V ≥ price]."""
        entry = self._layout.entry(state, len(self._costs))
        income, chance = mean_income(self._farm, state, price, blocked)
        return self._best_margins.take(entry) - income + self._costs.take(entry) * chance

    def value(self, state: State) -> float:
        """The sum of h: what each of these arrivals is worth from then on, up to a constant."""
        layout, total = self._layout, 0.0
        levels = (
            np.broadcast_to(layout.row(state, len(self._costs)), len(state.busy)) // layout.classes
        )
        for index, level in enumerate(levels):
            one = State(state.busy[index], None if state.counts is None else state.counts[index])
            total -= layout.space.cost_of_filling(self._costs[level], one)
        return total + float(layout.look_up(self._best_margins, state).sum())


class Regret:
    """Quoting u in state k costs m(b_k) − (u − b_k)·P[V ≥ u].

    That needs `info` to hold the whole state. Where it is not, a quote costs
    θ*/λ − u·P[V ≥ u], which has the same mean, more noise, and either sign.
    """

    def __init__(self, scenario: Scenario) -> None:
        with within("regret and training are measured against the optimum"):
            optimum, model = optimum_of(scenario), exact_model(scenario)
        self._farm, self._units = model.farm, farm_of(scenario).units_billed
        #: The optimum's mean revenue from one arrival.
        self.best_per_arrival = optimum.revenue_rate / scenario.arrival_rate
        self._best_income = self.best_per_arrival / self._units
        # Ages count even where they are not shown, since an agent with a memory can infer them.
        has_costs = model.policy_class is PolicyClass.ALL and model.regimes == 1
        has_costs = has_costs and not model.has_second_mode(optimum)
        self._costs = QuoteCosts(model, optimum) if has_costs else None

    def of(self, info: Mapping[str, Any]) -> Floats:
        """Of the arrivals whose `info` this is."""
        price, blocked = np.asarray(info["price"]), info["blocked"]
        state = State(*map(info.get, _STATE_KEYS))
        if self._costs is None:
            income = mean_income(self._farm, state, price, blocked)[0]
            return np.asarray(self._units * (self._best_income - income))
        # Only rounding can take this below 0, or on a cycle the width of the optimum's bracket.
        return self._units * np.maximum(self._costs.shortfall(state, price, blocked), 0.0)

    def payment(self, info: Mapping[str, Any]) -> Floats:
        """What these jobs paid. With billing by time, that is for their class's mean duration."""
        units = self._units * self._farm.units[info.get("job_class", 0)]
        return np.asarray(info["price"] * info["accepted"] * units)

    def of_jump(self, before: State, after: State) -> float:
        """What is lost when a reset moves farms from some states to others.

        The costs of quotes count on each farm's going on from the state that they left it in.
        """
        if self._costs is None:
            return 0.0
        return self._units * (self._costs.value(before) - self._costs.value(after))


regret_on = lru_cache(maxsize=16)(Regret)
#: The keys of `info` that hold the fields of a `State`, in order.
_STATE_KEYS = ("busy", "counts", "job_class", "clock")
#: All those that regret depends on.
REGRET_KEYS = ("price", "blocked", *_STATE_KEYS)


class RegretAccount:
    """The total regret of farms that share a scenario. It is worked out for many steps at once."""

    _ARRIVALS_AT_ONCE = 8192

    def __init__(self, scenario: Scenario) -> None:
        self._regret, self._total = regret_on(scenario), 0.0
        self.arrivals = self._settled = 0
        #: Each key's arrays as bytes. That is the quickest copy, and an agent may change `info`.
        self._pending: dict[str, bytearray] = {}

    def record(self, info: dict[str, Any]) -> None:
        if not self._pending:
            keys = filter(info.__contains__, REGRET_KEYS)
            self._pending = {key: bytearray() for key in keys}
            self._forms = {key: (info[key].dtype, info[key].shape[1:]) for key in self._pending}
        for key, pending in self._pending.items():
            pending += info[key].tobytes()
        self.arrivals += len(info["price"])
        if self.arrivals >= self._settled + self._ARRIVALS_AT_ONCE:
            self._settle()

    def record_missed(self, count: int) -> None:
        """Add arrivals that were quoted nothing."""
        self.arrivals, self._settled = self.arrivals + count, self._settled + count
        self._total += count * self._regret.best_per_arrival

    def record_jump(self, before: State, after: State) -> None:
        """Add a reset."""
        self._total += self._regret.of_jump(before, after)

    @property
    def regret(self) -> float:
        self._settle()
        return self._total

    def _settle(self) -> None:
        pending, self._pending, count = self._pending, {}, self.arrivals - self._settled
        self._settled = self.arrivals
        if count:
            # An interruption may have left a step half recorded.
            info = {k: np.frombuffer(raw, self._forms[k], count) for k, raw in pending.items()}
            self._total += float(self._regret.of(info).sum())
