"""Find the series in a dataset of any layout, and rearrange it into a plain one."""

import xarray as xr

from pmdask.errors import InputError
from pmdask.options import Options
from pmdask.sources.arranging.combining import with_member_dimension
from pmdask.sources.arranging.expver import with_versions_merged
from pmdask.sources.arranging.forecast_parts import VALID_TIME, is_lead
from pmdask.sources.arranging.forecasts import along_valid_times
from pmdask.sources.arranging.ragged import COUNTS, INDEX, as_station_table, times_by_station
from pmdask.sources.arranging.scalars import scalars_of
from pmdask.sources.arranging.series import ArrangedSeries
from pmdask.sources.arranging.single_steps import scalar_time_name, with_time_dimension
from pmdask.sources.cf.coding import Coding
from pmdask.sources.cf.record import choose_variable, series_names
from pmdask.sources.stored import StoredArray

_PLACE_NAMES = ("lat", "latitude", "lon", "longitude")


def arrange(
    label: str,
    dataset: xr.Dataset,
    name: str,
    array: StoredArray | None,
    coding: Coding,
    options: Options,
) -> ArrangedSeries:
    """`array` is None for xarray data. A plain series comes back as it is."""
    scalars = scalars_of(dataset, name, options)
    series = ArrangedSeries(label, dataset, name, array, coding, options.time, scalars)
    series = with_versions_merged(as_station_table(series), options)
    series = with_time_dimension(along_valid_times(series, options))
    return with_member_dimension(series, options)


def choose_series(label: str, dataset: xr.Dataset, options: Options) -> str:
    if dataset.attrs.get("pmdask_kind", "archive") != "archive":
        raise InputError(f"{label} is an output of pmdask, not an archive. Give the archive.")
    if options.var not in dataset.variables:
        dataset, time = _as_searched(dataset, options.time)
        options = options if time == options.time else options.model_copy(update={"time": time})
    return choose_variable(dataset, options)


def series_in(dataset: xr.Dataset) -> list[str]:
    """The variables that could be the series, in any layout."""
    return series_names(*_as_searched(dataset, None))


def _as_searched(dataset: xr.Dataset, time: str | None) -> tuple[xr.Dataset, str | None]:
    """The dataset without what only describes its layout, and the time that a series runs along."""
    variables = dataset.variables
    keys = [
        name
        for name, variable in dataset.data_vars.items()
        if {COUNTS, INDEX} & variable.attrs.keys() or is_lead(str(name), variable.variable)
    ]
    if keys and len(keys) < len(dataset.data_vars):
        dataset = dataset.drop_vars(keys)
    if (
        time == VALID_TIME
        and time not in variables
        and any(map(is_lead, map(str, variables), variables.values()))
    ):
        time = None
    if time is None and not series_names(dataset):
        time = scalar_time_name(dataset) if "featureType" not in dataset.attrs else None
        time = time or times_by_station(dataset, None) or scalar_time_name(dataset)
    if time in variables and not variables[time].ndim:
        fields = [n for n, v in dataset.data_vars.items() if v.ndim and n not in _PLACE_NAMES]
        others = [n for n in dataset.data_vars if n not in {*fields, time}]
        dataset = dataset.set_coords(others) if fields else dataset
    return dataset, time
