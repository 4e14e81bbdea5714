"""Pool the slope over a region and over each site's neighbours.

What is *expected* of a site is the region's slope, moved some of the way to its neighbours'. The
site's slope is that, moved some of the way to its own. Each move goes only as far as the
differences between slopes exceed what the noise of shared years explains.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from pmdask.common.arrays import Floats, Integers
from pmdask.common.jit import kernel
from pmdask.model.climate.own_slopes import OwnSlopes
from pmdask.model.neighbours import Neighbourhoods

# The share of the slopes' scatter that is noise lies on this grid, which is even in its log odds.
_NOISE_SHARES = 1 / (1 + np.exp(-np.linspace(-30, 14, 2201)))
# Before any data, all shares are equally likely.
_LOG_PRIOR = np.log(_NOISE_SHARES) + np.log1p(-_NOISE_SHARES)


@dataclass(frozen=True)
class RegionSlopes:
    """One row for each region. The slope is NaN where no site of the region has one."""

    slope: Floats
    parts: Floats  # (region, slot)
    #: How far the expected slope lies towards the neighbours', from 0 to 1.
    neighbour_share: Floats
    #: The variance of the true slopes about the expected ones.
    spread_squared: Floats
    #: How unsure that variance leaves the weight of a site's own slope, from 0 to 1.
    weight_doubt: Floats

    @property
    def error(self) -> Floats:
        return np.where(np.isnan(self.slope), np.nan, np.sqrt((self.parts**2).sum(axis=1)))

    @classmethod
    def fit(cls, sample: OwnSlopes, region_count: int) -> Self:
        """Learn from a sample that is in order of region, and whose weights are all positive."""
        slope, parts = np.full(region_count, np.nan), np.zeros((region_count, _slots(sample)))
        edges = np.searchsorted(sample.region, np.arange(region_count + 1))
        regions = {i: slice(*ends) for i, ends in enumerate(pairwise(edges)) if ends[0] < ends[1]}
        for region, rows in regions.items():
            # einsum, unlike BLAS, adds in the same order whatever the number of threads.
            weight = _shares(sample[rows])
            slope[region] = np.einsum("s,s", weight, sample.slope[rows])
            parts[region] = np.einsum("s,st->t", weight, sample.parts[rows])

        found = cls(slope, parts, np.ones(region_count), *np.zeros((2, region_count)))
        near_slope, near_parts = found._expected(sample, sample)
        for region, rows in regions.items():
            own = sample[rows]
            near = near_slope[rows] - slope[region], near_parts[rows] - parts[region]
            apart = own.slope - slope[region], own.parts - parts[region]
            share = _neighbour_share(_shares(own), *near, *apart)
            left = apart[0] - share * near[0], apart[1] - share * near[1]
            found.neighbour_share[region] = share
            found.spread_squared[region], found.weight_doubt[region] = _spread(own, *left)
        return found

    def at_sites(self, sites: OwnSlopes, sample: OwnSlopes) -> tuple[Floats, Floats]:
        """Give each site's slope and its standard error."""
        spread, doubt = self.spread_squared[sites.region], self.weight_doubt[sites.region]
        own = sites.slope, sites.weight, sites.parts
        return _shrink(*own, *self._expected(sites, sample), spread, doubt)

    def _expected(self, sites: OwnSlopes, sample: OwnSlopes) -> tuple[Floats, Floats]:
        """Give the slope that is expected of each site, and its parts."""
        share = self.neighbour_share[sites.region]
        position = np.where(share[:, None] > 0, sites.position, np.nan)
        neighbourhoods = Neighbourhoods(sample.position, sample.region, sample.number)
        rows, nearness = neighbourhoods.around(position, sites.region, sites.number)
        slope, parts = self.slope[sites.region], self.parts[sites.region]
        lenders = (np.array(a) for a in (sample.slope, sample.weight, sample.parts))
        _move_to_neighbours(slope, parts, share, rows, nearness, *lenders)
        return slope, parts


def _slots(sites: OwnSlopes) -> int:
    return int(sites.parts.shape[1])


def _shares(sites: OwnSlopes) -> Floats:
    """Weights from the covariate alone. A site's noise, as measured, moves with its slope."""
    return np.asarray(sites.weight / math.fsum(sites.weight))


