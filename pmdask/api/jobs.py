"""The whole job: `run` and `update`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, Literal

import xarray as xr

from pmdask.api.inputs import GivenCovariate, GivenSource, take_regions
from pmdask.api.keywords import Counts, Day, Lengths, Numbers, PathLike, Texts, public
from pmdask.cluster.options import ClusterOptions
from pmdask.common.settings import flag
from pmdask.errors import InputError, suggestion
from pmdask.methods.registry import DEFAULT_METHOD
from pmdask.options import CHANGEABLE, DEFAULT_PERIODS, Options
from pmdask.pipeline.covariates import take_covariate
from pmdask.pipeline.job import Outcome
from pmdask.pipeline.masks import take_mask
from pmdask.pipeline.options import OutputOptions, UpdateOptions
from pmdask.pipeline.request import Request
from pmdask.pipeline.running import run_request
from pmdask.pipeline.updating import START_AGAIN, update_result
from pmdask.result.reader import StoredResult, open_result
from pmdask.result.schema import KIND
from pmdask.sources.tables.options import TableOptions
from pmdask.storage.location import Location
from pmdask.storage.output import Output
from pmdask.storage.targets.icechunk import wants_repository

_FIXED = {
    name: f"An update cannot change `{flag(name)}`. {START_AGAIN}"
    for name in Options.model_fields.keys() - CHANGEABLE
}


@public(Options, TableOptions, OutputOptions, ClusterOptions, aliases={"data": "source"})
def run(
    source: GivenSource,
    out: PathLike,
    *,
    periods: Numbers = DEFAULT_PERIODS,
    method: str = DEFAULT_METHOD,
    top: int | None = None,
    exponents: PathLike | None = None,
    separation: str | timedelta | None = None,
    seed: int = 0,
    var: str | None = None,
    time: str | None = None,
    regions: str | xr.DataArray | None = None,
    sample: Literal["annual", "peaks", "values"] = "annual",
    durations: Lengths = (),
    duration_dim: str | None = None,
    accumulate: Literal["sum", "mean"] = "sum",
    start: Day | None = None,
    end: Day | None = None,
    year_start: int | None = None,
    months: Counts = (),
    minima: bool = False,
    min_coverage: float = 0.9,
    min_years: int = 10,
    resolution: float | None = None,
    combine: Texts | None = None,
    bbox: Numbers | None = None,
    mask: PathLike | xr.DataArray | None = None,
    select: Mapping[str, Any] | Texts | None = None,
    to_units: str | None = None,
    deaccumulate: bool = False,
    missing_as: float | None = None,
    covariate: GivenCovariate | None = None,
    trend: Literal["shift", "scale"] = "shift",
    climate_years: Counts = (),
    climate_values: Numbers = (),
    design_life: str | tuple[int, int] | None = None,
    zarr_format: int = 2,
    stations: PathLike | None = None,
    layout: Literal["auto", "long", "wide"] = "auto",
    station_column: str | None = None,
    columns: Texts = (),
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto",
    decimal: str = "auto",
    encoding: str | None = None,
    missing: Sequence[str | float] | str | float = (),
    duplicates: Literal["refuse", "merge", "max", "min"] = "refuse",
    last_year: int | None = None,
    max_gap: int = 150,
    units: str | None = None,
    format: str | None = None,
    skip_lines: int = 0,
    sheet: str | None = None,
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
    """Compute return levels from an archive, write them to a Zarr store, and open it.

    The work runs on the active Dask client, or else on a local cluster. After an interruption the
    same call continues, and on a complete result of the same job it only opens it.

    Parameters
    ----------
    source
        A Zarr store, NetCDF, GRIB or GeoTIFF files, or station tables, as paths, a folder, a glob
        or a URL. Also a DataArray, a Dataset, or a Zarr store object.
    out
        The Zarr store to write, or an Icechunk repository. A new name that ends in .icechunk
        becomes one.
    regions
        For a method that pools: the name of a variable of labels, or a DataArray of them.
    covariate
        What the climate moves with: "year", "FILE", "FILE:COLUMN", a variable of the source, a
        Series, or a DataArray on `year` or `time`. The levels then gain the dimension `climate`.

    Returns
    -------
    The result. It reads lazily from the store, so load it first if it must outlive an update.
    With `dry_run`, the plan is printed and the dataset is empty.

    Examples
    --------
    >>> result = pmdask.run("rain.zarr", "levels.zarr", periods=[10, 100])  # doctest: +SKIP
    >>> wind = xr.open_zarr("wind.zarr")  # doctest: +SKIP
    >>> result = pmdask.run(np.hypot(wind["u"], wind["v"]), "gusts.zarr")  # doctest: +SKIP
    """
    return _opened(run_with(**locals()))


@public(UpdateOptions, Options, OutputOptions, ClusterOptions, refusals=_FIXED)
def update(
    out: PathLike,
    *,
    since: Day | None = None,
    source: GivenSource | None = None,
    periods: Numbers | None = None,
    method: str | None = None,
    top: int | None = None,
    exponents: PathLike | None = None,
    regions: str | xr.DataArray | None = None,
    end: Day | None = None,
    min_coverage: float | None = None,
    min_years: int | None = None,
    resolution: float | None = None,
    covariate: GivenCovariate | None = None,
    trend: Literal["shift", "scale"] | None = None,
    climate_years: Counts | None = None,
    climate_values: Numbers | None = None,
    design_life: str | tuple[int, int] | None = None,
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
    """Bring a result up to date with its archive, and open it. It equals a full run, bit for bit.

    An option that is left as None keeps the value that the result has.

    Parameters
    ----------
    out
        A result of `run`.
    source
        Where the archive is now, if it has moved. A result of xarray data or of a store object
        needs that data again. xarray data is read whole, unless `since` says what is new.
    covariate
        A covariate to add, or to use in place of the result's, as `run` takes it. "none" drops it.
    design_life
        The years to give a design level for, such as "2030:2080". "none" drops that level.
    overwrite
        It has no effect, since an update always replaces its result.

    Returns
    -------
    The result, as `run` gives it.
    """
    return _opened(update_with(**locals()))


def run_with(source: Any, out: PathLike, **given: Any) -> Outcome:
    """Do what `run` does, and say what was done."""
    source = take_regions(source, given)
    _refuse_unknown(given)
    covariate, mask = take_covariate(given), take_mask(given)
    cluster, output = ClusterOptions.take(given), OutputOptions.take(given)
    tables, storage = TableOptions.take(given), output.storage_options
    options, location = Options.parse(**given), Location.of(out, storage)
    request = Request.of(source, options, tables, storage, covariate, mask)
    if wants_repository(location, KIND):
        # Icechunk holds no other format.
        request = replace(request, options=request.options.model_copy(update={"zarr_format": 3}))
    return run_request(request, location, cluster, output)


def update_with(out: PathLike, **given: Any) -> Outcome:
    """Do what `update` does, and say what was done."""
    given["source"] = take_regions(given.get("source"), given)
    cluster, output = ClusterOptions.take(given), OutputOptions.take(given)
    update, location = UpdateOptions.take(given), Location.of(out, output.storage_options)
    return update_result(location, given, update, cluster, output)


def _refuse_unknown(given: Mapping[str, Any]) -> None:
    """A job file's keys come here unchecked."""
    models = (Options, TableOptions, OutputOptions, ClusterOptions)
    known = [name for model in models for name in model.model_fields]
    if unknown := sorted(given.keys() - set(known)):
        raise InputError(f"There is no option {unknown[0]!r}.{suggestion(unknown[0], known)}")


def _opened(outcome: Outcome) -> xr.Dataset:
    if outcome.dry_run:
        print(outcome.dry_run)
        return xr.Dataset()
    if outcome.job is None:
        return StoredResult(outcome.out).dataset
    return open_result(Output.open(outcome.out), outcome.job.estimator, outcome.job.identity)
