"""The paper's interpolated predictor, and the curve through it that never falls with the period.

A level is X_N + u · (X_N − X₁), and u = f₁ τ̃^A u_α + f₂ t̃^B u_β is called the excess here.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmdask.jit import kernel
from pmdask.theory.elemental import elemental, log_gaps
from pmdask.theory.exponents import RATIOS, exponents_at, octave

Floats = NDArray[np.float64]

#: A, B, λ and ρ at one ratio.
Exponents = tuple[float, float, float, float]

# The formula leaves u = 0 almost vertically, so that a rounding error in r = 1 would show in the
# level. Over this much of r it is scaled in from zero.
_RAMP = 1e-4


class Statistics(NamedTuple):
    """All that the predictor takes from a sample. None of it depends on location or scale."""

    top: int
    tail_index: float
    #: The logarithms of the geometric means t̃ and τ̃.
    log_t: float
    log_tau: float
    #: The logarithms of f₁ and of f₂ τ_{N−2}.
    log_heavy_weight: float
    log_bounded_weight: float


@kernel
def statistics(descending: Floats) -> Statistics:
    """Summarise a top N with no ties, largest first."""
    top, highest, lowest = descending.size, descending[0], descending[-1]
    inner, scale = descending[1:-1], 1 / (highest - lowest)
    tail_index = elemental(descending)
    softening = math.log1p(math.exp(-abs(tail_index)))
    return Statistics(
        top,
        tail_index,
        log_gaps(inner, lowest, scale) / (top - 2),
        log_gaps(inner, highest, scale) / (top - 2),
        min(tail_index, 0.0) - softening,
        min(-tail_index, 0.0) - softening + math.log((highest - inner[0]) * scale),
    )


@kernel
def terms(sample: Statistics, exponents: Exponents) -> tuple[float, float]:
    """The heavy-tail and the bounded-tail term of the formula, whose sum is u."""
    a, b, lam, rho = exponents
    heavy = -lam * (sample.top - 2) * sample.log_t
    bounded = -rho * (sample.top - 2) * sample.log_tau
    return (
        math.exp(sample.log_heavy_weight + a * sample.log_tau + heavy) * -math.expm1(-heavy),
        math.exp(sample.log_bounded_weight + b * sample.log_t - bounded) / -math.expm1(-bounded),
    )


@kernel
def trace_knots(sample: Statistics, rows: Floats, knots: Floats) -> None:
    """Fill each row of `knots` with the two terms at a tabulated ratio, and the largest u so far.

    `rows` is this N's part of `exponent_table`.
    """
    highest = 0.0
    for k in range(len(knots)):
        heavy, bounded = terms(sample, (rows[k, 0], rows[k, 1], rows[k, 2], rows[k, 3]))
        if not heavy + bounded <= highest:
            highest = heavy + bounded
        knots[k, 0], knots[k, 1], knots[k, 2] = heavy, bounded, highest


@kernel
def _surely_rises(sample: Statistics, rows: Floats, knots: Floats, upper: int) -> bool:
    """Whether the formula provably rises from tabulated ratio `upper - 1` to the next.

    The constraints give d log λ / d log r ≥ 1 / log r and d log ρ / d log r ≤ −1. From these
    follows a least slope of each term's logarithm against log r.
    """
    lower = upper - 1
    power = -rows[lower, 2] * (sample.top - 2) * sample.log_t
    heavy_slope = max(1.0, power) / (upper + 1) + (rows[upper, 0] - rows[lower, 0]) * sample.log_tau
    heavy_slope /= math.log(2)
    bounded_slope = 1 + 2 * max(0.0, rows[upper, 1] - rows[lower, 1]) * sample.log_t
    if bounded_slope < 0:
        return False
    if heavy_slope >= 0:
        return True
    fastest_fall = -heavy_slope * knots[upper, 0] * 2**-heavy_slope
    return fastest_fall <= bounded_slope * knots[lower, 1]


@kernel
def excess(
    sample: Statistics, rows: Floats, knots: Floats, ratio: float, exponents: Exponents
) -> float:
    """u at a ratio above 1: the formula where it rises, and never less than at a lower ratio.

    Over a doubling of r in which the formula might fall, u passes geometrically from one knot to
    the next. `knots` must reach `octave(ratio)`, and `exponents` be those of `ratio`.
    """
    upper = octave(ratio)
    ceiling = knots[upper, 2]
    if ratio == RATIOS[upper] or math.isnan(ceiling):
        return ceiling
    floor = knots[upper - 1, 2] if upper else 0.0
    if upper == 0 or _surely_rises(sample, rows, knots, upper):
        heavy, bounded = terms(sample, exponents)
        return min(max(heavy + bounded, floor), ceiling) * min(1.0, (ratio - 1) / _RAMP)
    share = math.log2(ratio / RATIOS[upper - 1])
    return min(max(floor ** (1 - share) * ceiling**share, floor), ceiling)


@kernel
def ratio_of_excess(sample: Statistics, rows: Floats, knots: Floats, target: float) -> float:
    """The least ratio at which u reaches `target`, which lies between 0 and the last knot."""
    upper = 0
    while knots[upper, 2] < target:
        upper += 1
    low, high = RATIOS[upper] / 2, RATIOS[upper]
    while high - low > 1e-12 * high:
        middle = (low + high) / 2
        if excess(sample, rows, knots, middle, exponents_at(rows, sample.top, middle)) < target:
            low = middle
        else:
            high = middle
    return high
