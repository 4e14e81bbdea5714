"""The GEV and the GPD fitted by L-moments, after Hosking (1990).

Both have one quantile function, level = mean + scale · (exp(ξ (z − centre)) − 1) / ξ, in a
reduced variate z: −log(−log F) for the GEV, and −log(1 − F) for the GPD. In this form nothing
cancels as ξ passes through 0.
"""

import math

import numpy as np

from pmdask.common.arrays import Floats, Integers
from pmdask.common.jit import kernel

#: The columns of a fit.
MEAN, SCALE, CENTRE, SHAPE = range(4)

_LOG_2 = math.log(2)
_LOG_3_HALVES = math.log(1.5)
_ZETA_2, _ZETA_3 = math.pi**2 / 6, 1.2020569031595942


@kernel
def fit(values: Floats, counts: Integers, noise: float, pareto: bool) -> Floats:
    """Fit the first `counts` values of each descending row.

    The shape is NaN where no distribution has those L-moments: with fewer than three values, or
    when all but one are equal to within `noise`. The scale is infinite where the sums overflow.
    """
    fits = np.full((len(values), 4), np.nan)
    for site in range(len(values)):
        if counts[site] < 3:
            continue
        mean, spread, skewness = _sample_moments(values[site, : counts[site]], noise)
        if not math.isfinite(spread):
            fits[site, SCALE] = np.inf
        elif abs(skewness) < 1:
            shape = (3 * skewness - 1) / (1 + skewness) if pareto else _gev_shape(skewness)
            if shape >= 1:
                continue
            fits[site, MEAN], fits[site, SHAPE] = mean, shape
            if pareto:
                fits[site, SCALE] = spread * (2 - shape)
                fits[site, CENTRE] = _inverse_growth(-shape, 1.0)
            else:
                fits[site, SCALE] = spread / _growth(shape, _LOG_2)
                fits[site, CENTRE] = _gev_centre(shape)
    return fits


@kernel
def quantiles(fits: Floats, variates: Floats) -> Floats:
    """The level of each reduced variate, one row a site."""
    levels = np.empty_like(variates)
    for site in range(len(fits)):
        mean, scale, centre, shape = fits[site]
        for column in range(variates.shape[1]):
            levels[site, column] = mean + scale * _growth(shape, variates[site, column] - centre)
    return levels


@kernel
def reduced_variates(fits: Floats, levels: Floats) -> Floats:
    """The reduced variate of one level a site: infinite outside the distribution's bounds."""
    variates = np.empty_like(levels)
    for site in range(len(fits)):
        mean, scale, centre, shape = fits[site]
        variates[site] = centre + _inverse_growth(shape, (levels[site] - mean) / scale)
    return variates


@kernel
def _sample_moments(descending: Floats, noise: float) -> tuple[float, float, float]:
    """The mean, L-scale and L-skewness, from the gaps so that a large offset costs no digits."""
    count = len(descending)
    excess = second = third = 0.0
    for above in range(1, count):
        gap = descending[above - 1] - descending[above]
        if gap > noise * abs(descending[above]):
            below = count - above
            term = gap * (above * below / (count * (count - 1)))
            excess += gap * (above / count)
            second += term
            third += term * ((below - above) / (count - 2))
    return descending[-1] + excess, second, third / second


@kernel
def _gev_shape(skewness: float) -> float:
    """Solve (3^ξ − 2^ξ) / (2^ξ − 1) = (1 + skewness) / 2."""
    target = math.log((1 + skewness) / 2)
    shape = 0.0
    # The log of the left side has a slope between 0.52 and 0.70 for all ξ < 1, so each step
    # with a fixed slope gains nearly a digit.
    for _ in range(30):
        found = shape * _LOG_2 + math.log(_growth(shape, _LOG_3_HALVES) / _growth(shape, _LOG_2))
        change = (target - found) / 0.6
        shape += change
        if abs(change) < 1e-14:
            break
    return shape


@kernel
def _gev_centre(shape: float) -> float:
    """log Γ(1 − ξ) / ξ, by its series where 1 − ξ would round ξ away."""
    if abs(shape) < 1e-4:
        return np.euler_gamma + shape * (_ZETA_2 / 2 + shape * _ZETA_3 / 3)
    return math.lgamma(1 - shape) / shape


@kernel
def _growth(shape: float, variate: float) -> float:
    return variate if shape == 0 else math.expm1(shape * variate) / shape


@kernel
def _inverse_growth(shape: float, growth: float) -> float:
    if shape * growth <= -1:
        return math.copysign(np.inf, growth)
    return growth if shape == 0 else math.log1p(shape * growth) / shape
