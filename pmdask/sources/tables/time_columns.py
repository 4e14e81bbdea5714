"""Find the columns that give a row's time, and read them."""

from collections.abc import Sequence
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from pmdask.errors import InputError
from pmdask.options import DAY
from pmdask.sources.tables import dates, headings
from pmdask.sources.tables.content import Content
from pmdask.sources.tables.notes import Notes, listing, quoted
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.sheet import RowBlock, Sheet, matches

_PART_LIMITS = {"month": (1, 12), "day": (1, 31), "doy": (1, 366), "minute": (0, 59)}
_ENOUGH_ROWS = 500_000
_CLOCK = r"\d\d?:\d\d.*"
_SERIAL = r"\d{4,5}(?:[.,]\d+)?"
_ZONED = r".*:\d\d(?:\.\d+)? ?(?:utc|gmt)?[-+]\d\d(?::?\d\d)?"


def by_heading(sheet: Sheet, content: Content) -> dict[int, str]:
    """Each column whose heading and content agree that it is a date, or a part of one."""
    parts: dict[int, str] = {}
    for column, heading in enumerate(sheet.headings):
        role = headings.role(heading)
        if heading.lower() in ("mm", "mn", "min") and parts.get(column - 1) == "hour":
            role = "minute"
        elif role is None and column - 1 in parts and content.mostly(column, _CLOCK):
            role = "hour"
        elif len(heading) == 2 and role == "year" and heading.lower() not in ("yr", "yy"):
            # As likely to be a station's initials.
            role = "year" if content.holds_years(column) else None
        if role in headings.TIME_ROLES and (part := _part(role, column, content)):
            parts[column] = part
    return parts


def by_content(sheet: Sheet, content: Content) -> dict[int, str]:
    """The time columns of a table whose headings do not say, or that has none."""
    width = len(sheet.headings)
    edges = [c for c in range(width) if c < 20 or c == width - 1]
    if found := [c for c in edges if content.holds_dates(c)]:
        # Some station ids look like dates, but they vary less.
        column = max(found, key=lambda c: (not content.is_numeric[c], content.variety(c)))
        parts = {column: "date"}
        if column + 1 < width and content.mostly(column + 1, _CLOCK):
            parts[column + 1] = "hour"
        if not sheet.has_header and column > 0 and content.holds_years(column - 1):
            parts[column - 1] = "year"
        return parts
    # Values can look like years too, so under a heading only the first columns are trusted.
    if sheet.has_header:
        is_id = headings.role(sheet.headings[0]) in ("station", "id", "name")
        edges = [1, 0] if is_id and content.variety(0) < content.rows else [0]
    found = [column for column in edges if column < width and content.holds_years(column)]
    if not found or headings.names_a_quantity(sheet.headings[found[0]]):
        return {}
    parts = {found[0]: "year"}
    for column, part in zip(range(found[0] + 1, width - 1), ("month", "day"), strict=False):
        repeats = content.variety(*range(column)) < content.rows
        if sheet.has_header or not repeats or not content.counts(column, *_PART_LIMITS[part]):
            break
        parts[column] = part
    rivals = len(found) > 1 and content.variety(found[0]) < content.variety(found[1])
    months_or_ids = [*parts.values()][-1] == "month" and content.variety(found[0] + 1) < 12
    if not sheet.has_header and (rivals or months_or_ids):
        raise InputError(
            f"{sheet.file} has no header, and its numbers do not show which columns give the time. "
            "Name them with `--columns`, such as station,year,flow or year,month,flow."
        )
    return parts


def choose(
    sheet: Sheet, content: Content, parts: dict[int, str], time: str | None
) -> dict[str, int]:
    """One column for each part of the time. `time` settles a choice."""
    chosen = {}
    if time is not None:
        column = sheet.column(time, "--time")
        role = headings.role(sheet.headings[column])
        part = parts.get(column) or _part("year" if role == "year" else "date", column, content)
        chosen = {part if part == "year" else "date": column}
        others = ("date", "year") if "date" in chosen else ("year",)
        parts = {c: part for c, part in parts.items() if part not in others and c != column}
    for part in dict.fromkeys(parts.values()):
        columns = [column for column in parts if parts[column] == part]
        names = [sheet.headings[column] for column in columns]
        if len(columns) > 1 and part in ("date", "year"):
            raise InputError(
                f"{sheet.file} has several {part} columns: {listing(names)}. Choose with `--time`."
            )
        chosen[part] = columns[0]
    return chosen


def narrow(sheet: Sheet, parts: dict[str, int], series: Sequence[int]) -> dict[str, int]:
    """Of a year and a date, keep the year only if it tells the rows of a series apart."""
    if "date" not in parts:
        return parts
    if "year" in parts and _one_row_per_year(sheet, [*series, parts["year"]], parts["date"]):
        return {"year": parts["year"]}
    has_clock = matches(sheet.sample.cells(parts["date"])[:1000], r".*\d[t ](?:0?[1-9]|[12]\d):.*")
    kept = ("date",) if has_clock.any() else ("date", "hour", "minute")
    return {part: parts[part] for part in kept if part in parts}


