"""Which coordinates place a record's sites, and where in space that puts them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from pmdask.common.arrays import Floats
from pmdask.common.boxes import Box, box_shape, broadcast_box
from pmdask.common.earth import unit_axes
from pmdask.sources.cf.record import Record

Variables = Mapping[Hashable, xr.Variable]

_GRID_AXES = {
    "X": ({"projection_x_coordinate", "grid_longitude"}, {"x", "xc", "rlon", "easting"}),
    "Y": ({"projection_y_coordinate", "grid_latitude"}, {"y", "yc", "rlat", "northing"}),
}


@dataclass(frozen=True)
class Positions:
    """Sites as points in the unit ball, so that the nearest points are the nearest sites."""

    #: Three arrays that broadcast to the sites.
    axes: tuple[Floats, ...]

    @classmethod
    def of(cls, record: Record) -> Self:
        """Use latitude and longitude, or else a grid's own axes. Without either, all are NaN."""
        variables, rank = record.coords.variables, len(record.sites)

        def on_sites(name: str) -> Floats:
            variable = variables[name].to_base_variable()
            sizes = {dim: variable.sizes.get(dim, 1) for dim in record.sites}
            return np.asarray(variable.set_dims(sizes).values, np.float64)

        usable = {n: v for n, v in variables.items() if set(v.dims) <= set(record.sites)}
        (lat, lon), x, y = (
            latitude_longitude(usable),
            grid_axis(usable, "X"),
            grid_axis(usable, "Y"),
        )
        if lat and lon:
            north, east = on_sites(lat), on_sites(lon)
            north = np.where(np.abs(north) <= 90, north, np.nan)
            east = np.where(np.abs(east) <= 720, east, np.nan)
            return cls(unit_axes(north, east))
        if x and y:
            across, up = on_sites(x), on_sites(y)
            size = 2 * np.fmax.reduce(np.abs(np.r_[across.ravel(), up.ravel(), 1e-300]))
            return cls((across / size, up / size, np.zeros((1,) * rank)))
        return cls((np.full((1,) * rank, np.nan),) * 3)

    def at(self, box: Box) -> Floats:
        """Give the points of a box of sites, as (site, 3)."""
        parts = (axis[broadcast_box(box, axis.shape)] for axis in self.axes)
        return np.column_stack([np.broadcast_to(part, box_shape(box)).ravel() for part in parts])


def latitude_longitude(variables: Variables) -> tuple[str | None, str | None]:
    """The names of the true latitude and longitude."""
    return _degrees(variables, "latitude", "north"), _degrees(variables, "longitude", "east")


def with_longitudes_of(field: xr.DataArray, sites: Variables) -> xr.DataArray:
    """Turn a field's longitudes by whole circles to meet the sites', as a box may have done."""
    name = latitude_longitude(sites)[1]
    if name is None or name not in field.coords or not field[name].ndim:
        return field
    wanted, own = sites[name].values, field[name].variable
    middle = (np.nanmin(wanted) + np.nanmax(wanted)) / 2
    if np.nanmin(own) <= np.nanmin(wanted) + 1e-3 and np.nanmax(own) >= np.nanmax(wanted) - 1e-3:
        return field
    turns = np.round((middle - own.values) / 360)
    return field.assign_coords({name: own.to_base_variable() + 360 * turns})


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
