"""The table of levels for one place."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import xarray as xr

from pmdask.api.datasets import to_draw
from pmdask.api.inputs import GivenResult
from pmdask.api.keywords import Numbers, PathLike, public
from pmdask.pipeline.options import OutputOptions
from pmdask.present.options import SiteOptions
from pmdask.present.view import View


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
    """
    options = SiteOptions.take(dict(locals()))
    return View.of(to_draw(result), options).one_site(options.site, options.at).dataset
