"""Read one column of a table, with its years or dates, as a dataset."""

import re

import numpy as np
import xarray as xr

from pmdask.common import limits
from pmdask.common.arrays import Array
from pmdask.errors import InputError, suggestion, warn
from pmdask.sources.covariates import gistemp
from pmdask.sources.covariates.download import downloaded
from pmdask.sources.covariates.series import UNNAMED
from pmdask.sources.tables import dates, files, headings, numbers, time_columns
from pmdask.sources.tables.content import Content
from pmdask.sources.tables.formats import open_sheet
from pmdask.sources.tables.notes import Notes, listing, quoted
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.sheet import RowBlock, Sheet, matches
from pmdask.storage.location import Location

_DECIMAL_YEAR = r"[12]\d{3}(?:[.,]\d+)?"
_FRACTION = r"\d+[.,]0*[1-9]\d*"
_WHOLE_TIMES = {"year", "date", "decimal"}
_YEAR_AND_MONTH = r"[12]\d{3}[-/]?(?:0[1-9]|1[0-2])"
_INFINITE = r"[-+−]?(?:inf(?:inity)?|∞|[\d.,]+e\+?(?:3[1-9]\d|[4-9]\d\d))"
_NO_VALUES = ("counter", "remark", "station", "id", "lat", "lon", "elevation")
#: The flags that settle how a table is read belong to the source, so these remedies replace them.
_REMEDIES = {
    "--decimal": "Save it with commas between the cells and a decimal point.",
    "--encoding": "Save it as UTF-8.",
    "--date-order": "Write the dates as in 1950-01-31.",
    "--last-year": "Write the years in full.",
    "--time": "Keep one of them.",
    "--columns": "Add a header, such as year,value or year,month,value.",
}


class CovariateNotes(Notes):
    def add(self, kind: str, message: str, count: int = 0) -> None:
        super().add(kind, _with_own_remedy(message), count)


def read_table(file: Location, wanted: str | None) -> xr.Dataset:
    """The column as the only variable of a dataset, on `year` or on `time`."""
    file, notes = downloaded(file), CovariateNotes()
    try:
        if not files.is_parquet(file):
            gistemp.check_title(file)
        dataset = _read(open_sheet(file, TableOptions.parse(), notes), wanted, notes)
    except InputError as error:
        raise type(error)(_with_own_remedy(error.written)) from None
    notes.issue()
    return dataset


def _with_own_remedy(message: str) -> str:
    for flag, remedy in _REMEDIES.items():
        if f"`{flag}" in message:
            return f"{message[: message.index(f'`{flag}')].rpartition('. ')[0]}. {remedy}"
    return message


def _read(sheet: Sheet, wanted: str | None, notes: Notes) -> xr.Dataset:
    gistemp.check_headings(sheet)
    content = Content(sheet.sample, ())
    found = _time_columns(sheet, content)
    parts = time_columns.narrow(sheet, time_columns.choose(sheet, content, found, None), [])
    if not _WHOLE_TIMES & parts.keys():
        raise InputError(
            f"{sheet.file} has no column of years or dates among {listing(sheet.headings)}. "
            "Head one of them year or date."
        )
    column = _value_column(sheet, content, set(found), wanted)
    times, values = _rows(sheet, parts, column, notes)
    heading = sheet.headings[column] if sheet.has_header else ""
    name, units = headings.without_units(heading), headings.units(heading)
    if units and re.fullmatch(r"[\d.]+%?", units):
        # The brackets of "Lowess(5)" hold no units.
        name, units = heading, None
    if gistemp.is_gistemp(sheet):
        gistemp.check_values(sheet.file, values)
        units = gistemp.UNITS
    dim = "year" if "decimal" in parts or parts.keys() == {"year"} else "time"
    name = UNNAMED if name in ("", "year", "time") else name
    variable = xr.Variable(dim, values, {"units": units} if units else {})
    return xr.Dataset({name: variable}, {dim: times if dim == "year" else times.astype("M8[s]")})


def _time_columns(sheet: Sheet, content: Content) -> dict[int, str]:
    """Each column that gives a part of the time. A "decimal" is a year such as 1880.042."""
    found = time_columns.by_heading(sheet, content)
    roles = list(map(headings.role, sheet.headings))
    for column in [c for c, role in enumerate(roles) if role in ("year", "time", "date")] or [0]:
        cells = sheet.sample.cells(column)
        if content.mostly(column, _DECIMAL_YEAR) and matches(cells, _FRACTION).mean() >= 0.4:
            found[column] = "decimal"
    if not _WHOLE_TIMES & {*found.values()}:
        found |= time_columns.by_content(sheet, content)
    for column, part in found.items():
        if part == "year" and content.mostly(column, _YEAR_AND_MONTH):
            # 1990-91 is a season, and so may be 2001-02.
            years = dates.years(sheet.sample.cells(column))
            if ((years < 0) | (years > 9999)).mean() > 0.5:
                found[column] = "date"
    return found


