"""How rare an event or a threshold is: `rarity`, and the files that it reads and writes."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from pmdask.api.datasets import with_draws
from pmdask.api.derived import Destination
from pmdask.api.fields import on_sites, read_field
from pmdask.api.inputs import GivenResult, find_result
from pmdask.api.keywords import PathLike, public
from pmdask.api.periods import KIND, periods_of
from pmdask.cluster.options import ClusterOptions
from pmdask.errors import warn
from pmdask.pipeline.options import OutputOptions
from pmdask.result.forms import places_read
from pmdask.sources.locating import locate
from pmdask.storage.location import Location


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
    dataset, stores = with_draws(found, output.storage_options), places_read(found)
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
    destination = Destination(location, KIND, "rarity", output.overwrite, sources, stores)
    return destination.publish(lambda: periods, cluster_options)
