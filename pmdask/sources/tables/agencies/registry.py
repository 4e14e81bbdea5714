"""The agencies' formats, and which of them a file is in."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from pmdask.errors import InputError, suggestion
from pmdask.sources.tables import files
from pmdask.sources.tables.agencies import (
    atlas14,
    ecad,
    ehyd,
    gesla,
    ghcn,
    hidroweb,
    ndbc,
    nrfa_am,
    nrfa_csv,
    nrfa_descriptors,
    nrfa_pt,
    usgs_daily,
    usgs_peaks,
    watstore,
)
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.records import Reader
from pmdask.storage.location import Location

#: The `--format` that asks for the general reader.
PLAIN = "plain"
_START_CHARACTERS = 2**13
#: USGS lists all of a file's sites in comments above the header.
_MOST_COMMENT_CHARACTERS = 2**22


@dataclass(frozen=True)
class AgencyFormat:
    #: What `--format` calls it.
    name: str
    #: What messages call a file of it.
    title: str
    #: Text that every such file has near its start. It is quicker to look for than the signature.
    hint: str
    #: A pattern for the start of the file, in lower case. It allows for what spreadsheets change,
    #: since the general reader would take such a file without its agency's codes.
    signature: str
    #: Opens the file. A file that only describes stations gives None.
    open: Callable[[AgencyFile], Reader | None]
    #: Whether the file holds no values, and only lies beside those that do.
    is_companion: bool = False
    #: Whether a file says over which duration its maxima were taken.
    has_durations: bool = False

    def fits(self, start: str) -> bool:
        return self.hint in start and bool(re.search(self.signature, start, re.MULTILINE))


def _header_with(*names: str) -> str:
    """A pattern for a line, other than a comment, that has all these names in any order."""
    return '^(?!"?#)' + "".join(rf"(?=.*\b(?:{name})\b)" for name in names)


#: Files are read in this order, so that .PT files and descriptors find their stations' .AM files.
FORMATS = (
    AgencyFormat(
        "ghcn",
        "a GHCN-Daily file",
        "",
        r"\A\s*[a-z0-9_-]{11}\d{6}[a-z0-9*]{4}"
        r"(?: {4}| {3}[-\d]| {2}[-\d]\d| [-\d]\d\d|[-\d]\d{3})\d",
        ghcn.DailyReader,
    ),
    AgencyFormat(
        "usgs-peaks",
        "a USGS peak file",
        "peak",
        _header_with("peak.?dt", "peak.?va", "peak.?cd|agency.?cd"),
        usgs_peaks.PeakReader,
    ),
    AgencyFormat(
        "usgs-daily",
        "a USGS file of daily values",
        "site",
        _header_with("site.?no", "date.?time", r"\w+[_ ]\d{5}[_ ]\d{5}"),
        usgs_daily.DailyValueReader,
    ),
    AgencyFormat(
        "watstore",
        "a WATSTORE peak file",
        "",
        r"\A\s*(?:.*\n){0,9}?(?:3\d{8}[ \d]{6} [12]\d{3}[ \d]{4} [ \d.]{5}[\d.]"
        r'|"?[zhny](\d{8,15})\b(?:.*\n){1,9}?"?3\1\b)',
        watstore.WatstoreReader,
    ),
    AgencyFormat(
        "nrfa-am",
        "an NRFA .AM file",
        "[am ",
        r"^[^\w\n]*\[am (?:details|values)\]",
        nrfa_am.AnnualMaximumReader,
    ),
    AgencyFormat(
        "nrfa-pt",
        "an NRFA .PT file",
        "[pot ",
        r"^[^\w\n]*\[pot (?:details|values)\]",
        nrfa_pt.ThresholdPeakReader,
    ),
    AgencyFormat(
        "nrfa-csv", "an NRFA series", "datatype", nrfa_csv.LAST_FACT, nrfa_csv.CsvSeriesReader
    ),
    AgencyFormat(
        "ndbc",
        "an NDBC file",
        "wspd",
        r"^[^\w\n]*yy(?:yy)?\W+mm\W+dd\W+hh\b.*\bwspd\b.*\bwvht\b",
        ndbc.BuoyReader,
    ),
    AgencyFormat(
        "atlas14",
        "a NOAA Atlas 14 series",
        "wateryear",
        r"annual maximum\W+wateryear\b",
        atlas14.AtlasReader,
        has_durations=True,
    ),
    AgencyFormat(
        "ecad",
        "an ECA&D series",
        "id",
        _header_with("staid|souid", "date", r"q[_ ]\w\w"),
        ecad.SeriesReader,
    ),
    AgencyFormat("ehyd", "an eHYD series", "hzb-nummer", r"^[^\w\n]*hzb-nummer:", ehyd.EhydReader),
    AgencyFormat(
        "hidroweb",
        "an ANA Hidroweb series",
        "consistencia",
        _header_with("estacao.?codigo", "nivel.?consistencia", "(?:vazao|chuva|cota).?01"),
        hidroweb.HidrowebReader,
    ),
    AgencyFormat(
        "gesla",
        "a GESLA file",
        "null value",
        r'^"?#\W*null value\b[\s\S]*?^[^\w\n]*\d+[-/.]\d+[-/.]\d+\W+\d+:\d\d\S*[\s,;|"]+'
        r'[-\d.,]+[\s,;|"]+\d[\s,;|"]+\d\W*$',
        gesla.TideGaugeReader,
    ),
    AgencyFormat(
        "nrfa-descriptors",
        "a file of NRFA catchment descriptors",
        "",
        r'\A\W*(?:\[file format\]\s+type,cd|version,"?feh)|<catchmentdescriptors\b',
        nrfa_descriptors.describe_station,
        is_companion=True,
    ),
    AgencyFormat(
        "ecad-sources",
        "ECA&D's list of sources or elements",
        "id,",
        r"^ *(?:(?:staid, *)?souid, *souname|eleid, *desc)",
        lambda _: None,
        is_companion=True,
    ),
    AgencyFormat(
        "usgs-nothing",
        "USGS's reply that it found no data",
        "no sites",
        r"\A\W*no sites(?:/data)? found.*\s*\Z",
        lambda given: given.notes.add(
            "nothing", f"{given.file} is {given.title}, and is passed over.", 1
        ),
        is_companion=True,
    ),
)


def format_of(file: Location, encoding: str | None = None) -> AgencyFormat | None:
    """The agency's format whose signature is at the start of `file`, if there is one."""
    return format_of_text(_start(file, encoding))


