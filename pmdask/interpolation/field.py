"""Learn how one quantity varies and drifts, from a sample of the gauges, and then map it."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.special import expit

from pmdask.common.arrays import Floats, Integers
from pmdask.interpolation.kriging import Readings, Variation, weighted
from pmdask.interpolation.sphere import Nearby, distances_among, some_of

_CHAINED_GAUGES, _CHAIN_NEIGHBOURS = 800, 12
_PAIRED_GAUGES = 300
#: The whole region's roughness counts for this many gauges, beside those around a place.
_PRIOR_GAUGES = 3.0
#: The least factor on the variance, and the most standard errors that one miss counts for.
_SMOOTHEST, _LARGEST_MISS = 0.3, 5.0


@dataclass(frozen=True)
class Chain:
    """Some gauges, each with its nearest among those that come before it in a random order.

    The density of each given those others, multiplied up, stands in for the likelihood (Vecchia,
    1988). Early gauges have distant neighbours and late ones near, so all distances are seen.
    """

    gauges: Integers
    earlier: Nearby
    #: A first guess at a covariance's length, between the network's spacing and its size.
    length: float

    @classmethod
    def of(cls, tree: KDTree) -> Self:
        points, count = tree.data, tree.n
        order = np.random.default_rng(0).permutation(count)
        first = min(count, _CHAINED_GAUGES // 4)
        later = np.linspace(first, count - 1, min(count, _CHAINED_GAUGES) - first)
        places = np.r_[np.arange(first), later.astype(np.int64)]
        # So that few trees are built, a late gauge looks only at most of those before it.
        seen = np.where(places < 32, places, 2 ** (np.log2(places + 0.5) * 4 // 1 / 4)).astype(int)
        rows = np.full((len(places), _CHAIN_NEIGHBOURS), -1)
        for size in np.unique(seen[seen > 0]):
            asking = points[order[places[seen == size]]]
            found = Nearby.find(KDTree(points[order[:size]]), asking, _CHAIN_NEIGHBOURS).rows
            rows[seen == size] = np.where(found < 0, -1, order[found])
        gauges = order[places]
        spacing = np.median(tree.query(points[gauges], [3])[0])
        extent = math.sqrt(points.var(axis=0).sum())
        earlier = Nearby(points[gauges], rows, np.full(len(gauges), np.inf))
        return cls(gauges, earlier, math.sqrt(spacing * extent))


@dataclass(frozen=True)
class KrigedField:
    """A quantity that is a mean, plus a slope on each feature, plus a kriged rest."""

    #: Their values are what the drift leaves.
    readings: Readings
    variation: Variation
    #: The gauges' features, after a column of ones. The others are measured from `centre`.
    design: Floats
    centre: Floats
    coefficients: Floats
    covariance: Floats
    #: What each gauge says about how rough the quantity is around it. See `_roughness`.
    evidence: Floats

    @classmethod
    def fit(
        cls,
        readings: Readings,
        features: Floats,
        chain: Chain,
        around_gauges: Nearby,
        usual_spread: float,
    ) -> Self:
        """`usual_spread` is how much such a quantity tends to vary. Only few gauges need that."""
        likelihood = _Likelihood.of(readings, features, chain, usual_spread)
        variation = likelihood.best_variation()
        _, coefficients, covariance = likelihood.regress(variation)
        # A chain cannot see the whole of an error that many gauges share, so it would be too sure
        # of the mean. That is found apart, where the slopes' errors do not move it.
        shares = 1 / (variation.sill + variation.nugget + readings.errors**2)
        centre = np.average(features, axis=0, weights=shares)
        design = np.column_stack([np.ones(len(features)), features - centre])
        rest = readings.values - (design[:, 1:] * coefficients[1:]).sum(axis=1)
        coefficients[0] = np.average(rest, weights=shares)
        covariance[0] = covariance[:, 0] = 0
        covariance[0, 0] = _variance_of_mean(readings, variation, shares)
        readings = replace(readings, values=rest - coefficients[0])
        evidence = _evidence_of_roughness(readings, variation, around_gauges)
        return cls(readings, variation, design, centre, coefficients, covariance, evidence)

    def at(self, nearby: Nearby, features: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the estimates, their errors' variances, and the shares of those due to sampling."""
        weights, variance, sampling = self.readings.weigh(self.variation, nearby)
        design = np.column_stack([np.ones(len(features)), features - self.centre])
        estimate = weighted(weights, nearby.rows, self.readings.values)
        unmatched = design - weighted(weights, nearby.rows, self.design)
        of_drift = np.zeros(len(design))
        for i, j in np.ndindex(self.covariance.shape):
            of_drift += self.covariance[i, j] * unmatched[:, i] * unmatched[:, j]
        for column, coefficient in zip(design.T, self.coefficients, strict=True):
            estimate += coefficient * column
        variance = (variance - sampling) * self._roughness(nearby) + sampling + of_drift
        return estimate, variance, np.minimum((sampling + of_drift) / variance, 1)

    def _roughness(self, nearby: Nearby) -> Floats:
        """The factor on the variance at each place, which is above 1 among mountains."""
        squared = nearby.squared_distances(self.readings.points)
        weights = np.where(nearby.rows < 0, 0, 1 - squared / nearby.reach[:, None] ** 2)
        surprise, information = weighted(weights, nearby.rows, self.evidence).T
        return np.asarray(np.maximum(1 + surprise / (information + _PRIOR_GAUGES), _SMOOTHEST))


