"""The variables that say where or what a source's sites are, in plain form and in degrees."""

import re
from collections.abc import Collection

import numpy as np
import xarray as xr

from pmdask.errors import InputError
from pmdask.sources.cf.labels import as_text, same_labels
from pmdask.sources.cf.sizes import check_coordinate
from pmdask.sources.cf.time_axis import holds_dates

#: Variables by name.
Named = dict[str, xr.Variable]

_PLACE_NAMES = {"lat", "latitude", "lon", "longitude", "nav_lat", "nav_lon", "station_name"}
_USUAL_NAMES = {
    "north": re.compile(r"(nav_)?lat(itude)?|xlat(_[uvmc])?", re.IGNORECASE),
    "east": re.compile(r"(nav_)?lon(gitude)?|xlong(_[uvmc])?", re.IGNORECASE),
}
#: Such as ICON's clat, MPAS's latCell and SCRIP's grid_center_lat.
_ANGLE_NAMES = {
    "north": re.compile(r"(.|.*_)?lat(itude|cell|edge|vertex)?(_.*)?"),
    "east": re.compile(r"(.|.*_)?lon(g|gitude|cell|edge|vertex)?(_.*)?"),
}
_QUANTITIES = {"north": "latitude", "east": "longitude"}
_MOST_RADIANS = {"north": 1.001 * np.pi / 2, "east": 1.001 * 2 * np.pi}
#: These become untrue when a coordinate is converted, or moved by a turn.
RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max", "actual_range")


def is_place(name: str, variable: xr.Variable) -> bool:
    return (
        name.lower() in _PLACE_NAMES
        or variable.attrs.get("standard_name") in ("latitude", "longitude")
        or "cf_role" in variable.attrs
    )


def direction_of(name: str, variable: xr.Variable, *, by_units: bool = True) -> str | None:
    """Give "north" for a latitude and "east" for a longitude."""
    standard_name, units = (str(variable.attrs.get(key)) for key in ("standard_name", "units"))
    for direction, quantity in _QUANTITIES.items() if variable.dtype.kind in "iuf" else ():
        in_degrees = re.fullmatch(rf"degrees?_({direction}|{direction[0]})", units.lower())
        if standard_name == quantity or _USUAL_NAMES[direction].fullmatch(name):
            return direction
        if by_units and in_degrees:
            return direction
    return None


def site_variables(
    dataset: xr.Dataset, dims: set[str], wanted: Collection[str | None], mappings: list[str]
) -> Named:
    variables = {}
    for name, variable in dataset.variables.items():
        is_text = variable.ndim > 0 and variable.dtype.kind in "OSTU"
        # The last dimension of an array of characters runs along its text.
        own_dims = variable.dims[:-1] if variable.dtype == "S1" else variable.dims
        is_wanted = name in wanted or name in dataset.coords or is_place(str(name), variable)
        if (is_wanted or is_text) and set(own_dims) <= dims:
            variables[str(name)] = plain_coordinate(
                str(name), variable, is_mapping=name in mappings
            )
    variables = {name: v for name, v in variables.items() if set(v.dims) <= dims}
    for variable in list(variables.values()):
        bounds = str(variable.attrs.pop("bounds", ""))
        if bounds in dataset.variables and dataset[bounds].dims[:-1] == variable.dims:
            variable.attrs["bounds"] = bounds
            variables[bounds] = plain_coordinate(
                bounds, dataset.variables[bounds], is_mapping=False
            )
    return variables


def places_along_time(
    dataset: xr.Dataset, time_dim: str, dims: set[str], wanted: Collection[str | None]
) -> tuple[Named, tuple[str, ...]]:
    """Latitude and longitude that are written again at every step, as by WRF, and any caution."""
    places = {}
    for name, variable in ((str(name), v) for name, v in dataset.variables.items()):
        if not (variable.sizes.get(time_dim) and set(variable.dims) <= {time_dim, *dims}):
            continue
        if not direction_of(name, variable, by_units=name in wanted or name in dataset.coords):
            continue
        if (still := _if_still(name, variable, time_dim)) is not None:
            still.attrs.pop("bounds", None)
            places[name] = still
        elif variable.ndim > 2:
            raise InputError(
                f"{name} changes along {time_dim}, so the grid moves, as a moving nest does, and "
                "no cell stays at one place. Give a fixed domain, or regrid to one first."
            )
        else:
            return {}, (
                f"{name} changes along {time_dim}, so the result has no latitude and longitude. "
                "Each series is taken as one site all the same.",
            )
    return places, ()


