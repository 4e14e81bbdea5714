"""A power function that the compiler can vectorise.

The C library's `exp` and `log` are calls, so a loop over them runs one element at a time, and
that loop is most of the pooled method's work. These have no branches and no tables.
"""

import math

import numpy as np

from pmdask.common.jit import kernel

_LOG_TWO = math.log(2)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_SERIES = tuple(2 / k for k in range(17, 0, -2))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
# Adding this rounds a number to a whole one, which is then in the lowest bits.
_ROUNDER = 1.5 * 2.0**52


@kernel
def power(base: float, exponent: float) -> float:
    """base ** exponent to about 13 digits, for a positive base and a result of at most 1.

    A result below 1e-300 comes out as about 1e-300.
    """
    bits = np.float64(base).view(np.int64)
    octaves = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (octaves << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for coefficient in _LOG_SERIES:
        series = series * (ratio * ratio) + coefficient
    logarithm = max(exponent * (np.int32(octaves) * _LOG_TWO + ratio * series), -690.0)

    rounded = logarithm * (1 / _LOG_TWO) + _ROUNDER
    rest = logarithm - (rounded - _ROUNDER) * _LOG_TWO
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return series * np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
