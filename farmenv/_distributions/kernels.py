"""Compiled loops that turn uniform and normal draws into those of a distribution, in place."""

import numpy as np

from farmenv._compile import compiled_in_place
from farmenv._distributions.quick_maths import quick_exp, quick_log
from farmenv._plumbing.checks import Floats, Ints


@compiled_in_place
def to_exponentials(uniforms: Floats, mean: float) -> None:
    for n in range(len(uniforms)):
        uniforms[n] = quick_log(1.0 - uniforms[n]) * -mean


@compiled_in_place
def to_lognormals(normals: Floats, sigma: float, mean: float) -> None:
    for n in range(len(normals)):
        normals[n] = mean * quick_exp(sigma * (normals[n] - sigma / 2))


@compiled_in_place
def exponentiate(logs: Floats) -> None:
    for n in range(len(logs)):
        logs[n] = quick_exp(logs[n])


@compiled_in_place
def stretch(draws: Floats, chosen: Ints, lines: Floats) -> None:
    """Each draw x becomes a + b·x, where (a, b) is the row of `lines` that is chosen for it."""
    for n in range(len(draws)):
        line = np.uint64(chosen[n])
        draws[n] = lines[line, 0] + lines[line, 1] * draws[n]


@compiled_in_place
def choose(uniforms: Floats, edges: Floats, chosen: Ints) -> None:
    """How many of the rising `edges` each uniform draw reaches."""
    for n in range(len(chosen)):
        chosen[n] = 0
    for edge in edges:
        for n in range(len(chosen)):
            chosen[n] += uniforms[n] >= edge


@compiled_in_place
def group_starts(chosen: Ints, starts: Ints) -> None:
    """Where each distribution's draws begin, once grouped. `starts` holds zeros at first."""
    for number in range(len(starts) - 1):
        count = 0
        for n in range(len(chosen)):
            count += chosen[n] == number
        starts[number + 1] = starts[number] + count


@compiled_in_place
def ungroup(grouped: Floats, chosen: Ints, starts: Ints, draws: Floats) -> None:
    """Hand each place the next draw of its distribution. This uses `starts` up."""
    for n in range(len(draws)):
        number = np.uint64(chosen[n])
        draws[n] = grouped[np.uint64(starts[number])]
        starts[number] += 1
