"""A logarithm and an exponential for compiled loops, good to a few units in the last place.

Most processors take NumPy's one number at a time, and drawing jobs is mostly that. These have no
branch and no table, so a loop takes several at once. They also give the same bits everywhere.
"""

import math

import numpy as np

from farmenv._compile import inlined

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
