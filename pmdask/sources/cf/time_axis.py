"""Find a variable's time axis, and read it as ticks."""

import re
from contextlib import suppress
from dataclasses import dataclass

import cftime
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pmdask.common.arrays import Array, Integers
from pmdask.errors import InputError, suggestion
from pmdask.extremes.timeline import UNDATED, YEAR_NUMBERS
from pmdask.sources.cf import calendars
from pmdask.sources.cf.sizes import check_coordinate, check_series

_YEAR_NAMES = ("year", "years", "yr", "water_year", "season_year")
_USUAL_NAMES = ("time", "valid_time", "date", "datetime", "t", *_YEAR_NAMES)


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


def holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O" and variable.ndim == 1 and variable.size:
        return isinstance(variable[0].values.item(), cftime.datetime)
    units = str(variable.attrs.get("units", ""))
    return variable.dtype.kind == "M" or bool(re.search(r"\w\s+since\s+\S", units, re.IGNORECASE))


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
    name = names[0]
    stamps = dataset.variables.get(name)
    if stamps is None and name in dims:
        check_series(var, dataset.variables[var], name)
        stamps = xr.Variable(name, np.arange(dataset.sizes[name]))
    if stamps is None or stamps.ndim != 1 or stamps.dims[0] not in dims:
        raise InputError(
            f"{var} has no axis {name!r}. Give `--time` one of: {listed}." + suggestion(name, dims)
        )
    check_series(var, dataset.variables[var], str(stamps.dims[0]))
    check_coordinate(name, stamps)
    return TimeAxis(str(stamps.dims[0]), *_ticks(name, stamps))


def _ticks(name: str, stamps: xr.Variable) -> tuple[Integers, str]:
    values = _as_numpy(stamps)
    if values.dtype.kind == "M":
        return calendars.ticks_from_dates(values, "proleptic_gregorian"), "proleptic_gregorian"
    if holds_dates(stamps) and values.dtype.kind == "O":
        calendar = calendars.calendar_name(values[0].calendar)
        return calendars.ticks_from_dates(values, calendar), calendar
    if values.dtype.kind not in "iuf":
        return np.arange(len(values)), UNDATED
    if holds_dates(stamps):
        calendar = calendars.calendar_name(stamps.attrs.get("calendar"))
        return calendars.ticks_from_numbers(values, stamps.attrs["units"], calendar), calendar
    if not np.isfinite(values).all():
        raise calendars.missing_stamp(int(np.isfinite(values).argmin()))
    whole = bool((values == np.floor(values)).all())
    called_years = name.lower() in _YEAR_NAMES or stamps.attrs.get("units") in _YEAR_NAMES
    if called_years or (whole and len(values) and values.min() >= 1500 and values.max() <= 2500):
        return np.floor(values).astype(np.int64), YEAR_NUMBERS
    order = values if whole else np.unique(values, return_inverse=True)[1]
    return order.astype(np.int64), UNDATED


def _as_numpy(stamps: xr.Variable) -> Array:
    """The stamps in NumPy. Dates held as text, as objects or with a zone become datetime64."""
    if isinstance(stamps.dtype, np.dtype) and (
        stamps.dtype.kind not in "OSTU" or holds_dates(stamps)
    ):
        return stamps.values
    index = (stamps.astype(str) if stamps.dtype.kind == "S" else stamps).to_index()
    with suppress(ValueError, TypeError):
        is_period = isinstance(index, pd.PeriodIndex)
        dates = index.to_timestamp() if is_period else pd.to_datetime(index, format="ISO8601")
        if dates.tz is None:
            return np.asarray(dates)
        # One offset throughout, or an hour would repeat when the clocks go back.
        return np.asarray(dates.tz_convert(None) + dates[0].utcoffset())
    return stamps.values
