"""Read a text table as a `Sheet`."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmdask.common import limits
from pmdask.errors import InputError
from pmdask.sources.tables import files
from pmdask.sources.tables.notes import Notes, quoted
from pmdask.sources.tables.sheet import RowBlock, Sheet
from pmdask.sources.tables.sniff import (
    COMMENT,
    END_COMMENT,
    ERROR_CELL,
    SEPARATORS,
    Shape,
    reader,
    sniff,
)
from pmdask.storage.location import Location

BLOCK_CHARACTERS = 2**21
HEAD_LINES = limits.HEAD_LINES.most
_SAMPLE_LINES = 60
_NUMBER_CELL = r'\d\s*$|\d"?[,;|\t]'
#: Gives the text from its top, in pieces of whole lines of about so many characters.
Pieces = Callable[[int], Iterator[str]]


def open_delimited(
    file: Location, encoding: str | None, notes: Notes, skip: int = 0, named: int = 0
) -> Sheet:
    return open_lines(file, partial(files.read_text, file, encoding), notes, skip, named=named)


def open_lines(
    file: Location,
    pieces: Pieces,
    notes: Notes,
    skip: int,
    separator: str | None = None,
    named: int = 0,
) -> Sheet:
    """The table in the lines that follow the first `skip`. The user has `named` so many columns."""
    lines: list[str] = []
    size = 0
    for _, text in _after(skip, pieces(2**15)):
        lines += text.split("\n")
        _check_columns(max(lines, key=len), file)
        size += len(text) + 1
        if len(lines) > HEAD_LINES + _SAMPLE_LINES or (size > BLOCK_CHARACTERS and len(lines) > 9):
            break
    shape = sniff(lines[: HEAD_LINES + _SAMPLE_LINES], separator)
    if shape is None:
        if skip:
            raise InputError(f"{file} has no table below line {skip:,}. Check `--skip-lines`.")
        if not "".join(lines).strip():
            raise InputError(f"{file} is empty. Save or download it again.")
        raise InputError(
            f"{file} has no table in its first {HEAD_LINES} lines. A table has a column of dates "
            "or years and a column of values, parted by commas, semicolons, tabs or spaces."
        )
    if shape.header is None and named > shape.width:
        # Only a few rows may have a last cell, such as a flag.
        rest = (text for _, text in _after(shape.lines_before_data + skip, pieces(2**15)))
        rows = (row for text in rest for row in text.split("\n"))
        if any(row.count(shape.separator) == named - 1 for row in rows):
            shape = replace(shape, width=named)
    shape = replace(shape, lines_before_data=shape.lines_before_data + skip)
    if shape.suspect_line:
        line = shape.suspect_line + skip
        notes.add("suspect", f"{file}, line {line} was not read as a row of data.")

    def decode(cells: list[str]) -> list[str]:
        return [files.decoded(cell, file, notes).strip() for cell in cells]

    return Sheet(
        file,
        decode(shape.header) if shape.header else [str(n + 1) for n in range(shape.width)],
        partial(_blocks, file, pieces, shape, notes),
        format=f"text parted by {SEPARATORS[shape.separator]}",
        has_header=shape.header is not None,
        separator=shape.separator,
        subheadings=[decode(row) for row in shape.subheadings],
        header_may_be_prose=shape.header_may_be_prose,
    )


def _check_columns(line: str, file: Location) -> None:
    """Count before splitting, since millions of empty cells take far more memory than text."""
    if len(line) > limits.COLUMNS.most:
        counts = [line.count(separator) + 1 for separator in SEPARATORS if separator != " "]
        count = max(*counts, len(line.split(None, limits.COLUMNS.most)))
        limits.COLUMNS.check(count, f"{file} has at least", "Save it with one value a row.")


def _after(skip: int, pieces: Iterator[str]) -> Iterator[tuple[int, str]]:
    """The pieces less their first `skip` lines, each with the count of the lines before it."""
    lines_read = 0
    for piece in pieces:
        if piece.count('"') % 2:
            # The piece may end inside a quoted cell.
            piece += next(pieces, "")
        to_skip = max(0, skip - lines_read)
        *skipped, text = piece.removesuffix("\n").split("\n", min(to_skip, len(piece)))
        lines_read += len(skipped)
        if len(skipped) == to_skip:
            yield lines_read, text
        lines_read += text.count("\n") + 1


def _blocks(file: Location, pieces: Pieces, shape: Shape, notes: Notes) -> Iterator[RowBlock]:
    for lines_read, text in _after(shape.lines_before_data, pieces(BLOCK_CHARACTERS)):
        whole = pa.array([files.decoded(text, file, notes)])
        lines = pc.split_pattern(whole, "\n").flatten()
        numbers = np.arange(len(lines)) + lines_read + 1
        keep = _data_lines(lines, numbers, file, shape, notes)
        lines, numbers = lines.filter(keep), numbers[keep]
        if "# " in text:
            lines = pc.replace_substring_regex(lines, END_COMMENT, r"\1")
        if '"' in text:
            rows, numbers = _split_quoted(lines, numbers, file, shape)
        elif shape.separator == " ":
            rows = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
        else:
            rows = pc.split_pattern(lines, shape.separator)
        if len(rows):
            yield _rectangle(rows, numbers, file, shape)


def _data_lines(
    lines: pa.Array, numbers: np.ndarray, file: Location, shape: Shape, notes: Notes
) -> np.ndarray:
    comment = np.asarray(pc.match_substring_regex(lines, f"^{COMMENT}"))
    if comment.any():
        comment = comment & ~np.asarray(pc.match_substring_regex(lines, f"^{ERROR_CELL}"))
    for line, number in zip(lines.filter(comment).to_pylist(), numbers[comment], strict=True):
        if line.count(shape.separator) == shape.width - 1 and re.search(_NUMBER_CELL, line):
            message = f"{file}, line {number} looks like data but is a comment, and was left out."
            notes.add("comment", message)
            break
    return ~comment & np.asarray(pc.match_substring_regex(lines, r'[^\s\pZ,;|"]'))


def _split_quoted(
    lines: pa.Array, numbers: np.ndarray, file: Location, shape: Shape
) -> tuple[pa.Array, np.ndarray]:
    rows, starts = [], [0]
    records = reader(lines.to_pylist(), shape.separator)
    try:
        for row in records:
            spans_lines = records.line_num > starts[-1] + 1 or row[-1].endswith("\n")
            if spans_lines and (len(row) != shape.width or _holds_a_row(row, shape)):
                raise csv.Error
            rows.append(row)
            starts.append(records.line_num)
    except csv.Error:
        raise InputError(
            f"{file}, line {numbers[starts[-1]]} opens a quotation mark and does not close it. "
            "Close it, or remove it."
        ) from None
    offsets = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    cells = pa.array(list(chain.from_iterable(rows)), pa.string())
    return pa.ListArray.from_arrays(offsets, cells), numbers[starts[:-1]]


def _holds_a_row(row: list[str], shape: Shape) -> bool:
    return any("\n" in cell and cell.count(shape.separator) >= shape.width - 1 for cell in row)


def _rectangle(rows: pa.Array, numbers: np.ndarray, file: Location, shape: Shape) -> RowBlock:
    """Rows of any length as a block of the table's width, without repeats of the header."""
    texts = pa.concat_arrays([pc.utf8_trim_whitespace(rows.flatten()), pa.array([""])])
    offsets = rows.offsets.to_numpy()
    widths = np.diff(offsets)
    if widths.max() > shape.width:
        filled = np.flatnonzero(pc.binary_length(texts))
        row_of = np.searchsorted(offsets, filled, side="right") - 1
        if (beyond := filled - offsets[row_of] >= shape.width).any():
            row = row_of[beyond][0]
            raise InputError(
                f"{file}, line {numbers[row]} has {widths[row]} cells where the table has "
                f"{shape.width}, so {quoted(texts[filled[beyond][0]].as_py())} is in no column. "
                "Correct the line: a cell that holds the separator needs quotation marks."
            )
    if len(widths) * shape.width > 16 * BLOCK_CHARACTERS + 2 * len(texts):
        raise InputError(
            f"From {file}, line {numbers[0]}, most rows have far fewer cells than the header's "
            f"{shape.width:,}. Give every row a cell for each column."
        )
    columns = np.arange(shape.width, dtype=np.int32)
    index = np.where(columns < widths[:, None], offsets[:-1, None] + columns, len(texts) - 1)
    block = RowBlock(texts, index, numbers, widths)
    if shape.header is None:
        return block
    header = [files.as_western(name) for name in shape.header]
    column = next(n for n, name in enumerate(header) if name)
    repeats = np.array(pc.equal(block.cells(column), header[column]))
    if repeats.any():
        cells = block.select(repeats).cells(range(shape.width))
        names = pa.array(header).take(np.tile(columns, repeats.sum()))
        repeats[repeats] = np.asarray(pc.equal(cells, names)).reshape(-1, shape.width).all(axis=1)
    return block.select(~repeats) if repeats.any() else block
