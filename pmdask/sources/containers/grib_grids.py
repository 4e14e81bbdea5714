"""Where the points of a GRIB field are, in the cases that cfgrib leaves open."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pmdask.errors import InputError
from pmdask.sources.containers.grib_messages import GribField, in_rows

_PROJECTED = ("lambert", "lambert_azimuthal_equal_area", "albers", "polar_stereographic")
#: The first edition of GRIB keeps thousandths of a degree.
_SAME_DEGREES = 2e-3
#: Every file of a source has the same grid, and its points take long to compute.
_latest: dict[str, dict[str, xr.Variable]] = {}


def check_one_grid(name: str, fields: Sequence[GribField]) -> None:
    """cfgrib would give every field the points of the first."""
    first = fields[0]
    for other in {field["md5GridSection"]: field for field in fields}.values():
        if other["md5GridSection"] != first["md5GridSection"] and not _same_points(first, other):
            raise InputError(
                f"The fields of {name} in {first.part} are not all on one grid. Keep those of one "
                "grid, as ecCodes' grib_copy can."
            )


def geography(field: GribField, coords: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Give the coordinates that correct cfgrib's, or that add the map projection to them."""
    key = str(field["md5GridSection"])
    if key not in _latest:
        _latest.clear()
        _latest[key] = _geography(field, coords)
    return _latest[key]


def _same_points(one: GribField, other: GribField) -> bool:
    if one["numberOfPoints"] != other["numberOfPoints"]:
        return False
    north, east = (np.subtract(one[key], other[key]) for key in ("latitudes", "longitudes"))
    return bool(max(abs(north).max(), abs((east + 180) % 360 - 180).max()) < _SAME_DEGREES)


def _geography(field: GribField, coords: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    if "latitude" not in coords or coords["latitude"].dims == ("values",):
        return {}
    shape, found = (field["Ny"], field["Nx"]), {}
    lat, lon = (in_rows(field, np.atleast_1d(field[k]), shape) for k in ("latitudes", "longitudes"))
    is_regular = coords["latitude"].ndim == 1
    # cfgrib takes no account of the order in which a field is scanned.
    for name, values in (("latitude", lat), ("longitude", lon)):
        along = values[:, 0] if name == "latitude" else values[0]
        found[name] = coords[name].copy(data=along.copy() if is_regular else values)
    return found | (_projection(field, lat, lon) if field["gridType"] in _PROJECTED else {})


def _projection(field: GribField, lat: Any, lon: Any) -> dict[str, xr.Variable]:
    """Give x, y and the CRS, if the points do form a regular grid in what ecCodes names."""
    import eccodes
    import pyproj

    try:
        crs = pyproj.CRS(field["projString"])
    except (KeyError, eccodes.GribInternalError, pyproj.exceptions.CRSError):
        return {}
    x, y = pyproj.Proj(crs)(lon, lat)
    found = {"crs": xr.Variable((), np.int32(0), crs.to_cf())}
    for name, values in (("x", x), ("y", y.T)):
        axis = np.linspace(values[0, 0], values[0, -1], values.shape[1])
        if len(axis) < 2 or not abs(values - axis).max() < 0.01 * abs(axis[1] - axis[0]):
            return {}
        attrs = {"standard_name": f"projection_{name}_coordinate", "units": "m"}
        found[name] = xr.Variable(name, axis, attrs)
    return found
