"""What the files of the US Geological Survey share: RDB tables, and the codes of a peak."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pmdask.sources.tables import files, headings
from pmdask.sources.tables.agencies.cells import Cells
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.lines import Section, read_sections
from pmdask.sources.tables.records import Records
from pmdask.sources.tables.sheet import matches

WATER_YEAR_START = 10
FLOW_UNITS = "ft3 s-1"
FLOW, HEIGHT = "peak_va", "gage_ht"
PEAK_ALIASES = dict.fromkeys(("flow", "discharge", "peak"), FLOW) | {"stage": HEIGHT}
# These are not one year's draw from the gauged record. USGS's own PeakFQ sets them apart too.
_LEFT_OUT = {
    "7": "Historic peaks (USGS code 7), known only because they were large,",
    "O": "Opportunistic peaks (USGS code O), from outside the gauged record,",
    "3": "Peaks from a dam failure (USGS code 3)",
}
_INEXACT = {
    "18": "Peaks that were truly larger (USGS code 8, or 1 for a daily mean) are kept as given",
    "4": "Peaks that were truly smaller (USGS code 4) are kept as given",
}
_INEXACT_HEIGHTS = {
    "36": "Gage heights at another site or datum (USGS codes 3 and 6) are kept as given",
    "4": "Gage heights that were truly lower (USGS code 4) are kept as given",
}
#: The row under the header that gives each column's width and type, as in "5s 15s 10d".
_TYPES = r"^\W*\d+[sdn]\W+\d+[sdn]\b"
_SITE = re.compile(r"#\s+[A-Z]{2}[A-Z\d]{1,3}\s+(\d{8,15})\s+(\S.*)")


def rdb_sections(given: AgencyFile, header: str) -> Iterator[Section]:
    for section in read_sections(given, header):
        for site in filter(None, map(_SITE.fullmatch, section.remarks)):
            given.descriptions.describe(site[1], str(given.file), name=site[2])
        rows = section.rows.select(~section.rows.containing(_TYPES))
        if len(rows):
            yield replace(section, rows=rows)


def units_of(given: AgencyFile, usual: str | None) -> str | None:
    """USGS's `usual` units, unless `--units` labels a table that only borrows its column names."""
    if given.options.units is None:
        return usual
    start = next(files.read_text(given.file, given.options.encoding, 2**22), "")
    return usual if re.search(_TYPES, start, re.MULTILINE) else given.options.units


def rdb_cells(given: AgencyFile, section: Section, column: int) -> Cells:
    """The rows, which must reach `column`, although editors strip the tabs that end a line."""
    if section.separator != "\t":
        return Cells.under_header(given, section)
    cells = Cells.under_header(given, section, least=min(column, 3))
    if len(cells) > 1 and cells.widths[-1] < cells.widths[:-1].min() == len(section.header):
        raise given.fault("is cut short", cells.lines[-1])
    return cells


def stations_of(given: AgencyFile, section: Section, cells: Cells) -> tuple[list[str], np.ndarray]:
    """The sites. A table that has been joined to the site file also gives their positions."""
    ids, stations = cells.stations(section.column("site_no"))
    _, firsts = np.unique(stations, return_index=True)
    for column, heading in enumerate(section.header):
        if (role := headings.role(heading)) in headings.DESCRIBING_ROLES:
            name = role if role in ("lat", "lon", "name") else headings.as_variable(heading)
            texts = cells.texts(column).take(firsts).to_pylist()
            for station, text, line in zip(ids, texts, cells.lines[firsts], strict=True):
                given.descriptions.describe(station, given.place(line), **{name: text})
    return ids, stations


def systematic_peaks(given: AgencyFile, peaks: Records, codes: pa.Array) -> Records:
    """The peaks of the gauged record."""
    for code, what in _LEFT_OUT.items():
        is_left_out = _has_any(codes, code)
        peaks, codes = given.omissions.drop(peaks, is_left_out, what), codes.filter(~is_left_out)
    return peaks


def mention_inexact(
    given: AgencyFile, peaks: Records, codes: pa.Array, height_codes: pa.Array | None
) -> None:
    """Count the kept peaks that are only bounds. With `height_codes`, they are gage heights."""
    is_kept = ~_has_any(codes, "".join(_LEFT_OUT))
    for wanted, remark in (_INEXACT if height_codes is None else _INEXACT_HEIGHTS).items():
        rows = is_kept & _has_any(codes if height_codes is None else height_codes, wanted)
        given.omissions.mention(peaks, rows, remark, in_years=True)


def note_higher_stages(given: AgencyFile, peaks: Records, highest: np.ndarray) -> None:
    """Count the years whose `highest` gage height came at another time than the peak flow."""
    what = "Higher gage heights, at another time than the year's peak flow,"
    rows = highest > np.nan_to_num(peaks.values, nan=-np.inf)
    given.omissions.mask(replace(peaks, values=highest), rows, what, in_years=True)


def _has_any(codes: pa.Array, wanted: str) -> np.ndarray:
    # A program may have written no code as None.
    return matches(codes, f".*[{wanted}].*") & ~matches(codes, "none|no ?data")
