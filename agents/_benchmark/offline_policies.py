"""The logging and target policies of the offline suite. They are frozen with it."""

from functools import cached_property

import numpy as np
from scipy.special import softmax

from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError
from farmenv.agents._offline.dataset import FEWEST_ARRIVALS, MOST_ARRIVALS
from farmenv.agents._offline.grid_farm import GridFarm
from farmenv.baselines import best_uniform, solve

QUALITIES = ("random", "near-fixed", "near-optimal")
#: In steps of the grid: the standard deviation of a logging policy's actions, and of a target's.
_LOGGING_SPREAD, _TARGET_SPREAD = 2.0, 1.0
#: The share of a logging policy's actions that are uniform, so that any price may be tried.
_UNIFORM_SHARE = 0.1
#: Targets that quote about so many times the optimal prices, or the best fixed ones.
_SCALED = {
    f"{centre} x{factor}": (centre, factor)
    for centre, factors in (("optimal", (0.5, 0.8, 1.3)), ("fixed", (0.3, 0.7, 1.6)))
    for factor in factors
}
TARGETS = ("optimal", "fixed", *_SCALED, "half random", "random")
#: The larger logs are so many times the smaller.
_SIZE_RATIO = 20


def logs_of(steps: int) -> list[tuple[str, int]]:
    """The quality and the size of each of a run's logs."""
    if not _SIZE_RATIO * FEWEST_ARRIVALS <= steps <= MOST_ARRIVALS:
        raise InputError(
            f"steps, the size of the larger logs, must be from {_SIZE_RATIO * FEWEST_ARRIVALS:,} "
            f"to {MOST_ARRIVALS:,}, not {steps:,}"
        )
    return [(quality, size) for size in (steps // _SIZE_RATIO, steps) for quality in QUALITIES]


class SuitePolicies:
    """On one farm, with an even grid of so many prices."""

    def __init__(self, farm: GridFarm, grid: int) -> None:
        self._farm, layout = farm, farm.layout
        optimal = layout.padded(solve(farm.scenario, grid=grid).prices).ravel()
        fixed = np.reshape(best_uniform(farm.scenario).price, -1)
        by_class = [farm.actions.actions(price, number, 0.0) for number, price in enumerate(fixed)]
        #: The action at each observation.
        self._centres = {
            "fixed": np.array(by_class)[farm.states.job_class],
            "optimal": np.abs(farm.prices - optimal[:, None]).argmin(axis=1),
        }
        self._uniform = np.full(farm.shape, 1 / farm.shape[1])
        self._is_blocked = ~np.tile(layout.fits.ravel(), layout.levels)

    @cached_property
    def logging(self) -> dict[str, Floats]:
        near = [self._around(centre, _LOGGING_SPREAD) for centre in self._centres.values()]
        mixed = [(1 - _UNIFORM_SHARE) * each + _UNIFORM_SHARE * self._uniform for each in near]
        return self._finished(dict(zip(QUALITIES, [self._uniform, *mixed], strict=True)))

    @cached_property
    def targets(self) -> dict[str, Floats]:
        actions = np.eye(self._farm.shape[1])
        optimal, fixed = actions[self._centres["optimal"]], actions[self._centres["fixed"]]
        scaled = [
            self._around(factor * self._centres[centre], _TARGET_SPREAD)
            for centre, factor in _SCALED.values()
        ]
        policies = optimal, fixed, *scaled, (optimal + self._uniform) / 2, self._uniform
        return self._finished(dict(zip(TARGETS, policies, strict=True)))

    def _around(self, centres: Floats, spread: float) -> Floats:
        """A normal distribution over the actions, about each observation's centre."""
        actions = np.arange(self._farm.shape[1])
        distances = (actions - np.minimum(centres, actions[-1])[:, None]) / spread
        return np.asarray(softmax(-(distances**2) / 2, axis=1))

    def _finished(self, policies: dict[str, Floats]) -> dict[str, Floats]:
        """All quote the top price to a blocked job, so knowing of blocking gains nothing."""
        top = np.eye(self._farm.shape[1])[-1]
        return {name: np.where(self._is_blocked[:, None], top, p) for name, p in policies.items()}
