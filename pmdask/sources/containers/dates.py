"""Find the date in each of a set of names. The digits that differ between the names decide."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

#: How a run of digits that starts with a year is cut. Three digits after it count the days.
_FIRST_RUN = {
    4: (4,),
    6: (4, 2),
    7: (4, 3),
    8: (4, 2, 2),
    10: (4, 2, 2, 2),
    12: (4, 2, 2, 2, 2),
    14: (4, 2, 2, 2, 2, 2),
}
_YEARS = range(1000, 3000)


class UnclearDates(Exception):
    """Its text says why the names give no dates."""


def dates_in(names: Sequence[str]) -> list[str]:
    """Give a year such as "2001" for each name, or else an ISO date and time for each."""
    runs = [re.findall(r"[0-9]+", name) for name in names]
    for name, own in zip(names, runs, strict=True):
        if len(own) != len(runs[0]):
            raise UnclearDates(f"{names[0]} and {name} do not follow one pattern")
    columns = list(zip(*runs, strict=True))
    # All the digits of a single name count.
    differing = [n for n, column in enumerate(columns) if len(set(column)) > 1 or len(names) == 1]
    years = [n for n, column in enumerate(columns) if all(map(_starts_with_year, column))]
    starts = [n for n in years if differing and (n <= differing[0] or len(names) == 1)]
    if not starts:
        raise UnclearDates(f"the digits that differ in {_pair(names)} do not start with a year")
    dated = [own[starts[-1] : differing[-1] + 1] for own in runs]
    fields = [_fields(own, with_time=False) for own in dated]
    # The digits after a day may be a tile or a version, unless they alone tell the names apart.
    if len(set(map(str, fields))) < len(names):
        fields = [_fields(own, with_time=True) for own in dated]
    if any(found is None for found in fields) or _count_parts_of_months(fields):
        raise UnclearDates(f"the digits that differ in {_pair(names)} are not plainly a date")
    dates: dict[str, str] = {}
    for name, found in zip(names, fields, strict=True):
        if (date := _date(found or [])) is None:
            raise UnclearDates(f"{name} has no date where the others have theirs")
        if date in dates:
            raise UnclearDates(f"{dates[date]} and {name} both stand for {spelt(date)}")
        dates[date] = name
    if len(set(map(len, dates))) > 1:
        raise UnclearDates("some names have a year, and others a date")
    return list(dates)


def spelt(date: str) -> str:
    return f"the year {date}" if len(date) == 4 else date.removesuffix("T00:00:00")


def _pair(names: Sequence[str]) -> str:
    return " and ".join(dict.fromkeys([names[0], names[-1]]))


def _starts_with_year(run: str) -> bool:
    return len(run) in _FIRST_RUN and int(run[:4]) in _YEARS


def _fields(runs: list[str], *, with_time: bool) -> list[str] | None:
    """Cut runs of digits into year, month, day, hour, minute and second, as far as they go."""
    fields, rest = _cut(runs[0], _FIRST_RUN[len(runs[0])]), runs[1:]
    while rest and not _has_day(fields):
        if len(rest[0]) > (3 if len(fields) == 1 else 2):
            return None
        fields.append(rest.pop(0))
    if not with_time:
        return fields
    day = 2 if len(fields) > 1 and len(fields[1]) == 3 else 3
    if rest and len(fields) == day and len(rest[0]) in (4, 6):
        return fields + _cut(rest[0], (2,) * (len(rest[0]) // 2))
    while rest and len(rest[0]) == 2 and len(fields) < day + 3:
        fields.append(rest.pop(0))
    return fields


def _has_day(fields: list[str]) -> bool:
    return len(fields) > 2 or (len(fields) == 2 and len(fields[1]) == 3)


def _cut(run: str, widths: tuple[int, ...]) -> list[str]:
    return [run[sum(widths[:n]) :][:width] for n, width in enumerate(widths)]


def _count_parts_of_months(fields: list[list[str] | None]) -> bool:
    """Whether a last single digit counts pentads or dekads, as in 2001.01.1 and 2001011."""
    known = [found for found in fields if found]
    if all(len(found) == 3 and len(found[2]) == 1 for found in known):
        return all(found[2] <= "6" for found in known)
    days = {found[1] for found in known if len(found) == 2 and len(found[1]) == 3}
    return len(days) >= 12 and all(re.fullmatch("(0[1-9]|1[0-2])[1-6]", day) for day in days)


def _date(fields: list[str]) -> str | None:
    if len(fields) == 1:
        return fields[0]
    numbers = list(map(int, fields))
    with suppress(ValueError):
        if len(fields[1]) == 3:
            day = datetime(numbers[0], 1, 1) + timedelta(numbers[1] - 1)
            if day.year != numbers[0]:
                return None
            numbers[1:2] = day.month, day.day
        year, month, day_of_month, hour, minute, second = numbers + [1, 0, 0, 0][len(numbers) - 2 :]
        return datetime(year, month, day_of_month, hour, minute, second).isoformat()
    return None
