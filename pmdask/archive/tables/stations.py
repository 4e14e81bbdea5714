"""What is known of each station: from columns beside its values, and from a stations file."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from pmdask.archive.tables import headings, numbers
from pmdask.archive.tables.notes import Notes, listing, quoted
from pmdask.archive.tables.sheet import Block, Sheet, distinct, matches
from pmdask.errors import InputError

_LIMITS = {"lat": (-90, 90), "lon": (-180, 360)}
_SIGNS = {"lat": "+-NS", "lon": "+-EW"}
_SEXAGESIMAL = re.compile(
    r"(?P<sign>[-+NSEW]?) ?(?P<d>\d+(?:\.\d+)?)(?:[°ºd: ] ?(?:(?P<m>\d\d?(?:\.\d+)?)"
    r"(?:['’′m: ] ?(?:(?P<s>\d\d?(?:\.\d+)?)(?:[\"”″]|'')?)?)?)?)? ?(?P<side>[NSEW]?)"
)
#: A column with more values than this at one station does not describe it.
_MAX_VARIANTS = 20

Value = float | str


def as_id(text: str) -> str:
    """An id as it was meant: accents in one form, and without a spreadsheet's ="..." guard."""
    return unicodedata.normalize("NFC", re.sub(r'^="(.*)"$', r"\1", text.strip()))


class Descriptions:
    """For each column and station, the values seen and how often."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._seen: dict[str, dict[str, Counter[Value]]] = {}
        self._varying: set[str] = set()

    def add(
        self, sheet: Sheet, block: Block, columns: list[int], ids: list[str], stations: np.ndarray
    ) -> None:
        for column in columns:
            name = _coordinate_name(sheet.headings[column], self._rivals(sheet, columns, column))
            if name in self._varying:
                continue
            texts, places = distinct(block.cells(column))
            pairs, first, counts = np.unique(
                stations.astype(np.int64) * len(texts) + places,
                return_index=True,
                return_counts=True,
            )
            values = _read(name, texts.take(places[first]), sheet, block.lines[first])
            self._count(name, [ids[n] for n in pairs // len(texts)], values, counts)

    def add_subheadings(self, sheet: Sheet, columns: list[int], label_column: int) -> None:
        """Rows such as "lat" and "name" under the header of a wide table."""
        ids = [as_id(sheet.headings[column]) for column in columns]
        for row in sheet.subheadings:
            row = row + [""] * (len(sheet.headings) - len(row))
            if headings.role(row[label_column]) in ("name", "lat", "lon", "elevation", "label"):
                name = _coordinate_name(row[label_column], [])
                values = _read(name, pa.array([row[column] for column in columns]), sheet, None)
                self._count(name, ids, values, np.ones(len(ids), int))

    def add_list(self, sheet: Sheet, ids: Sequence[str], id_heading: str | None) -> None:
        """A stations file, which overrides what the tables said of these `ids`."""
        if not sheet.has_header:
            raise InputError(
                f"{sheet.file} has no header, so latitude cannot be told from longitude. "
                "Add a first line such as station,lat,lon."
            )
        key = _id_column(sheet, ids, id_heading)
        listed = {as_id(text) for b in sheet.blocks() for text in b.cells(key).to_pylist()}
        match = self._match(ids, listed, sheet)
        given = Descriptions(self._notes)
        columns = [c for c, name in enumerate(sheet.headings) if name and c != key]
        for block in sheet.blocks():
            names = list(map(as_id, block.cells(key).to_pylist()))
            wanted = np.array([name in match for name in names], bool)
            block, found = block.select(wanted), [match[name] for name in names if name in match]
            if (short := block.widths <= max(columns, default=0)).any():
                place = sheet.place(block.lines[short][0])
                self._notes.add("short list", f"{place} lacks its last cells.", short.sum())
            given.add(sheet, block, columns, found, np.arange(len(found)))
        for name, by_station in given._seen.items():
            for station, seen in by_station.items():
                if len(seen) > 1:
                    raise InputError(
                        f"{sheet.file} lists station {quoted(station)} more than once, with "
                        f"{name} {listing(list(map(str, seen)))}. Keep one row."
                    )
            self._varying.discard(name)
            self._seen.setdefault(name, {}).update(by_station)
        if not {"lat", "lon"} <= {*self._seen}:
            self._notes.add(
                "no position",
                f"{sheet.file} gives no latitude and longitude, so there can be no map. "
                "Head those columns lat and lon.",
            )

    def coordinates(self, ids: Sequence[str]) -> dict[str, np.ndarray]:
        """One array for each column that is constant at each station, in the order of `ids`."""
        found = {}
        for name, by_station in sorted(self._seen.items()):
            varying = [station for station in ids if len(by_station.get(station, ())) > 1]
            if varying and headings.role(name) is None:
                continue
            if varying:
                shown = listing(sorted(map(str, by_station[varying[0]])))
                message = f"Station {quoted(varying[0])} has more than one {name}: {shown}."
                self._notes.add(name, f"{message} The commonest is kept.", len(varying))
            commonest = [
                min(seen, key=lambda value: (-seen[value], value)) if seen else None
                for seen in (by_station.get(station, Counter()) for station in ids)
            ]
            if name in _LIMITS and None in commonest:
                lacking = [s for s, value in zip(ids, commonest, strict=True) if value is None]
                message = (
                    f"There are no coordinates for {listing(lacking)}, so maps leave them out."
                )
                self._notes.add("unplaced", message)
            found[name] = _as_array(name, commonest)
        return found

    @staticmethod
    def _rivals(sheet: Sheet, columns: list[int], column: int) -> list[str]:
        return [sheet.headings[other] for other in columns if other < column]

    def _count(
        self, name: str, ids: list[str], values: list[Value | None], counts: np.ndarray
    ) -> None:
        for station, value, count in zip(ids, values, counts.tolist(), strict=True):
            if value is not None:
                seen = self._seen.setdefault(name, defaultdict(Counter))[station]
                seen[value] += count
                if len(seen) > _MAX_VARIANTS:
                    self._varying.add(name)
                    del self._seen[name]
                    if headings.role(name):
                        self._notes.add(
                            name, f"{name} varies at {quoted(station)}: it is left out."
                        )
                    return

    def _match(self, ids: Sequence[str], listed: set[str], sheet: Sheet) -> dict[str, str]:
        """The table's id for each listed one. Spreadsheets drop zeros, so near matches count."""
        match = {station: station for station in ids if station in listed}
        loose = defaultdict(list)
        for name in sorted(listed - {*match}):
            loose[_loosely(name)].append(name)
        for station in sorted({*ids} - {*match}):
            # A file's name may hold more than the id, as in 410730_daily.csv.
            keys = dict.fromkeys(map(_loosely, (station, *re.split(r"[_ ]", station))))
            near = [name for key in keys for name in loose.get(key, ())]
            if len(near) == 1 and near[0] not in match:
                match[near[0]] = station
                message = (
                    f"Station {quoted(station)} is taken as {quoted(near[0])} of {sheet.file}."
                )
                self._notes.add("near id", message, 1)
        if not match:
            raise InputError(
                f"{sheet.file} lists none of the stations: it has {listing(sorted(listed), 3)}, and "
                f"the tables have {listing(ids, 3)}. Give --stations a file with the same ids."
            )
        if unlisted := sorted({*ids} - {*match.values()}):
            self._notes.add("unplaced", f"{sheet.file} does not list {listing(unlisted)}.")
        return match


