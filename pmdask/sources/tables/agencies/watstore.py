"""Read USGS annual peaks in WATSTORE: cards of fixed columns, whose first gives the card's type."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from pmdask.sources.tables import dates, numbers
from pmdask.sources.tables.agencies import usgs
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.lines import read_lines
from pmdask.sources.tables.agencies.periods import year_remark
from pmdask.sources.tables.dates import years_of
from pmdask.sources.tables.records import FileFacts, Records

_CARD = re.compile(r"[ZHNYI234] ?\d{7}")
# The flow runs up to its codes, so only its columns can tell 3500 with code 1 from 35001.
_PEAK = re.compile(
    r"3(?P<site>[ \d]{15})(?P<year>\d{4})(?P<month>[ \d]{2})(?P<day>[ \d]{2})"
    r"(?P<peak_va> {7}|[ \d.]{6}[\d.])(?P<codes>[ \w,]{12})(?P<gage_ht>[ \d.-]{8})"
    r"(?P<height_codes>.{4}).{8}(?P<highest>[ \d.-]{8}).*"
)
_POSITION = re.compile(r"(\d\d)(\d\d)(\d\d)([ \d]\d\d)(\d\d)(\d\d)..(..)")
# A position has no signs. These are the state codes of American Samoa and of the western Pacific.
_SOUTHERN, _EASTERN = ("60",), ("64", "66", "68", "69", "70")


class WatstoreReader:
    def __init__(self, given: AgencyFile) -> None:
        given.check_column_flags(["date"], ["station"])
        columns = ["station", "date", usgs.FLOW, usgs.HEIGHT]
        self._given, self._name = given, given.quantity(columns[2:], usgs.PEAK_ALIASES, columns)

    def records(self) -> Iterator[Records]:
        has_begun = False
        for lines in read_lines(self._given):
            peaks = []
            for number, text in lines:
                if not _CARD.match(text):
                    if (has_begun and text[0] not in "*#") or re.match(r"\W*3\d{8}", text):
                        raise self._given.fault("is not a card", number)
                    continue
                has_begun = True
                if text[0] == "3":
                    peaks.append((number, self._peak(number, text)))
                else:
                    self._describe(number, text)
            if peaks:
                yield self._records(
                    np.array([number for number, _ in peaks]), [p for _, p in peaks]
                )
        if not has_begun:
            raise self._given.fault("has no cards")

    def facts(self) -> FileFacts:
        units = usgs.FLOW_UNITS if self._name == usgs.FLOW else "ft"
        description = f"USGS annual peaks in WATSTORE; values in {self._name}"
        return FileFacts(True, self._name, units, description, year_remark(usgs.WATER_YEAR_START))

    def _peak(self, number: int, text: str) -> re.Match[str]:
        if not (peak := _PEAK.fullmatch(text.ljust(71))) or " " in peak["site"].strip():
            raise self._given.fault("does not have a peak in its fixed columns", number)
        return peak

    def _describe(self, number: int, text: str) -> None:
        site, place = text[1:16].strip(), self._given.place(number)
        if text[0] == "N":
            self._given.descriptions.describe(site, place, name=text[16:64].strip())
        elif text[0] == "H" and (found := _POSITION.match(text[16:].ljust(17))):
            lat, lon = (sum(int(found[first + n]) / 60**n for n in range(3)) for first in (1, 4))
            lat, lon = -lat if found[7] in _SOUTHERN else lat, lon if found[7] in _EASTERN else -lon
            if lat or lon:
                self._given.descriptions.describe(site, place, lat=lat, lon=lon)

    def _records(self, lines: np.ndarray, cards: list[re.Match[str]]) -> Records:
        given = self._given

        def field(name: str) -> pa.Array:
            return pa.array([card[name].strip() for card in cards])

        def read(name: str) -> np.ndarray:
            values, faulty = numbers.parse(field(name), lambda: "point", given.options.missing)
            if faulty.any():
                raise given.fault("has a value that is not a number", lines[faulty][0])
            return values

        # With no month, the year given is the water year.
        month = np.maximum(dates.whole_numbers(field("month")), 1)
        stamps = dates.from_parts(dates.whole_numbers(field("year")), month, 1)
        if (faulty := stamps == dates.UNREADABLE).any():
            raise given.fault("has a date that does not exist", lines[faulty][0])
        ids, stations = np.unique(field("site").to_pylist(), return_inverse=True)
        years = years_of(stamps, usgs.WATER_YEAR_START)
        peaks = Records(ids.tolist(), stations, years, read(self._name), lines)
        is_height = self._name == usgs.HEIGHT
        codes = field("codes")
        usgs.mention_inexact(given, peaks, codes, field("height_codes") if is_height else None)
        if is_height:
            usgs.note_higher_stages(given, peaks, read("highest"))
        return usgs.systematic_peaks(given, peaks, codes)
