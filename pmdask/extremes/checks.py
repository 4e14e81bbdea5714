"""Signs that a record breaks the methods' assumptions. They flag a site and never drop it."""

import numpy as np
from numpy.typing import NDArray

from pmdask.jit import kernel
from pmdask.methods.base import Floats

#: Two-sided at 1 %, so that about one stationary site in a hundred is flagged by chance.
TREND_Z = 2.5758
#: The lead of the top value over the second, in units of the gap from the second to the tenth.
SUSPECT_LEAD = 6.0
#: Often a code for "missing", but possible as a reading.
_COMMON_CODES = np.array([-99.99, -99.9, -99, 99.99, 999, 999.9, 9999, 9999.9, 99999], np.float32)


def has_trend(annual: Floats) -> NDArray[np.bool_]:
    """The Mann-Kendall test on (site, member, year). Members' scores add, as seasons' do."""
    sites, members, years = annual.shape
    score, variance = _kendall(np.ascontiguousarray(annual).reshape(-1, years))
    score, variance = (x.reshape(sites, members).sum(axis=1) for x in (score, variance))
    return np.abs(score) - 1 > TREND_Z * np.sqrt(variance)


def has_suspect_top(values: Floats, *, sign: float) -> NDArray[np.bool_]:
    """Whether the first of each row's descending values may be an error."""
    if values.shape[1] < 5:
        return np.zeros(len(values), bool)
    spread = values[:, 1] - np.fmin.reduce(values[:, 4:10], axis=1)
    far_ahead = (spread > 0) & (values[:, 0] - values[:, 1] > SUSPECT_LEAD * spread)
    # A code that recurs has no lead over the second value, but it has over the first real one.
    with np.errstate(over="ignore"):
        is_code = np.isin((sign * values[:, 0]).astype(np.float32), _COMMON_CODES)
    return far_ahead | (is_code & (values[:, 0] == values[:, 1]))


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
