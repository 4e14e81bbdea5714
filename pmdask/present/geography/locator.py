"""Find the site at a latitude and longitude."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from pmdask.common.arrays import Floats
from pmdask.common.earth import ground_km, unit_axes
from pmdask.present.geography.axes import ascending, cell_edges, cell_of, continuous, wrapped
from pmdask.present.geography.places import Places


class Locator:
    def __init__(self, places: Places) -> None:
        self._places = places

    def find(self, lat: Floats, lon: Floats) -> NDArray[np.intp]:
        """The flat index of the nearest station, or of the cell there; -1 outside a grid."""
        if self._places.is_latitude_longitude_grid:
            return self._between_edges(lat, lon)
        tree, sites, reach = self._tree
        _, nearest = tree.query(_on_sphere(lat, lon), distance_upper_bound=reach)
        return np.asarray(sites[np.minimum(nearest, len(sites) - 1)])

    def _between_edges(self, lat: Floats, lon: Floats) -> NDArray[np.intp]:
        coords = self._places.coords
        x, columns = ascending(continuous(coords[self._places.x]))
        y, rows = ascending(coords[self._places.y])
        x_edges, y_edges = cell_edges(x, y)
        row, column = cell_of(y_edges, lat), cell_of(x_edges, wrapped(lon, x_edges[0]))
        flat = rows[row] * self._places.shape[1] + columns[column]
        return np.where((row >= 0) & (column >= 0), flat, -1)

    @cached_property
    def _tree(self) -> tuple[KDTree, NDArray[np.intp], float]:
        """A tree of the sites, each site's flat index, and the distance within which to search.

        The tree ends with any points that stand for the outside, and the indices end with -1.
        """
        centres = _on_sphere(*self._places.degrees)
        sites = np.flatnonzero(np.isfinite(centres[..., 0]))
        points, reach = centres.reshape(-1, 3)[sites], np.inf
        if self._places.is_grid and len(sites) > 1:
            steps = (np.linalg.norm(np.diff(centres, axis=axis), axis=-1) for axis in (0, 1))
            reach = max(np.nanmax(step, initial=0) for step in steps)
            points = np.r_[points, _ring_outside(centres, KDTree(points, balanced_tree=False))]
        return KDTree(points, balanced_tree=False), np.r_[sites, -1], reach


def distance_km(first: tuple[Any, Any], second: tuple[Any, Any]) -> Floats:
    """The great-circle distance between two (latitude, longitude) pairs."""
    chord = np.linalg.norm(_on_sphere(*first) - _on_sphere(*second), axis=-1)
    return ground_km(chord)


def _on_sphere(lat: ArrayLike, lon: ArrayLike) -> Floats:
    return np.stack(np.broadcast_arrays(*unit_axes(lat, lon)), -1)


def _ring_outside(centres: Floats, sites: KDTree) -> Floats:
    """Where the next cells beyond the grid's sides would be, unless it wraps round to there."""
    sides = [
        (lines[end], lines[inner])
        for lines in (centres, centres.swapaxes(0, 1))
        for end, inner in ((0, 1), (-1, -2))
        if len(lines) > 1
    ]
    last, before = (np.concatenate(part) for part in zip(*sides, strict=True))
    known = np.isfinite(last + before).all(axis=1)
    ring, step = (2 * last - before)[known], np.linalg.norm(last - before, axis=1)[known]
    return np.asarray(ring[sites.query(ring)[0] > step / 2])
