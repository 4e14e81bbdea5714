"""Read every file into one spill of records."""

import os
from collections import Counter
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pmdask.common import limits
from pmdask.errors import InputError
from pmdask.sources.tables import files, formats, headings
from pmdask.sources.tables.agencies import ghcn
from pmdask.sources.tables.descriptions import Descriptions, as_id
from pmdask.sources.tables.layout import Names, find_layout
from pmdask.sources.tables.notes import Notes, listing
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.records import FileFacts, Reader
from pmdask.sources.tables.rows import RowReader
from pmdask.sources.tables.sentinels import Sentinels
from pmdask.sources.tables.spill import Spill
from pmdask.sources.tables.station_list import read_station_list
from pmdask.storage.location import Location

Fact = TypeVar("Fact")


@dataclass(frozen=True)
class Gathered:
    """All that the tables say, apart from the records themselves."""

    in_years: bool
    name: str
    units: str | None
    coordinates: dict[str, np.ndarray]
    #: Values among the records that stand for no value.
    codes: list[float]
    #: Each way in which files were read, and how many were.
    readings: Counter[str]


def gather(
    tables: list[Location],
    lists: list[Location],
    spill: Spill,
    options: TableOptions,
    names: Names,
    notes: Notes,
) -> Gathered:
    """Add the records of `tables` to `spill`. `lists` are stations files."""
    var = names.var
    list_sheets = [formats.open_sheet(file, options, notes) for file in lists]
    descriptions, sentinels = Descriptions(notes), Sentinels(notes)
    readings: dict[Location, FileFacts] = {}
    for number, (file, own_id) in enumerate(zip(tables, _own_ids(tables), strict=True)):
        if file in lists:
            continue
        reader: Reader
        if formats.is_ghcn_daily(file):
            if names.duration:
                raise InputError(
                    f"{file} holds daily values, and not maxima by duration. Give `--durations` "
                    "in place of `--duration-dim`."
                )
            reader = ghcn.DailyReader(file, var, notes)
        else:
            sheet = formats.renamed(formats.open_sheet(file, options, notes), options.columns)
            if (layout := find_layout(sheet, options, names, notes)) is None:
                list_sheets.insert(0, sheet)
                continue
            reader = RowReader(sheet, layout, options, var, own_id, descriptions, notes)
        for records in reader.records():
            spill.add(replace(records, values=sentinels.without_certain(records.values)), number)
            if options.duplicates == "refuse":
                _refuse_certain_duplicates(spill, file)
        readings[file] = reader.facts()
    if not readings:
        raise InputError(
            f"{tables[0]} has no column of dates or years, so it reads as a list of stations. Give "
            "it to `--stations` beside a table of values, or name its time column with `--time`."
        )
    if not spill.observed:
        of_var = f" of {var}" if var else ""
        raise InputError(
            f"There are no values{of_var} in {tables[0]}. Check the file, and `--var`. "
            + notes.message("element")
        )
    for sheet in list_sheets:
        descriptions.override(read_station_list(sheet, spill.ids, notes), sheet)
    if list_sheets and not descriptions.has_positions:
        notes.add(
            "unplaced",
            f"{list_sheets[-1].file} gives no latitude and longitude, so there can be no map. "
            "Head those columns lat and lon.",
        )
    quantity = _agreed_quantity(readings)
    return Gathered(
        _agreed("years in one and dates in another", {f: r.in_years for f, r in readings.items()}),
        headings.as_variable(var or quantity or ""),
        options.units or _agreed("different units", {f: r.units for f, r in readings.items()}),
        descriptions.coordinates(spill.ids),
        sentinels.settle(),
        Counter(reading.description for reading in readings.values()),
    )


def _refuse_certain_duplicates(spill: Spill, file: Location) -> None:
    """Do not read a huge table to its end, once it has far more values than places for them."""
    if spill.observed > max(limits.CROWDED_VALUES, 2 * spill.most_cells):
        raise InputError(
            f"Up to {file}, the tables have at least {spill.observed:,} values for at most "
            f"{spill.most_cells:,} pairs of station and time, so they have duplicate rows. Remove "
            "them, or choose a rule with `--duplicates`. If the rows are different stations or "
            "times, name those columns with `--station-column` and `--time`."
        )


def _own_ids(tables: list[Location]) -> list[str]:
    """The id of a one-station file: its name, or its folder's where all files share one name."""
    stems = [files.stem(file) for file in tables]
    folders = [os.path.basename(os.path.dirname(str(file))) for file in tables]
    by_folder = len({*stems}) == 1 and len({*folders}) > 1
    return list(map(as_id, folders if by_folder else stems))


def _agreed(fault: str, by_file: dict[Location, Fact]) -> Fact:
    """The one fact on which the files agree, ignoring those that give None. Otherwise, raise."""
    said = {fact: file for file, fact in by_file.items() if fact is not None}
    if len(said) > 1:
        first, second, *_ = said.values()
        raise InputError(
            f"{first} and {second} have {fault}. Make them alike, or read them separately."
        )
    return next(iter(said or by_file.values()))


def _agreed_quantity(readings: dict[Location, FileFacts]) -> str | None:
    """The values' heading. Files may each head them with their own station's name instead."""
    names = {file: reading.quantity for file, reading in readings.items() if reading.quantity}
    measured = {
        file: headings.words(headings.without_units(name))
        for file, name in names.items()
        if headings.names_a_quantity(name)
    }
    if measured:
        # The other words may name the station, as in flow_A.
        kinds = {
            file: " ".join(filter(headings.names_a_quantity, words))
            for file, words in measured.items()
        }
        _agreed(f"different quantities among {listing(sorted({*kinds.values()}))}", kinds)
    spellings = {headings.as_variable(name).casefold() for name in names.values()}
    return min(names.values()) if len(spellings) == 1 else None
