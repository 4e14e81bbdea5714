"""Read cells as dates, in the common spellings. A stamp is seconds since 1970."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmdask.options import DAY
from pmdask.sources.tables.sheet import distinct, matches

#: The stamp of a cell that is no date, and of a day such as 30 February.
UNREADABLE = np.iinfo(np.int64).min
NO_SUCH_DAY = UNREADABLE + 1
ORDERS = ("dmy", "mdy", "ymd")
MONTH_NAMES = (
    "jan(?:uary?|vier|v|uari|eiro)?|ene(?:ro)?|gen(?:naio)?",
    "feb(?:ruary?|ruari|rero|braio)?|f[eé]v(?:rier|r|ereiro)?",
    "mar(?:ch|s|zo|ço)?|märz?|mrz|maart|mrt",
    "apr(?:ile?)?|avr(?:il)?|abr(?:il)?",
    "mayo?|maio?|mei|mag(?:gio)?",
    "jun(?:e|io?|ho)?|juin|giu(?:gno)?",
    "jul(?:y|io?|ho)?|juil(?:let)?|lug(?:lio)?",
    "aug(?:ust(?:us)?)?|ao[uû]t|ago(?:sto)?",
    "sep(?:t|tember|tembre|tiembre)?|set(?:tembre|embro)?",
    "o[ck]t(?:ober|obre|ubre)?|ott(?:obre)?|out(?:ubro)?",
    "nov(?:ember|embre|iembre|embro)?",
    "d[eé][cz](?:ember|embre|embro)?|dic(?:iembre|embre)?",
)
CLOCK = (
    r"(?P<H>\d\d?)(?:[:h]?(?P<M>\d\d)(?::?(?P<S>\d\d)(?:[.,]\d+)?)?)? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)?(?P<zone>[-+]\d\d(?::?\d\d)?)?"
)
_THEN_CLOCK = rf"(?:(?:t|,? +|[_:]){CLOCK})?"
_NAME = rf"(?P<name>{'|'.join(MONTH_NAMES)})\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_UNORDERED = rf"(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?(?P<y>\d{{4}}|\d\d){_THEN_CLOCK}"
_ISO = r"[1-9]\d{3}-\d\d-\d\d(?:[t ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_SPELLINGS = (
    rf"(?P<y>\d{{4}})[-/. 年] ?(?P<m>\d\d?)[-/. 月] ?(?P<d>\d\d?)[日.]?{_THEN_CLOCK}",
    rf"(?P<y>\d{{4}})(?P<m>\d\d)(?P<d>\d\d)(?:\.0|[t _:]?{CLOCK})?",
    _UNORDERED,
    rf"{_WEEKDAY}{_DAY}[-/. ]*{_NAME}[-/, ]*(?P<y>\d{{4}}|\d\d){_THEN_CLOCK}",
    rf"{_WEEKDAY}{_NAME}[-/ ]*{_DAY}[-/, ]+(?P<y>\d{{4}}|\d\d){_THEN_CLOCK}",
    rf"(?P<y>\d{{4}})[-/ ]?{_NAME}(?:[-/ ]?{_DAY}{_THEN_CLOCK})?",
    rf"{_NAME}[-/ ]*(?P<y>\d{{4}})",
    r"(?P<y>\d{4})[-/m]?(?P<m>\d\d)",
    r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
    # The clock goes on with the date's own mark, as in 2001-03-14-09-30, so it has no zone.
    r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)[-/.](?P<H>\d\d)"
    r"(?:[-/.:]?(?P<M>\d\d)(?:[-/.:]?(?P<S>\d\d))?)?(?P<half>)(?P<zone>)",
)
#: A loose test that a cell is meant as a date. Six digits are more often an id than a month.
DATE = (
    r"(?:\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d{1,4}[日.]?|[12]\d{3}(?:0[1-9]|1[0-2])[0-3]\d(?:\d\d){0,3}"
    r"|[12]\d{3}(?:[-/.]\d\d?){3,5}(?:\d\d)?"
    r"|[12]\d{3}[-/](?:0[1-9]|1[0-2])|\d\d?/[12]\d{3}"
    rf"|{_WEEKDAY}(?:\d+[a-z]{{0,2}}[-/. ]*)?(?:{'|'.join(MONTH_NAMES)})\.?[-/ ]*\d[-/,\dsthndr ]*)"
    r"(?:(?:t|,? +|[_:])\d\d[\d:.]*.{0,10}| \d:\d\d.{0,10})?"
)
_SPREADSHEET_ORIGIN = -25569 * DAY


@dataclass(frozen=True)
class Spelling:
    """What a file leaves open about its dates. The functions are called only if it matters."""

    order: Callable[[], str]
    #: The latest year that two digits can stand for.
    last_year: Callable[[], int]
    to_utc: bool = False
    serial_numbers: bool = False


def parse(cells: pa.Array, spelling: Spelling) -> np.ndarray:
    texts, places = distinct(cells)
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pc.utf8_normalize(texts, "NFKC")
    # Nearly every large table is in ISO 8601, which Arrow reads many times faster.
    if matches(texts, _ISO).all():
        whole_seconds = pc.utf8_slice_codeunits(texts, 0, len("1970-01-01 00:00:00"))
        with suppress(pa.ArrowInvalid):
            return np.asarray(whole_seconds.cast(pa.timestamp("s")).cast(pa.int64()))[places]
    stamps = np.full(len(texts), UNREADABLE)
    left = np.arange(len(texts))
    if spelling.serial_numbers:
        serial = matches(texts, r"\d{1,5}(?:[.,]\d+)?")
        days = pc.replace_substring(texts.filter(serial), ",", ".").cast(pa.float64()).to_numpy()
        # Spreadsheets count a 29 February 1900 that never was.
        stamps[serial] = np.round((days + (days < 60)) * 1440) * 60 + _SPREADSHEET_ORIGIN
        left = left[~serial]
    for pattern in _SPELLINGS:
        if len(left):
            found, fields = _extract(texts.take(left), pattern)
            if found.any():
                stamps[left[found]] = _stamps(fields, spelling)
                left = left[~found]
    return np.asarray(stamps[places])


def possible_orders(columns: Iterable[pa.Array]) -> tuple[list[str], str]:
    """The orders that best fit dates such as 03/04/2001, and one such date.

    Reading stops when one order is left.
    """
    misfits = dict.fromkeys(ORDERS, 0)
    best, example = list(ORDERS), ""
    for cells in columns:
        found, fields = _extract(texts := cells.unique(), _UNORDERED)
        telling = texts.filter(found).filter(pc.not_equal(fields["a"], fields["b"]))
        example = example or next(iter(telling[:1].to_pylist()), "")
        for order in ORDERS:
            year, month, day = _in_order(fields, order)
            misfits[order] += int((from_parts(year, month, day) <= NO_SUCH_DAY).sum())
        best = [order for order in ORDERS if misfits[order] == min(misfits.values())]
        if len(best) == 1:
            break
    return best, example


def from_parts(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> np.ndarray:
    months = np.asarray((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    stamps = np.where(first + day > following, NO_SUCH_DAY, (first + day - 1) * DAY)
    in_range = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12)
    return np.where(in_range & (day >= 1) & (day <= 31), stamps, UNREADABLE)


def later(stamps: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """`stamps` plus `seconds`, either of which may be unreadable."""
    shifted = np.where(stamps <= NO_SUCH_DAY, stamps, stamps + seconds)
    return np.where(seconds == UNREADABLE, UNREADABLE, shifted)


def midnight(stamps: np.ndarray) -> np.ndarray:
    return np.where(stamps <= NO_SUCH_DAY, stamps, stamps - stamps % DAY)


def months_since_1970(stamps: np.ndarray) -> np.ndarray:
    return stamps.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)


def years_of(stamps: np.ndarray, first_month: int) -> np.ndarray:
    """The years that start in `first_month`, each named for the calendar year in which it ends."""
    return np.asarray((months_since_1970(stamps) + (13 - first_month) % 12) // 12 + 1970)


def time_of_day(cells: pa.Array) -> np.ndarray:
    """The seconds since midnight of cells such as 9, 09:30, 0930 and 9:30 pm."""
    texts, places = distinct(cells)
    found, fields = _extract(pc.replace_substring_regex(texts, r"^(\d+)\.0$", r"\1"), CLOCK)
    seconds = np.full(len(texts), UNREADABLE)
    seconds[found] = _clock(fields, to_utc=False)
    return np.asarray(seconds[places])


def whole_numbers(cells: pa.Array) -> np.ndarray:
    """Years, months or days as numbers, and -1 for any other cell."""
    texts, places = distinct(cells)
    found, fields = _extract(pc.utf8_normalize(texts, "NFKC"), r"(?P<n>\d{1,9})(?:[.,]0*)?")
    numbers = np.full(len(texts), -1)
    numbers[found] = _integers(fields["n"])
    # Exponent notation, as numpy.savetxt writes every column.
    if (exponent := matches(texts, r"\d(?:\.\d+)?e\+?0*[0-8]")).any():
        values = texts.filter(exponent).cast(pa.float64()).to_numpy()
        numbers[exponent] = np.where(values % 1 == 0, values, -1)
    return np.asarray(numbers[places])


def years(cells: pa.Array) -> np.ndarray:
    """Read years, or -1. A season such as 1990/91 or 1990-1991 counts as its first year."""
    numbers = whole_numbers(cells)
    if (numbers < 0).any():
        found, fields = _extract(cells, r"(?P<y>\d{4}) ?[-/–] ?(?P<next>\d\d|\d{4})")
        first = _integers(fields["y"])
        numbers[found] = np.where((_integers(fields["next"]) - first) % 100 == 1, first, -1)
    return numbers


def months(cells: pa.Array) -> np.ndarray:
    """Read months by number or by name, with -1 for any other cell."""
    texts, places = distinct(cells)
    numbers = whole_numbers(texts)
    for number, names in enumerate(MONTH_NAMES, 1):
        if (numbers < 0).any():
            numbers[matches(texts, rf"(?:{names})\.?")] = number
    return np.asarray(numbers[places])


def spell(stamp: int) -> str:
    return str(np.datetime64(int(stamp), "s")).removesuffix("T00:00:00").replace("T", " ")


def _extract(texts: pa.Array, pattern: str) -> tuple[np.ndarray, dict[str, pa.Array]]:
    groups = pc.extract_regex(texts, f"(?i)^{pattern}$")
    found = np.asarray(groups.is_valid())
    groups = groups.filter(found)
    return found, {field.name: groups.field(field.name) for field in groups.type}


def _integers(texts: pa.Array) -> np.ndarray:
    return np.asarray(pc.ascii_lpad(texts, 1, "0").cast(pa.int64()))


def _in_order(fields: dict[str, pa.Array], order: str) -> tuple[np.ndarray, ...]:
    by_letter = dict(zip(order, (_integers(fields[name]) for name in "aby"), strict=True))
    # Any leap year stands in for 00 until the century is known.
    return np.where(by_letter["y"] == 0, 2000, by_letter["y"]), by_letter["m"], by_letter["d"]


def _stamps(fields: dict[str, pa.Array], spelling: Spelling) -> np.ndarray:
    short_year = np.asarray(pc.utf8_length(fields["y"])) == 2
    if "a" in fields:
        matters = short_year.any() or (_integers(fields["a"]) != _integers(fields["b"])).any()
        year, month, day = _in_order(fields, spelling.order() if matters else "dmy")
    else:
        year = _integers(fields["y"])
        month = months(fields["name"]) if "name" in fields else _integers(fields["m"])
        day = np.ones_like(year)
        if "d" in fields:
            day = np.where(matches(fields["d"], ""), 1, _integers(fields["d"]))
    if short_year.any():
        last = spelling.last_year()
        year = np.where(short_year, last - (last - year) % 100, year)
    stamps = from_parts(year, month, day)
    return later(stamps, _clock(fields, to_utc=spelling.to_utc)) if "H" in fields else stamps


def _clock(fields: dict[str, pa.Array], *, to_utc: bool) -> np.ndarray:
    hour, minute, second = (_integers(fields[name]) for name in "HMS")
    morning, afternoon = matches(fields["half"], "am"), matches(fields["half"], "pm")
    hour = np.select([morning & (hour == 12), afternoon & (hour < 12)], [0, hour + 12], hour)
    seconds = hour * 3600 + minute * 60 + second
    valid = (seconds <= DAY) & (minute < 60) & (second < 60)
    if to_utc:
        zoned, zone = _extract(fields["zone"], r"(?P<sign>[-+])(?P<H>\d\d):?(?P<M>\d\d)?")
        offset = _integers(zone["H"]) * 3600 + _integers(zone["M"]) * 60
        seconds[zoned] -= np.where(matches(zone["sign"], "-"), -offset, offset)
    return np.where(valid, seconds, UNREADABLE)
