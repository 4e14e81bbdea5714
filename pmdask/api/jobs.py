"""The whole job, from Python."""

import os
from typing import Any

import xarray as xr

from pmdask.cluster.options import ClusterOptions, OutputOptions, UpdateOptions
from pmdask.options import Options
from pmdask.pipeline.request import Paths, Request
from pmdask.pipeline.running import Outcome, run_request
from pmdask.pipeline.updating import update_result
from pmdask.result.reader import open_result
from pmdask.sources.tables.options import TableOptions
from pmdask.storage.location import Location


def run(source: Paths, out: str | os.PathLike[str], **options: Any) -> xr.Dataset:
    """Compute return levels from an archive, write them to a Zarr store, and open it.

    The work runs on the active Dask client, or else on a local cluster. After an interruption the
    same call continues; on a complete result of the same job it only opens it. The dataset reads
    lazily from the store, so load it first if it must outlive an update.

    Parameters
    ----------
    source
        A Zarr path or URL, NetCDF files or a glob, or a station table.
    out
        The Zarr store to write.
    **options
        The flags of `pmdask run`, with underscores: `var`, `periods`, `method`, `overwrite` and so
        on. With `dry_run`, the plan is printed and the dataset is empty.

    Examples
    --------
    >>> result = pmdask.run("rain.zarr", "levels.zarr", periods=[10, 100])  # doctest: +SKIP
    """
    location, outcome = run_with(source, out, options, may_spawn=False)
    return _opened(location, outcome)


def update(out: str | os.PathLike[str], *, since: Any = None, **options: Any) -> xr.Dataset:
    """Bring a result up to date with its archive, and open it. It equals a full run, bit for bit.

    Parameters
    ----------
    out
        A result of `run`.
    since
        A date from which the archive was revised. By default only new time steps are read.
    **options
        The flags of `pmdask update`, such as new `periods` or another `method`.
    """
    location, outcome = update_with(out, {**options, "since": since}, may_spawn=False)
    return _opened(location, outcome)


def run_with(
    source: Paths, out: str | os.PathLike[str], given: dict[str, Any], *, may_spawn: bool
) -> tuple[Location, Outcome]:
    cluster, output = ClusterOptions.take(given), OutputOptions.take(given)
    tables, storage = TableOptions.take(given), output.storage_options
    request = Request.of(source, Options.parse(**given), tables, storage)
    location = Location.of(out, storage)
    return location, run_request(request, location, cluster, output, may_spawn=may_spawn)


def update_with(
    out: str | os.PathLike[str], given: dict[str, Any], *, may_spawn: bool
) -> tuple[Location, Outcome]:
    cluster, output = ClusterOptions.take(given), OutputOptions.take(given)
    update, location = UpdateOptions.take(given), Location.of(out, output.storage_options)
    return location, update_result(location, given, update, cluster, output, may_spawn=may_spawn)


def _opened(location: Location, outcome: Outcome) -> xr.Dataset:
    if outcome.plan is None:
        return open_result(location)
    print(outcome.plan)
    return xr.Dataset()
