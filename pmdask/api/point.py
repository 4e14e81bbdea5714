"""The table of levels for one place."""

import os
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import xarray as xr

from pmdask.api.datasets import check_same_units, check_whole, to_draw
from pmdask.api.export import files_behind
from pmdask.api.inputs import GivenResult, find_result
from pmdask.api.keywords import Numbers, PathLike, public
from pmdask.errors import InputError
from pmdask.pipeline.options import OutputOptions
from pmdask.present.options import SiteOptions
from pmdask.present.point import PointTable
from pmdask.present.view import View
from pmdask.result.interpolated import warn_of_poor_skill
from pmdask.storage.files import format_of, replacing
from pmdask.storage.location import Location


@public(SiteOptions, OutputOptions)
def point(
    result: GivenResult,
    at: tuple[float, float] | str | None = None,
    *,
    site: str | None = None,
    intensity: bool = False,
    to_units: str | None = None,
    periods: Numbers | None = None,
    duration: str | timedelta | None = None,
    select: Mapping[str, Any] | str | None = None,
    csv: PathLike | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Give one place's levels and their bounds, by duration and period.

    Parameters
    ----------
    result
        A dataset from `run`, `return_levels` or `interpolate`, or the path of one.
    csv
        A .csv file to write the table to. It is replaced if it exists.

    Returns
    -------
    xarray.Dataset
        `return_level` and `status`, and whichever of `level_lower`, `level_upper`, `design_level`
        and `record_length` the result has. The coordinates `lat` and `lon` are the site's own,
        `distance_km` is how far that is from `at`, and `quantity` says what a level is.
    """
    table = point_table(**locals())
    if csv is None:
        # Writing the file gives the warning too.
        warn_of_poor_skill(table.site.dataset)
    return table.dataset


def point_table(result: GivenResult, csv: PathLike | None = None, **given: Any) -> PointTable:
    options, storage = SiteOptions.take(given), OutputOptions.take(given).storage_options
    if not isinstance(csv, str | os.PathLike | None):
        raise InputError(f"`--csv` must be a path or a URL, not {type(csv).__name__}.")
    target = None if csv is None else Location.of(csv, storage)
    if target:
        format_of(target, [".csv"])
    found = find_result(result, storage)
    if isinstance(found, xr.Dataset):
        check_whole(found, {"status"})
        check_same_units(found)
    view = View.of(to_draw(found) if isinstance(found, xr.Dataset) else found, options)
    table = PointTable.of(view, options)
    if target:
        with replacing(target, files_behind(found, view, target)) as draft:
            table.write_csv(draft)
    return table
