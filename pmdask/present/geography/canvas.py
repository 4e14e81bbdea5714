"""Any layout of sites as a flat picture. Plots and the report draw the same one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Floats
from pmdask.present.geography.axes import ascending, cell_edges, continuous
from pmdask.present.geography.coastlines import outlines
from pmdask.present.geography.locator import Locator
from pmdask.present.geography.places import Places

#: A curved grid is painted with this many pixels along a cell, within the limit for a side.
_PIXELS_PER_CELL, _MOST_PIXELS = 16, 640


@dataclass(frozen=True)
class Mesh:
    """Rectangles between ascending edges, and the flat index of the site in each, or -1."""

    x_edges: Floats
    y_edges: Floats
    sites: NDArray[np.intp]


@dataclass(frozen=True)
class Canvas:
    places: Places
    #: The position of each site, flattened; NaN for a site that has none.
    x: Floats
    y: Floats
    #: None for stations, which are points.
    mesh: Mesh | None
    x_label: str
    y_label: str
    #: Whether `x` and `y` are longitude and latitude.
    in_degrees: bool

    @classmethod
    def of(cls, places: Places) -> "Canvas | None":
        """Lay out the sites, or give None for stations that have no coordinates."""
        if places.is_grid and (places.x or not places.is_located):
            return cls._on_own_axes(places)
        lat, lon = places.degrees
        if np.isnan(lat).all():
            return None
        lon = continuous(lon)
        mesh = _painted(places, lat, lon) if places.is_grid else None
        return cls(places, lon.ravel(), lat.ravel(), mesh, "longitude", "latitude", True)

    @classmethod
    def _on_own_axes(cls, places: Places) -> "Canvas":
        names = (places.y, places.x) if places.x else places.dims
        axes = [places.coords.assign_coords(_positions(places))[name] for name in names]
        y, x = (np.asarray(axis, np.float64) for axis in axes)
        is_angle = places.is_latitude_longitude_grid or (places.crs and places.crs.is_geographic)
        x = continuous(x) if is_angle else x
        (x_centres, columns), (y_centres, rows) = ascending(x), ascending(y)
        mesh = Mesh(*cell_edges(x_centres, y_centres), rows[:, None] * len(x) + columns)
        y_label, x_label = (
            f"{axis.name} ({units})" if (units := axis.attrs.get("units")) else str(axis.name)
            for axis in axes
        )
        x, y = (values.ravel() for values in np.meshgrid(x, y))
        return cls(places, x, y, mesh, x_label, y_label, places.is_latitude_longitude_grid)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The limits of the map: west, east, south and north."""
        if self.mesh:
            x, y = self.mesh.x_edges, self.mesh.y_edges
            return x[0], x[-1], y[0], y[-1]
        (west, east), (south, north) = ((np.nanmin(v), np.nanmax(v)) for v in (self.x, self.y))
        size = max(east - west, north - south) or 10
        # A line of stations still needs a map with some breadth.
        wide, high = (max(size / 25, (size / 2 - own) / 2) for own in (east - west, north - south))
        return west - wide, east + wide, max(south - high, -90), min(north + high, 90)

    @property
    def aspect(self) -> float:
        """The length on paper of one unit of `y`, in units of `x`."""
        west, east, south, north = self.extent
        if self.in_degrees:
            return float(1 / max(np.cos(np.radians((south + north) / 2)), 0.3))
        return 1.0 if self.places.crs else 0.75 * (east - west) / (north - south)

    @property
    def height_by_width(self) -> float:
        west, east, south, north = self.extent
        return self.aspect * (north - south) / (east - west)

    def outlines(self, kind: str) -> Floats:
        """The "coast" or the "borders" as (x, y) rows, with NaN between one line and the next."""
        if not self.places.is_located:
            return np.empty((0, 2))
        lat, lon = self.places.degrees
        is_wide = np.nanmax(lat) - np.nanmin(lat) > 45 or np.nanstd(continuous(lon)) > 25
        points = outlines(kind, fine=not is_wide)
        west, east, south, north = self.extent
        if not self.in_degrees:
            points = np.c_[self.places.projection.transform(*points.T)]
            points[~np.isfinite(points)] = np.nan
        if self.in_degrees or (self.places.crs and self.places.crs.is_geographic):
            points = np.concatenate([points + np.array([turn, 0]) for turn in (-360, 0, 360)])
        size = np.array([east - west, north - south])
        inside = (np.abs(points - [west, south] - size / 2) <= 0.6 * size).all(axis=1)
        near = inside | np.roll(inside, 1) | np.roll(inside, -1)
        # A projection tears the globe somewhere, and no line may cross the tear.
        near[1:] &= ~(np.abs(np.diff(points, axis=0)) > np.maximum(size / 2, 5)).any(axis=1)
        points = np.where(near[:, None], points, np.nan)
        return np.asarray(points[near | np.roll(near, 1)])


def _positions(places: Places) -> dict[str, NDArray[np.intp]]:
    """Stand-ins for the coordinates of those dimensions that have no numbers of their own."""
    known = places.coords.variables
    return {
        dim: np.arange(size)
        for dim, size in places.sizes.items()
        if dim not in known or known[dim].dtype.kind not in "iuf"
    }


def _painted(places: Places, lat: Floats, lon: Floats) -> Mesh:
    """A curved grid on fine pixels of latitude and longitude, which no seam or pole can tear."""
    pixels = min(_PIXELS_PER_CELL * max(places.shape), _MOST_PIXELS)
    edges = []
    for values, limit in ((lon, np.inf), (lat, 90)):
        low, high = np.nanmin(values), np.nanmax(values)
        margin = (high - low) / min(places.shape) or 0.5
        edges.append(np.linspace(max(low - margin, -limit), min(high + margin, limit), pixels + 1))
    x_edges, y_edges = edges
    x, y = ((side[1:] + side[:-1]) / 2 for side in (x_edges, y_edges))
    return Mesh(x_edges, y_edges, Locator(places).find(y[:, None], x[None, :]))
