"""What a price is for, and which prices can be posted.

Inside a fit, a price for time is for one unit of it, such as an hour. The scenario that users get
has it for a second, like everything else there.
"""

from dataclasses import dataclass, replace

import numpy as np

from farmenv._distributions import Distribution
from farmenv._logs.estimating.completion import Completion
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.wording import price
from farmenv._model.demand_curve import with_survival
from farmenv._model.layout import busy_count_layout
from farmenv._model.scenario import Scenario, farm_of
from farmenv._plumbing.checks import Floats, one_of, positive
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.time_units import BILLING_UNITS

_MOST_PRICES, _RAREST = 4000, 1e-7


@dataclass(frozen=True, eq=False)
class Terms:
    #: One of `BILLING_UNITS`, or None until the log has been read.
    per: str | None
    #: Every price is a multiple of this.
    step: float | None = None
    #: The only prices at which demand is known.
    tried: Floats | None = None
    #: Of the posted price, on average, after exceptions such as discounts.
    share_paid: float = 1.0

    @classmethod
    def given(cls, scenario: Scenario, per: str | None, step: float | None = None) -> "Terms":
        per = None if per is None else one_of("per", per, BILLING_UNITS)
        if farm_of(scenario).per_time:
            if per == "job":
                raise InputError("--per job contradicts the billing per-time")
            per = per or "second"
        step = None if step is None else positive("round", step)
        if step and step > (scenario.max_price or np.inf):
            raise InputError(f"--round {step:g} leaves no price up to the highest allowed")
        return cls(per, step)

    def for_log(self, completion: Completion) -> "Terms":
        valuations, exposure = completion.valuations, completion.exposure
        tried = valuations.tried if valuations else None
        share_paid = exposure.posted.share_paid if exposure else 1.0
        return Terms(completion.kind.per, self.step, tried, share_paid)

    def require_known(self, prices: Floats, whose: str) -> None:
        if self.tried is not None and (
            prices.min() < self.tried[0] or prices.max() > self.tried[-1]
        ):
            raise InputError(
                f"the log's sales tell only of prices from {price(self.tried[0])} to "
                f"{price(self.tried[-1])}, so {whose} cannot be scored; name a --valuation"
            )

    @property
    def seconds(self) -> float:
        """What a scenario's revenue is too high by, when its prices are for this unit."""
        return BILLING_UNITS[self.per or "job"] or 1

    @property
    def is_for_time(self) -> bool:
        return BILLING_UNITS[self.per or "job"] is not None

    @property
    def has_menu(self) -> bool:
        """Whether only some prices can be posted."""
        return self.step is not None or self.tried is not None

    @property
    def in_words(self) -> str:
        """To follow a price."""
        return f" per {self.per}" * self.is_for_time

    def per_second(self, scenario: Scenario) -> Scenario:
        return _with_prices_times(scenario, 1 / self.seconds)

    def per_unit(self, scenario: Scenario) -> Scenario:
        if self.is_for_time and not farm_of(scenario).per_time:
            raise InputError(f"the scenario is billed per job, so leave out --per {self.per}")
        return _with_prices_times(scenario, self.seconds)

    def for_planning(self, scenario: Scenario) -> Scenario:
        """With each valuation lowered to a price that can be posted, as each best price then is."""
        if not self.has_menu:
            return scenario
        top = scenario.max_price and float(self._rounded(np.array(scenario.max_price), np.floor))
        scenario = scenario.replace(max_price=top)

        def lowered(valuation: Distribution) -> Distribution:
            menu = self._menu(valuation, top or np.inf)
            return with_survival(menu, valuation.survival(menu))

        if not scenario.classes:
            return scenario.replace(valuation=lowered(scenario.valuation))
        classes = [replace(each, valuation=lowered(each.valuation)) for each in scenario.classes]
        return scenario.replace(classes=classes)

    def posted(self, prices: Floats) -> Floats:
        """A planned price that is off the steps is one that nobody pays, so it goes up."""
        return self._rounded(prices, np.ceil)

    def posted_schedule(self, schedule: Schedule) -> Schedule:
        return replace(schedule, table=self.posted(schedule.table))

    def among(self, prices: Floats) -> Floats:
        """For each price, the highest that can be posted and is no higher."""
        if self.tried is None:
            return self._rounded(prices, np.floor)
        menu = self._tried_menu(np.inf)
        return menu[np.maximum(np.searchsorted(menu, prices, "right") - 1, 0)]

    def _rounded(self, prices: Floats, direction: np.ufunc) -> Floats:
        if self.step is None:
            return prices
        return np.asarray(np.round(direction(np.round(prices / self.step, 6)) * self.step, 10))

    def _tried_menu(self, top: float) -> Floats:
        assert self.tried is not None
        lowest = self._rounded(self.tried[0], np.ceil)
        menu = np.maximum(self._rounded(np.minimum(self.tried, top), np.floor), lowest)
        return np.unique(menu[menu <= min(top, self.tried[-1])])

    def _menu(self, valuation: Distribution, top: float) -> Floats:
        if self.tried is not None:
            menu = self._tried_menu(top)
        else:
            counts = np.append(np.arange(1, _MOST_PRICES / 2), np.geomspace(1, 1e12, _MOST_PRICES))
            menu = np.unique(self.among(np.minimum(counts * (self.step or 1), top)))
            menu = menu[valuation.survival(menu) > _RAREST]
        if not len(menu):
            raise InputError("--round or --max-price leaves no price that is known to sell")
        return menu


def _with_prices_times(scenario: Scenario, factor: float) -> Scenario:
    if factor == 1:
        return scenario
    factor *= 1 + 1e-12  # Rounding must not put a valuation below a price that equals it.
    if busy_count_layout(scenario).delay_costs.any():
        raise InputError("a scenario with a waiting cost has prices per second; leave out --per")
    scenario = scenario.replace(max_price=scenario.max_price and scenario.max_price * factor)
    if not scenario.classes:
        return scenario.replace(valuation=scenario.valuation.scaled(factor))
    classes = [
        replace(each, valuation=each.valuation.scaled(factor), price_bound=None)
        for each in scenario.classes
    ]
    return scenario.replace(classes=classes)
