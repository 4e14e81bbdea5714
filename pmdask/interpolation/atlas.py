"""The levels of every duration and region, at any block of places."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from pmdask.common.arrays import Arrays, Floats, Integers
from pmdask.interpolation.region import RegionMap
from pmdask.interpolation.sphere import along_surface, points_at
from pmdask.model.durations import DurationOrder
from pmdask.options import Options
from pmdask.status import Status


@dataclass(frozen=True)
class FieldScale:
    """The range of each field at the gauges."""

    low: Floats
    high: Floats
    spread: Floats

    @classmethod
    def of(cls, fields: Floats) -> "FieldScale":
        return cls(fields.min(axis=0), fields.max(axis=0), fields.std(axis=0))

    def features(self, fields: Floats) -> Floats:
        return (fields - self.low) / self.spread

    def is_outside(self, fields: Floats) -> np.ndarray:
        """A slope is not followed further past the gauges than half their range."""
        margin = (self.high - self.low) / 2
        return np.asarray((fields < self.low - margin) | (fields > self.high + margin))


@dataclass(frozen=True)
class Atlas:
    options: Options
    climates: int
    #: The sizes of the dimensions along which the same gauges repeat. Any durations come first.
    layers: tuple[int, ...]
    order: DurationOrder | None
    #: The map of each flat layer and region that has enough gauges.
    maps: dict[tuple[int, int], RegionMap]
    scale: FieldScale
    #: All the gauges, and their regions.
    tree: KDTree
    regions: Integers

    def at(self, lat: Floats, lon: Floats, fields: Floats, region: Integers | None) -> Arrays:
        """Give the output's variables, each as (..., flat layer, place), and each place's region.

        A region of -1 is none. Without `region`, a place takes that of its nearest gauge.
        """
        is_placed = (np.abs(lat) <= 90) & (np.abs(lon) <= 720)
        points = points_at(np.where(is_placed, lat, 0), np.where(is_placed, lon, 0))
        chord, nearest = self.tree.query(points)
        if region is None:
            region = np.where(is_placed, self.regions[nearest], -1)
        unfit = np.select(
            [
                ~is_placed | np.isnan(fields).any(axis=1),
                region < 0,
                self.scale.is_outside(fields).any(axis=1),
            ],
            [Status.NO_DATA, Status.NO_REGION, Status.FIELD_OUT_OF_RANGE],
        )
        shape = (math.prod(self.layers), len(points))
        levels = np.full((3, self.climates, len(self.options.periods), *shape), np.nan)
        tail, trend = np.full(shape, np.nan), np.full((2, *shape), np.nan)
        status = np.tile(np.where(unfit, unfit, Status.FAR_FROM_GAUGES), (shape[0], 1))
        distance = np.tile(np.where(is_placed, along_surface(chord), np.nan), (shape[0], 1))
        is_amount = np.ones(shape, bool)
        for layer in range(shape[0]):
            for number in np.unique(region).tolist():
                if (mapped := self.maps.get((layer, number))) is None:
                    continue
                rows = np.flatnonzero(is_placed & (region == number))
                distance[layer, rows] = mapped.distances(points[rows])
                is_near = distance[layer, rows] <= mapped.skill.max_distance_km
                rows = rows[is_near & (unfit[rows] == 0)]
                found = mapped.at(points[rows], self.scale.features(fields[rows]))
                levels[..., layer, rows], trend[:, layer, rows] = found["levels"], found["trend"]
                tail[layer, rows], status[layer, rows] = found["tail"], found["status"]
                is_amount[layer, rows] = mapped.is_amount
        level, *bounds = self.options.sign * self._in_order(levels, is_amount) + 0.0
        lower, upper = bounds[::-1] if self.options.minima else bounds
        return {
            "return_level": level,
            "level_lower": lower,
            "level_upper": upper,
            "status": status,
            "tail_index": tail,
            "gauge_distance": distance,
            "trend_slope": trend[0],
            "trend_slope_error": trend[1],
            "region": region,
        }

    def _in_order(self, levels: Floats, is_amount: np.ndarray) -> Floats:
        if self.order is None:
            return levels
        durations = len(self.order.lengths)
        split = levels.reshape(*levels.shape[:3], durations, -1)
        by_duration = np.moveaxis(split, (3, 4), (0, 1))
        always = np.asarray(is_amount.reshape(durations, -1).all(axis=0))
        ordered = self.order.apply(by_duration, always)
        return np.moveaxis(ordered, (0, 1), (3, 4)).reshape(levels.shape)