def _value_column(sheet: Sheet, content: Content, times: set[int], wanted: str | None) -> int:
    names = sheet.headings
    others = [c for c in range(len(names)) if c not in times]
    numeric = [c for c in others if content.is_numeric[c] or (names[c] and not content.filled[c])]
    candidates = [c for c in numeric if headings.role(names[c]) not in _NO_VALUES]
    candidates = candidates or [c for c in numeric if not content.numbers_the_rows(c)]
    listed = listing([names[c] for c in candidates], 24) or "none"
    if wanted is not None:
        if (column := headings.find(wanted, names)) is None or column in times:
            raise InputError(
                f"{sheet.file} has no column of values {quoted(wanted)}. After the colon, give "
                f"one of: {listed}." + suggestion(wanted, [names[c] for c in candidates])
            )
        if names.count(names[column]) > 1:
            raise InputError(f"{sheet.file} has several columns {quoted(wanted)}. Rename them.")
        return column
    if gistemp.is_gistemp(sheet) and (column := gistemp.annual_column(sheet)) is not None:
        return column
    if not candidates and len(others) != 1:
        raise InputError(f"{sheet.file} has no column of numbers. Check that it is the right file.")
    if len(candidates) > 1:
        raise InputError(
            f"{sheet.file} has several columns that could be the covariate: {listed}. Name one, "
            f"as in `--covariate FILE:{names[candidates[0]]}`."
        )
    return (candidates or others)[0]


def _rows(sheet: Sheet, parts: dict[str, int], column: int, notes: Notes) -> tuple[Array, Array]:
    """The time and the value of each row of data."""
    reader = time_columns.TimeReader(sheet, parts, TableOptions.parse(), notes)
    marks: dict[int, str] = {}

    def parse(block: RowBlock, column: int) -> tuple[Array, Array]:
        def mark() -> str:
            if column not in marks:
                marks[column] = numbers.decimal_mark(sheet, [column], "auto")
            return marks[column]

        return numbers.parse(block.cells(column), mark)

    times, values, count = [], [], 0
    for block in filter(len, sheet.blocks()):
        limits.TIMES.check(count := count + len(block), f"{sheet.file} has", "Average it first.")
        if "decimal" in parts:
            is_timed = ~np.isnan(time := parse(block, parts["decimal"])[0])
        else:
            is_timed = (time := reader.read(block)) > dates.NO_SUCH_DAY
        value, is_unreadable = parse(block, column)
        _check_untimed(sheet, block.select(~is_timed), parts, value[~is_timed])
        _check_values(sheet, block.select(is_timed), column, is_unreadable[is_timed])
        times.append(time[is_timed])
        values.append(value[is_timed])
    return np.concatenate(times), np.concatenate(values)


def _check_untimed(sheet: Sheet, block: RowBlock, parts: dict[str, int], values: Array) -> None:
    """Pass over notes and totals, but not over a row of data whose time is faulty."""
    for row, value in enumerate(values):
        cells = block.row(row)
        time = " ".join(cells[column] for column in sorted(parts.values())).strip()
        if any(re.fullmatch(headings.SUMMARY, cell.rstrip(":"), re.IGNORECASE) for cell in cells):
            warn(f"{sheet.place(block.lines[row])} sums up other rows, and was left out.")
        elif time[:1].isdigit() or not np.isnan(value):
            raise InputError(
                f"{sheet.place(block.lines[row])} has {quoted(time)}, which is no year or date. "
                "Correct the row, or remove it."
            )


def _check_values(sheet: Sheet, block: RowBlock, column: int, is_unreadable: Array) -> None:
    # With spaces between the cells, nothing shows which of them a short row lacks.
    short = (block.widths > 1) & (block.widths < len(sheet.headings))
    if sheet.separator == " " and short.any():
        raise InputError(
            f"{sheet.place(block.lines[short][0])} has fewer cells than the table's "
            f"{len(sheet.headings)}. Write NaN in each cell that has no value."
        )
    cells = block.cells(column)
    if (faulty := is_unreadable | matches(cells, _INFINITE)).any():
        row = int(faulty.argmax())
        raise InputError(
            f"{sheet.place(block.lines[row])} has {quoted(cells[row].as_py())}, which is no finite "
            "number. Correct it, or leave the cell blank."
        )
