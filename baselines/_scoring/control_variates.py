"""The mean of noisy samples, sharpened by noises whose own mean is known to be 0."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from farmenv._plumbing.checks import Floats


class MeanEstimate(NamedTuple):
    mean: float
    #: Half the width of its 95% interval.
    margin: float
    #: The correlation of each sample's error with the next one's. The interval assumes it is 0.
    correlation: float = 0.0


def adjusted_mean(samples: Floats, controls: Floats) -> MeanEstimate:
    """The intercept a of the regression  sample_i = a + Σ_j c_j·controls[j, i] + error_i.

    The samples are independent. Each control has the mean 0, so a is the samples' mean with the
    luck that the controls explain taken out. The interval is Student's.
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
