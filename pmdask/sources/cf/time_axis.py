"""Find a variable's time axis, and read it as ticks."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pmdask.common.arrays import Integers
from pmdask.errors import InputError, suggestion
from pmdask.extremes.timeline import UNDATED
from pmdask.sources.cf.calendars import can_join
from pmdask.sources.cf.sizes import check_coordinate, check_series
from pmdask.sources.cf.stamps import YEAR_NAMES, Stamps, holds_dates, read_stamps, stamp_dims
from pmdask.sources.cf.time_bounds import place_steps

__all__ = ["DATE_LABELS", "TimeAxis", "holds_dates", "read_time_axis", "time_names"]

_USUAL_NAMES = ("time", "valid_time", "date", "datetime", "t", *YEAR_NAMES)
#: Variables that may spell out the dates of a dimension that has none: WRF's, MPAS's and others'.
DATE_LABELS = ("Times", "xtime", "date", "datetime")
#: In seconds, more than single precision loses of the minutes in any run of WRF.
_XTIME_ROUNDING = 600


@dataclass(frozen=True)
class TimeAxis:
    """The stamps of a dimension, in their stored order."""

    dim: str
    ticks: Integers
    calendar: str
    #: For each step, a tick that lies within its interval, if any stamp does not. It decides the
    #: step's month and year.
    inside: Integers | None = None
    #: Where a running total would start from zero, if the layout shows that.
    restarts: NDArray[np.bool_] | None = None
    #: Which steps to read, if some only repeat others.
    used: NDArray[np.bool_] | None = None
    #: What was converted or assumed, in sentences to say once for the whole source.
    cautions: tuple[str, ...] = ()


def time_names(dataset: xr.Dataset, dims: tuple) -> list[str]:
    """The best candidates for the time of a variable with those dimensions."""
    along = {
        str(name): variable
        for name, variable in dataset.variables.items()
        if variable.ndim == 1 and variable.dims[0] in dims
    }
    dated = [name for name, variable in along.items() if holds_dates(variable)]
    marked = [
        name
        for name, variable in along.items()
        if variable.attrs.get("axis") == "T" or variable.attrs.get("standard_name") == "time"
    ]
    named = [str(dim) for dim in dims if str(dim).lower() in _USUAL_NAMES]
    # Dates along another dimension may only describe the sites, as an opening date does.
    attached = [name for name in dated if along[name].dims[0] in named]
    usual = [name for name in dated if name.lower() in _USUAL_NAMES]
    tiers = ([name for name in dated if name in dims], marked, attached, named, usual)
    best = next((tier for tier in tiers if tier), [])
    if len(best) == 1 and best[0] in marked and best[0] not in dated and attached:
        best = attached
    return ["time"] if "time" in best else best


def read_time_axis(dataset: xr.Dataset, var: str, name: str | None) -> TimeAxis:
    dims = dataset.variables[var].dims
    names = [name] if name else time_names(dataset, dims)
    listed = ", ".join(map(str, dims)) or "none"
    if len(names) != 1:
        problem = f"several time axes ({', '.join(names)})" if names else "no time axis"
        raise InputError(f"{var} has {problem}. Name one with `--time`; its dimensions: {listed}.")
    name, is_found = names[0], not name
    variable = dataset.variables.get(name)
    if variable is None and name in dims:
        check_series(var, dataset.variables[var], name)
        variable = xr.Variable(name, np.arange(dataset.sizes[name]))
    if variable is None or len(stamp_dims(variable)) != 1 or variable.dims[0] not in dims:
        raise InputError(
            f"{var} has no axis {name!r}. Give `--time` one of: {listed}." + suggestion(name, dims)
        )
    dim = str(variable.dims[0])
    check_series(var, dataset.variables[var], dim)
    check_coordinate(name, variable)
    stamps = read_stamps(name, variable)
    if stamps.calendar == UNDATED and name == dim:
        stamps = _from_labels(dataset, dim) or stamps
    elif name == "XTIME" and is_found and stamps.are_dates:
        stamps = _checked_against_times(dataset, dim, stamps)
    inside, cautions = (
        place_steps(dataset, name, stamps) if name in dataset.variables else (None, ())
    )
    return TimeAxis(dim, stamps.ticks, stamps.calendar, inside, cautions=stamps.cautions + cautions)


def _from_labels(dataset: xr.Dataset, dim: str) -> Stamps | None:
    for name in DATE_LABELS:
        variable = dataset.variables.get(name)
        if variable is not None and name != dim and stamp_dims(variable) == (dim,):
            check_coordinate(name, variable)
            stamps = read_stamps(name, variable)
            # A date that repeats has its time of day elsewhere.
            is_whole = variable.dtype.kind == "S" or len(set(stamps.ticks)) == len(stamps.ticks)
            if stamps.are_dates and is_whole:
                return stamps
    return None


def _checked_against_times(dataset: xr.Dataset, dim: str, minutes: Stamps) -> Stamps:
    """WRF counts XTIME in single precision, which after 32 years cannot hold every minute."""
    written = None
    with suppress(InputError):
        written = _from_labels(dataset, dim)
    if written is None or not can_join(written.calendar, minutes.calendar):
        return minutes
    error = np.abs(written.ticks - minutes.ticks).max(initial=0)
    if error > _XTIME_ROUNDING:
        caution = "XTIME and Times disagree, and XTIME was read. For the other, add `--time Times`."
        return minutes._replace(cautions=(caution,))
    caution = "XTIME has lost precision, so the time stamps were taken from Times."
    return Stamps(written.ticks, minutes.calendar, (caution,)) if error else minutes
