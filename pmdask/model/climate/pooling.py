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
from numpy.typing import NDArray

from pmdask.common.arrays import Floats, Integers
from pmdask.common.jit import kernel
from pmdask.methods.neighbours import Neighbourhoods
from pmdask.model.climate.own_slopes import OwnSlopes

#: A site whose years vary this many times as much as is usual in its region is of another kind.
UNLIKE_NOISE = 20.0
#: A few sites, such as rivers that were dammed, differ from what is expected so many times as
#: widely as the others. A site's own record can therefore overrule its region.
_UNUSUAL_CHANCE, _UNUSUAL_WIDTH = 0.005, 5.0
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
    #: The median `OwnSlopes.noise` of the region's sites.
    usual_noise: Floats

    @property
    def error(self) -> Floats:
        return np.where(np.isnan(self.slope), np.nan, np.sqrt((self.parts**2).sum(axis=1)))

    @classmethod
    def fit(cls, sample: OwnSlopes, usual_noise: Floats) -> Self:
        """Learn from a sample that is in order of region, and whose weights are all positive."""
        count, regions = len(usual_noise), _rows_by_region(sample)
        slope, parts = np.full(count, np.nan), np.zeros((count, sample.parts.shape[1]))
        for region, rows in regions.items():
            # einsum, unlike BLAS, adds in the same order whatever the number of threads.
            weight = _shares(sample[rows])
            slope[region] = np.einsum("s,s", weight, sample.slope[rows])
            parts[region] = np.einsum("s,st->t", weight, sample.parts[rows])

        near_slope, near_parts = _expected(sample, sample, slope, parts, np.ones(count))
        shares, spreads, doubts = np.zeros((3, count))
        for region, rows in regions.items():
            own = sample[rows]
            near = near_slope[rows] - slope[region], near_parts[rows] - parts[region]
            apart = own.slope - slope[region], own.parts - parts[region]
            shares[region] = share = _neighbour_share(_shares(own), *near, *apart)
            left = apart[0] - share * near[0], apart[1] - share * near[1]
            spreads[region], doubts[region] = _spread(own, *left)
        return cls(slope, parts, shares, spreads, doubts, usual_noise)

    def at_sites(self, sites: OwnSlopes, sample: OwnSlopes) -> tuple[Floats, Floats]:
        """Give each site's slope and its standard error."""
        expected, parts = _expected(sites, sample, self.slope, self.parts, self.neighbour_share)
        spread, doubt = self.spread_squared[sites.region], self.weight_doubt[sites.region]
        # Nothing but its own slope is expected of a site that is unlike its region.
        alone = stands_alone(sites, self.usual_noise)
        expected[alone], parts[alone], spread[alone] = sites.slope[alone], sites.parts[alone], 0
        return _shrink(sites.slope, sites.weight, sites.parts, expected, parts, spread, doubt)


def median_noise(sample: OwnSlopes, region_count: int) -> Floats:
    """Give `RegionSlopes.usual_noise`, from a sample that is in order of region."""
    usual, noise = np.zeros(region_count), sample.noise
    for region, rows in _rows_by_region(sample).items():
        usual[region] = np.quantile(noise[rows], 0.5, method="lower")
    return usual


def stands_alone(sites: OwnSlopes, usual_noise: Floats) -> NDArray[np.bool_]:
    """Whether each site is so much noisier than its region that it neither lends nor borrows."""
    usual = usual_noise[sites.region]
    return np.asarray((usual > 0) & (sites.noise > UNLIKE_NOISE * usual))


def _rows_by_region(sample: OwnSlopes) -> dict[int, slice]:
    regions, starts = np.unique(sample.region, return_index=True)
    edges = pairwise([*starts, len(sample.region)])
    return {int(region): slice(*ends) for region, ends in zip(regions, edges, strict=True)}


def _expected(
    sites: OwnSlopes, sample: OwnSlopes, slope: Floats, parts: Floats, neighbour_share: Floats
) -> tuple[Floats, Floats]:
    """Give the slope that is expected of each site, and its parts, from those of the regions."""
    share, slope, parts = neighbour_share[sites.region], slope[sites.region], parts[sites.region]
    position = np.where(share[:, None] > 0, sites.position, np.nan)
    neighbourhoods = Neighbourhoods(sample.position, sample.region, sample.number)
    rows, nearness = neighbourhoods.around(position, sites.region, sites.number)
    lenders = (np.array(a) for a in (sample.slope, sample.weight, sample.parts))
    _move_to_neighbours(slope, parts, share, rows, nearness, *lenders)
    return slope, parts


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
def _blend(
    difference: float, own: Floats, expected: Floats, spread_squared: float, weight_doubt: float
) -> tuple[float, float]:
    """The move from the expected slope to its own that has the least squared error, and that error.

    `own` and `expected` are the parts of the two slopes, and `difference` is how far they differ.
    """
    of_difference = spread_squared + ((own - expected) ** 2).sum()
    weight = (spread_squared + (expected * (expected - own)).sum()) / of_difference
    weight = min(max(weight, 0.0), 1.0)
    rest = 1 - weight
    variance = _noise(weight * own + rest * expected) + rest**2 * spread_squared
    return weight * difference, variance + weight_doubt * weight * rest * difference**2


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
    """Blend each site's own and expected slope, both as a usual site and as an unusual one."""
    slopes, errors = np.empty(own.size), np.empty(own.size)
    for site in range(own.size):
        difference, parts = own[site] - expected[site], (own_parts[site], expected_parts[site])
        spread, doubt = spread_squared[site], weight_doubt[site]
        of_difference = spread + ((parts[0] - parts[1]) ** 2).sum()
        if not (own_weight[site] > 0 and of_difference > 0):
            slopes[site], errors[site] = expected[site], math.sqrt(spread + _noise(parts[1]))
            continue
        usual, usual_variance = _blend(difference, parts[0], parts[1], spread, doubt)
        spread += (_UNUSUAL_WIDTH**2 - 1) * of_difference
        unusual, unusual_variance = _blend(difference, parts[0], parts[1], spread, 0.0)
        surprise = 0.5 * difference**2 / of_difference * (1 - _UNUSUAL_WIDTH**-2)
        chance = 1 / (1 + _UNUSUAL_WIDTH * (1 / _UNUSUAL_CHANCE - 1) * math.exp(-surprise))
        slopes[site] = expected[site] + (1 - chance) * usual + chance * unusual
        variance = (1 - chance) * usual_variance + chance * unusual_variance
        errors[site] = math.sqrt(variance + chance * (1 - chance) * (unusual - usual) ** 2)
    return slopes, errors
