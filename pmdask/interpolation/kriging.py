"""Krige one quantity from each place's nearest gauges, whose values have correlated errors."""

import math
from dataclasses import dataclass

import numpy as np

from pmdask.common.arrays import Floats, Integers
from pmdask.common.jit import kernel
from pmdask.interpolation.sphere import Nearby
from pmdask.interpolation.storms import StormSharing

#: How much a gauge's variance is raised as it nears the neighbourhood's edge.
_FADING = 0.02


@dataclass(frozen=True)
class Variation:
    """How the true quantity varies from place to place, about its drift."""

    #: The variance of the part that is continuous, and of that which each place has to itself.
    sill: float
    nugget: float
    length: float
    #: From 0, for an exponential covariance, to 1 for the smoother Matérn 3/2.
    smoothness: float

    def at(self, distance: Floats) -> Floats:
        """The covariance between two different places."""
        apart = distance / self.length
        return np.asarray(self.sill * (1 + self.smoothness * apart) * np.exp(-apart))


@dataclass(frozen=True)
class Readings:
    """One quantity at the gauges."""

    points: Floats
    values: Floats
    #: The standard error of each value, and the correlation between those errors.
    errors: Floats
    sharing: StormSharing

    def weigh(
        self, variation: Variation, nearby: Nearby, own_errors: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Give each place's weights, the variance of its error, and the part due to sampling.

        The estimate is of the true quantity or, with `own_errors`, of a gauge's reading there.
        """
        sharing = self.sharing
        numbers = (variation.sill, variation.nugget, variation.length, variation.smoothness)
        numbers_of_errors = (sharing.near, sharing.far, sharing.length)
        return _weigh(
            self.points,
            self.errors,
            nearby.points,
            np.zeros(len(nearby.points)) if own_errors is None else own_errors,
            nearby.rows,
            nearby.reach,
            np.array([*numbers, *numbers_of_errors]),
        )


def weighted(weights: Floats, rows: Integers, values: Floats) -> Floats:
    """Add up each place's gauges in one order, however many places there are."""
    total = np.zeros((len(rows), *values.shape[1:]))
    for weight, row in zip(weights.T, rows.T, strict=True):
        total += weight.reshape(-1, *[1] * (values.ndim - 1)) * values[row]
    return total


@kernel
def _between(
    these: Floats, this: int, those: Floats, that: int, numbers: Floats
) -> tuple[float, float, float]:
    """Two places' distance, the covariance of the quantity, and the correlation of the errors."""
    squared = 0.0
    for axis in range(3):
        squared += (these[this, axis] - those[that, axis]) ** 2
    distance = math.sqrt(squared)
    apart = distance / numbers[2]
    shared = numbers[5] + (numbers[4] - numbers[5]) * math.exp(-distance / numbers[6])
    return distance, numbers[0] * (1 + numbers[3] * apart) * math.exp(-apart), shared


@kernel
def _weigh(
    gauges: Floats,
    errors: Floats,
    places: Floats,
    own_errors: Floats,
    rows: Integers,
    reach: Floats,
    numbers: Floats,
) -> tuple[Floats, Floats, Floats]:
    most, total = rows.shape[1], numbers[0] + numbers[1]
    weights = np.zeros((len(places), most))
    variance, sampling = np.empty(len(places)), np.empty(len(places))
    factor, noise, fading = np.empty((most, most)), np.empty((most, most)), np.empty(most)
    for place in range(len(places)):
        row, weight, count = rows[place], weights[place], 0
        left = total + own_errors[place] ** 2
        # Build Cholesky's factor a row at a time, and solve forwards with it.
        while count < most and row[count] >= 0:
            i, error = count, errors[row[count]]
            distance, wanted, shared = _between(gauges, row[i], places, place, numbers)
            wanted += shared * error * own_errors[place]
            # A gauge fades out before it leaves the neighbourhood, so the map has no steps.
            edge = min(distance / reach[place], 1 - 1e-6) ** 2
            noise[i, i] = error * error
            fading[i] = _FADING * (total + noise[i, i]) * (edge * edge / (1 - edge)) ** 2
            diagonal = total + noise[i, i] + fading[i]
            for j in range(i):
                _, entry, shared = _between(gauges, row[i], gauges, row[j], numbers)
                noise[i, j] = shared * error * errors[row[j]]
                entry += noise[i, j]
                for k in range(j):
                    entry -= factor[i, k] * factor[j, k]
                factor[i, j] = entry / factor[j, j]
                diagonal -= factor[i, j] ** 2
                wanted -= factor[i, j] * weight[j]
            factor[i, i] = math.sqrt(max(diagonal, 1e-12 * total))
            weight[i] = wanted / factor[i, i]
            left -= weight[i] ** 2
            count += 1
        sampling[place] = 0.0
        for i in range(count - 1, -1, -1):
            for j in range(i + 1, count):
                weight[i] -= factor[j, i] * weight[j]
            weight[i] /= factor[i, i]
            left -= fading[i] * weight[i] ** 2
            sampling[place] += noise[i, i] * weight[i] ** 2
            for j in range(i + 1, count):
                sampling[place] += 2 * noise[j, i] * weight[i] * weight[j]
        variance[place] = max(left, 1e-12 * total)
    return weights, variance, sampling
