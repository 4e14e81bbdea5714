"""Read whatever `--covariate` names, or the data that stands for it in Python."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd
import xarray as xr

from pmdask.errors import InputError, without_credentials
from pmdask.options import NO_COVARIATE, YEAR_COVARIATE, Options
from pmdask.sources.base import Source
from pmdask.sources.cf.record import covariate_is_series, series_names
from pmdask.sources.covariates.averaging import yearly_array
from pmdask.sources.covariates.labels import join_column, names_a_file, split_column
from pmdask.sources.covariates.series import UNNAMED, CovariateSeries
from pmdask.sources.covariates.variable import Holder, opened
from pmdask.sources.kinds import absolute, find_places
from pmdask.sources.signatures import GRIDDED_SUFFIXES, container_of
from pmdask.sources.tables.options import is_table
from pmdask.sources.xarray_data import XarraySource, stacked_dims
from pmdask.storage.location import Location

#: The label of a covariate that was given as a Series or a DataArray.
PYTHON_DATA = "<Python data>"


def covariate_label(given: Any) -> str:
    """The text that `Options.covariate` records. A label is its own label."""
    if isinstance(given, pd.Series | xr.DataArray):
        return PYTHON_DATA
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"Cannot take a covariate of type {type(given).__name__}. Give `--covariate` the word "
            "year, a file, a variable's name, a Series or a DataArray."
        )
    if not (text := os.fsdecode(given)).strip():
        raise InputError("`--covariate` is empty. Give the word year, a file or a variable's name.")
    if isinstance(given, str) and not names_a_file(text):
        return text
    file, column = split_column(text)
    return join_column(absolute(file), column)


def covariate_location(label: str, storage_options: Mapping[str, Any] | None) -> Location | None:
    """The file or store that the label names, if it names one."""
    return Location.of(split_column(label)[0], storage_options) if names_a_file(label) else None


def covariate_files(label: str | None) -> list[Location]:
    """Any local file or store that the label names, over which no output may be written."""
    file = covariate_location(label, None) if label else None
    return [file] if file and file.is_local else []


def read_covariate(
    given: Any, source: Source, options: Options, storage_options: Mapping[str, Any] | None
) -> CovariateSeries:
    """Read a covariate of any form but the words year and none."""
    label = covariate_label(given)
    if label in (YEAR_COVARIATE, NO_COVARIATE):
        raise ValueError(f"The covariate {label!r} is not one that is read.")
    if isinstance(given, pd.Series | xr.DataArray):
        array = _from_python(given)
    elif label == PYTHON_DATA:
        raise InputError(
            "The covariate was given as Python data, which has no path. In Python, give it again "
            "as `--covariate`."
        )
    elif names_a_file(label):
        array = _from_file(label, storage_options)
    else:
        array = _from_source(label, source, options)
    return CovariateSeries.of(label, array)


def _from_python(given: "pd.Series[Any] | xr.DataArray") -> xr.DataArray:
    array = _series_as_array(given) if isinstance(given, pd.Series) else given
    array = array.reset_index(list(stacked_dims(array)))
    # xarray names an array after the Dask graph that makes it, which says nothing of its values.
    is_unnamed = array.name is None or (array.chunks and array.name == array.data.name)
    name = UNNAMED if is_unnamed else str(array.name)
    # A coordinate that was taken from an array has itself among its coordinates.
    key = f"{name} values" if name in {*array.coords, *array.dims} else name
    return yearly_array([array.to_dataset(name=key)], key, None, "The covariate").rename(name)


def _series_as_array(series: "pd.Series[Any]") -> xr.DataArray:
    index = series.index
    if index.nlevels > 1:
        raise InputError(
            "The covariate's index has several levels. Index it by years or dates alone, or give "
            "a DataArray, as `to_xarray()` makes."
        )
    if index.dtype.kind == "O":
        with suppress(ValueError, TypeError):
            index = pd.Index(pd.to_numeric(index.astype(str)), name=index.name)
    is_years = index.dtype.kind in "iuf"
    if is_years and index.name != "year" and index.equals(pd.RangeIndex(len(index))) and len(index):
        raise InputError(
            "The covariate's index only counts its rows. Index it by years or dates, as "
            "`set_index('year')` does."
        )
    try:
        values = series.to_numpy("f8", na_value=float("nan"))
    except (ValueError, TypeError):
        values = None
    if values is None or series.dtype.kind in "cmM":
        raise InputError("The covariate does not hold numbers. Give a Series that does.")
    dim = "year" if is_years else "time"
    labels = index.to_numpy("f8", na_value=float("nan")) if is_years else index.rename(dim)
    attrs = {str(key): text for key, text in series.attrs.items() if isinstance(text, str)}
    return xr.DataArray(values, {dim: labels}, dim, series.name, attrs)


def _from_file(label: str, storage_options: Mapping[str, Any] | None) -> xr.DataArray:
    path, column = split_column(label)
    file = Location.of(path, storage_options)
    what = f"The covariate {without_credentials(label)}"
    if file.is_local and not file.exists():
        raise InputError(f"There is no covariate at {path}. Check the path.")
    if not _is_text(file):
        return yearly_array(find_places(path, storage_options), column, None, what)
    # Tables need pyarrow, which takes a while to import.
    from pmdask.sources.covariates.table import read_table

    dataset = read_table(file, column)
    return yearly_array([dataset], str(next(iter(dataset.data_vars))), None, what)


def _is_text(file: Location) -> bool:
    if file.is_local and (not file.is_file() or container_of(file)):
        return False
    name = str(file).lower()
    if name.endswith((*GRIDDED_SUFFIXES, ".zarr")):
        return False
    if file.is_local or is_table(name):
        return True
    return file.is_file() if file.can_list else file.zarr_attributes() is None


def _from_source(name: str, source: Source, options: Options) -> xr.DataArray:
    holders = source.datasets()
    series = source.series if isinstance(source, XarraySource) else None
    if options.var and len(holders) > 1:
        # A folder may keep each variable in files of its own.
        holders = [holder for holder in holders if _has(holder, name)] or holders
    if name == (series or options.var or _only_series(holders[0], options)):
        raise covariate_is_series(name)
    return yearly_array(holders, name, options.time, f"The covariate {name}")


def _has(holder: Holder, name: str) -> bool:
    with opened(holder) as (dataset, _):
        return name in dataset.variables


def _only_series(holder: Holder, options: Options) -> str | None:
    with opened(holder) as (dataset, _):
        names = series_names(dataset, options.time)
    return names[0] if len(names) == 1 else None
