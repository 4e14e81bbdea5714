"""Signs that a record breaks the methods' assumptions. They flag a site and never drop it."""

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Floats
from pmdask.common.jit import kernel

#: Two-sided at 1 %, so that about one stationary site in a hundred is flagged by chance.
TREND_Z = 2.5758
#: The lead of the top value over the second, in units of the gap from the second to the tenth.
SUSPECT_LEAD = 6.0
_LOOKED_AT = 10


def has_trend(annual: Floats) -> NDArray[np.bool_]:
    """The Mann-Kendall test on (site, member, year). Members' scores add, as seasons' do."""
    sites, members, years = annual.shape
    score, variance = _kendall(np.ascontiguousarray(annual).reshape(-1, years))
    score, variance = (x.reshape(sites, members).sum(axis=1) for x in (score, variance))
    return np.abs(score) - 1 > TREND_Z * np.sqrt(variance)


def has_suspect_top(values: Floats) -> NDArray[np.bool_]:
    """Whether the first of each row's descending values may be an error."""
    values = values[:, :_LOOKED_AT]
    # A code for "missing" recurs, so the lead is over the next value that differs.
    rest = np.where(values < values[:, :1], values, np.nan)
    second = np.fmax.reduce(rest, axis=1)
    spread = second - np.fmin.reduce(rest, axis=1)
    enough = (np.count_nonzero(~np.isnan(rest), axis=1) >= 4) & (spread > 0)
    return enough & (values[:, 0] - second > SUSPECT_LEAD * spread)


@kernel
def _kendall(series: Floats) -> tuple[Floats, Floats]:
    """Kendall's S for each row, and its variance with the correction for ties."""
    score, variance = np.zeros(len(series)), np.zeros(len(series))
    for site in range(len(series)):
        for i, value in enumerate(series[site]):
            later = series[site, i + 1 :]
            higher = lower = equal = 0
            for j in range(len(later)):
                higher += later[j] > value
                lower += later[j] < value
                equal += later[j] == value
            valid = higher + lower + equal
            score[site] += higher - lower
            # These terms add up to n(n - 1)(2n + 5) / 18, less the same for each group of ties.
            variance[site] += (valid * (valid + 2) - equal * (equal + 2)) / 3
    return score, variance
