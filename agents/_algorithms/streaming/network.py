"""The network and the optimiser of the stream-x agents (Elsayed, Vasan and Mahmood, 2024).

A hidden layer is linear, then normalised with no parameters, then a leaky ReLU. Weights start
sparse. They learn by overshooting-bounded gradient descent (ObGD), with an eligibility trace z:

    z → decay·z + the gradient
    w → w + δ·z·min(α, 1 / (κ·max(|δ|, 1)·‖z‖₁))
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from farmenv._compile import compiled_for_long_sums, inlined
from farmenv._plumbing.checks import Floats, Ints

_LEAK, _VARIANCE_FLOOR, _SPARSITY = 0.01, 1e-5, 0.9


class StreamNetwork:
    """`weights` has each layer's matrix in turn, with a row for each unit that ends in its bias."""

    def __init__(
        self, widths: Sequence[int], step_size: float, kappa: float, rng: np.random.Generator
    ) -> None:
        self.weights = np.concatenate([_sparse(*pair, rng).ravel() for pair in pairwise(widths)])
        self.trace = np.zeros_like(self.weights)
        self._widths, self._step_size, self._kappa = np.array(widths), step_size, kappa

    def __call__(self, states: Floats) -> Floats:
        outputs = np.empty((len(states), self._widths[-1]))
        _evaluate(self.weights, self._widths, states, outputs)
        return outputs

    def learn(self, state: Floats, slopes: Floats, decay: float, error: float) -> None:
        """The gradient is that of the sum of the outputs at `state`, each times its slope."""
        size = _add_gradient(self.weights, self._widths, state, slopes, decay, self.trace)
        step = self._step_size / max(self._step_size * self._kappa * max(abs(error), 1) * size, 1)
        self.weights += step * error * self.trace


def _sparse(inputs: int, units: int, rng: np.random.Generator) -> Floats:
    """Each unit keeps at least one input."""
    kept = np.arange(inputs) < max(inputs - math.ceil(_SPARSITY * inputs), 1)
    weights = rng.uniform(-1, 1, (units, inputs)) / math.sqrt(inputs) * kept
    return np.column_stack([rng.permuted(weights, axis=1), np.zeros(units)])


@inlined
def _forward(weights: Floats, widths: Ints, values: Floats, spreads: Floats) -> None:
    """Fill the rows of `values` after the first with each layer's output."""
    start = 0
    for layer in range(1, len(widths)):
        inputs, outputs = values[layer - 1, : widths[layer - 1]], values[layer, : widths[layer]]
        for unit in range(len(outputs)):
            row = weights[start : start + len(inputs) + 1]
            total = row[-1]
            for index in range(len(inputs)):
                total += row[index] * inputs[index]
            outputs[unit] = total
            start += len(row)
        if layer < len(widths) - 1:
            mean, spreads[layer] = outputs.mean(), math.sqrt(outputs.var() + _VARIANCE_FLOOR)
            for unit in range(len(outputs)):
                normalised = (outputs[unit] - mean) / spreads[layer]
                outputs[unit] = max(normalised, _LEAK * normalised)


@compiled_for_long_sums
def _evaluate(weights: Floats, widths: Ints, states: Floats, outputs: Floats) -> None:
    values, spreads = np.empty((len(widths), widths.max())), np.empty(len(widths))
    for row in range(len(states)):
        values[0, : widths[0]] = states[row]
        _forward(weights, widths, values, spreads)
        outputs[row] = values[-1, : widths[-1]]


@compiled_for_long_sums
def _add_gradient(
    weights: Floats, widths: Ints, state: Floats, slopes: Floats, decay: float, trace: Floats
) -> float:
    """Backpropagate into the decayed trace, and return its L1 norm."""
    values, spreads = np.empty((len(widths), widths.max())), np.empty(len(widths))
    values[0, : widths[0]] = state
    _forward(weights, widths, values, spreads)
    end, size = len(weights), 0.0
    for layer in range(len(widths) - 2, -1, -1):
        inputs = np.append(values[layer, : widths[layer]], 1.0)
        below = np.zeros(len(inputs))
        for slope in slopes[::-1]:
            row, traces = weights[end - len(inputs) : end], trace[end - len(inputs) : end]
            for index in range(len(inputs)):
                below[index] += slope * row[index]
                traces[index] = decay * traces[index] + slope * inputs[index]
                size += abs(traces[index])
            end -= len(inputs)
        if layer:
            leaks = np.where(inputs[:-1] > 0, 1.0, _LEAK)
            normalised, slopes = inputs[:-1] / leaks, below[:-1] * leaks
            slopes -= slopes.mean() + normalised * (slopes * normalised).mean()
            slopes /= spreads[layer]
    return size