def _loosely(station: str) -> str:
    return re.sub(r"^x?0*(?=\d)|\.0$", "", station.casefold())


def _id_column(sheet: Sheet, ids: Sequence[str], id_heading: str | None) -> int:
    """The column with the most of the tables' ids; failing that, the one headed like an id."""
    wanted = set(map(_loosely, ids))

    def merit(column: int) -> tuple[bool, bool, int, bool]:
        heading = sheet.headings[column]
        cells = sheet.sample.cells(column).unique().to_pylist()
        known = sum(_loosely(as_id(cell)) in wanted for cell in cells)
        is_id = heading == id_heading or headings.role(heading) in ("station", "id")
        return is_id and known > 0, headings.role(heading) != "counter", known, is_id

    return max(range(len(sheet.headings)), key=merit)


def _coordinate_name(heading: str, earlier: list[str]) -> str:
    role = headings.role(heading)
    if role in ("lat", "lon", "name") and role not in map(headings.role, earlier):
        return str(role)
    return headings.as_variable(heading)


def _read(name: str, texts: pa.Array, sheet: Sheet, lines: np.ndarray | None) -> list[Value | None]:
    blank = matches(texts, numbers.MISSING if name in _LIMITS else "")
    values: list[Value | None] = []
    for n, text in enumerate(texts.to_pylist()):
        value = None if blank[n] else _degrees(name, text) if name in _LIMITS else as_id(text)
        if isinstance(value, float) and np.isnan(value):
            low, high = _LIMITS[name]
            place = sheet.file if lines is None else sheet.place(lines[n])
            raise InputError(
                f"{place}: {name} {quoted(text)} is not in degrees from {low} to {high}. "
                "Correct it, and check that lat and lon are not swapped."
            )
        values.append(value)
    return values


def _degrees(name: str, text: str) -> float | None:
    """Decimal or sexagesimal degrees; None for a missing code, and NaN for anything else."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("″", '"'))
    text = re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", text.replace(",", ".").replace("−", "-"))
    try:
        degrees = float(text)
    except ValueError:
        parts = _SEXAGESIMAL.fullmatch(text)
        if parts is None or not {*parts["sign"], *parts["side"]} <= {*_SIGNS[name]}:
            return np.nan
        degrees = sum(float(parts[p] or 0) / 60**power for power, p in enumerate("dms"))
        degrees *= -1 if {parts["sign"], parts["side"]} & {*"-SW"} else 1
    if re.fullmatch(r"-?9{3,}(\.[09]*)?", text):
        return None
    low, high = _LIMITS[name]
    return degrees if low <= degrees <= high else np.nan


def _as_array(name: str, values: list[Value | None]) -> np.ndarray:
    """Numbers if every value is one. A leading zero marks a code, which stays text."""
    if name in _LIMITS:
        return np.array(values, float)
    texts = pa.array([value or "" for value in values], pa.string())
    if name != "name" and not matches(texts, r"0\d+").any():
        for mark in ("point", "comma"):
            found, unreadable = numbers.parse(texts, partial(str, mark))
            if not unreadable.any() and not np.isnan(found).all():
                is_whole = matches(texts, r"-?\d{1,15}").all()
                return found.astype(np.int64) if is_whole else found
    return np.array(texts.to_pylist(), str)
