"""Read every file into one spill of records."""

import os
from collections import Counter
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from pmdask.common import limits
from pmdask.common.units.converting import are_equal
from pmdask.common.units.reading import understood
from pmdask.errors import InputError
from pmdask.sources.tables import files, formats, headings
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.registry import (
    FORMATS,
    AgencyFormat,
    chosen_format,
    format_of_text,
)
from pmdask.sources.tables.descriptions import Descriptions, as_id
from pmdask.sources.tables.layout import Names, find_layout
from pmdask.sources.tables.notes import Notes, listing
from pmdask.sources.tables.omissions import Omissions
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.records import FileFacts, Reader
from pmdask.sources.tables.rows import RowReader
from pmdask.sources.tables.sentinels import Sentinels
from pmdask.sources.tables.sheet import Sheet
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
    #: What a year means, where the files' format settles that.
    remark: str | None


def gather(
    tables: list[Location],
    lists: list[Location],
    spill: Spill,
    options: TableOptions,
    names: Names,
    notes: Notes,
    omissions: Omissions,
) -> Gathered:
    """Add the records of `tables` to `spill`. `lists` are stations files."""
    var = names.var
    list_sheets = [formats.open_sheet(file, options, notes, is_list=True) for file in lists]
    descriptions, sentinels = Descriptions(notes), Sentinels(notes, options.missing)
    # One workbook may hold both the values and the stations.
    of_values = [file for file in tables if file not in lists] or tables
    agencies = {file: chosen_format(file, options) for file in of_values}
    present = frozenset(agency.name for agency in agencies.values() if agency)
    stations_read: dict[tuple[str, str], str] = {}
    readings: dict[Location, FileFacts] = {}
    for number, file, own_id in _in_reading_order(tables, agencies):
        reader: Reader | None
        if agency := agencies[file]:
            _check_options(file, agency, names, options)
            shared = (options, names, notes, descriptions, omissions, present, stations_read)
            if (reader := agency.open(AgencyFile(file, agency.title, own_id, *shared))) is None:
                continue
        else:
            sheet = formats.open_sheet(file, options, notes)
            _note_agency_columns(sheet, options, notes)
            sheet = formats.renamed(sheet, options.columns)
            if (layout := find_layout(sheet, options, names, notes)) is None:
                list_sheets.insert(0, sheet)
                continue
            reader = RowReader(sheet, layout, options, var, own_id, descriptions, notes)
        for records in reader.records():
            spill.add(sentinels.without_certain(records, knows_codes=bool(agency)), number)
            if options.duplicates == "refuse":
                _refuse_certain_duplicates(spill, file)
        readings[file] = reader.facts()
    if not readings and (agency := agencies.get(tables[0])):
        raise InputError(f"{tables[0]} is {agency.title}. Give the files of values with it.")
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
    quantity, units = _agreed_quantity(readings), _agreed_units(readings, options.units, agencies)
    fault = "years in one and dates in another"
    in_years = _agreed(fault, {file: facts.in_years for file, facts in readings.items()})
    remarks = {file: facts.remark for file, facts in readings.items()}
    kinds = "; ".join(sorted({*filter(None, remarks.values())})[:2])
    remark = _agreed(f"different years or durations ({kinds})", remarks)
    codes = sentinels.settle(in_years)
    omissions.report(notes, units)
    return Gathered(
        in_years,
        headings.as_variable(var or quantity or ""),
        units,
        descriptions.coordinates(spill.ids),
        codes,
        Counter(reading.description for reading in readings.values()),
        remark,
    )


def _in_reading_order(
    tables: list[Location], agencies: dict[Location, AgencyFormat | None]
) -> list[tuple[int, Location, str]]:
    """Each file to be read, with its place among `tables` and its own id."""
    rank = {agency.name: n for n, agency in enumerate(FORMATS, 1)}
    ranks = {file: rank[agency.name] if agency else 0 for file, agency in agencies.items()}
    numbered = zip(range(len(tables)), tables, _own_ids(tables), strict=True)
    return sorted((each for each in numbered if each[1] in ranks), key=lambda each: ranks[each[1]])


def _check_options(
    file: Location, agency: AgencyFormat, names: Names, options: TableOptions
) -> None:
    if names.duration and not agency.has_durations and not agency.is_companion:
        raise InputError(
            f"{file} is {agency.title}, and does not hold maxima by duration. For daily values, "
            "give `--durations` in place of `--duration-dim`."
        )
    formats.refuse_sheet_option(file, options)


def _note_agency_columns(sheet: Sheet, options: TableOptions, notes: Notes) -> None:
    """An agency's table in a workbook or in Parquet is read without that agency's codes."""
    if options.format is None and (agency := format_of_text("\t".join(sheet.headings))):
        notes.add(
            "agency columns",
            f"{sheet.file} has the columns of {agency.title}, but is read as any other table, "
            "without that agency's codes and units. Give the agency's own text file instead.",
            1,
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


def _agreed_units(
    readings: dict[Location, FileFacts],
    given: str | None,
    agencies: dict[Location, AgencyFormat | None],
) -> str | None:
    """The values' units, in any one spelling. `given` is `--units`, which only labels."""
    stated = {facts.units: file for file, facts in readings.items() if facts.units}
    if not given:
        first = next(iter(stated), None)
        others = {file: units for units, file in stated.items() if not are_equal(units, first)}
        if first and others:
            _agreed("different units", {stated[first]: first, **others})
        return first
    for units, file in stated.items():
        # Words in a heading's brackets need not be units at all.
        if understood(units) and understood(given) and not are_equal(units, given):
            raise InputError(
                f"{file} has its values in {units}, but `--units` says {given}, and only labels "
                "them. Leave it out. `--to-units` converts, in `pmdask run` and `pmdask export`."
                + (" If they were converted, add `--format plain`." if agencies[file] else "")
            )
    return given


def _agreed_quantity(readings: dict[Location, FileFacts]) -> str | None:
    """The values' heading. Files may each head them with their own station's name instead."""
    codes = {file: reading.code for file, reading in readings.items() if reading.code}
    if codes:
        found = listing(sorted({*codes.values()}))
        _agreed(f"different series among {found} (in USGS's files, `--var` chooses one)", codes)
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
