"""Read the sea levels of GESLA: comments that describe one gauge, and then its readings."""

import os
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from pmdask.sources.tables import dates
from pmdask.sources.tables.agencies.cells import Cells
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.lines import Lines, read_lines, separator_of, stated, unpadded
from pmdask.sources.tables.agencies.periods import hourly
from pmdask.sources.tables.records import FileFacts, Records

_NAME = "sea_level"
_COLUMNS = ["date", "time", _NAME, "quality", "use"]
_USUAL_NULL = "-99.9999"


class TideGaugeReader:
    def __init__(self, given: AgencyFile) -> None:
        given.check_column_flags(["date", "1"], [])
        given.quantity([_NAME], {"3": _NAME, "level": _NAME}, _COLUMNS)
        self._given = given
        # GESLA's files have no suffix, so a point in a name such as st._john-1-can-meds is kept.
        name = os.path.basename(str(given.file))
        self._station = name if "-" in os.path.splitext(name)[1] else given.own_id

    def records(self) -> Iterator[Records]:
        given = self._given
        remarks: list[str] = []
        parts: list[tuple[np.ndarray, ...]] = []
        for lines in read_lines(given):
            is_remark = lines.containing(r'^[\s"]*#')
            if not parts:
                is_remark |= ~np.logical_or.accumulate(lines.containing(r'^[\s"]*\d+[-/.]\d'))
            remarks += [unpadded(text) for _, text in lines.select(is_remark)]
            if len(rows := lines.select(~is_remark)):
                parts.append(self._read(rows, self._null(remarks)))
        patterns = {"name": "SITE NAME", "lat": "LATITUDE", "lon": "LONGITUDE"}
        facts = {name: stated(remarks, rf"^#\W*{words}\b(.*)") for name, words in patterns.items()}
        given.descriptions.describe(self._station, str(given.file), **facts)
        if not parts:
            raise given.fault("has no readings")
        yield hourly(given, self._station, parts)

    def facts(self) -> FileFacts:
        return FileFacts(False, _NAME, "m", "GESLA; sea level, by the hour")

    def _null(self, remarks: list[str]) -> float:
        code = stated(remarks, r"NULL VALUE\W*?(-?\d+(?:[.,]\d+)?)") or _USUAL_NULL
        return float(code.replace(",", "."))

    def _read(self, rows: Lines, null: float) -> tuple[np.ndarray, ...]:
        first = rows.texts[0].as_py()
        separator = " " if len(first.split()) == len(_COLUMNS) else separator_of(first)
        cells = Cells(self._given, rows, separator, len(_COLUMNS))
        stamps = cells.stamps(pc.binary_join_element_wise(cells.texts(0), cells.texts(1), " "))
        values = cells.numbers(cells.texts(2))
        values[values == null] = np.nan
        use = dates.whole_numbers(cells.texts(4))
        cells.require(np.isin(use, (0, 1)), cells.texts(4), "a use flag of 0 or 1")
        found = Records([self._station], np.zeros(len(use), np.int64), stamps, values, cells.lines)
        what = "Values that GESLA marks as not for use"
        found = self._given.omissions.mask(found, use == 0, what, in_years=False)
        return found.times, found.values, found.lines
