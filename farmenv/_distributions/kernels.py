"""Compiled loops that turn uniform and normal draws into those of a distribution, in place."""

import math

import numpy as np

from farmenv._compile import compiled_in_place, inlined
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


# A logarithm and an exponential for compiled loops, good to a few units in the last place.
#
# Most processors take NumPy's one number at a time, and drawing jobs is mostly that. These have no
# branch and no table, so a loop takes several at once. They also give the same bits everywhere.


#: log 2 in two parts. The first is short, so that its whole multiples are exact.
_LOG_2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG_2_LOW = 1.9082149292705877e-10
_MANTISSA_BITS, _ROOT_OF_HALF = 52, int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH = tuple(2 / (2 * n + 1) for n in range(10))
_EXP = tuple(1 / math.factorial(n) for n in range(14))


@inlined
def quick_log(x: float) -> float:
    """For a positive, normal x = 2ᵏ·m, by  log m = 2·atanh((m − 1) / (m + 1))  with m near 1."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_OF_HALF) >> _MANTISSA_BITS
    m = np.int64(bits - (power << _MANTISSA_BITS)).view(np.float64)
    s = (m - 1) / (m + 1)
    z, c = s * s, _ATANH
    z2 = z * z
    # Two interleaved halves, so that the processor need not wait for each product.
    even = c[0] + z2 * (c[2] + z2 * (c[4] + z2 * (c[6] + z2 * c[8])))
    odd = c[1] + z2 * (c[3] + z2 * (c[5] + z2 * (c[7] + z2 * c[9])))
    return float(np.int32(power) * (_LOG_2_HIGH + _LOG_2_LOW) + s * (even + z * odd))


@inlined
def quick_exp(x: float) -> float:
    """eˣ = 2ᵏ·eʳ, by Taylor's series for the small r. Beyond ±700, x counts as that."""
    x = min(max(x, -700.0), 700.0)
    power = np.floor(x * (1 / (_LOG_2_HIGH + _LOG_2_LOW)) + 0.5)
    r, c = x - power * _LOG_2_HIGH - power * _LOG_2_LOW, _EXP
    z = r * r
    even = c[0] + z * (c[2] + z * (c[4] + z * (c[6] + z * (c[8] + z * (c[10] + z * c[12])))))
    odd = c[1] + z * (c[3] + z * (c[5] + z * (c[7] + z * (c[9] + z * (c[11] + z * c[13])))))
    # Adding 2⁵² leaves a whole number in the last bits, which then move up into the exponent.
    exponent = np.float64(power + (2.0**_MANTISSA_BITS + 1023)).view(np.int64)
    return float((even + r * odd) * np.int64(exponent << _MANTISSA_BITS).view(np.float64))
