"""The report: one page to send to someone."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import xarray as xr

from pmdask.api.datasets import check_same_units, check_whole, to_write
from pmdask.api.inputs import GivenResult, find_result
from pmdask.api.keywords import Numbers, PathLike, public
from pmdask.pipeline.options import OutputOptions
from pmdask.present.options import ReportOptions
from pmdask.present.report.page import write_report
from pmdask.result.interpolated import DISTANCE, is_interpolated
from pmdask.result.schema import options_of
from pmdask.storage.location import Location

_SHOWN = ("record_length", "tail_index", "top_value", "top_time")
_SHOWN_WITH_COVARIATE = {"trend_slope_error", "region_slope", "region_slope_error"}


@public(ReportOptions, OutputOptions)
def report(
    result: GivenResult,
    file: PathLike,
    *,
    periods: Numbers | None = None,
    duration: str | timedelta | None = None,
    select: Mapping[str, Any] | str | None = None,
    bbox: Numbers | None = None,
    backtest: GivenResult | None = None,
    title: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write one self-contained HTML page, with a map and each site's curve and top events.

    Parameters
    ----------
    result
        A dataset from `run`, `return_levels` or `interpolate`, or the path of one.
    file
        The .html file to write. It is replaced if it exists.
    backtest
        The scores from `backtest`, or their path, to include.
    """
    given = dict(locals())
    options, storage = ReportOptions.take(given), OutputOptions.take(given).storage_options
    shown = to_write(result, storage, {"return_level"})
    if isinstance(shown, xr.Dataset):
        check_whole(shown, _needed(shown))
    check_same_units(shown)
    scores = None if backtest is None else find_result(backtest, storage)
    write_report(shown, Location.of(file, storage), options, scores)


def _needed(result: xr.Dataset) -> set[str]:
    has_covariate = bool(options_of(result).covariate)
    if is_interpolated(result):
        return {"tail_index", DISTANCE, *("trend_slope", "trend_slope_error") * has_covariate}
    return {*_SHOWN, *(_SHOWN_WITH_COVARIATE if has_covariate else ())}
