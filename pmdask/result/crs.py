"""Which coordinates place a result's sites, and in which coordinate reference system."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from pmdask.sources.cf.record import Record

if TYPE_CHECKING:
    import pyproj

Variables = Mapping[Hashable, xr.Variable]

_WGS84 = "http://www.opengis.net/def/crs/EPSG/0/4326"
_METRES = {"km": 1000.0, "kilometer": 1000.0, "kilometre": 1000.0, "m": 1.0}
_METRES |= {"meter": 1.0, "metre": 1.0}
_GRID_AXES = {
    "X": ({"projection_x_coordinate", "grid_longitude"}, {"x", "xc", "rlon", "easting"}),
    "Y": ({"projection_y_coordinate", "grid_latitude"}, {"y", "yc", "rlat", "northing"}),
}


def gdal_attributes(record: Record) -> dict[str, Any]:
    """Older GDAL ignores a Zarr array's CF grid mapping, and looks only for `_CRS`."""
    variables = record.coords.variables
    if crs := mapped_crs(variables, record.attrs.get("grid_mapping", "")):
        return {"_CRS": {"wkt": crs.to_wkt()}}
    is_geographic = all(name in record.sites for name in latitude_longitude(variables))
    return {"_CRS": {"url": _WGS84}} if is_geographic else {}


def latitude_longitude(variables: Variables) -> tuple[str | None, str | None]:
    """The names of the true latitude and longitude."""
    return _degrees(variables, "latitude", "north"), _degrees(variables, "longitude", "east")


def grid_axis(variables: Variables, axis: str) -> str | None:
    """The name of the one-dimensional "X" or "Y" coordinate of a projected or rotated grid."""
    standard_names, names = _GRID_AXES[axis]
    for name, variable in variables.items():
        is_axis = (
            variable.attrs.get("standard_name") in standard_names
            or variable.attrs.get("axis") == axis
            or str(name).lower() in names
        )
        if is_axis and variable.ndim == 1 and variable.dtype.kind in "iuf":
            return str(name)
    return None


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


def _degrees(variables: Variables, quantity: str, direction: str) -> str | None:
    bounds = {variable.attrs.get("bounds") for variable in variables.values()}
    units = {f"degree{s}{end}" for s in ("", "s") for end in (f"_{direction}", f"_{direction[0]}")}
    usual = {quantity, quantity[:3], f"nav_{quantity[:3]}", f"x{quantity[:3]}"}
    usual |= {"long", "xlong"} if quantity == "longitude" else set()

    def evidence(name: Hashable) -> tuple[bool, bool, bool]:
        attrs = variables[name].attrs
        return (
            attrs.get("standard_name") == quantity,
            str(name).lower() in usual,
            str(attrs.get("units")).lower() in units,
        )

    candidates = [
        name
        for name, variable in variables.items()
        if variable.dtype.kind in "iuf"
        and name not in {*bounds, "rlat", "rlon"}
        and not str(variable.attrs.get("standard_name")).startswith(("grid_", "projection_"))
        and any(evidence(name))
    ]
    return str(max(candidates, key=evidence)) if candidates else None
