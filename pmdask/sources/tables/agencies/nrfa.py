"""What the WINFAP files of the UK's National River Flow Archive share: blocks, and their peaks."""

import re
from collections import defaultdict

import numpy as np
import pyarrow as pa

from pmdask.options import DAY
from pmdask.sources.tables.agencies.cells import Cells
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.lines import Lines, read_lines, separator_of, unpadded
from pmdask.sources.tables.records import Records

WATER_YEAR_START = 10
UNITS = {"flow": "m3 s-1", "stage": "m"}
_COLUMNS = ["date", *UNITS]
#: A water day, and so a water year, starts at 09:00.
_DAY_START = 9 * 3600
#: The codes for no flow or no stage.
_MISSING = (-9999, -999, -9.999)


class WinfapFile:
    """A file of blocks, each from a line such as [AM Values] to the line [END].

    `values` is the title of the block of peaks.
    """

    def __init__(self, given: AgencyFile, values: str) -> None:
        given.check_column_flags(["date"], [])
        self._given, self.quantity = given, given.quantity(list(UNITS), columns=_COLUMNS)
        self._blocks: dict[str, list[tuple[int, str]]] = defaultdict(list)
        self._values, title, has_values = values.lower(), None, False
        for number, text in (line for lines in read_lines(given) for line in lines):
            if found := re.fullmatch(r"\[(.*)\]", unpadded(text)):
                title = None if found[1].lower() == "end" else " ".join(found[1].lower().split())
                has_values |= title == values.lower()
            elif title and not unpadded(text).startswith("#"):
                self._blocks[title].append((number, text))
            elif self._blocks and unpadded(text)[0].isdigit():
                raise given.fault("has a row outside any block", number)
        if not has_values:
            raise given.fault(f"has no block [{values}]")
        if title:
            raise given.fault("is cut short before its last [END]")
        numbers = {unpadded(text) for _, text in self._blocks["station number"]}
        if len(numbers) > 1:
            raise given.fault("has more than one station")
        self.station = numbers.pop() if numbers else given.own_id

    def block(self, title: str, containing: str = "") -> Lines:
        found = self._blocks[title]
        texts = pa.array([text for _, text in found], pa.string())
        lines = Lines(texts, np.array([number for number, _ in found], np.int64))
        return lines.select(lines.containing(containing))

    def cells(self, lines: Lines, width: int, least: int | None = None) -> Cells:
        separator = separator_of(lines.texts[0].as_py()) if len(lines) else ","
        return Cells(self._given, lines, separator, width, least)

    def peaks(self) -> Records:
        """The peaks. One with a time of day is stamped in its water day."""
        cells = self.cells(self.block(self._values), len(_COLUMNS), least=2)
        stamps = cells.stamps(cells.texts(0))
        values = cells.numbers(cells.texts(_COLUMNS.index(self.quantity)))
        values[np.isin(values, _MISSING)] = np.nan
        # Midnight means that the time is not known. The extra second keeps 09:00 apart from that.
        stamps = np.where(stamps % DAY == 0, stamps, stamps - _DAY_START + 1)
        return Records([self.station], np.zeros(len(cells), np.int64), stamps, values, cells.lines)


def station_key(station: str) -> str:
    """A station's number, which some files pad with zeros."""
    return station.lstrip("0")
