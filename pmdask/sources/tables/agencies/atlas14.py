"""Read NOAA Atlas 14's annual maximum series: one duration, with a block for each station."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmdask.options import DAY, spell
from pmdask.sources.tables.agencies.cells import Cells
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.lines import Lines, read_lines, unpadded
from pmdask.sources.tables.agencies.periods import HOUR, year_remark
from pmdask.sources.tables.dates import years_of
from pmdask.sources.tables.records import FileFacts, Records

_TITLE = re.compile(
    r"(?i)(\d+)\W?([mhd])[a-z]*\W+Annual Maximum\W+WaterYear\W*(\d\d?)\b.*Units in (\w+)"
)
_SECONDS = {"m": 60, "h": HOUR, "d": DAY}
_NUMBER = r'\s*"?([-+]?[\d.]+)"?\s*'
_STATION = re.compile(rf'([\w-]+)"?\s*,(.*),[\s"]*(\w*)[\s"]*,{_NUMBER},{_NUMBER},{_NUMBER}')
_ROW = r'^[\s"]*\d+[/.-]\d+[/.-]\d'
_NAME = "precipitation"


class AtlasReader:
    def __init__(self, given: AgencyFile) -> None:
        given.check_column_flags(["date"], [])
        aliases = dict.fromkeys(("rain", "precip", "prcp", "depth"), _NAME)
        given.quantity([_NAME], aliases, ["date", _NAME])
        self._given = given
        self._title: tuple[int, int, str] | None = None
        self._ids: list[str] = []

    def records(self) -> Iterator[Records]:
        for lines in read_lines(self._given):
            is_row = lines.containing(_ROW)
            starts = [0] * len(self._ids)
            for number, text in lines.select(~is_row):
                if self._take_in(number, unpadded(text)):
                    starts.append(number)
            if len(rows := lines.select(is_row)):
                yield self._records(rows, np.searchsorted(starts, rows.numbers) - 1)

    def facts(self) -> FileFacts:
        seconds, first_month, units = self._heading()
        remark = year_remark(first_month)
        if not self._given.names.duration:
            remark = f"maxima over {spell(seconds)}, {remark}"
        return FileFacts(True, _NAME, units, "NOAA Atlas 14 annual maxima", remark)

    def _heading(self) -> tuple[int, int, str]:
        if self._title is None:
            raise self._given.fault("has no title that gives its duration, year and units")
        return self._title

    def _take_in(self, number: int, text: str) -> bool:
        """Read a line that is not a year's row, and say whether it starts a station."""
        given = self._given
        if found := _TITLE.search(text):
            units = "in" if found[4].lower().startswith("in") else found[4].lower()
            title = (int(found[1]) * _SECONDS[found[2].lower()], int(found[3]), units)
            if self._title not in (None, title) or not 1 <= title[1] <= 12:
                raise given.fault("gives another duration, year or units than expected", number)
            self._title = title
        elif found := _STATION.fullmatch(text):
            station, name, state, lat, lon, _ = map(unpadded, found.groups())
            facts = {"name": name, "state": state, "lat": lat, "lon": lon}
            given.descriptions.describe(station, given.place(number), **facts)
            self._ids.append(station)
            return True
        elif self._title and not text.startswith("#"):
            raise given.fault("is neither a station nor a date and a value", number)
        return False

    def _records(self, rows: Lines, stations: np.ndarray) -> Records:
        seconds, first_month, _ = self._heading()
        if stations[0] < 0:
            raise self._given.fault("has a value before any station", rows.numbers[0])
        parted = pc.replace_substring_regex(rows.texts, r"^\s*([^\s,;]+)[\s,;]+", "\\1\t")
        parted = pc.replace_substring_regex(parted, r"[,;\s]+$", "")
        cells = Cells(self._given, Lines(parted, rows.numbers), "\t", 2)
        values = cells.numbers(cells.texts(1))
        # No depth is negative, so such a number marks a year without a maximum.
        has_value = ~(values < 0)
        days = pc.if_else(has_value, cells.texts(0), pa.scalar("2000-01-01"))
        years = years_of(cells.stamps(days, "mdy"), first_month)
        durations = np.full(len(rows), seconds) if self._given.names.duration else None
        found = Records(self._ids.copy(), stations, years, values, cells.lines, durations)
        return found.select(has_value)
