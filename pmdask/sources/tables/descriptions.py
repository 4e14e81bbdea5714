"""What is known of each station, such as its position, name and basin."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from pmdask.errors import InputError
from pmdask.sources.tables import headings, numbers
from pmdask.sources.tables.degrees import LIMITS, degrees
from pmdask.sources.tables.notes import Notes, listing, quoted
from pmdask.sources.tables.sheet import RowBlock, Sheet, distinct, matches

#: A column with more values than this at one station does not describe it.
_MAX_VARIANTS = 20
_GUARDED = re.compile(r'="(.*)"')

Value = float | str


def as_id(text: str) -> str:
    """An id as it was meant: accents in one form, and without a spreadsheet's ="..." guard."""
    guarded = _GUARDED.fullmatch(text := text.strip())
    return unicodedata.normalize("NFC", guarded[1] if guarded else text)


def station_ids(names: list[str]) -> list[str]:
    """The ids in the headings of a wide table, without units that they all share."""
    share_units = len(names) > 1 and len({*map(headings.units, names)}) == 1
    return [as_id(headings.without_units(name) if share_units else name) for name in names]


class Descriptions:
    """Collects what describes the stations: for each column and station, a count of each value."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._seen: dict[str, dict[str, Counter[Value]]] = {}
        self._varying: set[str] = set()

    @property
    def has_positions(self) -> bool:
        return {*LIMITS} <= {*self._seen}

    def add(
        self,
        sheet: Sheet,
        block: RowBlock,
        columns: list[int],
        ids: list[str],
        stations: np.ndarray,
    ) -> None:
        """Take in `columns` of a block, whose row `n` belongs to station `ids[stations[n]]`."""
        names = _coordinate_names([sheet.headings[column] for column in columns])
        for column, name in zip(columns, names, strict=True):
            if name not in self._varying:
                texts, places = distinct(block.cells(column))
                keys = stations.astype(np.int64) * len(texts) + places
                _, first, counts = np.unique(keys, return_index=True, return_counts=True)
                values = _read(name, texts.take(places[first]), sheet, block.lines[first])
                self._count(name, [ids[n] for n in stations[first]], values, counts.tolist())

    def add_subheadings(self, sheet: Sheet, columns: list[int], label_column: int) -> None:
        """Take in rows such as "lat" and "name" under the header of a wide table."""
        ids = station_ids([sheet.headings[column] for column in columns])
        for row in sheet.subheadings:
            cells = row + [""] * (len(sheet.headings) - len(row))
            if headings.role(cells[label_column]) in headings.DESCRIBING_ROLES:
                (name,) = _coordinate_names([cells[label_column]])
                values = _read(name, pa.array([cells[column] for column in columns]), sheet, None)
                self._count(name, ids, values, [1] * len(ids))

    def describe(self, station: str, place: str, **facts: str | float | None) -> None:
        """Take in what an agency's file says of one station, at `place`. A blank says nothing."""
        for name, fact in facts.items():
            if fact is None or (
                name in LIMITS and re.fullmatch(numbers.MISSING, str(fact).lower())
            ):
                continue
            value = degrees(name, str(fact)) if name in LIMITS else as_id(str(fact)) or None
            _check_degrees(name, str(fact), value, place)
            self._count(name, [station], [value], [1])

    def override(self, listed: "Descriptions", sheet: Sheet) -> None:
        """Prefer what the stations file `sheet` says, which must not contradict itself."""
        for name, by_station in listed._seen.items():
            for station, seen in by_station.items():
                if len(seen) > 1:
                    raise InputError(
                        f"{sheet.file} lists station {quoted(station)} more than once, with "
                        f"{name} {listing(list(map(str, seen)))}. Keep one row."
                    )
            self._seen.setdefault(name, {}).update(by_station)

    def coordinates(self, ids: Sequence[str]) -> dict[str, np.ndarray]:
        """One array for each column that describes the stations, in the order of `ids`."""
        found = {}
        for name, by_station in sorted(self._seen.items()):
            if varying := [station for station in ids if len(by_station.get(station, ())) > 1]:
                if headings.role(name) not in headings.DESCRIBING_ROLES:
                    continue
                shown = listing(sorted(map(str, by_station[varying[0]])))
                message = f"Station {quoted(varying[0])} has more than one {name}: {shown}."
                self._notes.add(name, f"{message} The commonest is kept.", len(varying))
            if name in LIMITS and (lacking := [s for s in ids if s not in by_station]):
                self._notes.add("unplaced", f"There are no coordinates for {listing(lacking)}.")
            found[name] = _as_array(name, [_commonest(by_station.get(s)) for s in ids])
        return found

    def _count(
        self, name: str, ids: list[str], values: list[Value | None], counts: list[int]
    ) -> None:
        for station, value, count in zip(ids, values, counts, strict=True):
            if value is not None:
                seen = self._seen.setdefault(name, defaultdict(Counter))[station]
                seen[value] += count
                if len(seen) > _MAX_VARIANTS:
                    self._varying.add(name)
                    del self._seen[name]
                    if headings.role(name) in headings.DESCRIBING_ROLES:
                        self._notes.add(name, f"{name} varies at {quoted(station)}: left out.")
                    return


def _commonest(seen: Counter[Value] | None) -> Value | None:
    return min(seen, key=lambda value: (-seen[value], value)) if seen else None


def _coordinate_names(names: list[str]) -> list[str]:
    """Give each column a distinct name. The first lat, lon and name get those usual names."""
    chosen: list[str] = []
    for heading in names:
        role = headings.role(heading)
        name = role if role in ("lat", "lon", "name") and role not in chosen else None
        name = name or headings.as_variable(heading)
        chosen.append(f"{name}_{len(chosen) + 1}" if name in chosen else name)
    return chosen


def _read(name: str, texts: pa.Array, sheet: Sheet, lines: np.ndarray | None) -> list[Value | None]:
    blank = matches(texts, numbers.MISSING if name in LIMITS else "")
    values: list[Value | None] = []
    for n, text in enumerate(texts.to_pylist()):
        value = None if blank[n] else degrees(name, text) if name in LIMITS else as_id(text)
        if isinstance(value, float) and np.isnan(value):
            place = sheet.file if lines is None else sheet.place(lines[n])
            _check_degrees(name, text, value, str(place))
        values.append(value)
    return values


def _check_degrees(name: str, text: str, value: Value | None, place: str) -> None:
    if isinstance(value, float) and np.isnan(value):
        low, high = LIMITS[name]
        raise InputError(
            f"{place}: {name} {quoted(text)} is not in degrees from {low} to {high}. "
            "Correct it, and check that lat and lon are not swapped."
        )


def _as_array(name: str, values: list[Value | None]) -> np.ndarray:
    """An array of numbers if every value is one, or else of text. Codes such as 012 stay text."""
    if name in LIMITS:
        return np.array(values, float)
    texts = pa.array([value or "" for value in values], pa.string())
    if name != "name" and not matches(texts, r"0\d+").any():
        for mark in ("point", "comma"):
            found, unreadable = numbers.parse(texts, partial(str, mark))
            if not unreadable.any() and not np.isnan(found).all():
                is_whole = matches(texts, r"-?\d{1,15}").all()
                return found.astype(np.int64) if is_whole else found
    return np.array(texts.to_pylist(), str)
