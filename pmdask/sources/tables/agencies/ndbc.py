"""Read the standard meteorological files of NOAA's National Data Buoy Center."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from pmdask.sources.tables import dates
from pmdask.sources.tables.agencies.cells import Cells
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.lines import Section, read_sections, split
from pmdask.sources.tables.agencies.periods import HOUR, hourly
from pmdask.sources.tables.notes import listing
from pmdask.sources.tables.records import FileFacts, Records
from pmdask.sources.tables.sheet import matches

_HEADER = r"^\W*YY(YY)?\W+MM\W+DD\W+hh\b"
#: Each column's units, which only files since 2007 state, and its codes for no value.
_COLUMNS: dict[str, tuple[str | None, tuple[int, ...]]] = {
    **dict.fromkeys(("WDIR", "MWD"), ("degT", (999,))),
    **dict.fromkeys(("WSPD", "GST"), ("m/s", (99,))),
    **dict.fromkeys(("DPD", "APD"), ("sec", (99,))),
    **dict.fromkeys(("ATMP", "WTMP", "DEWP"), ("degC", (99, 999))),
    "WVHT": ("m", (99,)),
    "PRES": ("hPa", (9999,)),
    "PTDY": ("hPa", (99,)),
    "VIS": (None, (99,)),
    "TIDE": ("ft", (99,)),
}
_OLD_NAMES = {"wd": "WDIR", "bar": "PRES", "baro": "PRES"}
_USUAL = "WVHT"
#: A file of one year is named as 41001h2005, and one of a month as 4100172024.
_FILE_NAME = re.compile(r"(?i)([a-z\d]{5})[h1-9abc](?:19|20)\d\d")


class BuoyReader:
    def __init__(self, given: AgencyFile) -> None:
        given.check_column_flags(["YY", "YYYY"], [])
        self._given, self._name = given, _USUAL
        self._units: str | None = None

    def records(self) -> Iterator[Records]:
        given = self._given
        if parts := [self._read(section) for section in read_sections(given, _HEADER)]:
            named = _FILE_NAME.fullmatch(given.own_id)
            yield hourly(given, named[1] if named else given.own_id, parts)

    def facts(self) -> FileFacts:
        return FileFacts(False, self._name, self._units, f"NDBC; {self._name}, by the hour")

    def _read(self, section: Section) -> tuple[np.ndarray, ...]:
        given = self._given
        header = [name for name in section.header if name.strip("#")]
        names = [_OLD_NAMES.get(name.lower(), name.upper()) for name in header]
        if names[1:4] != ["MM", "DD", "HH"] or len(names) < 6:
            raise given.fault("has a header that does not start with YY MM DD hh")
        section = replace(section, header=header)
        parts = 5 if names[4:5] == ["MM"] else 4
        known = sorted(names[parts:], key=lambda name: name != _USUAL)
        self._name = given.quantity(known, _OLD_NAMES, names)
        if given.names.var is None:
            others = f"`--var` chooses among {listing(known, 14)}."
            given.notes.add("quantity", f"Of NDBC's quantities, {self._name} was read. {others}")
        column = names.index(self._name)
        units, codes = _COLUMNS.get(self._name, (None, ()))
        is_units = section.rows.containing(r"^\W*yr\W+mo\b")
        for text in [*section.remarks, *(text for _, text in section.rows.select(is_units))]:
            stated = split(text.lstrip("# "), section.separator)
            if stated[:2] == ["yr", "mo"] and column < len(stated):
                self._units = stated[column]
        self._units = self._units or units
        section = replace(section, rows=section.rows.select(~is_units))
        # The last column was added during 2000, and the earlier rows of that year lack it.
        cells = Cells.under_header(given, section, least=len(names) - (names[-1] == "TIDE"))
        texts = cells.texts(column)
        is_absent = matches(texts, "MM")
        values = cells.numbers(pc.if_else(is_absent, "", texts))
        values[np.isin(values, codes)] = np.nan
        return _stamps(cells, parts), values, cells.lines


def _stamps(cells: Cells, parts: int) -> np.ndarray:
    texts = cells.texts(list(range(parts)))
    found = dates.whole_numbers(texts)
    cells.require(found >= 0, texts, "a date or a time")
    year, month, day, hour, *minute = found.reshape(-1, parts).T
    # Years had two digits until 1998.
    days = dates.from_parts(np.where(year < 100, year + 1900, year), month, day)
    seconds = hour * HOUR + 60 * (minute[0] if minute else 0)
    cells.require((days > dates.NO_SUCH_DAY) & (seconds <= 24 * HOUR), cells.texts(2), "a real day")
    return np.asarray(days + seconds)
