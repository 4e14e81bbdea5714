"""A table as headings and blocks of text cells, whatever file it came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmdask.errors import InputError, suggestion
from pmdask.sources.tables.headings import find
from pmdask.sources.tables.notes import listing, quoted
from pmdask.storage.location import Location


@dataclass(frozen=True)
class RowBlock:
    """Consecutive rows. `index[row, column]` is the place of that cell's text in `texts`."""

    texts: pa.Array
    index: np.ndarray
    lines: np.ndarray
    #: How many cells each row had in the file; those that it lacked are blank.
    widths: np.ndarray

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, columns: int | Sequence[int]) -> pa.Array:
        """The cells of one column, or of several, row after row."""
        return self.texts.take(self.index[:, columns].ravel())

    def row(self, row: int | np.integer) -> list[str]:
        return list(self.texts.take(self.index[row]).to_pylist())

    def select(self, rows: np.ndarray | slice) -> "RowBlock":
        return RowBlock(self.texts, self.index[rows], self.lines[rows], self.widths[rows])


@dataclass
class Sheet:
    """One file's table. `blocks()` reads it from the top, and can be called again."""

    file: Location
    headings: list[str]
    blocks: Callable[[], Iterator[RowBlock]]
    format: str
    has_header: bool = True
    separator: str | None = None
    #: Rows between the header and the data, such as units or the latitudes of a wide table.
    subheadings: list[list[str]] = field(default_factory=list)
    #: For each column that the file types as lengths of time, the seconds in its unit.
    time_units: dict[int, float] = field(default_factory=dict)
    #: Whether the header is a comment that may be a sentence, whose words would be no stations.
    header_may_be_prose: bool = False
    #: Whether the file types some cells as fractions, which show nothing of the other cells' mark.
    has_number_cells: bool = False

    @cached_property
    def sample(self) -> RowBlock:
        """The first rows, from which the columns' roles are judged."""
        for block in self.blocks():
            if len(block):
                return block
        raise InputError(f"{self.file} has no rows of data. Check that it was saved whole.")

    def column(self, wanted: str, flag: str) -> int:
        """The column that the value of `flag` names."""
        if (column := find(wanted, self.headings)) is None:
            raise InputError(
                f"{self.file} has no column {quoted(wanted)}. Give `{flag}` one of "
                f"{listing([name for name in self.headings if name])}."
                + suggestion(wanted, self.headings)
            )
        return column

    def place(self, line: int) -> str:
        return f"{self.file}, {'line' if self.separator else 'row'} {line}"


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Which of `texts` match the whole of `pattern`, in any letter case."""
    found = pc.match_substring_regex(texts, f"^(?:{pattern})$", ignore_case=True)
    return np.asarray(found.to_numpy(zero_copy_only=False))


def distinct(texts: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The different texts, and the place of each cell among them."""
    encoded = texts.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()
