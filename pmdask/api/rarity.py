"""How rare an event or a threshold is: `rarity`, and the files that it reads and writes."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import xarray as xr

from pmdask.api.datasets import check_whole
from pmdask.api.fields import on_sites, read_field
from pmdask.api.inputs import GivenResult, find_result
from pmdask.api.keywords import PathLike, public
from pmdask.api.periods import KIND, periods_of
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions
from pmdask.errors import InputError, warn
from pmdask.pipeline.options import OutputOptions
from pmdask.result.forms import places_read
from pmdask.result.kept import KEPT
from pmdask.result.reader import StoredResult
from pmdask.sources.files import locate
from pmdask.sources.opening import open_undecoded
from pmdask.sources.xarray_data import stacked_dims
from pmdask.storage.claim import claim
from pmdask.storage.files import replacing
from pmdask.storage.location import Location
from pmdask.storage.output import Output
from pmdask.storage.workspace import OneOffJob


@public(OutputOptions, ClusterOptions, aliases={"out": "result"})
def rarity(
    result: GivenResult,
    values: float | xr.DataArray | PathLike,
    dest: PathLike | None = None,
    *,
    var: str | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    quiet: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    memory_limit: str | None = None,
    scheduler: str | None = None,
    scheduler_file: PathLike | None = None,
    cluster: PathLike | None = None,
    worker_timeout: float | None = None,
    interface: str | None = None,
    may_spawn: bool = False,
) -> xr.Dataset:
    """Find the return period of `values` at each site of a result, by the result's own method.

    Parameters
    ----------
    result
        A dataset from `run` or `return_levels`, or the path of one. Its archive is not read.
    values
        A number, a field on the result's sites, or a NetCDF file or Zarr store that holds one.
    dest
        A Zarr store, or a NetCDF file, to write. Without it, a lazy result gives a lazy dataset.
    var
        The field's name, where its file holds several.
    overwrite
        Replace `dest` if an earlier call wrote it.
    dry_run
        Check the input, and write nothing.

    Returns
    -------
    `return_period` and `status`. A value past the calibrated range is NaN, with a flag.

    Examples
    --------
    >>> pmdask.rarity(pmdask.return_levels(rain), 80)["return_period"]  # doctest: +SKIP
    """
    given = dict(locals())
    cluster_options, output = ClusterOptions.take(given), OutputOptions.take(given)
    found = find_result(result, output.storage_options)
    dataset, stores = _with_kept_draws(found, output), places_read(found)
    sources = list(stores)
    if isinstance(values, str | os.PathLike):
        sources.append(locate([os.fspath(values)], output.storage_options)[0])
        values = read_field(sources[-1], var, dataset)
    elif var is not None:
        warn("`--var` is not used, since the values are not a file.")
    periods = periods_of(dataset, on_sites(values, dataset), checked=isinstance(found, xr.Dataset))
    if dest is None or output.dry_run:
        return periods
    location = Location.of(dest, output.storage_options)
    return _write(periods, location, stores, sources, cluster_options, output)


def _with_kept_draws(result: xr.Dataset | Location, output: OutputOptions) -> xr.Dataset:
    if isinstance(result, Location):
        return StoredResult(result).dataset
    check_whole(result, {"status", "return_level"})
    if "kept_value" in result.variables:
        return result
    # A store that plain xarray opened has no kept draws, but it says where it lies.
    for place in places_read(result):
        with suppress(InputError, KeyError, ValueError):
            stored = StoredResult(Location.of(place.url, output.storage_options)).dataset
            sites = {dim: result[dim].variable for dim in stored["status"].indexes}
            if stored.attrs["pmdask_options"] == result.attrs["pmdask_options"]:
                return result.assign_coords({n: stored[n].sel(sites).variable for n in KEPT})
    raise InputError(
        "The dataset has no `kept_value`: it was dropped, or this is an export. Give the result's "
        "own store, or the dataset from pmdask.run or pmdask.return_levels."
    )


def _write(
    periods: xr.Dataset,
    dest: Location,
    stores: list[Location],
    sources: list[Location],
    cluster: ClusterOptions,
    output: OutputOptions,
) -> xr.Dataset:
    periods = periods.reset_index(list(stacked_dims(periods)))
    if dest.url.lower().endswith((".csv", ".tif", ".tiff", ".geojson", ".png", ".html")):
        raise InputError(f"Cannot write {dest}: give a Zarr store, or a name that ends in .nc.")
    if dest.url.lower().endswith(".nc"):
        if dest.exists() and not _is_ours(dest):
            raise InputError(f"{dest} exists, and rarity did not write it. Choose another file.")
        with replacing(dest, sources, overwrite=output.overwrite) as draft:
            with connect(cluster, visible=stores):
                periods = periods.compute()
            periods.to_netcdf(draft)
        return periods
    with claim(dest, KIND, sources) as workspace:
        if dest.names() and not output.overwrite:
            raise InputError(f"{dest} exists. Add `--overwrite` to replace it.")
        workspace.begin(OneOffJob(job=KIND), overwrite=True)
        workspace.staged.remove()
        with connect(cluster, visible=[*stores, workspace.folder]):
            periods.to_zarr(workspace.staged.zarr_store(read_only=False), zarr_format=2)
        workspace.commit()
    written: xr.Dataset = xr.open_zarr(Output.open(dest).store, consolidated=True)
    return written


def _is_ours(file: Location) -> bool:
    with suppress(InputError), open_undecoded(file) as (dataset, _):
        return dataset.attrs.get("pmdask_kind") == KIND
    return False
