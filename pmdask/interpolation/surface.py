"""One distribution of extremes, mapped over one region."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from pmdask.common.arrays import Floats, Integers
from pmdask.interpolation.curves import MOVE, SIZE, SKEWNESS, SPREAD, levels_and_bounds, shape_of
from pmdask.interpolation.field import Chain, KrigedField
from pmdask.interpolation.gauges import Stations
from pmdask.interpolation.kriging import Readings
from pmdask.interpolation.moments import sampling_errors
from pmdask.interpolation.sphere import Nearby
from pmdask.interpolation.storms import StormSharing

NEIGHBOURS = 24
#: The errors of the size, the spread and the skewness are correlated between gauges as the ranks
#: of their top draws are, to these powers. A mean is shared more widely than a tail.
_SHARING_POWERS = (0.6, 0.9, 1.2)
#: How much the size, in L-scales, the spread and the skewness tend to vary over a network.
_USUAL_SPREADS = (2.0, 0.2, 0.04)
#: How much the share of wet years tends to vary, and the least that it is taken to be.
_USUAL_WET_SPREAD, _LEAST_WET = 0.05, 0.01


@dataclass(frozen=True)
class Surface:
    """The size, spread and skewness of the draws at any place. See `curves` for those."""

    tree: KDTree
    fields: tuple[KrigedField, ...]
    #: The correlation between one gauge's errors of sampling in the three.
    correlation: Floats
    sign: float
    pareto: bool
    #: The share of the years that are not dry, if any are. The fields are then of those years.
    wet: KrigedField | None

    @classmethod
    def fit(cls, stations: Stations, sign: float, *, pareto: bool) -> Self:
        points, features = stations.gauges.points, stations.gauges.features
        tree = KDTree(points)
        chain, sharing = Chain.of(tree), StormSharing.fit(tree, stations.gauges.years)
        values, covariance, unit = _estimates(stations.moments, stations.counts, sign, pareto)
        errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        around, fields = Nearby.find(tree, points, NEIGHBOURS, skip=1), []
        for i, (power, spread) in enumerate(zip(_SHARING_POWERS, _USUAL_SPREADS, strict=True)):
            readings = Readings(points, values[:, i], errors[:, i].copy(), sharing.to_power(power))
            usual = spread * (unit if i == SIZE else 1)
            fields.append(KrigedField.fit(readings, features, chain, around, usual))
        correlation = (covariance / errors[:, :, None] / errors[:, None]).mean(axis=0)
        wet = None
        if stations.gauges.dry.any() and not pareto:
            shares, errors = _wet_shares(stations)
            readings = Readings(points, shares, errors, sharing.to_power(_SHARING_POWERS[SIZE]))
            wet = KrigedField.fit(readings, features, chain, around, _USUAL_WET_SPREAD)
        return cls(tree, tuple(fields), correlation, sign, pareto, wet)

    def around(self, points: Floats, *, skip: int = 0) -> Nearby:
        return Nearby.find(self.tree, points, NEIGHBOURS, skip=skip)

    def parameters(self, nearby: Nearby, features: Floats) -> tuple[Floats, Floats, Floats | None]:
        """Give each place's parameters, their errors' covariance, and any share of wet years.

        The parameters have no move of climate.
        """
        found = [field.at(nearby, features) for field in self.fields]
        estimates, variances, shares = (np.column_stack(part) for part in zip(*found, strict=True))
        # Only the errors of sampling are taken to be correlated between the three.
        sampled = np.sqrt(variances * shares)
        covariance = np.zeros((len(estimates), 4, 4))
        covariance[:, :MOVE, :MOVE] = self.correlation * sampled[:, :, None] * sampled[:, None]
        covariance[:, range(MOVE), range(MOVE)] = variances
        wet = None
        if self.wet:
            wet, variance, _ = self.wet.at(nearby, features)
            wet = np.clip(wet, _LEAST_WET, 1)
            # In a Gumbel's tail, e times the chance is the same as a mean that is one scale higher.
            scale = np.exp(estimates[:, SPREAD]) / np.log(2)
            covariance[:, SIZE, SIZE] += np.minimum(variance / wet**2, 1) * scale**2
        return np.column_stack([estimates, np.zeros(len(estimates))]), covariance, wet

    def levels(
        self,
        parameters: Floats,
        covariance: Floats,
        wet: Floats | None,
        chances: Floats,
        *,
        is_scale: bool = False,
    ) -> Floats:
        """Give the level, the lower bound and the upper bound, as (3, chance, place)."""
        return levels_and_bounds(
            parameters,
            covariance,
            chances,
            sign=self.sign,
            pareto=self.pareto,
            is_scale=is_scale,
            freedom=2.0 * self.tree.n,
            wet=wet,
        )

    def tail_index(self, parameters: Floats) -> Floats:
        return np.array([shape_of(one, self.pareto) for one in parameters[:, SKEWNESS].tolist()])


def _wet_shares(stations: Stations) -> tuple[Floats, Floats]:
    """Give each gauge's share of wet years, and its standard error."""
    years = stations.counts + stations.gauges.dry
    # By its own share, a gauge with no dry year would have no error.
    usual = stations.counts.sum() / years.sum()
    return stations.counts / years, np.sqrt(usual * (1 - usual) / years)


def _estimates(
    moments: Floats, counts: Integers, sign: float, pareto: bool
) -> tuple[Floats, Floats, float]:
    """Give the gauges' unbiased parameters, their covariances, and one L-scale as a size."""
    mean, scale, third = moments.T
    skewness = usual = np.average(third / scale, weights=counts)
    for _ in range(2):
        bias, covariance = sampling_errors(float(skewness), counts, pareto=pareto)
        skewness = usual - np.average(bias[:, SKEWNESS], weights=counts)
    spread = np.log(scale / np.abs(mean) if sign else scale)
    unit = float(np.exp(np.average(spread, weights=counts)))
    # A gauge's own spread is not used in full: one that is low by chance would count for more.
    units = np.exp(np.clip(np.log(unit), spread - 0.5, spread + 0.5))
    # The errors were simulated for the mean in L-scales, and for the L-scale alone.
    change = np.tile(np.eye(3), (len(mean), 1, 1))
    change[:, 0, 0], change[:, 1, 0] = units * (sign or 1), -units * sign
    covariance = np.einsum("gij,gjk,glk->gil", change, covariance, change)
    values = np.column_stack([np.log(np.abs(mean)) if sign else mean, spread, third / scale]) - bias
    if sign:
        # The log of an unbiased mean is too low by half its variance.
        values[:, :2] += covariance[:, :1, 0] * [0.5, -0.5]
    return values, covariance, unit
