"""Read the series of Austria's eHYD: a description of one station, and then its values."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from pmdask.sources.tables.agencies.cells import Cells
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.lines import read_sections, separator_of, stated
from pmdask.sources.tables.records import FileFacts, Records
from pmdask.sources.tables.sheet import matches

_HEADER = r"^\W*Werte:\W*$"
_GAP = "L.{1,3}cke"
#: What was measured and its statistic, as in "Abfluss,I,Max,M,1".
_SERIES = re.compile(r"([^\W\d]{2,})[,;\t]\w[,;\t]([^\W\d]+)[,;\t]")
_ANGLE = r"(\d+ \d\d \d\d)"
_POSITION = re.compile(rf"(\d\d)\.(\d\d)\.(\d{{4}})\W+{_ANGLE}\W+{_ANGLE}")


class EhydReader:
    def __init__(self, given: AgencyFile) -> None:
        given.check_column_flags([], [])
        self._given = given
        self._station: str | None = None
        self._units: str | None = None
        self._quantity: str | None = None
        self._series: str | None = None

    def records(self) -> Iterator[Records]:
        for section in read_sections(self._given, _HEADER):
            station = self._station = self._station or self._describe(section.remarks)
            separator = separator_of(section.rows.texts[0].as_py())
            cells = Cells(self._given, section.rows, separator, 2)
            texts = cells.texts(1)
            values = cells.numbers(pc.if_else(matches(texts, _GAP), "", texts), "comma")
            stamps = cells.stamps(cells.texts(0), "dmy")
            yield Records([station], np.zeros(len(cells), np.int64), stamps, values, cells.lines)

    def facts(self) -> FileFacts:
        return FileFacts(False, self._quantity, self._units, "eHYD", code=self._series)

    def _describe(self, remarks: list[str]) -> str:
        given = self._given
        station = stated(remarks, r"^HZB-Nummer:\W*(\d+)") or given.own_id
        self._quantity = stated(remarks, r"^(?:Export|Ursprungs)zeitreihe:\W*([^\W\d]+)")
        # The series that was exported follows the one from which it was made.
        for series in filter(None, map(_SERIES.search, remarks)):
            self._series = f"{series[1]} {series[2]}".capitalize()
        self._units = (stated(remarks, "^Einheit:(.*)") or "").strip("[] ") or None
        given.descriptions.describe(
            station, str(given.file), name=stated(remarks, "^Messstelle:(.*)")
        )
        # A station that has moved has a position for each date, with the longitude first.
        if positions := [found for text in remarks if (found := _POSITION.fullmatch(text))]:
            latest = max(positions, key=lambda found: found.group(3, 2, 1))
            given.descriptions.describe(station, str(given.file), lon=latest[4], lat=latest[5])
        return station
