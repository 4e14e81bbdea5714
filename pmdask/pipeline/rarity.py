"""The return period of an event or a threshold at each site, from a stored result."""

import json
import os
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from pmdask._version import __version__
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions, OutputOptions
from pmdask.common.arrays import Arrays
from pmdask.common.boxes import Box, box_shape
from pmdask.errors import InputError
from pmdask.extremes.summary import Summary
from pmdask.model.estimator import Estimator, Priors
from pmdask.result import schema
from pmdask.result.reader import StoredResult
from pmdask.sources.archive import locate, open_undecoded
from pmdask.sources.cf.coding import Coding
from pmdask.sources.cf.record import plain_coordinate, same_labels
from pmdask.storage.files import replacing
from pmdask.storage.location import Location
from pmdask.storage.workspace import claim

KIND = "rarity"


def rarity(
    out: str | os.PathLike[str],
    values: "float | xr.DataArray | str | os.PathLike[str]",
    dest: str | os.PathLike[str] | None = None,
    *,
    var: str | None = None,
    **options: Any,
) -> xr.Dataset:
    """The return period of `values` at each site of a result, by the result's own method.

    Parameters
    ----------
    out
        A result of `run`. Its archive is not read.
    values
        A number, a field on the result's sites, or a NetCDF file or Zarr store that holds one.
    dest
        A Zarr store, or a NetCDF file, to write. Without it the dataset is lazy.
    var
        The field's name, where its file holds several.
    **options
        `overwrite`, `storage_options` and the cluster options.

    Returns
    -------
    `return_period` and `status`. A value past the calibrated range is NaN, with a flag.
    """
    cluster, output = ClusterOptions.take(options), OutputOptions.parse(**options)
    stored = StoredResult(out, output.storage_options)
    sources = [stored.location]
    if isinstance(values, str | os.PathLike):
        sources.append(locate([os.fspath(values)], output.storage_options)[0])
        values = _read_field(sources[-1], var, stored)
    periods = _periods(stored, _on_sites(values, stored))
    if dest is None:
        return periods
    return _write(periods, Location.of(dest, output.storage_options), sources, cluster, output)


def _periods(stored: StoredResult, values: xr.DataArray) -> xr.Dataset:
    outputs: dict[str, Any] = {"return_period": ({}, "f8"), "status": ({}, "i2")}
    periods = stored.map_blocks(_invert, outputs, values).drop_encoding()
    levels = stored.dataset["return_level"]
    mapping = {key: levels.attrs[key] for key in ("grid_mapping",) if key in levels.attrs}
    link = {"ancillary_variables": "status", **mapping}
    periods["return_period"].attrs = {**stored.dataset["return_period"].attrs, **link}
    periods["status"].attrs = {**schema.status_attributes(), **mapping}
    return periods.assign_attrs(
        Conventions=stored.dataset.attrs["Conventions"],
        title=f"Return periods of given values of {stored.record.name}",
        summary="How rare the given value is at each site. It assumes a stationary record.",
        history=f"pmdask rarity, from the result of: {stored.dataset.attrs['history']}",
        pmdask_kind=KIND,
        pmdask_version=__version__,
        pmdask_format=schema.FORMAT_VERSION,
        pmdask_options=json.dumps(stored.job["options"]),
    )


def _invert(
    estimator: Estimator, whole: Summary, box: Box, priors: Priors | None, values: Any
) -> Arrays:
    return estimator.periods(whole, box, priors, np.reshape(values, (-1, *box_shape(box))))


def _write(
    periods: xr.Dataset,
    dest: Location,
    sources: list[Location],
    cluster: ClusterOptions,
    output: OutputOptions,
) -> xr.Dataset:
    if dest.url.lower().endswith((".csv", ".tif", ".tiff", ".geojson", ".png", ".html")):
        raise InputError(f"Cannot write {dest}: give a Zarr store, or a name that ends in .nc.")
    if dest.url.lower().endswith(".nc"):
        if dest.exists() and not _is_ours(dest):
            raise InputError(f"{dest} exists, and rarity did not write it. Choose another file.")
        with replacing(dest, sources, overwrite=output.overwrite) as draft:
            with connect(cluster, visible=sources[:1]):
                periods = periods.compute()
            periods.to_netcdf(draft)
        return periods
    with claim(dest, KIND, sources) as workspace:
        if dest.names() and not output.overwrite:
            raise InputError(f"{dest} exists. Add --overwrite to replace it.")
        workspace.begin({"job": KIND}, overwrite=True)
        workspace.staged.remove()
        with connect(cluster, visible=[sources[0], workspace.folder]):
            periods.to_zarr(workspace.staged.zarr_store(read_only=False), zarr_format=2)
        workspace.commit()
    written: xr.Dataset = xr.open_zarr(dest.zarr_store())
    return written


def _is_ours(file: Location) -> bool:
    with suppress(InputError), open_undecoded(file) as (dataset, _):
        return dataset.attrs.get("pmdask_kind") == KIND
    return False


def _read_field(location: Location, var: str | None, stored: StoredResult) -> xr.DataArray:
    with open_undecoded(location) as (raw, _):
        labels = {
            name: plain_coordinate(str(name), variable, is_mapping=False)
            for name, variable in raw.variables.items()
            if name in raw.coords or variable.dims[:1] == (name,)
        }
        decoded = xr.decode_cf(
            raw.drop_vars(labels).assign_coords(labels), decode_times=False, decode_timedelta=None
        )
        sites = set(schema.site_sizes(stored.record))
        names = [str(name) for name, data in decoded.data_vars.items() if sites <= set(data.dims)]
        if var is None and len(names) > 1 and stored.record.name in names:
            names = [stored.record.name]
        if var not in decoded.data_vars and (var or len(names) != 1):
            raise InputError(
                f"Cannot tell which variable of {location} to use. "
                f"Give --var one of: {', '.join(map(str, decoded.data_vars))}."
            )
        field = decoded[var or names[0]].load()
    return field.assign_coords(
        {dim: field[dim].values for dim in field.dims if dim in field.coords}
    )


def _on_sites(values: Any, stored: StoredResult) -> xr.DataArray:
    """`values` on the result's ([duration], sites), matched by label and never by position."""
    status = stored.dataset["status"]
    if isinstance(values, Real) and np.isfinite(float(values)):
        return xr.full_like(status, float(values), "f8")
    if not isinstance(values, xr.DataArray):
        raise InputError(f"The values must be a number, a DataArray or a file, not {values!r}.")
    units, wanted = values.attrs.get("units"), stored.estimator.units
    if units and wanted and units != wanted:
        raise InputError(
            f"The values are in {units!r}, and the result in {wanted!r}. Convert them."
        )
    coding, decoded = Coding.of(values.dtype, values.attrs, values.encoding), np.empty(values.shape)
    coding.decode(values.values, decoded)
    values = values.copy(data=decoded)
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
