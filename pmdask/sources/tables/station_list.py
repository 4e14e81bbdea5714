"""Read a stations file, and match its ids with those of the tables."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmdask.errors import InputError
from pmdask.sources.tables import headings, numbers
from pmdask.sources.tables.descriptions import Descriptions, as_id
from pmdask.sources.tables.notes import Notes, listing, quoted
from pmdask.sources.tables.sheet import Sheet, matches


def read_station_list(sheet: Sheet, ids: Sequence[str], notes: Notes) -> Descriptions:
    """What the file says of the stations `ids`."""
    key = _id_column(sheet, ids)
    if not sheet.has_header:
        sheet = replace(sheet, headings=_guessed_headings(sheet, key))
    listed = {as_id(text) for block in sheet.blocks() for text in block.cells(key).to_pylist()}
    match = _match(ids, listed, sheet, notes)
    columns = [column for column, name in enumerate(sheet.headings) if name and column != key]
    width = max([key, *columns]) + 1
    found = Descriptions(notes)
    for block in sheet.blocks():
        names = list(map(as_id, block.cells(key).to_pylist()))
        stations = [match[name] for name in names if name in match]
        wanted = block.select(np.array([name in match for name in names], bool))
        if (short := wanted.widths < width).any():
            raise InputError(
                f"{sheet.place(wanted.lines[short][0])} has {wanted.widths[short][0]} cells where "
                f"the table has {width}. Give it a cell for each column, even if blank."
            )
        if stations:
            found.add(sheet, wanted, columns, stations, np.arange(len(stations)))
    return found


def _id_column(sheet: Sheet, ids: Sequence[str]) -> int:
    """The column with the most of the tables' ids; failing that, the one headed like an id."""
    wanted = {key for station in ids for key in _keys(station)}

    def merit(column: int) -> tuple[bool, bool, int, bool]:
        role = headings.role(sheet.headings[column])
        cells = sheet.sample.cells(column).unique().to_pylist()
        known = sum(_loosely(as_id(cell)) in wanted for cell in cells)
        is_id = role in ("station", "id")
        return is_id and known > 0, known > 0 and role != "counter", known, is_id

    return max(range(len(sheet.headings)), key=merit)


def _guessed_headings(sheet: Sheet, key: int) -> list[str]:
    """Head a headerless file. Only a longitude beyond 90° says which coordinate is which."""
    others = [column for column in range(len(sheet.headings)) if column != key]
    pair = [c for c in others if matches(sheet.sample.cells(c), r"-?\d+\.\d+").mean() > 0.5][:2]
    values = [numbers.parse(sheet.sample.cells(column), lambda: "point")[0] for column in pair]
    beyond = [bool((np.abs(found) > 90).any()) for found in values]
    if sorted(beyond) != [False, True] or len(others) > 2:
        raise InputError(
            f"{sheet.file} has no header, so latitude cannot be told from longitude. "
            "Add a first line such as station,lat,lon."
        )
    names = {column: "lon" if far else "lat" for column, far in zip(pair, beyond, strict=True)}
    return [names.get(column, "") for column in range(len(sheet.headings))]


def _match(ids: Sequence[str], listed: set[str], sheet: Sheet, notes: Notes) -> dict[str, str]:
    """The tables' id for each listed one. Spreadsheets drop zeros, so near matches count."""
    match = {station: station for station in ids if station in listed}
    loose = defaultdict(list)
    for name in sorted(listed - {*match}):
        loose[_loosely(name)].append(name)
    for station in sorted({*ids} - {*match}):
        near = [name for key in _keys(station) for name in loose.get(key, ())]
        if len(near) == 1 and near[0] not in match:
            match[near[0]] = station
            message = f"Station {quoted(station)} is taken to be {quoted(near[0])} in {sheet.file}."
            notes.add("near id", message, 1)
    if not match:
        raise InputError(
            f"{sheet.file} lists none of the stations: it has {listing(sorted(listed), 3)}, and "
            f"the tables have {listing(ids, 3)}. Give `--stations` a file with the same ids."
        )
    if unlisted := sorted({*ids} - {*match.values()}):
        notes.add("unplaced", f"{sheet.file} does not list {listing(unlisted)}.")
    return match


def _keys(station: str) -> set[str]:
    # A file's name may hold more than the id, as in 410730_daily.csv.
    return set(map(_loosely, (station, *station.split("_"))))


def _loosely(station: str) -> str:
    """An id without its case, its leading zeros, R's leading X or a float's ending."""
    return re.sub(r"^x?0*(?=\d)|\.0$", "", station.casefold())
