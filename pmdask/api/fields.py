"""The values whose rarity is asked for: read them, and put them on a result's sites."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from pmdask.errors import InputError, suggestion
from pmdask.result.schema import options_of
from pmdask.sources.cf.coding import Coding
from pmdask.sources.cf.positions import with_longitudes_of
from pmdask.sources.cf.record import plain_coordinate, same_labels
from pmdask.sources.opening import open_undecoded
from pmdask.storage.location import Location


def read_field(location: Location, var: str | None, result: xr.Dataset) -> xr.DataArray:
    with open_undecoded(location) as (raw, _):
        labels = {
            name: plain_coordinate(str(name), variable, is_mapping=False)
            for name, variable in raw.variables.items()
            if name in raw.coords or variable.dims[:1] == (name,)
        }
        decoded = xr.decode_cf(
            raw.drop_vars(labels).assign_coords(labels), decode_times=False, decode_timedelta=None
        )
        sites, series = set(result["status"].dims) - {"duration"}, options_of(result).var
        names = [str(name) for name, data in decoded.data_vars.items() if sites <= set(data.dims)]
        if var is None and len(names) > 1 and series in names:
            names = [str(series)]
        if var not in decoded.data_vars and (var or len(names) != 1):
            raise InputError(
                f"Cannot tell which variable of {location} to use. "
                f"Give `--var` one of: {', '.join(map(str, decoded.data_vars))}."
                + suggestion(var or "", decoded.data_vars)
            )
        field = decoded[var or names[0]].load()
    return field.assign_coords(
        {dim: field[dim].values for dim in field.dims if dim in field.coords}
    )


def on_sites(values: Any, result: xr.Dataset) -> xr.DataArray:
    """Put `values` on the result's ([duration], sites), by label and never by position."""
    status, wanted = result["status"], result["return_level"].attrs.get("units")
    if isinstance(values, Real) and np.isfinite(float(values)):
        return xr.full_like(status, float(values), "f8")
    if not isinstance(values, xr.DataArray):
        raise InputError(f"The values must be a number, a DataArray or a file, not {values!r}.")
    units = values.attrs.get("units")
    if units and wanted and units != wanted:
        raise InputError(
            f"The values are in {units!r}, and the result in {wanted!r}. Convert them."
        )
    coding, decoded = Coding.of(values.dtype, values.attrs, values.encoding), np.empty(values.shape)
    coding.decode(values.values, decoded)
    values = with_longitudes_of(values.copy(data=decoded), status.coords.variables)
    # A field that was selected at one duration or one latitude says nothing of the others.
    values = values.expand_dims(
        [d for d in status.dims if d in values.coords and not values[d].ndim]
    )
    values = values.squeeze(
        [d for d in values.dims if d not in status.dims and values.sizes[d] == 1]
    )
    if extra := [str(dim) for dim in values.dims if dim not in status.dims]:
        raise InputError(
            f"The values have the dimension {extra[0]}, and the result has only "
            f"{', '.join(map(str, status.dims)) or 'one site'}. Give one field, such as the "
            f"event's maximum over {extra[0]}."
        )
    for dim in map(str, values.dims):
        values = _matched(values, status, dim)
    for name in map(str, status.coords.keys() & values.coords.keys() - set(status.dims)):
        ours, theirs = status[name].variable, values[name].variable
        is_unlabelled = ours.ndim and not set(ours.dims) <= set(status.indexes)
        if is_unlabelled and not same_labels(ours, theirs.transpose(*ours.dims)):
            raise InputError(f"The values' {name} is not the result's. Put them on its sites.")
    return xr.DataArray(values.variable.set_dims(dict(status.sizes)).transpose(*status.dims))


def _matched(values: xr.DataArray, status: xr.DataArray, dim: str) -> xr.DataArray:
    if dim not in status.indexes and values.sizes[dim] == status.sizes[dim]:
        return values
    if dim in status.indexes and dim in values.indexes and values.indexes[dim].is_unique:
        labels = status[dim].values
        near: dict[str, Any] = {}
        if labels.dtype.kind == "f" and values[dim].dtype.kind in "iuf":
            near = {"method": "nearest", "tolerance": 1e-6 * np.abs(labels).max()}
        # Sites with no value are flagged, but a field that misses the sites is a mistake.
        known = xr.ones_like(values[dim], bool).sortby(dim).reindex({dim: labels}, **near).notnull()
        if int(known.sum()) == min(values.sizes[dim], len(labels)):
            return values.sortby(dim).reindex({dim: labels}, **near)
    raise InputError(
        f"The values' {dim} labels do not match the result's. Give them the same coordinate, "
        "regridding them if need be."
    )
