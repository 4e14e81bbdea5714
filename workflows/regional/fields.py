"""Synthetic grids of annual maxima, whose true distribution is known in every cell."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
from scipy import special

from workflows.interpolation.synthetic import SIDE, World, smooth_fields, storm_chances

#: The two kinds of site in a region that has two.
LIGHT_SHAPE, HEAVY_SHAPE = -0.15, 0.3


@dataclass(frozen=True)
class Region(World):
    """Its gauges are the cells of a square grid, so their number is a square."""

    gauges: int = 400
    shape_spread: float = 0.05
    #: Sites that stand apart: higher on a ridge or a coast, or with a heavier tail.
    feature: Literal["", "ridge", "coast", "halves", "mixed"] = ""
    has_coordinates: bool = True


@dataclass(frozen=True)
class Truth:
    """The GEV of each cell, and whether it belongs to the region's feature."""

    location: xr.DataArray
    scale: xr.DataArray
    shape: xr.DataArray
    in_feature: xr.DataArray

    def quantile(self, chance: xr.DataArray) -> xr.DataArray:
        """Give the level that is passed with that chance."""
        return self.location + self.scale * special.boxcox(-1 / np.log1p(-chance), self.shape)

    def chance(self, level: xr.DataArray) -> xr.DataArray:
        base = (1 + self.shape * (level - self.location) / self.scale).clip(1e-30)
        return -np.expm1(-np.exp((-np.log(base) / self.shape).clip(max=50)))


def simulate(region: Region, seed: int) -> tuple[xr.DataArray, Truth]:
    random, side = np.random.default_rng([seed, 1]), round(region.gauges**0.5)
    axis = (np.arange(side) + 0.5) * SIDE / side
    points = np.stack(np.meshgrid(axis, axis, indexing="ij"), -1).reshape(-1, 2)
    coords = {"lat": axis - SIDE / 2, "lon": axis}

    def on_grid(values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values.reshape(side, side), coords, ("lat", "lon"))

    size, ratio, shape = smooth_fields(random, points, region.field_length, 3)
    size = region.size_spread * size + region.own_spread * random.normal(size=len(points))
    ratio, shape = np.exp(region.ratio_spread * ratio), region.shape + region.shape_spread * shape
    # The feature follows a winding line from south to north.
    east = points[:, 1] - SIDE / 2 - 0.7 * np.sin(points[:, 0])
    in_feature = {
        "": np.zeros(len(points), bool),
        "ridge": np.abs(east) < 0.25,
        "coast": east > 2,
        "halves": east > 0,
        "mixed": random.random(len(points)) < 0.5,
    }[region.feature]
    if region.feature in ("ridge", "coast"):
        size = size + np.log(1.6) * in_feature
    elif region.feature:
        shape = shape - region.shape + np.where(in_feature, HEAVY_SHAPE, LIGHT_SHAPE)
        ratio = ratio * np.where(in_feature, 1.25, 0.8)
    location = 10 * size if region.additive else 50 * np.exp(size)
    scale = (2 if region.additive else 0.3 * location) * ratio
    truth = Truth(*map(on_grid, (location, scale, shape, in_feature)))

    chances = 1 - storm_chances(random, points, region).reshape(-1, side, side)
    years = {"year": 1950 + np.arange(region.years)}
    maxima = truth.quantile(xr.DataArray(chances, years | coords, ("year", "lat", "lon")))
    if region.uneven:
        lengths = on_grid(random.integers(12, region.years + 1, len(points)))
        maxima = maxima.where(maxima["year"] >= 1950 + region.years - lengths)
    return maxima.rename("synthetic").assign_attrs(units="mm"), truth