def in_degrees(variables: Named) -> tuple[Named, tuple[str, ...]]:
    """Convert latitudes and longitudes in radians, with their bounds, and say so."""
    bounds = {variable.attrs.get("bounds") for variable in variables.values()}
    angles = {
        name: direction
        for name, variable in sorted(variables.items())
        if name not in bounds and (direction := _direction_in_radians(name, variable))
    }
    if not angles:
        return variables, ()
    fit = not any((np.abs(variables[n].values) > _MOST_RADIANS[d]).any() for n, d in angles.items())
    converted = dict(variables)
    for name, direction in angles.items():
        is_rotated = name in ("rlat", "rlon") or "grid_" in _standard_name(variables[name])
        units = "degrees" if is_rotated else f"degrees_{direction}"
        for each in filter(None, (name, variables[name].attrs.get("bounds"))):
            old = variables[each]
            attrs = {key: value for key, value in old.attrs.items() if key not in RANGE_ATTRIBUTES}
            attrs |= {"units": units} if "units" in attrs else {}
            values = np.degrees(old.values.astype(np.float64)) if fit else old.values
            converted[each] = xr.Variable(old.dims, values, attrs)
    listed = " and ".join(angles)
    if fit:
        return converted, (f"The values of {listed} were converted from radians to degrees.",)
    return converted, (f"The values of {listed} are too large for radians, and count as degrees.",)


def plain_coordinate(name: str, variable: xr.Variable, *, is_mapping: bool) -> xr.Variable:
    """The variable unpacked, with characters joined into text and no trace of how it was stored."""
    attrs = {key: value for key, value in variable.attrs.items() if key != "coordinates"}
    if "bounds" in variable.encoding:
        attrs["bounds"] = variable.encoding["bounds"]
    if is_mapping:
        attrs.pop("_FillValue", None)
        return xr.Variable((), np.int32(0), attrs)
    # Zarr 2 gives arrays a fill value of 0 unasked, and the equator is not missing.
    if variable.dims == (name,) or np.array_equal(attrs.get("_FillValue", 1), 0):
        attrs.pop("_FillValue", None)
    check_coordinate(name, variable)
    is_chars = variable.dtype == "S1" and variable.dims != (name,)
    # By way of `values`, pandas' own types become NumPy's.
    plain = xr.Variable(variable.dims, variable.values, attrs)
    decoded = xr.conventions.decode_cf_variable(
        name, plain, decode_times=False, decode_timedelta=False, stack_char_dim=is_chars
    )
    if decoded.dtype.kind in "ST" or (decoded.dtype.kind == "O" and not holds_dates(decoded)):
        decoded = xr.Variable(decoded.dims, as_text(decoded.values), decoded.attrs)
    return decoded.drop_encoding()


def _if_still(name: str, variable: xr.Variable, time_dim: str) -> xr.Variable | None:
    """One step of the variable, if its first, middle and last agree wherever they have values."""
    count = variable.sizes[time_dim]
    still, *later = (
        plain_coordinate(name, variable.to_base_variable().isel({time_dim: step}), is_mapping=False)
        for step in sorted({0, count // 2, count - 1})
    )
    for step in later:
        # A station may have no place before it opens or after it closes.
        still = still.copy(data=still.fillna(step).values)
        if not same_labels(still, step.fillna(still)):
            return None
    return still


def _direction_in_radians(name: str, variable: xr.Variable) -> str | None:
    if not re.fullmatch(r"rad(ian)?s?(_(north|east))?", str(variable.attrs.get("units")).lower()):
        return None
    # A satellite's x and y are angles too, but not on the Earth.
    words = _standard_name(variable) or name.lower()
    found = (direction for direction, names in _ANGLE_NAMES.items() if names.fullmatch(words))
    return next(found, None) if variable.dtype.kind in "iuf" else None


def _standard_name(variable: xr.Variable) -> str:
    return str(variable.attrs.get("standard_name", ""))
