"""Levels where there is no gauge: `interpolate`."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from pmdask.api.datasets import with_draws
from pmdask.api.derived import Destination
from pmdask.api.inputs import GivenResult, find_result
from pmdask.api.keywords import PathLike, Texts, public
from pmdask.api.mapping import interpolated_levels
from pmdask.api.targets import open_onto
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions
from pmdask.errors import InputError
from pmdask.interpolation.options import InterpolationOptions
from pmdask.pipeline.options import OutputOptions
from pmdask.result.forms import places_read
from pmdask.result.interpolated import INPUTS, KIND, stored_inputs
from pmdask.result.schema import options_of, outer_name
from pmdask.storage.location import Location

_MOST_EAGER_BYTES = 10**9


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
    given = dict(locals())
    cluster_options, output = ClusterOptions.take(given), OutputOptions.take(given)
    asked = InterpolationOptions.take(given)
    if (asked.grid is None) == (onto is None):
        raise InputError("Give either `--grid 0.05`, in degrees, or `--onto FILE`, and not both.")
    found = find_result(result, output.storage_options)
    at_gauges, stores = with_draws(found, output.storage_options), places_read(found)
    places, sources = None, list(stores)
    if onto is not None:
        wanted = [*asked.using, outer_name(options_of(at_gauges).regions or "")]
        places, files = open_onto(onto, wanted, output.storage_options)
        sources += files

    def build() -> xr.Dataset:
        levels = interpolated_levels(at_gauges, places, asked)
        return levels.assign_attrs({INPUTS: stored_inputs(sources)} if sources else {})

    if output.dry_run:
        return build()
    if dest is not None:
        location = Location.of(dest, output.storage_options)
        destination = Destination(location, KIND, "interpolate", output.overwrite, sources, stores)
        return destination.publish(build, cluster_options)
    if cluster_options.model_dump(exclude_defaults=True):
        # A lazy dataset would outlive the cluster that was asked for.
        with connect(cluster_options, visible=stores):
            return build().compute()
    levels = build()
    is_lazy = any(one is not None and _is_lazy(one) for one in (at_gauges, places))
    return levels if is_lazy or levels.nbytes > _MOST_EAGER_BYTES else levels.compute()


def _is_lazy(dataset: xr.Dataset) -> bool:
    return any(variable.chunks for variable in dataset.variables.values())
