"""Control variates: noises whose mean is known to be 0, and the regression that removes them."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from farmenv._model.buyers import Buyers
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats
from farmenv.baselines._scoring.recording import Steps


class ControlVariates(NamedTuple):
    """Each has the mean 0 under any policy, since no policy sees the job before it quotes."""

    #: Whether the job bought, less the chance that it would.
    sale: Floats
    #: The same, weighted by the opportunity cost of the server.
    costly_sale: Floats
    #: How much longer than its class's mean an accepted job runs, in mean durations.
    long_job: Floats
    #: `extra_interarrival` times the jobs that may end in it. Its mean is 0 for renewal arrivals.
    long_interarrival: Floats


class Expectations:
    """What was to be expected of some quotes, and how they fared against that."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._buyers = scenario, Buyers(scenario)

    def chance_of_sale(self, steps: Steps) -> Floats:
        return self._buyers.chance(steps.price, steps.found) * ~steps.blocked

    def income(self, steps: Steps, chance: Floats) -> Floats:
        """In the price of a typical job."""
        income: Floats = steps.price * self._buyers.weight(steps.job_class) * chance
        return income

    def extra_interarrival(self, steps: Steps) -> Floats:
        """The next interarrival time over its mean, less 1."""
        return steps.interarrival * self._scenario.arrival_rate - 1

    def control_variates(self, steps: Steps, chance: Floats, cost: Floats) -> ControlVariates:
        sale = steps.accepted - chance
        overrun = steps.duration - self._buyers.durations[steps.job_class]
        return ControlVariates(
            sale=sale,
            costly_sale=sale * cost,
            long_job=steps.accepted * overrun * self._scenario.service_rate,
            long_interarrival=self.extra_interarrival(steps) * (steps.busy + steps.accepted),
        )


class MeanEstimate(NamedTuple):
    mean: float
    #: Half the width of its 95% interval.
    margin: float
    #: The correlation of each sample's error with the next one's. The interval assumes it is 0.
    correlation: float = 0.0


def adjusted_mean(samples: Floats, controls: Floats) -> MeanEstimate:
    """The intercept a of the regression  sample_i = a + Σ_j c_j·controls[j, i] + error_i.

    The samples are independent. Each control has the mean 0, so a is the samples' mean with the
    noise that the controls explain taken out. The interval is Student's.
    """
    varying = controls[controls.std(axis=1) > 1e-12 * np.abs(controls).max(initial=0)]
    standardised = varying / varying.std(axis=1, keepdims=True)
    design = np.vstack([np.ones(len(samples)), standardised]).T
    to_coefficients = np.linalg.pinv(design, rcond=1e-8)
    residuals = samples - design @ (to_coefficients @ samples)
    freedom = len(samples) - design.shape[1]
    to_intercept = to_coefficients[0]
    error = np.sqrt(residuals @ residuals / freedom * (to_intercept @ to_intercept))
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300)
    margin = stdtrit(freedom, 0.975) * error
    return MeanEstimate(float(to_intercept @ samples), float(margin), float(correlation))