def _neighbour_share(
    weight: Floats, near: Floats, near_parts: Floats, own: Floats, own_parts: Floats
) -> float:
    """Regress the sites' true departures from the region on those of their neighbours."""
    scatter = np.einsum("s,s,s", weight, near, near)
    agreement = np.einsum("s,s,s", weight, near, own)
    by_shared_years = np.einsum("s,st,st", weight, near_parts, own_parts)
    return float(np.clip((agreement - by_shared_years) / scatter, 0, 1)) if scatter > 0 else 0.0


def _spread(sites: OwnSlopes, departures: Floats, parts: Floats) -> tuple[float, float]:
    """Give the true variance of the departures from the expected slopes, and `weight_doubt`."""
    weight = _shares(sites)
    if len(weight) == 1:
        # Nothing shows how sites differ, so take them to differ by as much as the noise.
        return float((sites.parts**2).sum()), 0.0
    scatter = float(np.einsum("s,s,s", weight, departures, departures))
    between_years = np.einsum("st,su->tu", weight[:, None] * parts, parts)
    noise = float(np.trace(between_years))
    if not noise > 1e-12 * scatter:
        return scatter, 0.0

    # Noise that the sites share makes a few large patterns, and so has few degrees of freedom.
    np.fill_diagonal(between_years, 0)
    freedom = 1 / max(float(((between_years / noise) ** 2).sum()), 1 / (len(weight) - 1))
    log_chance = _LOG_PRIOR + freedom / 2 * (
        np.log(_NOISE_SHARES) - _NOISE_SHARES * scatter / noise
    )
    chance = np.exp(log_chance - log_chance.max())
    share = float(np.average(_NOISE_SHARES, weights=chance))
    variance = float(np.average((_NOISE_SHARES - share) ** 2, weights=chance))
    return noise * (1 - share) / share, variance / (share * (1 - share))


@kernel
def _move_to_neighbours(
    slope: Floats,
    parts: Floats,
    share: Floats,
    rows: Integers,
    nearness: Floats,
    sample_slope: Floats,
    sample_weight: Floats,
    sample_parts: Floats,
) -> None:
    """Move each site's `slope` and `parts`, in place, that share of the way to its neighbours'."""
    for site in range(slope.size):
        total = 0.0
        for i in range(rows.shape[1]):
            if nearness[site, i] > 0:
                total += nearness[site, i] * sample_weight[rows[site, i]]
        if total == 0:
            continue
        slope[site] *= 1 - share[site]
        parts[site] *= 1 - share[site]
        for i, row in enumerate(rows[site]):
            weight = share[site] * nearness[site, i] * sample_weight[row] / total
            slope[site] += weight * sample_slope[row]
            for slot in range(parts.shape[1]):
                parts[site, slot] += weight * sample_parts[row, slot]


@kernel
def _noise(parts: Floats) -> float:
    """The variance that the parts give, widened as Student's t is, since it is an estimate too."""
    variance = (parts * parts).sum()
    if variance == 0:
        return 0.0
    freedom = 3 / ((parts * parts / variance) ** 2).sum()
    return float(variance * freedom / (freedom - 2))


@kernel
def _shrink(
    own: Floats,
    own_weight: Floats,
    own_parts: Floats,
    expected: Floats,
    expected_parts: Floats,
    spread_squared: Floats,
    weight_doubt: Floats,
) -> tuple[Floats, Floats]:
    """Blend each site's own and expected slope, so that the blend has the least squared error."""
    slopes, errors = np.empty(own.size), np.empty(own.size)
    for site in range(own.size):
        # The mean squared errors of the two slopes, and the covariance of their errors.
        of_own, of_expected, shared = 0.0, spread_squared[site], 0.0
        for slot in range(own_parts.shape[1]):
            of_own += own_parts[site, slot] ** 2
            of_expected += expected_parts[site, slot] ** 2
            shared += own_parts[site, slot] * expected_parts[site, slot]
        of_difference, weight = of_own + of_expected - 2 * shared, 0.0
        if own_weight[site] > 0 and of_difference > 0:
            weight = min(max((of_expected - shared) / of_difference, 0.0), 1.0)
        rest, difference = 1 - weight, own[site] - expected[site]
        variance = _noise(weight * own_parts[site] + rest * expected_parts[site])
        variance += rest**2 * spread_squared[site]
        variance += weight_doubt[site] * weight * rest * difference**2
        slopes[site] = expected[site] + weight * difference
        errors[site] = math.sqrt(max(variance, 0.0))
    return slopes, errors
