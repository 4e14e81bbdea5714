"""What the public functions take as a source, and as a result."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr
from zarr.abc.store import Store

from pmdask.api.keywords import PathLike
from pmdask.errors import InputError
from pmdask.result.forms import Result
from pmdask.sources.netcdf import safe_store, undecoded
from pmdask.storage.location import Location

GivenSource = PathLike | Sequence[PathLike] | xr.DataArray | xr.Dataset | Store
GivenCovariate = PathLike | pd.Series | xr.DataArray
GivenResult = xr.Dataset | PathLike


def take_regions(source: Any, given: dict[str, Any]) -> Any:
    """If `regions` is an array of labels, attach it to the source and leave its name in `given`."""
    labels = given.get("regions")
    if labels is None or isinstance(labels, str):
        return source
    if not isinstance(labels, xr.DataArray):
        raise InputError(f"`--regions` must be a name or a DataArray, not {type(labels).__name__}.")
    if not isinstance(source, xr.DataArray | xr.Dataset):
        raise InputError(
            "`--regions` can be a DataArray only if the source is xarray data. Open the source "
            "with xarray, or give the name of one of its variables."
        )
    given["regions"] = str(labels.name or "region_label")
    try:
        return source.assign_coords({given["regions"]: labels})
    except ValueError as error:
        raise InputError(f"`--regions` does not fit the sites: {error}. Put it on them.") from None


def find_result(given: GivenResult, storage_options: Mapping[str, Any] | None = None) -> Result:
    """Give the place of a store that pmdask wrote, or else a dataset, opening a saved one."""
    if isinstance(given, xr.Dataset):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"A result is a path or a whole Dataset, not {type(given).__name__}. Give what "
            "pmdask.run or pmdask.return_levels returned."
        )
    location = Location.of(given, storage_options)
    is_file = os.path.isfile(location.url)
    if not is_file and not (location / "kept_value").names():
        return location
    try:
        if not is_file:
            dataset = xr.open_zarr(location.zarr_store())
        else:
            with undecoded(safe_store(location)) as raw:
                if "pmdask_options" not in raw.attrs:
                    return location
            dataset = xr.load_dataset(safe_store(location), engine="store")
    except (OSError, ValueError):
        return location
    dataset.encoding["source"] = str(location)
    return dataset if "pmdask_options" in dataset.attrs else location
