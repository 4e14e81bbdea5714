"""Read one sheet of a workbook. Its cells become lines of text, so one reader serves both."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from pmdask.common import limits
from pmdask.errors import InputError, suggestion
from pmdask.sources.tables import files, headings
from pmdask.sources.tables.delimited import HEAD_LINES, open_lines
from pmdask.sources.tables.notes import Notes, listing, quoted
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.sheet import Sheet
from pmdask.storage.location import Location

_AS_CSV = "Save the sheet as CSV."
_UNCALCULATED = re.compile(rb"</f>(?:<v></v>|<v ?/>)?</c>")
_CALCULATED = re.compile(rb"</f><v>[^<]|t=\"str\"")


def open_workbook(file: Location, options: TableOptions, notes: Notes, *, is_list: bool) -> Sheet:
    """The sheet that `options` name, or else the only one of values or, if `is_list`, stations."""
    with _opened(file, notes) as book:
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        if options.sheet is not None:
            name = _named(options.sheet, names, file)
        else:
            name = _only(book, names, file, notes, is_list)
        rows = partial(_rows, book.get_sheet_by_name(name))
        # Cells that are text keep their own decimal mark, so numbers must take the same one.
        mark = "," if options.decimal == "comma" else "."
        lines = ["\t".join(_text(cell, mark) for cell in row) + "\n" for row in rows()]
        has_fractions = any(isinstance(cell, float) and cell % 1 for row in rows() for cell in row)
    sheet = open_lines(file, partial(_pieces, lines), notes, options.skip_lines, "\t")
    described = f"sheet {quoted(name)}"
    return replace(sheet, format=described, separator=None, has_number_cells=has_fractions)


@contextmanager
def _opened(file: Location, notes: Notes) -> Iterator[CalamineWorkbook]:
    with files.open_bytes(file) as stream:
        content = io.BytesIO(stream.read(limits.WORKBOOK_BYTES.most + 1))
        limits.WORKBOOK_BYTES.check(len(content.getbuffer()), f"{file} has at least", _AS_CSV)
        if zipfile.is_zipfile(content):
            _check_parts(zipfile.ZipFile(content), file, notes)
    content.seek(0)
    try:
        with CalamineWorkbook.from_filelike(content) as book:
            yield book
    except CalamineError as error:
        raise InputError(f"Cannot read {file} as a workbook ({error}). {_AS_CSV}") from None


def _check_parts(archive: zipfile.ZipFile, file: Location, notes: Notes) -> None:
    size = sum(part.file_size for part in archive.infolist())
    limits.WORKBOOK_BYTES.check(size, f"{file} has", _AS_CSV)
    for name in archive.namelist():
        # A program that writes formulas leaves them without results, and they would read as blank.
        xml = archive.read(name) if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name) else b""
        if (count := len(_UNCALCULATED.findall(xml))) and not _CALCULATED.search(xml):
            message = (
                f"{file} has formulas that were never calculated, and they are read as blank. "
                "Open it in a spreadsheet program and save it."
            )
            notes.add("formulas", message, count)


def _named(wanted: str, names: list[str], file: Location) -> str:
    alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if wanted in names or len(alike) == 1:
        return wanted if wanted in names else alike[0]
    raise InputError(
        f"{file} has no sheet {quoted(wanted)}. Give `--sheet` one of {listing(names)}."
        + suggestion(wanted, names)
    )


def _only(
    book: CalamineWorkbook, names: list[str], file: Location, notes: Notes, is_list: bool
) -> str:
    """The only sheet that could be meant. The others may hold notes, but no table of that kind."""
    if len(names) == 1:
        return names[0]
    tops = {name: list(islice(_rows(book.get_sheet_by_name(name)), HEAD_LINES)) for name in names}
    filled = [name for name in names if tops[name]]
    if not filled:
        raise InputError(f"{file} is empty. Save or download it again.")
    if len(filled) == 1:
        return filled[0]
    likely = [
        name for name in filled if any(map(_heads_places if is_list else _is_data, tops[name]))
    ]
    if len(likely) != 1:
        remedy = "Save the stations in a file of their own" if is_list else "Choose with `--sheet`"
        raise InputError(f"{file} has several sheets: {listing(filled)}. {remedy}.")
    others = listing([name for name in filled if name not in likely])
    purpose = " for the stations" if is_list else ""
    notes.add("sheet", f"Sheet {quoted(likely[0])} of {file} was read{purpose}, and not {others}.")
    return likely[0]


def _heads_places(row: list[object]) -> bool:
    return {"lat", "lon"} <= {headings.role(cell) for cell in row if isinstance(cell, str)}


def _is_data(row: list[object]) -> bool:
    return sum(bool(re.match(r"-?\d", str(cell))) for cell in row) > 1


def _rows(sheet: CalamineSheet) -> Iterator[list[object]]:
    """The rows from the sheet's first, so that their numbers are the spreadsheet's own."""
    if sheet.start is not None:
        yield from sheet.iter_rows()  # type: ignore[misc]


def _text(cell: object, mark: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", mark)
    # A spreadsheet keeps times as fractions of a day, so 01:00 may come back as 00:59:59.999.
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    text = " ".join(files.visible(str(cell)).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _pieces(lines: list[str], size: int) -> Iterator[str]:
    start, length = 0, 0
    for end, line in enumerate(lines, 1):
        length += len(line)
        if length >= size or end == len(lines):
            yield "".join(lines[start:end])
            start, length = end, 0
