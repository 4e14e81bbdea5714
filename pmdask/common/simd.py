"""Exponentials, logarithms and powers that the compiler can vectorise.

The C library's are calls, so a loop over them runs one element at a time. These have no branches
and no tables. They use plain IEEE operations, so a value has the same bits in any lane.
"""

import math

import numpy as np

from pmdask.common.jit import inlined

LOG_TWO = math.log(2)
# log 2 in two parts, of which the first times any exponent is exact.
_LOG_TWO_HIGH, _LOG_TWO_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST_NORMAL = float(np.finfo(np.float64).smallest_normal)
_LOG_SERIES = tuple(2 / k for k in range(19, 0, -2))
_EXPM1_SERIES = tuple(1 / math.factorial(k) for k in range(12, 0, -1))
# Adding this rounds a number to a whole one, which is then in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial by Horner's rule. The coefficient of the highest power comes first."""
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@inlined
def split(x: float) -> tuple[float, int]:
    """Find m and k with x = m 2^k and m from √½ to √2. m is NaN unless x is positive and normal."""
    bits = np.float64(x).view(np.int64)
    octaves = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (octaves << 52)).view(np.float64)
    return (mantissa if x >= _SMALLEST_NORMAL else np.nan), int(octaves)


@inlined
def log(x: float) -> float:
    """The logarithm of a finite number; NaN where `split` gives it."""
    mantissa, octaves = split(x)
    ratio = (mantissa - 1) / (mantissa + 1)
    return float(np.int32(octaves) * LOG_TWO + ratio * _polynomial(_LOG_SERIES, ratio * ratio))


@inlined
def log1p(x: float) -> float:
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded


@inlined
def _reduce(x: float) -> tuple[float, int]:
    """Find p and k with exp(x) = (1 + p) 2^k."""
    rounded = x * (1 / LOG_TWO) + _ROUNDER
    whole = rounded - _ROUNDER
    rest = x - whole * _LOG_TWO_HIGH - whole * _LOG_TWO_LOW
    octaves = int(np.float64(rounded).view(np.int64)) - _ROUNDER_BITS
    return _polynomial(_EXPM1_SERIES, rest) * rest, octaves


@inlined
def _two_to(octaves: int) -> float:
    return np.int64((octaves + 1023) << 52).view(np.float64)


@inlined
def exp(x: float) -> float:
    part, octaves = _reduce(-750.0 if x < -750 else 750.0 if x > 750 else x)
    # In two halves, so that the result overflows and underflows as it should.
    half = octaves >> 1
    return (1 + part) * _two_to(half) * _two_to(octaves - half)


@inlined
def power(base: float, exponent: float) -> float:
    """base ** exponent, for a positive base and a result of at most 1.

    A result below 1e-300 comes out as about 1e-300, which saves the care that `exp` takes.
    """
    part, octaves = _reduce(max(exponent * log(base), -690.0))
    return (1 + part) * _two_to(octaves)


@inlined
def decayed(x: float) -> float:
    """1 − exp(−x), for x ≥ 0."""
    part, octaves = _reduce(-50.0 if x > 50 else -x)
    scale = _two_to(octaves)
    return (1 - scale) - scale * part
