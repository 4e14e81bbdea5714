"""Put a dataset in the form that a stored result has, so that one code shows both."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from pmdask.api.inputs import GivenResult, find_result
from pmdask.errors import InputError
from pmdask.present.studies import STUDY_KINDS
from pmdask.result.forms import Result, kind_of, places_read
from pmdask.result.interpolated import HAS_NO_RECORD, is_interpolated
from pmdask.result.kept import KEPT
from pmdask.result.reader import StoredResult
from pmdask.result.schema import options_of
from pmdask.sources.cf.calendars import TICK_UNITS, calendar_name, ticks_from_dates
from pmdask.sources.xarray_data import stacked_dims
from pmdask.status import Status
from pmdask.storage.location import Location

_COVARIATE_DIMS = ("climate", "covariate_year", "record_year", "record_member")
_LEADING = ("return_period", "rank", "duration")
_IN_LEVEL_UNITS = (
    "return_level",
    "top_value",
    "level_lower",
    "level_upper",
    "design_level",
    "annual_extreme",
)


def to_draw(given: GivenResult) -> Result:
    """Prepare a result of which one plot reads a little. A lazy one stays lazy."""
    result = find_result(given)
    if not isinstance(result, xr.Dataset):
        return result
    if "status" not in result:
        raise InputError("The dataset has no `status`. Give a whole result of pmdask.")
    if "climate_year" in result.coords:
        # Only the options say that there is a covariate.
        check_whole(result, set())
    return _as_stored(result)


def to_write(
    given: GivenResult,
    storage_options: Mapping[str, Any] | None,
    variables: Collection[str] = (),
    *,
    takes_studies: bool = False,
) -> Result:
    """Prepare a result for a file that shows those variables, and says how it was made."""
    result = find_result(given, storage_options)
    if not isinstance(result, xr.Dataset) or (takes_studies and kind_of(result) in STUDY_KINDS):
        return result
    check_whole(result, {"status", *variables})
    # A lazy dataset would otherwise be computed again for each variable and slab.
    prepared = with_ticks(_as_stored(result).compute())
    prepared.encoding = dict(result.encoding)
    return prepared


def with_draws(result: Result, storage_options: Mapping[str, Any] | None) -> xr.Dataset:
    """Give a result as a dataset that has its kept draws."""
    if isinstance(result, Location):
        return StoredResult(result).dataset
    if is_interpolated(result):
        raise InputError(f"The dataset {HAS_NO_RECORD}")
    check_whole(result, {"status", "return_level"})
    if "kept_value" in result.variables:
        return result
    # A store that plain xarray opened has no kept draws, but it says where it lies.
    for place in places_read(result):
        with suppress(InputError, KeyError, ValueError):
            stored = StoredResult(Location.of(place.url, storage_options)).dataset
            sites = {dim: result[dim].variable for dim in stored["status"].indexes}
            if stored.attrs["pmdask_options"] == result.attrs["pmdask_options"]:
                return result.assign_coords({n: stored[n].sel(sites).variable for n in KEPT})
    raise InputError(
        "The dataset has no `kept_value`: it was dropped, or this is an export. Give the result's "
        "own store, or the dataset from pmdask.run or pmdask.return_levels."
    )


def check_whole(dataset: xr.Dataset, variables: set[str]) -> None:
    """Refuse a dataset that has lost some of those variables, or its attributes."""
    if lost := sorted(variables - set(dataset.variables)):
        raise InputError(
            f"The dataset has no `{lost[0]}`. Give all of what pmdask.run or pmdask.return_levels "
            "returned, or a selection of its sites."
        )
    _check_not_empty(dataset)
    if "pmdask_options" not in dataset.attrs:
        raise InputError(
            "The dataset has lost the attributes that say how it was made. Give it as pmdask "
            "returned it, or keep them with xarray's keep_attrs=True."
        )


def check_same_units(result: Result) -> None:
    """Refuse to show levels beside events or bounds that are in other units."""
    if isinstance(result, xr.Dataset):
        names = [name for name in _IN_LEVEL_UNITS if name in result]
        if len({result[name].attrs.get("units") for name in names} - {None}) > 1:
            raise InputError(f"{', '.join(names)} are not in the same units. Convert them all.")


def _check_not_empty(dataset: xr.Dataset) -> None:
    if empty := [str(dim) for dim, size in dataset.sizes.items() if not size]:
        raise InputError(f"The dataset's dimension {empty[0]} is empty. Check the selection.")


def whole_flags(status: xr.DataArray) -> xr.DataArray:
    """Give the flags as integers. A site that was masked out has no data."""
    if status.dtype.kind != "f":
        return status
    return status.fillna(int(Status.NO_DATA)).astype(np.int16).assign_attrs(status.attrs)


def _as_stored(dataset: xr.Dataset) -> xr.Dataset:
    """Undo what xarray's decoding, and the user's masking, stacking or reordering, has done."""
    _check_not_empty(dataset)
    dataset = dataset.drop_vars([*KEPT, "kept_rank"], errors="ignore")
    dataset = dataset.reset_index(list(stacked_dims(dataset)))
    of_covariate = _COVARIATE_DIMS if options_of(dataset).covariate else ()
    leading = [dim for dim in (*of_covariate, *_LEADING) if dim in dataset.dims]
    sites = [dim for dim in dataset["status"].dims if dim not in leading]
    dataset = dataset.transpose(*leading, *sites, ...).copy()
    # The climates keep their order, since a rarity compares them with the first.
    for dim in _LEADING:
        if dim in dataset.indexes and not dataset.indexes[dim].is_monotonic_increasing:
            dataset = dataset.sortby(dim)
    for variable in dataset.data_vars.values():
        if mapping := variable.encoding.get("grid_mapping"):
            variable.attrs["grid_mapping"] = mapping
    return dataset.assign(status=whole_flags(dataset["status"]))


def with_ticks(dataset: xr.Dataset) -> xr.Dataset:
    """Give `top_time` as the numbers that a store holds. The dataset must be in memory."""
    if "top_time" not in dataset:
        return dataset
    times = xr.decode_cf(dataset[["top_time"]].reset_coords(drop=True)).variables["top_time"]
    if times.dtype.kind not in "MO":
        return dataset
    present = times.notnull().values
    dates = times.values[present]
    own = getattr(next(iter(dates), None), "calendar", "proleptic_gregorian")
    calendar = calendar_name(times.encoding.get("calendar", own))
    ticks = np.full(times.shape, np.nan)
    ticks[present] = ticks_from_dates(dates, calendar) if dates.size else []
    attrs = {**times.attrs, "units": TICK_UNITS, "calendar": calendar}
    return dataset.assign(top_time=xr.Variable(times.dims, ticks, attrs))