def format_of_text(start: str) -> AgencyFormat | None:
    start = start.lower()
    return next((found for found in FORMATS if found.fits(start)), None)


def chosen_format(file: Location, options: TableOptions) -> AgencyFormat | None:
    """The format in which to read `file`, or None for the general reader."""
    known = {found.name: found for found in FORMATS if not found.is_companion}
    name = options.format and options.format.lower()
    if name == PLAIN:
        return None
    if name and name not in known:
        raise InputError(
            f"There is no format {options.format!r}. Give `--format` one of {', '.join(known)}, or "
            f"{PLAIN} for any other table.{suggestion(name, [*known, PLAIN])}"
        )
    found = format_of(file, options.encoding)
    if not name or (found and (found.name == name or found.is_companion)):
        return found
    if found:
        raise InputError(f"{file} is {found.title}, not {known[name].title}. Leave out `--format`.")
    # The file may only have lost its signature. Its reader refuses whatever does not fit.
    return known[name]


def _start(file: Location, encoding: str | None) -> str:
    """The first lines, and past any comments. A file that is not text is left to its own reader."""
    start = ""
    with suppress(InputError):
        for piece in files.read_text(file, encoding, _START_CHARACTERS):
            start += piece
            is_in_comments = piece.rstrip().rpartition("\n")[2].startswith("#")
            if not is_in_comments or len(start) > _MOST_COMMENT_CHARACTERS:
                break
        return start
    # XML is refused as a table, but may describe a catchment.
    with suppress(InputError), files.open_bytes(file) as stream:
        return stream.read(_START_CHARACTERS).decode("latin-1")
    return ""
