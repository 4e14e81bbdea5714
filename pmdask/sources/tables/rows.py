"""Turn a sheet's rows into records. A faulty row is refused or reported, never passed over."""

import re
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import pyarrow.compute as pc

from pmdask.errors import InputError, suggestion
from pmdask.options import DAY
from pmdask.sources.tables import dates, headings, numbers
from pmdask.sources.tables.descriptions import Descriptions, as_id, station_ids
from pmdask.sources.tables.duration_columns import DurationHeadings
from pmdask.sources.tables.layout import Layout, heading_numbers
from pmdask.sources.tables.notes import Notes, listing, quoted
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.records import FileFacts, Records
from pmdask.sources.tables.sheet import RowBlock, Sheet, distinct, matches
from pmdask.sources.tables.time_columns import TimeReader

#: Totals and credits below a table are left out with a warning, up to this many rows.
MAX_FOOTER_ROWS = 12


class RowReader:
    """Reads one sheet. `own_id` is the station of a table that names none."""

    def __init__(
        self,
        sheet: Sheet,
        layout: Layout,
        options: TableOptions,
        var: str | None,
        own_id: str,
        descriptions: Descriptions,
        notes: Notes,
    ) -> None:
        self._sheet, self._layout, self._options, self._own_id = sheet, layout, options, own_id
        self._descriptions, self._notes = descriptions, notes
        self._names = [sheet.headings[column] for column in layout.values]
        self._times = TimeReader(sheet, layout.time, options, notes)
        mark = partial(numbers.decimal_mark, sheet, layout.values, options.decimal, notes)
        self._mark = cache(mark)
        #: What the headings of the values say of them, apart from any duration.
        self._stem = layout.durations.stem if isinstance(layout.durations, DurationHeadings) else ""
        names = [*sheet.headings, *filter(None, [self._stem])]
        is_a_column = var is not None and headings.find(var, names) is not None
        self._element = None if is_a_column else var
        self._footer: list[tuple[int, str]] = []
        self._only: dict[int, str] = {}
        self._elements: set[str] = set()
        self._has_element = False

    def facts(self) -> FileFacts:
        sheet, layout = self._sheet, self._layout
        in_years = layout.across == "year" or (
            list(layout.time) == ["year"] and layout.across != "month"
        )
        quantity = self._names[0] if sheet.has_header and not layout.across else None
        if headings.names_a_quantity(self._stem) or self._stem.lower().startswith("intensit"):
            quantity = self._stem
        if quantity and headings.role(quantity) == "counter":
            quantity = None
        return FileFacts(in_years, quantity, self._units(), self._description())

    def _description(self) -> str:
        def named(columns: list[int]) -> str:
            return listing([self._sheet.headings[column] for column in columns], 5)

        layout, across = self._layout, self._layout.across
        parts = [
            self._sheet.format if self._sheet.has_header else f"{self._sheet.format}, no header"
        ]
        if layout.time:
            parts.append(f"time in {named(list(layout.time.values()))}")
        if layout.station:
            parts.append(f"stations in {named(layout.station)}")
        elif across != "station":
            parts.append("one station a file")
        if layout.durations and across != "duration":
            parts.append(f"durations in {named(layout.durations.columns)}")
        parts.append(f"one column a {across}" if across else f"values in {named(layout.values)}")
        return "; ".join(parts)

    def _units(self) -> str | None:
        if (column := self._layout.units) in self._only:
            return self._only[column]
        columns = self._layout.values
        for row in self._sheet.subheadings:
            given = {row[column].strip("[]() ") for column in columns if column < len(row)}
            is_description = any(headings.role(cell) in ("name", "label") for cell in row[:1])
            if len(given) == 1 and not is_description and re.match(r"[^\d-]", found := given.pop()):
                return found
        names = [f"value {self._stem}"] if self._layout.across == "duration" else self._names
        in_headings = set(map(headings.units, names))
        return in_headings.pop() if len(in_headings) == 1 else None

    def records(self) -> Iterator[Records]:
        sheet, layout = self._sheet, self._layout
        if layout.across == "station":
            self._descriptions.add_subheadings(sheet, layout.values, min(layout.time.values()))
        for block in sheet.blocks():
            block, times = self._dated_rows(self._wanted_rows(block))
            if not len(block):
                continue
            self._check_widths(block)
            values = self._values(block)
            ids, stations = self._stations(block)
            times = self._with_headings(times)
            lengths = layout.durations.read(sheet, block) if layout.durations else 0
            stations, times, values, lines, lengths = np.broadcast_arrays(
                stations, times, values, block.lines[:, None], lengths
            )
            real = times > dates.NO_SUCH_DAY
            if (misdated := ~real & ~np.isnan(values) & (values > -99)).any():
                raise InputError(
                    f"{sheet.place(lines[misdated][0])} has a value on a day that does not exist, "
                    "such as 30 February. Correct the date. For a 360-day model, use NetCDF."
                )
            durations = lengths[real] if layout.durations else None
            yield Records(ids, stations[real], times[real], values[real], lines[real], durations)
        if self._elements and not self._has_element:
            known = sorted(self._elements)
            message = f"{sheet.file} has no {self._element}, only {listing(known)}."
            nearest = suggestion(self._element, [*known, *self._names])
            self._notes.add("element", message + nearest, 1)
        if self._footer:
            line, text = self._footer[0]
            message = f"{sheet.place(line)} ({quoted(text)}) ends the table, and was left out."
            self._notes.add("footer", message, len(self._footer))

    def _wanted_rows(self, block: RowBlock) -> RowBlock:
        """The rows of the chosen element, in a table that stacks several."""
        element, units = self._layout.element, self._layout.units
        if element is not None and self._element is not None:
            self._elements.update(block.cells(element).unique().to_pylist()[:100])
            cells = pc.utf8_lower(block.cells(element))
            block = block.select(np.asarray(pc.equal(cells, self._element.lower())))
            self._has_element |= len(block) > 0
        elif element is not None:
            self._check_constant(block, element, "Choose one of these with `--var`.")
        if units is not None:
            self._check_constant(block, units, "Convert the values to one unit.")
        return block

    def _check_constant(self, block: RowBlock, column: int, remedy: str) -> None:
        cells = block.cells(column)
        if len(cells.unique()) > 1:
            # A closing note, or a row of NA, has no value and so no element or units.
            absent = matches(block.cells(self._layout.values), numbers.MISSING)
            has_value = ~absent.reshape(len(block), -1).all(axis=1)
            cells = cells.filter(has_value | ~matches(cells, numbers.MISSING))
        found = {*cells.unique().to_pylist(), self._only.get(column, "")} - {""}
        if len(found) > 1:
            raise InputError(
                f"Column {quoted(self._sheet.headings[column])} of {self._sheet.file} holds "
                f"{listing(sorted(found))}. {remedy}"
            )
        if found:
            self._only[column] = found.pop()

    def _dated_rows(self, block: RowBlock) -> tuple[RowBlock, np.ndarray]:
        """The rows that have a time. One that has none is a fault, unless it ends the table."""
        if not len(block):
            return block, np.empty(0, np.int64)
        if self._layout.time:
            times = self._times.read(block)
            label = block.cells(next(iter(self._layout.time.values())))
        else:
            label = block.cells(self._layout.station[0] if self._layout.station else 0)
            is_footer = matches(label, headings.SUMMARY) | (block.widths == 1)
            times = np.where(is_footer, dates.UNREADABLE, 0)
        dated = times != dates.UNREADABLE
        if self._footer and dated.any():
            raise self._undated(*self._footer[0])
        last_dated = np.flatnonzero(dated).max(initial=-1)
        for row in np.flatnonzero(~dated & ~self._says_nothing(block, ~dated)):
            cells, line = block.row(row), block.lines[row]
            text = " ".join(cells[column] for column in self._layout.time.values()).strip()
            if row < last_dated or re.match(r"(?!\d+ \D+$)\d", text):
                raise self._undated(line, text)
            self._footer.append((line, text or " ".join(cells).strip()))
            if len(self._footer) > MAX_FOOTER_ROWS:
                raise self._undated(*self._footer[0])
        return block.select(dated), times[dated]

    def _says_nothing(self, block: RowBlock, among: np.ndarray) -> np.ndarray:
        """Which of those rows are whole, and have no date and no value."""
        found: np.ndarray = among & (block.widths >= block.index.shape[1])
        if found.any():
            columns = [*self._layout.time.values(), *self._layout.values]
            lengths = np.asarray(pc.binary_length(block.select(found).cells(columns)))
            found[found] = ~lengths.reshape(-1, len(columns)).any(axis=1)
        return found

    def _undated(self, line: int, text: str) -> InputError:
        place = self._sheet.place(line)
        if not text:
            return InputError(f"{place} has no date or year. Fill it in, or remove the row.")
        return InputError(
            f"{place}: {quoted(text)} is not a date or year like the others. Correct it, or remove "
            "the row. If the table is misread, see `--time` and `--date-order`."
        )

    def _check_widths(self, block: RowBlock) -> None:
        layout = self._layout
        named = [column for column, name in enumerate(self._sheet.headings) if name]
        width = max([*named, *layout.values]) + 1
        if not (short := block.widths < width).any():
            return
        fault = (
            f"{self._sheet.place(block.lines[short][0])} has {block.widths[short][0]} cells "
            f"where the table has {width}."
        )
        # Nothing says which cell was lost, so any value after it may belong to another column.
        could_shift = layout.across or (
            self._sheet.separator == " " and layout.values[0] < width - 1
        )
        if could_shift:
            raise InputError(f"{fault} Give it a cell for each column, with NA for no value.")
        self._notes.add("short", f"{fault} Its last cells were read as missing.", short.sum())

    def _values(self, block: RowBlock) -> np.ndarray:
        cells = block.cells(self._layout.values)
        values, unreadable = numbers.parse(cells, self._mark, self._options.missing)
        faulty = np.flatnonzero(unreadable)
        if len(faulty):
            is_trace = matches(cells.take(faulty), numbers.TRACE)
            first = faulty[np.argmin(is_trace)]
            row, column = divmod(first, len(self._names))
            place, text = self._sheet.place(block.lines[row]), cells[first].as_py()
            if not is_trace.all():
                raise InputError(
                    f"{place}: {quoted(text)} in column {quoted(self._names[column])} is not a "
                    "number like the others. Correct it, or if it stands for no value give it to "
                    "`--missing`. `--decimal` sets the decimal mark."
                )
            values[faulty] = 0
            self._notes.add(
                "trace", f"{place}: {quoted(text)}, a trace, is read as 0.", len(faulty)
            )
        return values.reshape(len(block), -1)

    def _stations(self, block: RowBlock) -> tuple[list[str], np.ndarray]:
        layout = self._layout
        if layout.across == "station":
            return station_ids(self._names), np.arange(len(self._names))[None, :]
        ids, stations = [self._own_id], np.zeros(len(block), np.int64)
        if layout.station:
            cells = pc.binary_join_element_wise(*map(block.cells, layout.station), " ")
            texts, stations = distinct(cells)
            ids = list(map(as_id, texts.to_pylist()))
            if "" in ids:
                line = block.lines[stations == ids.index("")][0]
                raise InputError(
                    f"{self._sheet.place(line)} has no station id. Fill it in on every row."
                )
        position = layout.station if len(layout.station) > 1 else []
        self._descriptions.add(self._sheet, block, [*position, *layout.descriptions], ids, stations)
        return ids, stations[:, None]

    def _with_headings(self, times: np.ndarray) -> np.ndarray:
        """The time of each cell, from its row's and from what its heading adds."""
        across, times = self._layout.across, times[:, None]
        if across in (None, "station", "duration"):
            return times
        names = heading_numbers(self._names)
        if across == "month":
            return dates.from_parts(times, dates.months(names)[None, :], 1)
        if across == "day":
            stamps = times + (dates.whole_numbers(names)[None, :] - 1) * DAY
            months = [t.astype("datetime64[s]").astype("datetime64[M]") for t in (times, stamps)]
            return np.where(months[0] == months[1], stamps, dates.NO_SUCH_DAY)
        if across == "year":
            found = dates.years(names)
            faulty = found < 0
        else:
            found = dates.parse(names, self._times.spelling)
            faulty = found == dates.UNREADABLE
        if faulty.any():
            raise InputError(
                f"In {self._sheet.file}, the heading {quoted(self._names[faulty.argmax()])} is not "
                f"a {across} like the others. Correct it, or remove the column."
            )
        return found[None, :]
