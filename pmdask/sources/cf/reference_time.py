"""Read the date and time that follow "since" in CF's time units."""

import re
from typing import NamedTuple

_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# None of these matches 01-01-1950, whose day and month could be either way round.
_DATES = (
    r"(?P<year>-?\d{1,6})-(?P<month>\d\d?)-(?P<day>\d\d?)(?!\d)",
    r"(?P<year>\d{4})[/.](?P<month>\d\d?)[/.](?P<day>\d\d?)(?!\d)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=(\d\d){0,3}(?!\d))",
    r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3})[a-z]*[- ](?P<year>\d{4})(?!\d)",
    r"(?P<year>\d{1,6})(?:-(?P<month>\d\d?))?(?P<day>)$",
)
_CLOCKS = (
    r"(?:[\s,]+|\D|\s*t)(\d\d?):(\d\d?)(?::(\d\d?(?:\.\d*)?))?(?!\d)",
    r"[\s_t]*(\d\d)(\d\d)(\d\d(?:\.\d*)?)?(?!\d)",
    r"[\s_t]*(\d\d?)()()(?![\d:.])",
)
_ZONE = re.compile(r"\s*([-+]|(?<=\s))(\d\d?)(?::?(\d\d))?(?!\d)")


class ReferenceTime(NamedTuple):
    year: int
    month: int
    day: int
    #: From the start of that day, after any numeric zone has been taken off.
    seconds: float


def read_reference_time(text: str) -> ReferenceTime:
    """Raise ValueError rather than pass over a part that could change the time.

    >>> read_reference_time("1980-01-01 09 -6:00")
    ReferenceTime(year=1980, month=1, day=1, seconds=54000.0)
    """
    text = text.strip().lower()
    if not (date := _first_match(_DATES, text)):
        raise ValueError(text)
    named = date["month"] or "1"
    month = int(named) if named.isdigit() else _MONTH_NAMES.index(named) + 1
    rest, seconds = text[date.end() :], 0.0
    if clock := _first_match(_CLOCKS, rest):
        hour, minute, second = (float(field or 0) for field in clock.groups())
        rest = rest[clock.end() :]
        if half := re.match(r"\s*([ap])m\b", rest):
            hour, rest = hour % 12 + 12 * (half[1] == "p"), rest[half.end() :]
        if hour > 24 or minute > 59 or second > 60:
            raise ValueError(text)
        seconds = 3600 * hour + 60 * minute + second
    if zone := _ZONE.match(rest):
        hours, minutes = int(zone[2]), int(zone[3] or 0)
        if hours > 14 or minutes > 59:
            raise ValueError(text)
        seconds -= (3600 * hours + 60 * minutes) * (-1 if zone[1] == "-" else 1)
        rest = rest[zone.end() :]
    # What follows a word, such as UTC or "local time", is a remark: the clock stays as written.
    if re.match(r"[\W\d_]*[1-9]", rest):
        raise ValueError(text)
    return ReferenceTime(int(date["year"]), month, int(date["day"] or 1), seconds)


def _first_match(patterns: tuple[str, ...], text: str) -> re.Match[str] | None:
    return next(filter(None, (re.match(pattern, text) for pattern in patterns)), None)
