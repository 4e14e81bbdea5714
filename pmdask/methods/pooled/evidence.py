"""What each site says about its region, as whole numbers that add up in any order.

A region's ξ is normal with some mean and spread, except at a share of wild sites, where it may be
anything. A region's row of evidence holds, in this order:

- the log marginal likelihood at each node of `WILD_SHARES` × `SPREADS` × `MEANS`;
- for each slot of years, the sum over sites of that slot's pull on the estimate of ξ;
- the sum of the squares of those pulls, and the number of sites.

A row is 3.5 kB. A site adds less than 2³² to any entry, so two billion sites fit in int64.
"""

import math
from dataclasses import dataclass

import numpy as np

from pmdask.common.arrays import Floats, Integers
from pmdask.common.jit import kernel
from pmdask.methods.base import Draws
from pmdask.methods.pooled.likelihood import (
    HIGHEST_SHAPE,
    LOWEST_SHAPE,
    log_likelihood,
    scale_excesses,
)

MEANS = np.r_[-12:-6:2, -6:6, 6:17:2] / 10
SPREADS = np.array([0.0, 0.05, 0.1, 0.17, 0.27, 0.45])
WILD_SHARES = np.array([0.001, 0.02, 0.1])

#: Years this far apart share a slot. They are independent, so that costs precision but no bias.
YEAR_SLOTS = 64
# Fewer years than this cannot measure the dependence between sites, so single times do.
_FEWEST_YEARS = 8

_GRID = (WILD_SHARES.size, SPREADS.size, MEANS.size)
_NODES = math.prod(_GRID)
_UNIT = 2.0**22
_SHAPES = np.linspace(LOWEST_SHAPE, HIGHEST_SHAPE, 81)
_KNOWN_SHAPES = np.linspace(LOWEST_SHAPE - 0.1, HIGHEST_SHAPE + 0.1, 43)


@dataclass(frozen=True)
class RegionEvidence:
    """One region's summed evidence, read back."""

    log_marginal: Floats  # (wild share, spread, mean)
    sites: int
    #: How many independent sites would fix the mean of ξ as well as these do.
    effective_sites: float

    @classmethod
    def read(cls, row: Integers) -> "RegionEvidence":
        sites = int(row[-1])
        # A sandwich estimate. Years are independent and sites are not, so the region's score has
        # variance `together`, where the likelihood takes it to have variance `apart`.
        together = float(np.sum((row[_NODES:-2] / _UNIT) ** 2))
        apart = row[-2] / _UNIT
        # With all the top values in one slot, nothing shows the sites to be independent.
        inflation = together / apart if apart > 0 else math.inf
        # Chance puts the ratio a little below 1 for half of all independent regions. Raising it
        # to 1 would let copies of the sites, which multiply it exactly, count for more than they.
        effective = max(sites / max(inflation, 0.5), 1.0) if sites else 0.0
        return cls(row[:_NODES].reshape(_GRID) / _UNIT, sites, effective)


def years_of(draws: Draws) -> Integers:
    """Give each value's year, or what stands in for it."""
    if draws.year is None or draws.year_count < _FEWEST_YEARS:
        # A dither depends only on the time, so simultaneous values still share a slot.
        return (np.nan_to_num(draws.dither + 0.5) * YEAR_SLOTS).astype(np.int64)
    return draws.year.astype(np.int64)


def gather(
    values: Floats,
    top: Integers,
    slot: Integers,
    region: Integers,
    region_count: int,
) -> Integers:
    """A row of evidence for each region, from descending `values` and the year slot of each."""
    evidence = np.zeros((region_count, _NODES + YEAR_SLOTS + 2), np.int64)
    _gather(values, top, slot, region, _NORMAL_WEIGHTS, evidence)
    return evidence


def _normal_weights() -> Floats:
    """The weight of each of `_SHAPES` (rows) under each pair of spread and mean (columns)."""
    spreads = np.maximum(SPREADS, 1e-3)[:, None]
    weights = np.exp(-0.5 * np.minimum(((_SHAPES[:, None, None] - MEANS) / spreads) ** 2, 200))
    return (weights / weights.sum(axis=0)).reshape(_SHAPES.size, -1)


_NORMAL_WEIGHTS = _normal_weights()


@kernel
def _gather(
    values: Floats,
    top: Integers,
    slot: Integers,
    region: Integers,
    normal_weights: Floats,
    evidence: Integers,
) -> None:
    for site in range(top.size):
        row = evidence[region[site]]
        _add_marginals(scale_excesses(values[site, : top[site]]), normal_weights, row)
        _add_pulls(slot[site, : top[site] - 1], row[_NODES:])
        row[-1] += 1


@kernel
def _add_marginals(excesses: Floats, normal_weights: Floats, row: Integers) -> None:
    # The log likelihood is smooth: compute every other value, and put a cubic through each four.
    known = log_likelihood(excesses, _KNOWN_SHAPES)
    logs = np.empty(_SHAPES.size)
    logs[::2] = known[1:-1]
    logs[1::2] = (9 * (known[1:-2] + known[2:-1]) - known[:-3] - known[3:]) / 16
    likelihood = np.exp(np.maximum(logs - logs.max(), -100.0))
    # In units of a wild site's marginal likelihood, which bounds what one site can add.
    likelihood /= likelihood.mean()
    pairs = normal_weights.shape[1]
    marginal = np.zeros(pairs)
    for i in range(_SHAPES.size):
        height, weights = likelihood[i], normal_weights[i]
        for pair in range(pairs):
            marginal[pair] += height * weights[pair]
    for i, share in enumerate(WILD_SHARES):
        for pair in range(pairs):
            row[i * pairs + pair] += round(_UNIT * math.log((1 - share) * marginal[pair] + share))


@kernel
def _add_pulls(slots: Integers, sums: Integers) -> None:
    """Add each year's part in the score for ξ, judged by rank so that no wild value dominates.

    An excess with hazard h adds h²/2 − 2h + 1 to the score at ξ = 0, once σ is allowed for.
    """
    count = slots.size
    scores = np.empty(count)
    for rank in range(count):
        hazard = math.log(count / (rank + 0.5))
        scores[rank] = hazard * hazard / 2 - 2 * hazard + 1
    scores -= scores.mean()
    pulls = np.zeros(YEAR_SLOTS)
    for rank in range(count):
        pulls[slots[rank]] += scores[rank]
    for i in range(YEAR_SLOTS):
        sums[i] += round(_UNIT * pulls[i])
        sums[YEAR_SLOTS] += round(_UNIT * pulls[i] ** 2)
