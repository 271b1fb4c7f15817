"""A farm whose Grid observation is its whole state, and the exact value of a policy on it."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from farmenv._envs.actions import Grid, as_array
from farmenv._model.layout import Layout, layout_of
from farmenv._model.scenario import Scenario, ScenarioLike
from farmenv._plumbing.checks import Floats, at_most, chances_in_rows, table_of_numbers
from farmenv._plumbing.errors import InputError, NotExactError
from farmenv.agents._offline.lessons import require_learned_prices
from farmenv.baselines._solvers.mdp import require_finite_and_shown
from farmenv.baselines._solvers.model import Earnings, ExactModel
from farmenv.baselines._solvers.solve import exact_model

#: In a policy. Each takes 8 bytes, in several copies.
MOST_CHANCES = 20_000_000


def require_state_is_observed(scenario: Scenario) -> None:
    try:
        require_finite_and_shown(scenario)
    except NotExactError as error:
        needed = "an exactly solved farm whose Grid observation is its whole state"
        raise NotExactError(f"offline RL needs {needed}, but {error}") from None


class GridFarm:
    """Its observations are numbered as the entries of its `layout` are."""

    def __init__(self, scenario: ScenarioLike, grid: int | ArrayLike) -> None:
        self.scenario = Scenario.load(scenario)
        require_state_is_observed(self.scenario)
        if np.ndim(grid) > 1:
            raise InputError("grid must be a number or one list of prices, as it was for collect")
        self.layout, self.actions = layout_of(self.scenario), Grid(self.scenario, grid)
        # The environment sorts a list, which would pair a policy's columns with other prices.
        if np.ndim(grid) and not np.array_equal(np.asarray(grid, float), self.actions.grids[0]):
            raise InputError("grid must list its prices in increasing order, each once")
        #: That of a policy.
        self.shape = self.layout.levels * self.layout.fits.size, self.actions.grids.shape[1]
        at_most("observations × actions", self.shape[0] * self.shape[1], MOST_CHANCES, "offline RL")
        #: What each observation shows.
        self.states = self.layout.states(np.arange(self.shape[0]))

    @cached_property
    def prices(self) -> Floats:
        """By observation and action."""
        return np.asarray(self.actions.grids[self.states.job_class])

    def value(self, policy: ArrayLike) -> float:
        chances, model = checked_policy(policy, self.shape), exact_model(self.scenario)
        return earnings_on(model, self.prices, chances).revenue_rate / self.scenario.arrival_rate


def earnings_on(model: ExactModel, prices: Floats, policy: Floats) -> Earnings:
    """Both arrays have a row for each entry of the model's layout, and a column for each action."""
    return model.earnings_of_random(*(_as_tables(model.layout, each) for each in (prices, policy)))


def _as_tables(layout: Layout, by_observation: Floats) -> Floats:
    by_state = by_observation.reshape(*layout.shape[:-1], layout.space.count, -1)
    return by_state[..., : layout.space.columns, :]


def checked_policy(policy: ArrayLike, shape: tuple[int, ...]) -> Floats:
    table = table_of_numbers("policy", as_array(policy) if hasattr(policy, "detach") else policy)
    if table.shape != shape:
        raise InputError(
            f"policy must have the shape {shape}, with a row of chances for each Grid observation "
            f"(a full farm's too) and a column for each action, not the shape {table.shape}"
        )
    return chances_in_rows("policy", table)


def true_value(scenario: ScenarioLike, policy: ArrayLike, *, grid: int | ArrayLike = 41) -> float:
    """A policy's exact mean reward per arrival, in the long run.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.
        policy: The chance of each action, in a row for each observation of the Grid environment.
        grid: A number of prices or an increasing list of them, as in that environment. A policy
            from `learn` is refused on any grid but that of its data set.

    Example:
        >>> round(true_value("paper", [[1, 0]] * 6, grid=[1.0, 1.5]), 4)
        0.2754
    """
    farm = GridFarm(scenario, grid)
    require_learned_prices(policy, checked_policy(policy, farm.shape), farm.prices)
    return farm.value(policy)
