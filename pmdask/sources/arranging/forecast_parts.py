"""Find the start, the lead and the valid time of forecasts among a dataset's variables."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from pmdask.sources.arranging.dated import is_dated
from pmdask.sources.cf.durations import unit_seconds
from pmdask.sources.cf.stamps import unpacked_numbers

VALID_TIME = "valid_time"
_REFERENCE = "forecast_reference_time"
_START_NAMES = (_REFERENCE, "reftime", "reference_time", "init", "init_time", "initial_time")
_LEAD_NAMES = {"step", "lead", "leadtime", "lead_time", "forecast_period", "forecast_hour"}
_LEAD_NAMES |= {"forecast_time", "fhr", "prediction_timedelta", "timeoffset"}


@dataclass(frozen=True)
class ForecastParts:
    """The names of the variables. At least two of the three are known."""

    start: str | None
    lead: str | None
    valid: str | None
    #: The dimension of the starts and then that of the leads, of which either may be lacking.
    dims: tuple[str, ...]

    @classmethod
    def find(cls, dataset: xr.Dataset, name: str, time: str | None) -> Self | None:
        dims = set(dataset.variables[name].dims)
        near = {
            str(other): variable
            for other, variable in dataset.variables.items()
            if other != name and variable.ndim <= 2 and set(variable.dims) <= dims
        }
        lead = next((n for n, v in near.items() if v.ndim <= 1 and is_lead(n, v)), None)
        if lead is None and not _may_be_forecast(near):
            return None
        dated = {n: v for n, v in near.items() if is_dated(v)}
        valid = _valid_name(dated, time)
        start = _start_name({n: v for n, v in dated.items() if v.ndim <= 1 and n != valid})
        if [start, lead, valid].count(None) > 1:
            return None
        found = [near[part].dims for part in (start, lead, valid) if part]
        along = tuple(dict.fromkeys(str(dim) for part in found for dim in part))
        if valid is not None:
            # Otherwise each lead is already kept at the time for which it is valid.
            is_whole = set(along) == set(near[valid].dims) and (start or len(along) < 2)
            return cls(start, lead, valid, along) if is_whole else None
        # Beside a single lead, a plain "time" may well be the valid time already.
        is_start = len(along) > near[str(start)].ndim or _is_start(str(start), near[str(start)])
        return cls(start, lead, None, along) if is_start else None


def is_lead(name: str, variable: xr.Variable) -> bool:
    is_named = name.lower() in _LEAD_NAMES or _standard_name(variable) == "forecast_period"
    return is_named and (variable.dtype.kind == "m" or bool(_unit(variable)))


def lead_seconds(variable: xr.Variable) -> xr.Variable:
    """The leads as floats, with NaN for any that is missing."""
    if variable.dtype.kind == "m":
        return xr.Variable(variable.dims, variable.values / np.timedelta64(1, "s"))
    return xr.Variable(
        variable.dims, np.rint(unpacked_numbers(variable) * np.float64(_unit(variable)))
    )


def _unit(variable: xr.Variable) -> float:
    is_number = variable.dtype.kind in "iuf"
    return (is_number and unit_seconds(str(variable.attrs.get("units", "")))) or 0


def _standard_name(variable: xr.Variable) -> str:
    return str(variable.attrs.get("standard_name", ""))


def _is_start(name: str, variable: xr.Variable) -> bool:
    return name.lower() in _START_NAMES or _standard_name(variable) == _REFERENCE


def _may_be_forecast(near: dict[str, xr.Variable]) -> bool:
    """Without a lead, dates on two dimensions might be those of stations' readings."""
    return VALID_TIME in near or any(_is_start(name, v) for name, v in near.items())


def _valid_name(dated: dict[str, xr.Variable], time: str | None) -> str | None:
    names = [name for name, v in dated.items() if name == time and v.ndim == 2]
    names += [VALID_TIME] if VALID_TIME in dated else []
    marked = [name for name, v in dated.items() if _standard_name(v) == "time"]
    names += sorted(marked, key=lambda name: (-dated[name].ndim, dated[name].dims != (name,)))
    return next(iter(names), None)


def _start_name(dated: dict[str, xr.Variable]) -> str | None:
    names = [name for name, variable in dated.items() if _is_start(name, variable)]
    names += [name for name, v in dated.items() if name == "time" or v.dims == (name,)]
    return next(iter(names), None)
