"""A mask of GeoJSON polygons."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyproj
import shapely
import xarray as xr

from pmdask.common.arrays import Array, Floats
from pmdask.errors import InputError, warn
from pmdask.sources.choosing.geography import Geography, spread

#: An edge that spans more degrees than this is taken to go the short way, across the date line.
_LONGEST_EDGE = 270


@dataclass(frozen=True)
class Polygons:
    label: str
    area: shapely.Geometry
    #: The system of the coordinates, unless they are plain longitudes and latitudes.
    crs: pyproj.CRS | None

    @classmethod
    def of(cls, content: bytes, label: str) -> Self:
        try:
            document = json.loads(content)
            geometries = list(_geometries(document))
            crs = _crs_of(document, label)
            outlines = [rings for geometry in geometries for rings in _outlines(geometry)]
            if outlines and not crs:
                outlines = _on_the_globe(outlines, label)
            parts = [shapely.make_valid(shapely.Polygon(r[0], r[1:])) for r in outlines]
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise InputError(
                f"The mask {label} is not valid GeoJSON ({reason}). Export it again as GeoJSON."
            ) from None
        if not parts:
            raise InputError(f"The mask {label} holds no polygon. Give `--mask` one that does.")
        if others := sum("Polygon" not in geometry["type"] for geometry in geometries):
            warn(f"The mask {label} holds points or lines ({others:,}), which are ignored.")
        return cls(label, shapely.union_all(parts), crs)

    def holds(self, geography: Geography) -> xr.Variable:
        """Whether each site's centre is in a polygon or on its edge."""
        geography.require_located("--mask", "Give it a field on the same sites.")
        lat, lon = geography.degrees
        if self.crs:
            lat, lon = spread(lat, lon)
            project = pyproj.Transformer.from_crs("EPSG:4326", self.crs, always_xy=True)
            x, y = project.transform(lon.values, lat.values)
            return self._covers(xr.Variable(lat.dims, x), xr.Variable(lat.dims, y))
        lat, inside = _as_written(lat), xr.Variable((), False)
        for turns in range(-2, 3):
            inside = inside | self._covers(_as_written(lon, 360 * turns), lat)
        return inside

    def _covers(self, x: xr.Variable, y: xr.Variable) -> xr.Variable:
        west, south, east, north = self.area.bounds
        near = ((y >= south) & (y <= north)) & ((x >= west) & (x <= east))
        inside = np.array(near.values)
        shapely.prepare(self.area)
        points = (v.set_dims(dict(near.sizes)).values[inside] for v in (x, y))
        inside[near.values] = shapely.intersects_xy(self.area, *points)
        return xr.Variable(near.dims, inside)


def _as_written(degrees: xr.Variable, shift: float = 0) -> xr.Variable:
    """Undo rounding, so that a centre at 50.1 is on an edge at 50.1."""
    return (degrees.astype(np.float64) + shift).round(4 if degrees.dtype == np.float32 else 9)


def _geometries(node: Any) -> Iterator[dict[str, Any]]:
    if node is None:
        return
    if node["type"] == "Feature":
        yield from _geometries(node["geometry"])
    elif key := {"FeatureCollection": "features", "GeometryCollection": "geometries"}.get(
        node["type"]
    ):
        for member in node[key]:
            yield from _geometries(member)
    else:
        yield node


def _outlines(geometry: dict[str, Any]) -> Iterator[list[Floats]]:
    """Each polygon's outer ring, followed by its holes."""
    if geometry["type"] in ("Polygon", "MultiPolygon"):
        polygons = geometry["coordinates"]
        for rings in filter(None, [polygons] if geometry["type"] == "Polygon" else polygons):
            arrays = [np.array([point[:2] for point in ring], np.float64) for ring in rings]
            if not all(
                len(ring) >= 3 and np.isfinite(ring[:, 1] + ring[:, 0]).all() for ring in arrays
            ):
                raise ValueError("a ring has under three points, or one that is not a number")
            yield [np.vstack([ring, ring[:1]]) for ring in arrays]


def _crs_of(document: dict[str, Any], label: str) -> pyproj.CRS | None:
    """GeoJSON is in degrees, but its first edition, which GIS programs still write, need not be."""
    if not (named := document.get("crs")):
        return None
    try:
        properties = named["properties"]
        crs = pyproj.CRS.from_user_input(properties.get("name") or properties["code"])
    except (pyproj.exceptions.CRSError, KeyError, TypeError):
        raise InputError(
            f"The mask {label} names a coordinate system that is not known. Export it in "
            "longitude and latitude (EPSG:4326)."
        ) from None
    return None if crs.is_geographic and not crs.is_derived else crs


def _on_the_globe(outlines: list[list[Floats]], label: str) -> list[list[Floats]]:
    """Check that the points are degrees, and join up the rings that jump at the date line."""
    farthest = np.max([np.abs(rings[0]).max(0) for rings in outlines], 0)
    if farthest[0] > 720 or farthest[1] > 90.001:
        raise InputError(
            f"The points of the mask {label} are not longitudes followed by latitudes, and it "
            "names no other system. Export it in longitude and latitude (EPSG:4326)."
        )
    jumping = [_jumps(rings[0]) for rings in outlines]
    if count := sum(jumping):
        warn(
            f"The mask {label} has polygons ({count:,}) whose longitude jumps by over "
            f"{_LONGEST_EDGE}°, which are taken to go the short way round. If the long way is "
            "meant, add points along those edges."
        )
    return [_joined(r) if jumps else r for r, jumps in zip(outlines, jumping, strict=True)]


def _jumps(ring: Floats) -> bool:
    spans = np.abs(np.diff(ring[:, 0]))
    spans = spans[spans > _LONGEST_EDGE]
    # An edge from -180 to 180 is usually meant, as in a band of latitudes.
    return bool(len(spans)) and bool(
        spans.min() < 359.999 or not shapely.LinearRing(ring).is_simple
    )


def _joined(rings: list[Floats]) -> list[Array]:
    shell, *holes = (np.c_[np.unwrap(ring[:, 0], period=360), ring[:, 1]] for ring in rings)
    if abs(shell[-1, 0] - shell[0, 0]) > 180:
        # It goes right round, so it holds the nearer pole.
        pole = np.copysign(90, shell[:, 1].mean())
        shell = np.vstack([shell, [[shell[-1, 0], pole], [shell[0, 0], pole]]])
    west = shell[:, 0].min()
    return [shell, *(hole - [360 * np.floor((hole[0, 0] - west) / 360), 0] for hole in holes)]
