"""The paper's interpolated predictor, and the curve through it that never falls with the period.

A level is X_N + u · (X_N − X₁), and u = f₁ τ̃^A u_α + f₂ t̃^B u_β is called the excess here.
"""

import math
from typing import NamedTuple

import numpy as np

from pmdask.common.arrays import Floats
from pmdask.common.jit import inlined, kernel
from pmdask.common.simd import decayed, exp, log, log1p
from pmdask.theory.elemental import elemental, log_positions
from pmdask.theory.exponents import RATIOS, exponents_at, octave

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
def batch_statistics(columns: Floats) -> Floats:
    """The fields of `Statistics` after the first, by field and sample.

    Each column is a top N with no ties, largest first.
    """
    top, count = columns.shape
    # A literal 0 would be compiled as a signature of its own.
    log_t, log_tau = log_positions(columns, top - 1), log_positions(columns, np.int64(0))
    tail_index = elemental(columns, log_t)
    batch_table = np.empty((5, count))
    for lane in range(count):
        batch_table[0, lane] = tail_index[lane]
        batch_table[1, lane] = log_t[lane] / (top - 2)
        batch_table[2, lane] = log_tau[lane] / (top - 2)
    for lane in range(count):
        xi, highest = tail_index[lane], columns[0, lane]
        softening = log1p(exp(-abs(xi)))
        last_tau = (highest - columns[1, lane]) / (highest - columns[top - 1, lane])
        batch_table[3, lane] = min(xi, 0.0) - softening
        batch_table[4, lane] = min(-xi, 0.0) - softening + log(last_tau)
    return batch_table


@inlined
def statistics(batch_table: Floats, top: int, lane: int) -> Statistics:
    """One sample of those that `batch_statistics` gives."""
    s = batch_table
    return Statistics(top, s[0, lane], s[1, lane], s[2, lane], s[3, lane], s[4, lane])


@inlined
def terms(sample: Statistics, exponents: Exponents) -> tuple[float, float]:
    """The heavy-tail and the bounded-tail term of the formula, whose sum is u."""
    a, b, lam, rho = exponents
    heavy = -lam * (sample.top - 2) * sample.log_t
    bounded = -rho * (sample.top - 2) * sample.log_tau
    return (
        exp(sample.log_heavy_weight + a * sample.log_tau + heavy) * decayed(heavy),
        exp(sample.log_bounded_weight + b * sample.log_t - bounded) / decayed(bounded),
    )


@kernel
def trace_knots(batch_table: Floats, top: int, rows: Floats) -> Floats:
    """By tabulated ratio: the two terms and the largest u so far, each by sample.

    `rows` is this N's part of `exponent_table`, as far as it is needed.
    """
    count = batch_table.shape[1]
    knots = np.empty((len(rows), 3, count))
    for k in range(len(rows)):
        exponents = rows[k, 0], rows[k, 1], rows[k, 2], rows[k, 3]
        heavy, bounded, highest = knots[k, 0], knots[k, 1], knots[k, 2]
        for lane in range(count):
            heavy[lane], bounded[lane] = terms(statistics(batch_table, top, lane), exponents)
        for lane in range(count):
            u, before = heavy[lane] + bounded[lane], knots[k - 1, 2, lane] if k else 0.0
            highest[lane] = before if u <= before else u
    return knots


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
    the next. `knots` are this sample's and reach `octave(ratio)`; `exponents` are those of `ratio`.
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
