"""Tell a file's format from its content, and hand it to that format's reader."""

from dataclasses import replace

from pmdask.errors import InputError
from pmdask.sources.tables import files
from pmdask.sources.tables.agencies import ecad, ghcn
from pmdask.sources.tables.delimited import open_delimited
from pmdask.sources.tables.notes import Notes
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.parquet import open_parquet
from pmdask.sources.tables.sheet import Sheet
from pmdask.storage.location import Location


def open_sheet(
    file: Location, options: TableOptions, notes: Notes, *, is_list: bool = False
) -> Sheet:
    start = _start(file)
    if is_list:
        # These describe the tables of values.
        options = options.model_copy(update={"sheet": None, "skip_lines": 0, "columns": ()})
    if files.is_workbook(file):
        # Only workbooks need their library.
        from pmdask.sources.tables.workbook import open_workbook

        return open_workbook(file, options, notes, is_list=is_list)
    refuse_sheet_option(file, options)
    if start.startswith("PAR1"):
        if options.skip_lines:
            raise InputError(f"{file} is Parquet, which has no lines. Leave out `--skip-lines`.")
        return open_parquet(file)
    if ghcn.is_station_list(start):
        return ghcn.open_station_list(file)
    skip = options.skip_lines or ecad.lines_above_stations(file, start, options.encoding)
    return open_delimited(file, options.encoding, notes, skip, len(options.columns))


def refuse_sheet_option(file: Location, options: TableOptions) -> None:
    """Refuse `--sheet` for a file that is known not to be a workbook."""
    if options.sheet is not None:
        raise InputError(f"{file} is not a workbook, so it has no sheets. Leave out `--sheet`.")


def renamed(sheet: Sheet, names: tuple[str, ...]) -> Sheet:
    """The sheet under the headings of `--columns`."""
    if not names:
        return sheet
    width = len(sheet.headings)
    if len(names) > width or any(sheet.sample.row(0)[len(names) :]):
        raise InputError(
            f"`--columns` gives {len(names)} names, but {sheet.file} has {width} columns. "
            "Give one name for each."
        )
    return replace(sheet, headings=[*names, *[""] * (width - len(names))], has_header=True)


def _start(file: Location) -> str:
    with files.open_bytes(file) as stream:
        return stream.read(200).decode("utf-8-sig", "replace")
