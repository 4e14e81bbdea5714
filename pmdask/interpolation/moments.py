"""The three numbers that stand for a gauge's draws, and how far chance moves them.

They are the mean, the L-scale and the L-skewness (Hosking, 1990): of all the annual extremes, which
are then taken to be GEV, or of the draws above some period, which are taken to be GPD.
"""

from functools import cache

import numpy as np
from scipy.special import gamma

from pmdask.common.arrays import Floats, Integers
from pmdask.interpolation.curves import shape_of

#: The fewest draws whose moments are used.
FEWEST_DRAWS = 5
#: The most by which the top draw may lead the second, in gaps from the second to the tenth.
_MOST_LEAD = 10.0
_SIMULATED_COUNTS = (5, 12, 30, 80)
_SIMULATED_SAMPLES = 2000
_DRAWS_AT_ONCE = 2**20


def l_moments(descending: Floats, counts: Integers) -> Floats:
    """Give the first three L-moments of each row's first `counts` values, as (row, 3)."""
    width = int(counts.max(initial=1))
    step = max(_DRAWS_AT_ONCE // width, 1)
    parts = (slice(first, first + step) for first in range(0, max(len(counts), 1), step))
    return np.concatenate([_l_moments(descending[part, :width], counts[part]) for part in parts])


def without_wild_tops(descending: Floats) -> Floats:
    """Cap a value that is surely an error, such as 9999, which would spread to the neighbours."""
    top = descending[:, :10]
    rest = np.where(top < top[:, :1], top, np.nan)
    second = np.fmax.reduce(rest, axis=1)
    gap = second - np.fmin.reduce(rest, axis=1)
    can_tell = (np.isfinite(rest).sum(axis=1) >= 7) & (gap > 0)
    return np.minimum(descending, np.where(can_tell, second + _MOST_LEAD * gap, np.inf)[:, None])


def sampling_errors(skewness: float, counts: Integers, *, pareto: bool) -> tuple[Floats, Floats]:
    """Give the bias (gauge, 3) and the covariance (gauge, 3, 3) of samples of those sizes.

    They are of the mean in L-scales, the log of the L-scale, and the L-skewness.
    """
    # The heaviest tails have no variance, and the simulation would not settle.
    shape = min(shape_of(skewness, pareto), 0.4)
    biases, covariances = [], []
    for count in _SIMULATED_COUNTS:
        draws = _standard_levels(_variates(count, pareto), shape, pareto)
        mean, scale, third = _l_moments(draws, np.full(len(draws), count)).T
        errors = np.stack([mean, np.log(scale), third / scale - _skewness(shape, pareto)])
        centred = errors - errors.mean(axis=1, keepdims=True)
        # The sample's mean is unbiased, so all that the simulation would show there is noise.
        biases.append(count * errors.mean(axis=1) * [0, 1, 1])
        covariances.append(count * (centred[:, None] * centred).mean(axis=-1).ravel())
    sizes, ladder = np.log(counts), np.log(_SIMULATED_COUNTS)
    columns = [np.interp(sizes, ladder, one) / counts for one in np.c_[biases, covariances].T]
    return np.column_stack(columns[:3]), np.column_stack(columns[3:]).reshape(-1, 3, 3)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _l_moments(descending: Floats, counts: Integers) -> Floats:
    count, above = counts[:, None].astype(np.float64), np.arange(descending.shape[1])
    below = count - 1 - above
    # Measured from the top value, a large offset costs no digits.
    values = np.where(below >= 0, descending - descending[:, :1], 0) / count
    second = (below - above) / (count - 1)
    third = below * (below - 1) - 4 * below * above + above * (above - 1)
    third /= (count - 1) * (count - 2)
    sums = [(values * weights).cumsum(axis=1)[:, -1] for weights in (1, second, third)]
    return np.column_stack([descending[:, 0] + sums[0], *sums[1:]])


@cache
def _variates(count: int, pareto: bool) -> Floats:
    """Simulate samples of the reduced variate, each in descending order."""
    waits = np.random.default_rng(count).exponential(size=(_SIMULATED_SAMPLES, count))
    # The top draws of a long record are the first points of a Poisson process.
    return -np.log(waits.cumsum(axis=1) / (count + 0.5) if pareto else np.sort(waits))


def _standard_levels(variates: Floats, shape: float, pareto: bool) -> Floats:
    """Give the levels of a distribution with mean 0 and L-scale 1."""
    if pareto:
        return np.asarray((2 - shape) * ((1 - shape) * np.exp(shape * variates) - 1) / shape)
    return np.asarray((np.exp(shape * variates) / gamma(1 - shape) - 1) / (2**shape - 1))


def _skewness(shape: float, pareto: bool) -> float:
    return (1 + shape) / (3 - shape) if pareto else float(2 * (3**shape - 1) / (2**shape - 1) - 3)
