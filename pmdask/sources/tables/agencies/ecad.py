"""Read the daily series of the European Climate Assessment & Dataset."""

import re
from collections.abc import Iterator
from dataclasses import replace
from html import unescape

import numpy as np

from pmdask.common.units.converting import are_equal
from pmdask.errors import InputError
from pmdask.sources.tables import dates, files
from pmdask.sources.tables.agencies.cells import Cells
from pmdask.sources.tables.agencies.given import AgencyFile, key
from pmdask.sources.tables.agencies.lines import Section, read_sections, stated
from pmdask.sources.tables.notes import listing
from pmdask.sources.tables.records import FileFacts, Records
from pmdask.storage.location import Location

_HEADER = r"^[^#:]*(\b(STAID|SOUID)\b.*\bQ[_ ]\w\w\b|\bQ[_ ]\w\w\b.*\b(STAID|SOUID)\b)"
_MISSING, _VALID, _SUSPECT, _ABSENT = -9999, 0, 1, 9
#: The size of a step and its unit, as in "0.1 °C", where the degree sign may be garbled.
_STEP = re.compile(r"(0[.,]0*1|1)? ?(?:(?:degrees? |[Â°º\ufffd]+) ?)?([a-zA-Z%][\w/]*)")
_UNITS = {
    "c": "degC",
    "celsius": "degC",
    "m/s": "m s-1",
    "w/m2": "W m-2",
    "hours": "h",
    "oktas": "okta",
}


def lines_above_stations(file: Location, start: str, encoding: str | None) -> int:
    """The length of the preface of ECA&D's stations.txt, which may outweigh a short list, or 0."""
    if "EUROPEAN CLIMATE ASSESSMENT" not in start.upper():
        return 0
    lines = next(files.read_text(file, encoding, 2**13), "").split("\n")
    return next((n for n, line in enumerate(lines) if re.match(r"\W*STAID\W+STANAME", line)), 0)


class SeriesReader:
    def __init__(self, given: AgencyFile) -> None:
        given.check_column_flags(["DATE"], ["STAID", "SOUID"])
        self._given, self._element = given, ""
        #: How many stored steps make one of the units.
        self._steps = 1
        self._units: str | None = None

    def records(self) -> Iterator[Records]:
        for section in read_sections(self._given, _HEADER):
            element = self._element_of(section)
            if element != self._element:
                if self._element:
                    raise self._given.fault("holds more than one element")
                self._element = element
                self._read_units(section.remarks)
            self._read_station(section.remarks)
            yield self._records(section)

    def facts(self) -> FileFacts:
        return FileFacts(False, self._element, self._units, f"ECA&D; element {self._element}")

    def _element_of(self, section: Section) -> str:
        keys = list(map(key, section.header))
        elements = [name for name in section.header if name and f"q{key(name)}" in keys]
        if not elements or "date" not in keys:
            raise self._given.fault("lacks a column DATE, or a pair such as RR and Q_RR")
        if len(elements) > 1 and self._given.names.var is None:
            raise InputError(
                f"{self._given.file} holds several elements: {listing(elements)}. "
                f"Choose one, such as `--var {elements[0]}`."
            )
        return self._given.quantity(elements, columns=section.header)

    def _read_units(self, remarks: list[str]) -> None:
        given = self._given
        text = stated(remarks, rf"\b{re.escape(self._element)}\s*:.* in (\S.*)") or ""
        if not (found := _STEP.match(unescape(text))):
            # Without the heading, the values may already have been converted by someone.
            if given.options.units is None:
                given.notes.add(
                    "tenths",
                    f"{given.file} has lost the lines that give its units. ECA&D stores most "
                    "elements in tenths, which `--units` can say, as 0.1 mm.",
                )
            return
        step, name = (found[1] or "1").replace(",", "."), found[2]
        self._units = _UNITS.get(name.lower(), name)
        if are_equal(given.options.units, stored := f"{step} {self._units}") and step != "1":
            self._units = stored
        elif step != "1":
            self._steps = round(1 / float(step))
            given.notes.add("tenths", f"ECA&D's steps of {stored} are converted to {self._units}.")

    def _read_station(self, remarks: list[str]) -> None:
        """Blended series have no column of stations, since they name theirs above the table."""
        if station := stated(remarks, r"\(STAID: *(\d+)\)"):
            self._given = replace(self._given, own_id=station)
            name = stated(remarks, r"series (?:\(SOUID.*?\) )?of (?:station )?(.*)\(STAID")
            self._given.descriptions.describe(station, str(self._given.file), name=name)

    def _records(self, section: Section) -> Records:
        given = self._given
        cells = Cells.under_header(given, section)
        stored = cells.numbers(cells.texts(section.column(self._element)))
        flags = cells.texts(section.column(f"Q_{self._element}"))
        quality = dates.whole_numbers(flags)
        is_absent = np.isnan(stored) | (stored == _MISSING)
        is_known = np.isin(quality, (_VALID, _SUSPECT, _ABSENT))
        cells.require(is_known | is_absent, flags, "a quality code of 0, 1 or 9")
        records = Records(
            *cells.stations(section.column(given.options.station_column or "STAID", "STAID")),
            cells.stamps(cells.texts(section.column("DATE"))),
            np.where(is_absent, np.nan, stored / self._steps),
            cells.lines,
        )
        what = "Values that ECA&D does not mark as valid"
        return given.omissions.mask(records, quality != _VALID, what, in_years=False)