@dataclass(frozen=True)
class _Likelihood:
    """The restricted likelihood of a `Variation`, with weak priors."""

    readings: Readings
    chain: Chain
    #: The design and then the values, of the chain's gauges and of their neighbours.
    own: Floats
    neighbours: Floats
    usual_spread: float

    @classmethod
    def of(cls, readings: Readings, features: Floats, chain: Chain, usual_spread: float) -> Self:
        table = np.column_stack([features, readings.values])
        table = np.column_stack([np.ones(len(table)), table - table.mean(axis=0)])
        return cls(readings, chain, table[chain.gauges], table[chain.earlier.rows], usual_spread)

    def best_variation(self) -> Variation:
        """Search over the logs of the spread and the length, and two logits."""
        values, errors = self.readings.values, self.readings.errors
        spread = math.sqrt(max(values.var() - np.mean(errors**2), np.mean(errors**2) / 10))
        start = np.array([math.log(spread / self.usual_spread), 0, -2, 0])
        # Given bounds, the search would leap to them first, and could settle far from the best.
        options = {"eps": 1e-5, "ftol": 1e-5, "gtol": 0.2, "maxiter": 40}
        best = minimize(self._cost, start, method="L-BFGS-B", options=options)
        return self._variation(best.x)

    def regress(self, variation: Variation) -> tuple[float, Floats, Floats]:
        """Give minus the log of the likelihood, the drift's coefficients and their covariance."""
        own_errors = self.readings.errors[self.chain.gauges]
        weights, variance, _ = self.readings.weigh(variation, self.chain.earlier, own_errors)
        surprises = self.own - np.einsum("gn,gnc->gc", weights, self.neighbours)
        products = np.einsum("gi,gj->ij", surprises, surprises / variance[:, None])
        # Features have unit spread, so this is a weak prior on their slopes. It keeps in check one
        # that is constant here, or that repeats another.
        prior = np.r_[0, np.full(len(products) - 2, self.usual_spread**-2)]
        precision = products[:-1, :-1] + np.diag(prior)
        covariance = np.linalg.inv(precision)
        coefficients = (covariance * products[-1, :-1]).sum(axis=1)
        misfit = products[-1, -1] - (coefficients * products[-1, :-1]).sum()
        cost = (misfit + np.log(variance / self.usual_spread**2).sum()) / 2
        cost += np.linalg.slogdet(precision * self.usual_spread**2)[1] / 2
        return float(cost), coefficients, covariance

    def _variation(self, point: Floats) -> Variation:
        point = np.clip(point, -20, 20)
        variance, own = (self.usual_spread * math.exp(point[0])) ** 2, float(expit(point[2]))
        length = self.chain.length * math.exp(point[1])
        return Variation(variance * (1 - own), variance * own, length, float(expit(point[3])))

    def _cost(self, point: Floats) -> float:
        # The first prior keeps the spread off zero, where the bounds would be too narrow.
        prior = np.logaddexp(0, 2 * point[0]) * 1.5 - point[0]
        prior += (point[1] ** 2 + (point[2] + 2) ** 2 / 4 + point[3] ** 2 / 4) / 2
        return float(self.regress(self._variation(point))[0] + prior)


def _evidence_of_roughness(readings: Readings, variation: Variation, nearby: Nearby) -> Floats:
    """Give how much more than expected each left-out gauge is missed by, and what that is worth."""
    weights, variance, _ = readings.weigh(variation, nearby, readings.errors)
    squared = (readings.values - weighted(weights, nearby.rows, readings.values)) ** 2 / variance
    # Only the part of a miss that is not due to sampling says anything about the terrain.
    _, of_truth, sampling = readings.weigh(variation, nearby)
    share = np.clip((of_truth - sampling) / variance, 0, 1)
    return np.column_stack([share * (np.minimum(squared, _LARGEST_MISS**2) - 1), share**2])


def _variance_of_mean(readings: Readings, variation: Variation, shares: Floats) -> float:
    """The variance of the gauges' weighted mean, from the covariance of a sample of the pairs."""
    sample = some_of(len(shares), _PAIRED_GAUGES)
    distances, errors = distances_among(readings.points[sample]), readings.errors[sample]
    between = variation.at(distances) + readings.sharing.at(distances) * errors * errors[:, None]
    pairs = shares[sample] * shares[sample, None] * (distances > 0)
    of_pairs = 1 - (shares**2).sum() / shares.sum() ** 2
    return float(1 / shares.sum() + of_pairs * np.average(between, weights=pairs))
