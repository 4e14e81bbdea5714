"""Dates in any CF calendar as ticks: whole seconds since 1970 in that calendar."""

import re
import warnings
from typing import Any

import cftime
import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.errors import InputError
from pmdask.extremes.timeline import UNDATED, YEAR_NUMBERS
from pmdask.options import DAY, date_fields
from pmdask.sources.cf.reference_time import read_reference_time

TICK_UNITS = "seconds since 1970-01-01"
#: What parts the unit from the reference time. UDUNITS allows other words than "since".
SINCE = r"\s+(?:since|(?:after|from|ref)(?=\s+\d+-\d))\s+"
_SYNONYMS = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
_SYNONYMS |= {"360": "360_day", "365": "noleap", "no_leap": "noleap"}
_CALENDARS = ("standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day")
_SECONDS = {"week": 7 * DAY, "day": DAY, "d": DAY, "hour": 3600, "hr": 3600, "h": 3600}
_SECONDS |= {"minute": 60, "min": 60, "second": 1, "sec": 1, "s": 1}
_PER_SECOND = {"millisecond": 10**3, "microsecond": 10**6, "nanosecond": 10**9}
_PER_SECOND |= {"millisec": 10**3, "msec": 10**3, "ms": 10**3, "us": 10**6, "ns": 10**9}
_MONTHS = {"month": 1, "mon": 1, "year": 12, "yr": 12, "common_year": 12}
_LIMIT = 200_000 * 365 * DAY


def calendar_name(name: object) -> str:
    spelt = str(name or "standard").strip().lower()
    calendar = _SYNONYMS.get(spelt, spelt)
    if calendar not in _CALENDARS:
        raise InputError(
            f"The calendar {name!r} is not known. Set it to one of {', '.join(_CALENDARS)}."
        )
    return calendar


def can_join(first: str, second: str) -> bool:
    """Whether ticks of the two calendars can lie on one time axis."""
    return first == second or {first, second} == {"standard", "proleptic_gregorian"}


def counts_months(units: str) -> bool:
    """Whether the units are months or years since some date."""
    unit, origin = _unit_and_origin(units)
    return bool(origin) and unit in _MONTHS


def ticks_from_numbers(numbers: Array, units: str, calendar: str) -> Integers:
    """Decode CF time, without making a date object for each step."""
    unit, origin = _unit_and_origin(units)
    try:
        year, month, day, seconds = read_reference_time(origin)
        midnight = cftime.num2date(0, f"seconds since {year}-{month}-{day}", calendar)
        size = _SECONDS.get(unit) or 30 * DAY * _MONTHS.get(unit, 0) or 1 / _PER_SECOND[unit]
    except (KeyError, ValueError, TypeError):
        raise InputError(
            f"Cannot read the time units {units!r}. Write them as in 'days since 1950-01-01'."
        ) from None
    elapsed = numbers.astype(np.float64) * size
    if (bad := np.flatnonzero(~(np.abs(elapsed) < _LIMIT))).size or (numbers == -(2**63)).any():
        raise missing_stamp(int(bad[0]) if bad.size else int(numbers.argmin()))
    if unit in _MONTHS:
        first = year * 12 + month - 1
        months = first + np.floor(numbers * _MONTHS[unit] + 1e-6).astype(np.int64)
        return month_starts(months, calendar)
    start = ticks_from_dates(np.array([midnight]), calendar) + round(seconds)
    return np.rint(elapsed).astype(np.int64) + start


def ticks_from_dates(dates: Array, calendar: str) -> Integers:
    if dates.dtype.kind == "M":
        if np.isnat(dates).any():
            raise missing_stamp(int(np.isnat(dates).argmax()))
        nearest = dates + np.timedelta64(500, "ms") if dates.dtype == "M8[ns]" else dates
        return nearest.astype("M8[s]").astype(np.int64)
    return np.rint(cftime.date2num(dates, TICK_UNITS, calendar)).astype(np.int64)


def to_dates(ticks: Any, calendar: str) -> Any:
    has_year_zero = calendar not in ("standard", "julian")
    with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):
        return cftime.num2date(ticks, TICK_UNITS, calendar, has_year_zero=has_year_zero)


def spell_tick(tick: int, calendar: str) -> str:
    if calendar in (YEAR_NUMBERS, UNDATED):
        return str(tick)
    return str(to_dates(int(tick), calendar).isoformat()).removesuffix("T00:00:00")


def month_starts(months: Integers, calendar: str) -> Integers:
    """The first tick of each month, where a month is 12 × year + its number - 1."""
    with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):
        dates = [
            cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar, has_year_zero=True)
            for m in months.tolist()
        ]
        return np.asarray(cftime.date2num(dates, TICK_UNITS, calendar, has_year_zero=True), "i8")


def first_tick(date: str, calendar: str, *, after: bool = False) -> int:
    """The first tick of a year, month, day or time; with `after`, the first that follows it."""
    fields = date_fields(date)
    if calendar == UNDATED:
        raise InputError(f"The series has no dates, so {date} selects nothing. Leave it out.")
    if calendar == YEAR_NUMBERS:
        return fields[0] + after
    fields[-1] += after
    year, month, day, hour, minute, second = fields + [0, 1, 1, 0, 0, 0][len(fields) :]
    start, end = month_starts(12 * year + month - 1 + np.arange(2), calendar)
    # The 31st of a 30-day month means that month's end.
    return int(min(start + (day - 1) * DAY + hour * 3600 + minute * 60 + second, end))


def missing_stamp(index: int) -> InputError:
    return InputError(
        f"Time stamp number {index + 1} is missing or impossible. Correct it or drop that step."
    )


def _unit_and_origin(units: str) -> tuple[str, str]:
    unit, *origin = re.split(SINCE, units.strip().lower(), maxsplit=1)
    return unit if unit in (*_SECONDS, *_PER_SECOND) else unit.removesuffix("s"), "".join(origin)
