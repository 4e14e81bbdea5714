"""WRF's map projection, which it gives in global attributes, as a CF grid mapping with axes."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from pmdask.errors import InputError
from pmdask.sources.cf.coordinates import Named, direction_of

MAPPING = "wrf_projection"
#: WRF's Earth is a sphere with this radius in metres.
_RADIUS = 6_370_000.0
#: The projection must put the cells within this part of a cell of their latitude and longitude.
_MISFIT = 0.1
_NEEDED = ("MAP_PROJ", "TRUELAT1", "STAND_LON", "DX", "DY")


def projected_grid(attrs: Mapping[Any, Any], places: Named) -> Named:
    """The mapping and the two axes, or nothing unless they agree with the cells' own places.

    The origin comes from those places, so nests, staggered grids and cut-outs need no other rule.
    """
    found = {direction_of(name, variable): variable for name, variable in places.items()}
    lat, lon = found.get("north"), found.get("east")
    if lat is None or lon is None or lat.ndim != 2 or lat.dims != lon.dims:
        return {}
    try:
        given = {name: float(np.asarray(attrs[name]).item()) for name in _NEEDED}
        second, centre = (
            float(np.asarray(attrs.get(name, given["TRUELAT1"])).item())
            for name in ("TRUELAT2", "MOAD_CEN_LAT")
        )
    except (KeyError, ValueError, TypeError):
        return {}
    described = _described(given["MAP_PROJ"], given["TRUELAT1"], second, centre, given["STAND_LON"])
    if described is None or (project := _projection(described[1])) is None:
        return {}
    rows, columns = np.meshgrid(*(np.linspace(0, n - 1, 5).astype(int) for n in lat.shape))
    x, y = project(lon.values[rows, columns].astype("f8"), lat.values[rows, columns].astype("f8"))
    is_turned = "west_east" in str(lat.dims[0])
    grid = {MAPPING: xr.Variable((), np.int32(0), described[0] | {"earth_radius": _RADIUS})}
    for dim, index, axis in zip(
        lat.dims, (rows, columns), "XY" if is_turned else "YX", strict=True
    ):
        step = given[f"D{axis}"]
        origins = (x if axis == "X" else y) - step * index
        if not (np.isfinite(origins).all() and np.ptp(origins) < _MISFIT * step):
            return {}
        centres = np.rint(origins.mean()) + step * np.arange(lat.sizes[dim])
        meaning = {"standard_name": f"projection_{axis.lower()}_coordinate", "axis": axis}
        grid[str(dim)] = xr.Variable(dim, centres, meaning | {"units": "m"})
    return grid


def _described(
    kind: float, first: float, second: float, centre: float, meridian: float
) -> tuple[dict[str, Any], str] | None:
    """The projection in CF's attributes and in PROJ's words. Only 1 to 3 of WRF's are planar."""
    origin = {"false_easting": 0.0, "false_northing": 0.0}
    if kind == 1:
        # WRF takes a tangent cone unless the parallels differ by more than this.
        second = second if abs(second - first) > 0.1 and abs(second) <= 90 else first
        attrs = {
            "grid_mapping_name": "lambert_conformal_conic",
            "standard_parallel": [first, second],
            "longitude_of_central_meridian": meridian,
            "latitude_of_projection_origin": centre,
        }
        words = f"lcc +lat_1={first} +lat_2={second} +lat_0={centre}"
    elif kind == 2:
        pole = 90.0 if first >= 0 else -90.0
        attrs = {
            "grid_mapping_name": "polar_stereographic",
            "standard_parallel": first,
            "straight_vertical_longitude_from_pole": meridian,
            "latitude_of_projection_origin": pole,
        }
        words = f"stere +lat_ts={first} +lat_0={pole}"
    elif kind == 3:
        attrs = {
            "grid_mapping_name": "mercator",
            "standard_parallel": first,
            "longitude_of_projection_origin": meridian,
        }
        words = f"merc +lat_ts={first}"
    else:
        return None
    return attrs | origin, f"+proj={words} +lon_0={meridian} +R={_RADIUS}"


@cache
def _projection(words: str) -> Any:
    # Other sources never pay for this import. PROJ's words are read far faster than CF's.
    import pyproj

    try:
        return pyproj.Proj(words)
    except pyproj.exceptions.ProjError:
        return None


def refuse_bucket(dataset: xr.Dataset, name: str) -> None:
    """WRF may empty a running total into a count of buckets, which would pass for a restart."""
    size = "BUCKET_MM" if "RAIN" in name else "BUCKET_J"
    has_counts = f"I_{name}" in dataset.variables or name in ("RAINC", "RAINNC")
    if has_counts and float(dataset.attrs.get(size, -1)) > 0:
        raise InputError(
            f"{name} holds only what is left after whole buckets of {dataset.attrs[size]:g}. In "
            f"Python, give the whole total, {name} + {size} * I_{name}, as the source."
        )
