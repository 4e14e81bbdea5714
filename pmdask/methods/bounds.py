"""The part of a quantile's uncertainty that comes from counting, and needs no model of the tail."""

import numpy as np
from scipy.special import ndtri, polygamma

from pmdask.common.arrays import Floats, Integers

#: The chance that the true quantile lies beyond each bound.
TAIL_CHANCE = 0.05
#: Each of two such bounds lies this many standard errors from a normal estimate.
BOUND_SCORE = float(ndtri(1 - TAIL_CHANCE))


def bounding_ranks(span: Floats, periods: Floats, *, peaks: bool) -> Floats:
    """The fractional ranks of the lower and the upper bound, as (2, site, period).

    The number of draws above the true quantile is binomial, or Poisson for peaks. These are its
    Cornish–Fisher quantiles.
    """
    chance = 0.0 if peaks else 1 / periods
    mean = (span if peaks else span - 1)[:, None] / periods
    score = ndtri([1 - TAIL_CHANCE, TAIL_CHANCE])[:, None, None]
    skew = (score**2 - 1) * (1 - 2 * chance) / 6
    return np.asarray(mean + 0.5 + score * np.sqrt(mean * (1 - chance)) + skew)


def values_at(descending: Floats, ranks: Floats) -> Floats:
    """Each row's values at fractional ranks from 1, which stop at the ends of the row."""
    last = np.maximum(np.count_nonzero(~np.isnan(descending), axis=1) - 1, 0)[:, None]
    place = np.clip(ranks - 1, 0, last)
    above = place.astype(np.int64)
    rows = np.arange(len(descending))[:, None]
    high, low = descending[rows, above], descending[rows, np.minimum(above + 1, last)]
    return np.asarray(high + (place - above) * (low - high))


def rate_moments(span: Floats, top: Integers, *, peaks: bool) -> Floats:
    """How far the true rate above the N-th largest value may be from N / span.

    Gives the mean, deviation and skewness of the log of their ratio, as (site, 3). The rate is
    beta distributed, or gamma for peaks, so the cumulants of its log are polygamma functions.
    """
    orders = np.arange(3)[:, None]
    cumulants = polygamma(orders, top)
    cumulants[0] -= np.log(top)
    if not peaks:
        cumulants -= polygamma(orders, span)
        cumulants[0] += np.log(span)
    mean, variance, third = cumulants
    deviation = np.sqrt(variance)
    return np.column_stack([mean, deviation, third / (variance * deviation)])
