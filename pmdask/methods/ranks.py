"""Levels within the record, which need no model: the k-th largest value has the period span / k.

Between ranks the level is linear in the period. For an exponential tail, that matches
probability exactly.
"""

import math

import numpy as np

from pmdask.common.arrays import Floats
from pmdask.common.jit import kernel

#: The relative rounding error that is forgiven in a period at the end of its range.
ROUNDING = 1e-12


@kernel
def rank_level(descending: Floats, span: float, period: float) -> float:
    """The level of a period of at most `span`; NaN if it lies below the row's smallest value."""
    rank = span / period
    if not rank < descending.size + 1:
        return np.nan
    nearest = round(rank)
    if abs(rank - nearest) <= ROUNDING * rank:
        return descending[nearest - 1] if nearest <= descending.size else np.nan
    above = math.floor(rank)
    if not 1 <= above < descending.size:
        return np.nan
    high, low = descending[above - 1], descending[above]
    return low + (high - low) * (above * (above + 1 - rank) / rank)


@kernel
def rank_period(descending: Floats, span: float, level: float) -> float:
    """The period of a level no higher than the largest value; NaN if it is below the smallest."""
    for above in range(descending.size):
        low = descending[above]
        if low == level:
            return span / (above + 1)
        if low < level:
            if above == 0:
                break
            share = (level - low) / (descending[above - 1] - low)
            return span / (above + 1) * (1 + share / above)
    return np.nan


def at_each_site(periods: Floats, sites: int) -> Floats:
    """Give periods that are common to the sites, or already by site, as (site, period)."""
    return np.array(np.broadcast_to(periods, (sites, np.shape(periods)[-1])), np.float64, order="C")


def rank_levels(descending: Floats, span: Floats, periods: Floats) -> Floats:
    """`rank_level` by site and period; NaN too for a period beyond the record."""
    return _rank_levels(descending, span, at_each_site(periods, len(span)))


@kernel
def _rank_levels(descending: Floats, span: Floats, periods: Floats) -> Floats:
    levels = np.full(periods.shape, np.nan)
    for site in range(len(descending)):
        for column, period in enumerate(periods[site]):
            if period <= span[site]:
                levels[site, column] = rank_level(descending[site], span[site], period)
    return levels


@kernel
def rank_periods(descending: Floats, span: Floats, levels: Floats) -> Floats:
    """`rank_period` of one level a site; NaN too for a level above the record."""
    periods = np.empty(len(descending))
    for site in range(len(descending)):
        periods[site] = rank_period(descending[site], span[site], levels[site])
    return periods
