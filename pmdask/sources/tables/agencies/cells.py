"""Split an agency's rows into cells, and read those as ids, numbers and dates, or refuse them."""

from collections.abc import Sequence
from datetime import date
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmdask.errors import InputError
from pmdask.sources.tables import dates, numbers
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.lines import Lines, Section, split
from pmdask.sources.tables.descriptions import as_id
from pmdask.sources.tables.notes import quoted
from pmdask.sources.tables.sheet import distinct, matches

#: Either mark could part thousands in such a number.
_EITHER_WAY = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_STATION = r'(?:=")?[A-Z]*-?\d+"?'


class Cells:
    """Rows of `width` cells. A row may stop after `least` of them, and the rest are then blank."""

    def __init__(
        self, given: AgencyFile, rows: Lines, separator: str, width: int, least: int | None = None
    ) -> None:
        self._given, self._separator, self.lines = given, separator, rows.numbers
        if rows.containing('"').any():
            lists = pa.array([split(text, separator) for _, text in rows], pa.list_(pa.string()))
        elif separator == " ":
            lists = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(rows.texts))
        else:
            lists = pc.split_pattern(rows.texts, separator)
        self._texts = pa.concat_arrays([pc.utf8_trim_whitespace(lists.flatten()), pa.array([""])])
        offsets = lists.offsets.to_numpy()
        self._starts, self.widths = offsets[:-1], np.diff(offsets)
        faulty = self.widths < (width if least is None else least)
        if self.widths.max(initial=0) > width:
            filled = np.flatnonzero(pc.binary_length(self._texts))
            row = np.searchsorted(offsets, filled, side="right") - 1
            faulty[row[filled - offsets[row] >= width]] = True
        if faulty.any():
            count, line = self.widths[faulty][0], self.lines[faulty][0]
            raise given.fault(f"has {count} cells where {width} are expected", line)

    @classmethod
    def under_header(cls, given: AgencyFile, section: Section, least: int | None = None) -> "Cells":
        width = max(column + 1 for column, name in enumerate(section.header) if name)
        return cls(given, section.rows, section.separator, width, least)

    def __len__(self) -> int:
        return len(self.lines)

    def texts(self, columns: int | Sequence[int] | None) -> pa.Array:
        """One column, or several row after row. A column that the file lacks is blank."""
        if columns is None:
            return pa.repeat("", len(self))
        wanted = np.atleast_1d(columns)
        index = np.where(wanted < self.widths[:, None], self._starts[:, None] + wanted, -1)
        return self._texts.take(index.ravel() % len(self._texts))

    def stations(self, column: int | None) -> tuple[list[str], np.ndarray]:
        """The ids and each row's place among them. With no column, the file's name is the id."""
        if column is None:
            return [self._given.own_id], np.zeros(len(self), np.int64)
        ids, places = distinct(self.texts(column))
        self.require(matches(ids, _STATION)[places], self.texts(column), "a station's number")
        return list(map(as_id, ids.to_pylist())), places

    def numbers(self, texts: pa.Array, mark: str = "point") -> np.ndarray:
        """Read cells, with NaN for a missing one. The agency writes the decimal `mark`."""
        missing = self._given.options.missing
        values, unreadable = numbers.parse(texts, partial(self._mark, texts, mark), missing)
        if unreadable.any():
            first = int(unreadable.argmax())
            raise InputError(
                f"{self._given.place(self._line_of(first, texts))}: {quoted(texts[first].as_py())} "
                "is not a number. Correct it, or if it stands for no value give it to `--missing`."
            )
        return values

    def stamps(self, texts: pa.Array, order: str | None = None) -> np.ndarray:
        """Read dates. `order` is the agency's, if it writes dates such as 03/04/2001."""
        order_found = partial(self._order, texts, order)
        stamps = dates.parse(texts, dates.Spelling(order_found, self._last_year))
        self.require(stamps > dates.NO_SUCH_DAY, texts, "a date")
        return stamps

    def require(self, sound: np.ndarray, texts: pa.Array, what: str) -> None:
        if not sound.all():
            first = int(sound.argmin())
            problem = f"has {quoted(texts[first].as_py())} where {what} is expected"
            raise self._given.fault(problem, self._line_of(first, texts))

    def _line_of(self, cell: int, texts: pa.Array) -> int:
        return int(self.lines[cell // (len(texts) // len(self))])

    def _mark(self, texts: pa.Array, usual: str) -> str:
        """The agency's mark, unless the numbers show that the file was saved with the other."""
        if self._given.options.decimal != "auto":
            return self._given.options.decimal
        texts = texts.unique()
        doubtful = matches(texts, _EITHER_WAY)
        telling = texts.filter(~doubtful & ~matches(texts, r"-9+\.[09]+"))
        points, commas = (matches(telling, rf".*[{m}]\d+(?:e.*)?").sum() for m in ".,")
        if points or commas:
            return "point" if points >= commas else "comma"
        # A file with points is parted by semicolons only if a spreadsheet has saved it again.
        foreign = "." if usual == "comma" else ".," if self._separator == ";" else ","
        if (unclear := doubtful & matches(texts, rf".*[{foreign}].*")).any():
            raise InputError(
                f"In {self._given.file}, the mark in {quoted(texts.filter(unclear)[0].as_py())} "
                "could be a decimal mark or separate thousands. Name the decimal mark with "
                "`--decimal comma` or `--decimal point`."
            )
        return usual

    def _order(self, texts: pa.Array, usual: str | None) -> str:
        if self._given.options.date_order != "auto":
            return self._given.options.date_order
        orders, example = dates.possible_orders([texts])
        if usual in orders or len(orders) == 1:
            return usual if usual in orders else orders[0]
        raise InputError(
            f"In {self._given.file}, {quoted(example)} could be read in more than one order. "
            "Give `--date-order dmy` or `--date-order mdy`."
        )

    def _last_year(self) -> int:
        if self._given.options.last_year:
            return self._given.options.last_year
        year = date.today().year
        self._given.notes.add(
            "two digits",
            f"Two-digit years in {self._given.file} were read as {year - 99} to {year}. "
            "`--last-year` sets another range.",
        )
        return year