class TimeReader:
    """Reads the times of a sheet's rows: years if `parts` is a year alone, otherwise stamps."""

    def __init__(
        self, sheet: Sheet, parts: dict[str, int], options: TableOptions, notes: Notes
    ) -> None:
        self._sheet, self._parts, self._options, self._notes = sheet, parts, options, notes
        sample = sheet.sample.cells([parts["date"]]) if "date" in parts else pa.array([], "str")
        sample = sample[:: len(sample) // 997 + 1]
        serial = 2 * int(matches(sample, _SERIAL).sum()) > len(sample)
        if serial:
            message = f"The dates in {sheet.file} were read as spreadsheet day numbers, from 1900."
            notes.add("serial", message)
        self.spelling = dates.Spelling(cache(self._order), self._last_year, serial_numbers=serial)
        zoned = sample.filter(matches(sample, _ZONED))
        # Daily values keep their local day. Shorter steps need a clock that is never put back.
        if len(zoned) and np.ptp(dates.parse(zoned, self.spelling) % DAY):
            self.spelling = dates.Spelling(self.spelling.order, self._last_year, to_utc=True)

    def read(self, block: RowBlock) -> np.ndarray:
        cells = {part: block.cells(column) for part, column in self._parts.items()}
        if "date" in cells:
            stamps = dates.parse(cells["date"], self.spelling)
        else:
            years = dates.years(cells["year"])
            if len(cells) == 1:
                return np.where(years < 0, dates.UNREADABLE, years)
            month = dates.months(cells["month"]) if "month" in cells else 1
            day = dates.whole_numbers(cells["day"]) if "day" in cells else 1
            stamps = dates.from_parts(years, month, day)
            if "doy" in cells and "day" not in cells:
                stamps = _on_day_of_year(years, dates.whole_numbers(cells["doy"]))
        if "hour" in cells:
            stamps = dates.later(dates.midnight(stamps), dates.time_of_day(cells["hour"]))
        if "minute" in cells and "hour" in cells:
            minutes = dates.whole_numbers(cells["minute"])
            sound = (minutes >= 0) & (minutes < 60)
            stamps = dates.later(stamps, np.where(sound, minutes * 60, dates.UNREADABLE))
        return stamps

    def _order(self) -> str:
        if self._options.date_order != "auto":
            return self._options.date_order
        column = self._parts.get("date")
        orders, example = dates.possible_orders(
            [pa.array(self._sheet.headings)]
            if column is None
            else (block.cells(column) for block in self._sheet.blocks())
        )
        # No country writes the month first with points.
        if len(orders) == 1 or ("." in example[:3] and orders == ["dmy", "mdy"]):
            return orders[0]
        raise InputError(
            f"The dates in {self._sheet.file}, such as {quoted(example)}, are ambiguous: day and "
            "month can be read in more than one order. "
            f"Give `--date-order` as {' or '.join(orders)}."
        )

    def _last_year(self) -> int:
        if self._options.last_year is not None:
            return self._options.last_year
        year = date.today().year
        self._notes.add(
            "century",
            f"{self._sheet.file} has two-digit years, which were read as {year - 99} to {year}. "
            "For another century, give `--last-year`.",
        )
        return year


def _part(role: str | None, column: int, content: Content) -> str | None:
    if content.holds_dates(column) and not (role == "year" and content.holds_years(column)):
        return "date"
    if role == "year":
        return "year" if content.mostly(column, r"\d+(?:[.,]0*|[-/–].*|\.\d+e.*)?") else None
    if role in ("time", "hour") and content.mostly(column, rf"{_CLOCK}|[0-2]?\d(?:[0-5][05])?"):
        # A table of events may give the hour of only some, and its dates are enough.
        return "hour" if content.filled[column] > 0.9 * content.rows else None
    if role in ("date", "time"):
        if content.holds_years(column):
            return "year"
        is_value = content.is_numeric[column] and not content.mostly(column, _SERIAL + r"|\d{6}")
        return None if is_value or not content.filled[column] else "date"
    if role in _PART_LIMITS and content.counts(column, *_PART_LIMITS[role]):
        return role
    return None


def _one_row_per_year(sheet: Sheet, key: list[int], date_column: int) -> bool:
    """Whether station-years have about one date each. A series soon shows that they do not.

    The last column of `key` is the year. If it only repeats the dates' calendar year, and some
    year has two events, then the dates are a better guide: they may be one to a water year.
    """
    years = events = np.empty(0, np.uint64)
    is_calendar_year = True
    for block in sheet.blocks():
        frame = pd.DataFrame({c: block.cells(c).to_pandas() for c in (*key, date_column)})
        years = np.union1d(years, pd.util.hash_pandas_object(frame[key], index=False))
        events = np.union1d(events, pd.util.hash_pandas_object(frame, index=False))
        if len(events) > 1.25 * len(years):
            return False
        cells = zip(frame[key[-1]], frame[date_column], strict=True)
        is_calendar_year = is_calendar_year and all(year[:4] in day for year, day in cells)
        if len(events) > _ENOUGH_ROWS:
            break
    return not (is_calendar_year and len(events) > len(years))


def _on_day_of_year(years: np.ndarray, days: np.ndarray) -> np.ndarray:
    stamps = dates.later(dates.from_parts(years, 1, 1), (days - 1) * DAY)
    stamps = np.where(stamps > dates.from_parts(years, 12, 31), dates.NO_SUCH_DAY, stamps)
    return np.where(days < 1, dates.UNREADABLE, stamps)
