"""Read GHCN-Daily's fixed-width files: a line is one month of one element at one station."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmdask.errors import InputError
from pmdask.sources.tables import dates, files
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.notes import listing
from pmdask.sources.tables.records import FileFacts, Records
from pmdask.sources.tables.sheet import RowBlock, Sheet, matches
from pmdask.storage.location import Location

_KEY = r"[A-Z0-9_-]{11}\d{6}[A-Z0-9*]{4}"
_VALUE = r"(?: {4}\d| {3}[-\d]\d| {2}[-\d]\d{2}| [-\d]\d{3}|[-\d]\d{4})"
_DAY = np.dtype([("value", "S5"), ("measure", "S1"), ("quality", "S1"), ("source", "S1")])
_MONTH = np.dtype(
    [("id", "S11"), ("year", "S4"), ("month", "S2"), ("element", "S4"), ("days", _DAY, 31)]
)
# How many stored steps make one unit.
_ELEMENTS: dict[str, tuple[int, str | None]] = {
    **dict.fromkeys(("PRCP", "EVAP", "WESD", "WESF", "MDPR", "MDEV", "THIC"), (10, "mm")),
    **dict.fromkeys(("SNOW", "SNWD"), (1, "mm")),
    **dict.fromkeys(("TMAX", "TMIN", "TAVG", "TOBS", "MNPN", "MXPN", "ADPT", "AWBT"), (10, "degC")),
    **dict.fromkeys(("AWND", "WSF1", "WSF2", "WSF5", "WSFG", "WSFI", "WSFM"), (10, "m s-1")),
}
_STATION_LINE = r"[A-Z0-9_-]{11} [ \d-]{3}\.\d{4} [ \d-]{4}\.\d{4} [ \d-]{4}\.\d"
_STATION_FIELDS = {
    "station": (0, 11),
    "lat": (12, 20),
    "lon": (21, 30),
    "elevation": (31, 37),
    "state": (38, 40),
    "name": (41, 71),
}


def is_station_list(start: str) -> bool:
    return bool(re.match(_STATION_LINE, start))


class DailyReader:
    """Reads one element in its usual units, without the values that failed a quality check."""

    def __init__(self, given: AgencyFile) -> None:
        file, var, notes = given.file, given.names.var, given.notes
        elements: set[str] = set()
        for lines, _ in _checked_lines(file):
            elements.update(pc.utf8_slice_codeunits(lines, 17, 21).unique().to_pylist())
        if not elements:
            raise given.fault("is empty")
        found = listing(sorted(elements), 20)
        if var is None and len(elements) > 1:
            raise InputError(
                f"{file} holds several elements: {found}. "
                f"Choose one, such as `--var {'PRCP' if 'PRCP' in elements else min(elements)}`."
            )
        self._file, self._omissions = file, given.omissions
        self._element = var.upper() if var else min(elements)
        self._steps, self._units = _ELEMENTS.get(self._element, (1, None))
        if self._element not in elements:
            notes.add("element", f"{file} has no {self._element}, only {found}.", 1)

    def records(self) -> Iterator[Records]:
        for lines, numbers in _checked_lines(self._file):
            wanted = np.asarray(pc.equal(pc.utf8_slice_codeunits(lines, 17, 21), self._element))
            if not wanted.any():
                continue
            text = "".join(lines.filter(wanted).to_pylist()).encode()
            rows, numbers = np.frombuffer(text, _MONTH), numbers[wanted]
            year, month = (rows[name].astype(np.int64)[:, None] for name in ("year", "month"))
            stamps = dates.from_parts(year, month, np.arange(1, 32))
            stored = rows["days"]["value"].astype(np.int64)
            observed, real = stored != -9999, stamps > dates.NO_SUCH_DAY
            if (misdated := (observed & ~real).any(axis=1)).any():
                raise InputError(
                    f"{self._file}, line {numbers[misdated][0]} has a value on a day that does not "
                    "exist. Correct it, or download the file again."
                )
            failed = observed & (rows["days"]["quality"] != b" ")
            ids, stations = np.unique(rows["id"].astype(str), return_inverse=True)
            row = np.nonzero(real)[0]
            values = np.where(observed, stored / self._steps, np.nan)[real]
            found = Records(ids.tolist(), stations[row], stamps[real], values, numbers[row])
            what = "Values with a quality flag, which failed GHCN-Daily's checks,"
            yield self._omissions.mask(found, failed[real], what, in_years=False)

    def facts(self) -> FileFacts:
        return FileFacts(False, self._element, self._units, f"GHCN-Daily; element {self._element}")


def open_station_list(file: Location) -> Sheet:
    """Open ghcnd-stations.txt as a sheet."""

    def blocks() -> Iterator[RowBlock]:
        for lines, numbers in _lines(file):
            fields = [pc.utf8_slice_codeunits(lines, *span) for span in _STATION_FIELDS.values()]
            texts = pc.utf8_trim_whitespace(pa.concat_arrays(fields))
            index = np.arange(len(texts)).reshape(len(fields), -1).T
            yield RowBlock(texts, index, numbers, np.full(len(lines), len(fields)))

    return Sheet(file, list(_STATION_FIELDS), blocks, "GHCN-Daily station list")


def _lines(file: Location) -> Iterator[tuple[pa.Array, np.ndarray]]:
    lines_read = 0
    for piece in files.read_text(file, None, 2**21):
        lines = pa.array(files.as_western(piece).removesuffix("\n").split("\n"))
        lines = pc.utf8_rtrim_whitespace(lines)
        filled = np.flatnonzero(pc.binary_length(lines))
        yield lines.take(filled), filled + lines_read + 1
        lines_read += len(lines)


def _checked_lines(file: Location) -> Iterator[tuple[pa.Array, np.ndarray]]:
    for lines, numbers in _lines(file):
        lines = pc.utf8_rpad(lines, _MONTH.itemsize)
        sound = matches(lines, f"{_KEY}(?:{_VALUE}[ -~]{{3}}){{31}}")
        if not sound.all():
            raise InputError(
                f"{file}, line {numbers[~sound][0]} is not a whole GHCN-Daily record of "
                f"{_MONTH.itemsize} characters. Download the file again."
            )
        yield lines, numbers
