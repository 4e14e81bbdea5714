"""Dates that are written out in digits, as 20010131 or WRF's 2001-01-31_12:00:00, as ticks."""

import re
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.options import DAY
from pmdask.sources.cf.calendars import month_starts

#: CDO's and ICON's absolute time, such as "day as %Y%m%d.%f".
ABSOLUTE_UNITS = re.compile(r"\w+\s+as\s+(%Y(?:%m(?:%d(?:%H(?:%M(?:%S)?)?)?)?)?)(?:\.%f)?\s*$")
_FORMS = {6: "YYYYMM", 7: "YYYYDDD", 8: "YYYYMMDD", 10: "YYYYMMDDhh"}
_FORMS |= {12: "YYYYMMDDhhmm", 14: "YYYYMMDDhhmmss"}
_MODEL_TEXT = re.compile(r"\s*(\d{1,6})-(\d\d)-(\d\d)_(\d\d)[:_](\d\d)[:_](\d\d)[\s\0]*")
#: Only within these years is a bare number taken for a year or a date.
FIRST_YEAR, LAST_YEAR = 1500, 2500


class ImpossibleDate(ValueError):
    def __init__(self, is_possible: Array) -> None:
        self.index = int(is_possible.argmin())


def ticks_from_absolute(numbers: Array, pattern: str, calendar: str) -> Integers:
    """Decode numbers that spell a date by `pattern`, with a fraction of its last field."""
    count, numbers = pattern.count("%"), numbers.astype(np.float64)
    if not (is_possible := (numbers >= 0) & (numbers < 2e5 * 100 ** (count - 1))).all():
        raise ImpossibleDate(is_possible)
    # Twelfths of a year mean months, though months are not all of one length.
    if count == 1 and np.allclose(24 * numbers, np.rint(24 * numbers), rtol=0, atol=0.02):
        return month_starts(np.rint(24 * numbers).astype(np.int64) // 2, calendar)
    whole = np.floor(numbers).astype(np.int64)
    fields = _fields(whole, count)
    ticks = _ticks_from_fields(fields, calendar)
    if count > 2:
        length: Any = (DAY, 3600, 60, 1)[count - 3]
    else:
        following = 12 * fields[0] + (fields[1] if count == 2 else 12)
        length = _starts(following, calendar) - ticks
    return np.asarray(ticks + np.rint((numbers - whole) * length).astype(np.int64))


def form_of_digits(numbers: Integers) -> str | None:
    """The form of date, such as YYYYMMDD, for which all have the length and a likely year."""
    if len(numbers) and (form := _FORMS.get(len(str(numbers.max())))):
        years = numbers // 10 ** (len(form) - 4)
        if years.min() >= FIRST_YEAR and years.max() <= LAST_YEAR:
            return form
    return None


def ticks_from_digits(numbers: Integers, form: str, calendar: str) -> Integers:
    if form != "YYYYDDD":
        return _ticks_from_fields(_fields(numbers, len(form) // 2 - 1), calendar)
    year, day = np.divmod(numbers, 1000)
    ticks = _starts(12 * year, calendar) + (day - 1) * DAY
    if not (is_possible := (day >= 1) & (ticks < _starts(12 * year + 12, calendar))).all():
        raise ImpossibleDate(is_possible)
    return np.asarray(ticks)


def ticks_from_model_text(texts: Array, calendar: str) -> Integers | None:
    """Decode the text of WRF and MPAS. Give None for text of another form."""
    found = [_MODEL_TEXT.fullmatch(str(text)) for text in texts.tolist()]
    if not any(found):
        return None
    if not all(found):
        raise ImpossibleDate(np.array(list(map(bool, found))))
    fields = np.array([match.groups() for match in found if match], np.int64)
    return _ticks_from_fields(list(fields.T), calendar)


def _fields(numbers: Integers, count: int) -> list[Integers]:
    """The year, and then the fields of two digits that follow it."""
    year, *rest = (numbers // 100**place for place in reversed(range(count)))
    return [year, *(field % 100 for field in rest)]


def _ticks_from_fields(fields: Sequence[Integers], calendar: str) -> Integers:
    defaults = (np.full(len(fields[0]), value) for value in (0, 1, 1, 0, 0, 0)[len(fields) :])
    year, month, day, hour, minute, second = chain(fields, defaults)
    months = 12 * year + month - 1
    # The standard calendar leaves out ten days of October 1582.
    skipped = 10 * ((calendar == "standard") & (months == 12 * 1582 + 9) & (day >= 15))
    midnight = _starts(months, calendar) + (day - 1 - skipped) * DAY
    is_possible = (month >= 1) & (month <= 12) & (day >= 1)
    is_possible &= midnight < _starts(months + 1, calendar)
    # Some archives count a day's hours from 1 to 24.
    is_possible &= (hour <= 24) & (minute < 60) & (second <= 60)
    if not is_possible.all():
        raise ImpossibleDate(is_possible)
    return np.asarray(midnight + 3600 * hour + 60 * minute + second, np.int64)


def _starts(months: Integers, calendar: str) -> Integers:
    if not len(months):
        return months
    distinct, place = np.unique(months, return_inverse=True)
    return month_starts(distinct, calendar)[place]
