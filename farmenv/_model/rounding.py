"""Warning of prices that miss a valuation by a rounding error."""

import warnings

import numpy as np

from farmenv._model.layout import Layout
from farmenv._model.scenario import Scenario, job_classes
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import ScoreWarning

#: A float32 action is off by up to about this share of the price that its top stands for.
_FLOAT32 = float(np.finfo(np.float32).eps)
#: A price that is further above a valuation, as a share of it, is meant to be so.
_MOST_EXCESS = 1e-4
#: A valuation that a smaller share of a class has is not worth a warning.
_LEAST_SHARE = 0.01


def warn_if_just_above_valuations(scenario: Scenario, layout: Layout, table: Floats) -> None:
    """A job buys at exactly its valuation, so a hair more loses all of the jobs that have it."""
    for number, each in enumerate(job_classes(scenario)):
        values, shares = each.valuation.atoms()
        for value in values[shares >= _LEAST_SHARE]:
            with_delay = layout.padded(table)[:, number] + layout.delay_costs[number]
            excess = with_delay[:, layout.fits[number]] - value
            least = excess.min(where=excess > 0, initial=np.inf)
            if least > _MOST_EXCESS * value:
                continue
            if least <= _FLOAT32 * max(value, scenario.price_bounds[number]):
                return warnings.warn(
                    f"a price is only {least:.1g} above what jobs with the valuation {value:g} "
                    "would pay, as after rounding to float32, so none of them buys; lower it by a "
                    "millionth of the price bound, or use as_policy, which rounds down",
                    ScoreWarning,
                    stacklevel=2,
                )
