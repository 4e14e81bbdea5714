"""Decode one variable of time stamps, whether it holds numbers, dates or text."""

import re
from contextlib import suppress
from typing import NamedTuple

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from pmdask.common.arrays import Array, Integers
from pmdask.errors import InputError
from pmdask.extremes.timeline import UNDATED, YEAR_NUMBERS
from pmdask.sources.cf import calendars, missing, written_dates
from pmdask.sources.cf.packing import Packing
from pmdask.sources.cf.written_dates import ABSOLUTE_UNITS, FIRST_YEAR, LAST_YEAR, ImpossibleDate

YEAR_NAMES = ("year", "years", "yr", "water_year", "season_year")
_DATE_UNITS = re.compile(rf"\w{calendars.SINCE}\S|^{ABSOLUTE_UNITS.pattern}", re.IGNORECASE)


class Stamps(NamedTuple):
    ticks: Integers
    calendar: str
    cautions: tuple[str, ...] = ()

    @property
    def are_dates(self) -> bool:
        return self.calendar not in (UNDATED, YEAR_NUMBERS)


def holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O" and variable.ndim == 1 and variable.size:
        return isinstance(variable[0].values.item(), cftime.datetime)
    return variable.dtype.kind == "M" or bool(_DATE_UNITS.search(_units(variable)))


def stamp_dims(variable: xr.Variable) -> tuple:
    """The last dimension of an array of characters runs along its text, and does not count."""
    return variable.dims[:1] if variable.dtype == "S1" and variable.ndim == 2 else variable.dims


def read_stamps(name: str, variable: xr.Variable) -> Stamps:
    try:
        return _read(name, variable)
    except ImpossibleDate as error:
        raise calendars.missing_stamp(error.index) from None


def unpacked_numbers(variable: xr.Variable) -> Array:
    """The numbers, unpacked in double precision and with NaN for any fill value."""
    values, attrs = variable.values, variable.attrs
    packing = Packing.of(values.dtype, attrs)
    if packing.written.kind != packing.stored.kind:
        values = values.astype(packing.stored)
    fills = missing.declared_fills(attrs, packing.stored)
    # Zarr 2 gives arrays a fill value of 0 unasked, and the origin of time is not missing.
    is_missing = np.isin(values, fills[fills != 0])
    if packing.changes_values:
        values = packing.unpack(values, np.dtype("f8"))
    is_missing |= np.isin(values, missing.default_fill(attrs, packing, np.dtype("f8")))
    return np.where(is_missing, np.nan, values) if is_missing.any() else values


def _read(name: str, variable: xr.Variable) -> Stamps:
    values = _as_numpy(variable)
    if values.dtype.kind == "M":
        calendar = "proleptic_gregorian"
        return Stamps(calendars.ticks_from_dates(values, calendar), calendar)
    if values.dtype.kind == "O" and holds_dates(variable):
        calendar = calendars.calendar_name(values[0].calendar)
        return Stamps(calendars.ticks_from_dates(values, calendar), calendar)
    if values.dtype.kind in "iuf":
        return _from_numbers(name, variable)
    if values.dtype.kind in "OTU":
        ticks = written_dates.ticks_from_model_text(values, _calendar(variable))
        if ticks is not None:
            return Stamps(ticks, _calendar(variable))
    return Stamps(np.arange(len(values)), UNDATED)


def _from_numbers(name: str, variable: xr.Variable) -> Stamps:
    values, units = unpacked_numbers(variable), _units(variable)
    absolute = ABSOLUTE_UNITS.match(units)
    if holds_dates(variable) and not absolute:
        calendar = _calendar(variable)
        return Stamps(calendars.ticks_from_numbers(values, units, calendar), calendar)
    if not np.isfinite(values).all():
        raise calendars.missing_stamp(int(np.isfinite(values).argmin()))
    whole = bool((values == np.floor(values)).all())
    is_rounded = values.dtype == np.float32 and values.max(initial=0) > 2**24
    if absolute and is_rounded:
        raise InputError(
            f"{name} holds dates as {absolute[1]} in single precision, which has too few digits "
            "for them. Write the axis again in double precision."
        )
    if absolute and not (whole and absolute[1] == "%Y"):
        calendar = _calendar(variable)
        return Stamps(written_dates.ticks_from_absolute(values, absolute[1], calendar), calendar)
    called_years = absolute or name.lower() in YEAR_NAMES or units in YEAR_NAMES
    like_years = whole and len(values) and values.min() >= FIRST_YEAR and values.max() <= LAST_YEAR
    if called_years or like_years:
        return Stamps(np.floor(values).astype(np.int64), YEAR_NUMBERS)
    order = (values if whole else np.unique(values, return_inverse=True)[1]).astype(np.int64)
    if whole and not is_rounded and (form := written_dates.form_of_digits(order)):
        with suppress(ImpossibleDate):
            ticks = written_dates.ticks_from_digits(order, form, _calendar(variable))
            caution = (
                f"The numbers in {name} were taken as dates of the form {form}. If they are not, "
                "give them units such as 'days since 1950-01-01'."
            )
            return Stamps(ticks, _calendar(variable), (caution,))
    return Stamps(order, UNDATED)


def _as_numpy(stamps: xr.Variable) -> Array:
    """The stamps in NumPy. Dates held as ISO text, as objects or with a zone become datetime64."""
    if stamps.dtype.kind == "S":
        text = np.ascontiguousarray(stamps.values)
        text = text.view(f"S{text.shape[1]}")[:, 0] if text.ndim == 2 else text
        stamps = xr.Variable(stamps.dims[:1], np.char.decode(text, "ascii", "replace"))
    if isinstance(stamps.dtype, np.dtype) and (
        stamps.dtype.kind not in "OTU" or holds_dates(stamps)
    ):
        return stamps.values
    index = stamps.to_index()
    with suppress(ValueError, TypeError):
        is_period = isinstance(index, pd.PeriodIndex)
        dates = index.to_timestamp() if is_period else pd.to_datetime(index, format="ISO8601")
        if dates.tz is None:
            return np.asarray(dates)
        # One offset throughout, or an hour would repeat when the clocks go back.
        return np.asarray(dates.tz_convert(None) + dates[0].utcoffset())
    return stamps.values


def _units(variable: xr.Variable) -> str:
    return str(variable.attrs.get("units", "")).strip()


def _calendar(variable: xr.Variable) -> str:
    return calendars.calendar_name(variable.attrs.get("calendar"))
