"""Levels where there is no gauge: `interpolate`."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from pmdask.api.inputs import GivenResult
from pmdask.api.keywords import PathLike, Texts, public
from pmdask.cluster.options import ClusterOptions
from pmdask.pipeline.options import OutputOptions


@public(OutputOptions, ClusterOptions, aliases={"out": "result"})
def interpolate(
    result: GivenResult,
    dest: PathLike | None = None,
    *,
    grid: float | None = None,
    onto: xr.Dataset | xr.DataArray | PathLike | None = None,
    using: Texts = (),
    max_distance: float | None = None,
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
    """Give levels and bounds where there is no gauge: on a grid, or at any points.

    Parameters
    ----------
    result
        A dataset from `run` or `return_levels`, or the path of one. Its sites are the gauges.
    dest
        A Zarr store, or a NetCDF file, to write. Without it, lazy input gives a lazy dataset.
    grid
        The step, in degrees, of a latitude-longitude grid over the gauges.
    onto
        In place of `grid`: a NetCDF file, Zarr store, CSV file or dataset with `lat` and `lon`.
    using
        Fields of `onto` that the levels vary with, such as elevation.
    max_distance
        Give no level further than this from a gauge, in km. By default it follows their spacing.
    overwrite
        Replace `dest` if an earlier call wrote it.
    dry_run
        Check the input and find the skill, but write nothing.

    Returns
    -------
    `return_level`, `level_lower`, `level_upper`, `gauge_distance` and `status` at each place.

    Examples
    --------
    >>> pmdask.interpolate("gauges.zarr", onto="dem.nc", using="elevation")  # doctest: +SKIP
    """
    raise NotImplementedError
