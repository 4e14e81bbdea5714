"""Places as points in space, so that longitude wraps and the poles are ordinary."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from pmdask.common.arrays import Floats, Integers
from pmdask.common.earth import RADIUS_KM, ground_km, unit_axes


def points_at(lat: Floats, lon: Floats) -> Floats:
    """Give each place as (place, 3), in km from the Earth's centre."""
    return RADIUS_KM * np.column_stack(unit_axes(lat, np.mod(lon, 360)))


def along_surface(chord: Floats) -> Floats:
    """Turn straight distances between points into those over the ground."""
    return ground_km(chord / RADIUS_KM)


def distances_among(points: Floats) -> Floats:
    return np.asarray(np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in points.T)))


def some_of(count: int, most: int) -> Integers:
    """Choose up to `most` of so many rows, the same ones each time."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


@dataclass(frozen=True)
class Nearby:
    """Some places, each with its nearest gauges."""

    points: Floats
    #: The gauges' rows as (place, neighbour), the nearest first. A row ends with -1 if it is short.
    rows: Integers
    #: The distance of the first gauge that is left out, at which a gauge's weight falls to zero.
    reach: Floats

    @classmethod
    def find(cls, gauges: KDTree, points: Floats, count: int, *, skip: int = 0) -> Self:
        """With `skip=1`, places that are gauges are not their own neighbours."""
        distance, rows = gauges.query(points, np.arange(count + 1) + skip + 1)
        rows = np.where(np.isfinite(distance), rows, -1)[:, :-1]
        return cls(points, np.ascontiguousarray(rows), np.ascontiguousarray(distance[:, -1]))

    def squared_distances(self, gauges: Floats) -> Floats:
        gaps = gauges[self.rows] - self.points[:, None]
        return np.asarray(gaps[..., 0] ** 2 + gaps[..., 1] ** 2 + gaps[..., 2] ** 2)
