"""The coordinate reference system that a CF grid mapping describes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from pmdask.sources.cf.positions import Variables, grid_axis

if TYPE_CHECKING:
    import pyproj

_METRES = {"km": 1000.0, "kilometer": 1000.0, "kilometre": 1000.0, "m": 1.0}
_METRES |= {"meter": 1.0, "metre": 1.0}


def mapped_crs(variables: Variables, grid_mapping: str) -> "pyproj.CRS | None":
    """The system that a `grid_mapping` attribute names, in the units of the grid's own axes."""
    if (mapping := variables.get(grid_mapping.split(":")[0].strip())) is None:
        return None
    # Plain latitude-longitude grids never pay for this import.
    import pyproj

    attrs, x = dict(mapping.attrs), grid_axis(variables, "X")
    metres = metres_in(variables[x], attrs) if x else None
    # CF gives a false origin in the units of the axes, and pyproj takes it as metres.
    for name in {"false_easting", "false_northing"} & attrs.keys():
        attrs[name] = float(attrs[name]) * (metres or 1)
    try:
        crs = pyproj.CRS.from_cf(attrs)
    except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError):
        code = str(attrs.get("epsg_code", "")).rpartition(":")[2]
        if code not in pyproj.get_codes("EPSG", "CRS"):
            return None
        crs = pyproj.CRS.from_epsg(code)
    if crs.is_projected and metres and metres != crs.axis_info[0].unit_conversion_factor:
        return _in_units(crs, metres)
    return crs


def metres_in(axis: xr.Variable, mapping: Mapping[str, Any]) -> float | None:
    """The length of one unit of a projected axis, where its attributes say."""
    units = str(axis.attrs.get("units", "")).lower().removesuffix("s")
    if units in ("rad", "radian") and "perspective_point_height" in mapping:
        return float(mapping["perspective_point_height"])
    return _METRES.get(units)


def _in_units(crs: "pyproj.CRS", metres: float) -> "pyproj.CRS":
    definition = (crs.source_crs if crs.is_bound and crs.source_crs else crs).to_json_dict()
    definition.pop("id", None)
    name = {1: "metre", 1000: "kilometre"}.get(round(metres), "unknown")
    for axis in definition["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return type(crs).from_json_dict(definition)
