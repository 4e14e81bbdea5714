"""How far gauges share their storms, and so their errors of sampling.

Neighbours that saw the same wet years are all too high together. Leaving one out cannot show that,
and averaging them does not remove it. The years of their top draws do show it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from pmdask.common.arrays import Floats, Integers
from pmdask.interpolation.sphere import distances_among, some_of

_SAMPLED_GAUGES, _THEIR_NEIGHBOURS = 150, 3
_BINS = 16
#: Two gauges at one place would still differ a little.
_MOST_CORRELATION = 0.95


@dataclass(frozen=True)
class StormSharing:
    """A correlation between gauges that falls from `near` to `far` by 1/e in each `length`."""

    near: float = 0.0
    far: float = 0.0
    length: float = 1.0

    @classmethod
    def fit(cls, gauges: KDTree, years: Integers) -> Self:
        """`years` has the year of each gauge's top draws from 0, the highest first, then -1."""
        seeds = gauges.data[some_of(gauges.n, _SAMPLED_GAUGES)]
        sample = np.unique(gauges.query(seeds, _THEIR_NEIGHBOURS + 1)[1])
        scores = _yearly_scores(years[sample])
        pairs = np.triu_indices(len(sample), 1)
        # Unlike a matrix product, this gives the same bits with any number of threads.
        products = np.einsum("iy,jy->ij", scores, scores)[pairs]
        distances = distances_among(gauges.data[sample])[pairs]
        edges = np.geomspace(np.quantile(distances, 0.002), distances.max(), _BINS)
        bins = np.searchsorted(edges, distances)
        counts = np.bincount(bins)
        apart, found = (np.bincount(bins, a) / np.maximum(counts, 1) for a in (distances, products))
        # Pairs share gauges, so a bin's precision grows far more slowly than its count.
        weights = np.sqrt(counts)
        lengths = np.geomspace(edges[0], edges[-1], 40)
        fits = [cls._with_length(length, apart, found, weights) for length in lengths]
        return min(fits, key=lambda fit: (weights * (fit.at(apart) - found) ** 2).sum())

    @classmethod
    def _with_length(cls, length: float, apart: Floats, found: Floats, weights: Floats) -> Self:
        decay = np.exp(-apart / length)
        usual, mean = np.average(decay, weights=weights), np.average(found, weights=weights)
        spread = (weights * (decay - usual) ** 2).sum()
        rise = max((weights * (decay - usual) * found).sum() / spread, 0) if spread else 0
        far = mean - rise * usual
        if far < 0:
            far, rise = 0, max((weights * decay * found).sum() / (weights * decay**2).sum(), 0)
        return cls(min(far + rise, _MOST_CORRELATION), min(far, _MOST_CORRELATION), length)

    def at(self, distance: Floats) -> Floats:
        return self.far + (self.near - self.far) * np.exp(-distance / self.length)

    def to_power(self, power: float) -> Self:
        near, far = (min(end**power, _MOST_CORRELATION) for end in (self.near, self.far))
        return type(self)(near, far, self.length / power)


def _yearly_scores(years: Integers) -> Floats:
    """Score each gauge's years by their ranks among its top draws, with mean 0 and length 1.

    Any other year scores 0, whether it was low or is missing. So two gauges' scores agree only if
    they share storms, and not because their records cover the same years.
    """
    is_held = years >= 0
    scores = np.where(is_held, -np.log(np.arange(years.shape[1]) + 0.5), 0)
    scores -= scores.sum(axis=1, keepdims=True) / np.maximum(is_held.sum(axis=1), 1)[:, None]
    table = np.zeros((len(years), max(years.max() + 1, 1)))
    np.add.at(table, (np.nonzero(is_held)[0], years[is_held]), scores[is_held])
    return np.asarray(table / np.maximum(np.sqrt((table**2).sum(axis=1, keepdims=True)), 1e-9))
