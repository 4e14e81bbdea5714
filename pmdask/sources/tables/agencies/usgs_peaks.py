"""Read USGS annual peaks in RDB: a row is one water year's peak at one site."""

from collections.abc import Iterator

import pyarrow.compute as pc

from pmdask.sources.tables import headings, numbers
from pmdask.sources.tables.agencies import usgs
from pmdask.sources.tables.agencies.given import AgencyFile, key
from pmdask.sources.tables.agencies.periods import year_remark
from pmdask.sources.tables.dates import years_of
from pmdask.sources.tables.records import FileFacts, Records
from pmdask.sources.tables.sheet import matches

_HEADER = r"^[^#]*peak[ _.-]?va"
_CODES = rf"\w\w?(?:[ ,;.]+\w\w?)*,?|\d+|{numbers.MISSING}"
_UNITS = {"peakva": usgs.FLOW_UNITS, "gageht": "ft", "aggageht": "ft"}


class PeakReader:
    def __init__(self, given: AgencyFile) -> None:
        given.check_column_flags(["peak_dt", "ag_dt"], ["site_no"])
        self._given, self._heading = given, usgs.FLOW

    def records(self) -> Iterator[Records]:
        given = self._given
        for section in usgs.rdb_sections(given, _HEADER):
            flow, when = section.column(usgs.FLOW), section.column("peak_dt")
            if flow is None or when is None:
                raise given.fault("has no columns peak_dt and peak_va")
            known = [section.header[flow], *filter(_may_hold_values, section.header)]
            self._heading = given.quantity(
                [*dict.fromkeys(known)], usgs.PEAK_ALIASES, section.header
            )
            cells = usgs.rdb_cells(given, section, flow)
            # An unknown month or day is 00. With no month, the year given is the water year.
            days = pc.replace_substring_regex(
                cells.texts(when), r"^(\d{4})(-00-\d\d)?$", r"\1-01-01"
            )
            days = pc.replace_substring_regex(days, r"^(\d{4}-\d\d)-00$", r"\1-01")
            years = years_of(cells.stamps(days), usgs.WATER_YEAR_START)
            values = cells.numbers(cells.texts(section.column(self._heading)))
            peaks = Records(*usgs.stations_of(given, section, cells), years, values, cells.lines)
            codes = cells.texts(section.column("peak_cd"))
            cells.require(matches(codes, _CODES), codes, "a list of USGS codes")
            is_height = key(self._heading).endswith("gageht")
            height_codes = cells.texts(section.column(f"{self._heading}_cd")) if is_height else None
            usgs.mention_inexact(given, peaks, codes, height_codes)
            if key(self._heading) == key(usgs.HEIGHT):
                highest = cells.numbers(cells.texts(section.column("ag_gage_ht")))
                usgs.note_higher_stages(given, peaks, highest)
            yield usgs.systematic_peaks(given, peaks, codes)

    def facts(self) -> FileFacts:
        usual = usgs.units_of(self._given, _UNITS.get(key(self._heading)))
        units = headings.units(self._heading) or usual
        description = f"USGS annual peaks; values in {self._heading}"
        return FileFacts(
            True, self._heading, units, description, year_remark(usgs.WATER_YEAR_START)
        )


def _may_hold_values(heading: str) -> bool:
    return headings.role(heading) is None and not key(heading).endswith(("dt", "tm", "pk"))
