"""Return levels in memory, or as a lazy Dask graph."""

import tempfile
from collections.abc import Mapping
from datetime import timedelta
from typing import Any, Literal

import xarray as xr

from pmdask.api.inputs import GivenCovariate, GivenSource, take_regions
from pmdask.api.keywords import Counts, Day, Lengths, Numbers, PathLike, Texts, public
from pmdask.methods.registry import DEFAULT_METHOD
from pmdask.options import DEFAULT_PERIODS, Options
from pmdask.pipeline.covariates import take_covariate
from pmdask.pipeline.lazy import lazy_levels
from pmdask.pipeline.masks import take_mask
from pmdask.pipeline.options import OutputOptions
from pmdask.pipeline.request import Request
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.xarray_data import stacked_dims
from pmdask.storage.location import Location


@public(Options, TableOptions, OutputOptions)
def return_levels(
    data: GivenSource,
    periods: Numbers = DEFAULT_PERIODS,
    *,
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
    units: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Give the return levels at each site, and store nothing.

    If Dask backs the data, in any chunks, the result is lazy. Errors and warnings that depend on
    the values then come when it is computed.

    Parameters
    ----------
    data
        A DataArray with a time axis, or any other source that `run` takes.
    periods
        Return periods, in years (in draws, for `sample="values"`).
    regions
        For a method that pools: the name of a coordinate of labels, or a DataArray of them.
    covariate
        What the climate moves with: "year", "FILE", "FILE:COLUMN", a variable of the source, a
        Series, or a DataArray on `year` or `time`. The levels then gain the dimension `climate`.
    zarr_format
        It has no effect here, and lets one set of options serve `run` too.

    Returns
    -------
    The variables that `run` stores, with the same values.

    Examples
    --------
    >>> rain = xr.open_zarr("rain.zarr")["pr"]  # doctest: +SKIP
    >>> pmdask.return_levels(rain, [10, 100])["return_level"].compute()  # doctest: +SKIP
    """
    given = dict(locals())
    source, storage = take_regions(data, given), OutputOptions.take(given).storage_options
    covariate, mask = take_covariate(given), take_mask(given)
    request = Request.of(
        source, Options.take(given), TableOptions.take(given), storage, covariate, mask
    )
    with tempfile.TemporaryDirectory() as scratch:
        archive = request.open(Location.of(scratch))
        result = lazy_levels(archive, request.estimator(archive))
        if not archive.is_lazy:
            result = result.compute(scheduler="synchronous")
    if not isinstance(source, xr.DataArray | xr.Dataset):
        names = ", ".join(request.identity(None).source)
        return result.assign_attrs(source=names, **request.source.attributes())
    # A stacked dimension may have been the time, or have been combined.
    stacked = {dim: levels for dim, levels in stacked_dims(source).items() if dim in result.dims}
    return result.set_index(stacked) if stacked else result
