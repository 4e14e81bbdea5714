"""An agency's file as numbered lines, in sections that each start with a header."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmdask.sources.tables import files
from pmdask.sources.tables.agencies.given import AgencyFile, key

_PIECE_CHARACTERS = 2**21
#: A spreadsheet may quote a line, and pads it with separators.
_PADDING = ' \t,;|"'
_SEPARATORS = "\t;,|"


@dataclass(frozen=True)
class Lines:
    texts: pa.Array
    numbers: np.ndarray

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[tuple[int, str]]:
        return zip(self.numbers.tolist(), self.texts.to_pylist(), strict=True)

    def containing(self, pattern: str) -> np.ndarray:
        return np.asarray(pc.match_substring_regex(self.texts, pattern, ignore_case=True))

    def select(self, rows: np.ndarray) -> "Lines":
        return Lines(self.texts.filter(rows), self.numbers[rows])


@dataclass(frozen=True)
class Section:
    """Consecutive rows under one header. A long table comes as several of these."""

    #: The comments, and all else above the first header, since the previous section.
    remarks: list[str]
    header: list[str]
    separator: str
    rows: Lines

    def column(self, *names: str) -> int | None:
        """The column with the first of these names that the header has."""
        keys = list(map(key, self.header))
        return next((keys.index(key(name)) for name in names if key(name) in keys), None)


def read_lines(given: AgencyFile) -> Iterator[Lines]:
    """The lines that are not blank, in blocks."""
    lines_read = 0
    for piece in files.read_text(given.file, given.options.encoding, _PIECE_CHARACTERS):
        whole = pa.array([files.as_western(piece).removesuffix("\n")])
        texts = pc.split_pattern(whole, "\n").flatten()
        lines = Lines(texts, np.arange(len(texts)) + lines_read + 1)
        lines_read += len(texts)
        # Only the last piece can lack its line end.
        if not piece.endswith("\n"):
            _note_if_cut(given, texts[-30:].to_pylist(), lines_read)
        yield lines.select(lines.containing(rf"[^\s{_PADDING}]"))


def read_sections(given: AgencyFile, header: str) -> Iterator[Section]:
    """The rows under each line that matches the pattern `header`, without the comments."""
    section = None
    remarks: list[str] = []
    for lines in read_lines(given):
        is_header, is_comment = lines.containing(header), lines.containing(r'^\s*"?#')
        # A row may start with a spreadsheet's error, such as #N/A.
        is_comment = is_comment & ~lines.containing(r'^\s*"?#(N/A|[A-Z/0]+[!?])')
        starts = np.flatnonzero(is_header).tolist()
        for start, stop in zip([-1, *starts], [*starts, len(lines)], strict=True):
            if start >= 0:
                text = lines.texts[start].as_py()
                separator = separator_of(text)
                section = Section([], split(text, separator), separator, lines)
            part = Lines(lines.texts[start + 1 : stop], lines.numbers[start + 1 : stop])
            is_remark = is_comment[start + 1 : stop] | (section is None)
            below = [unpadded(text) for _, text in part.select(is_remark)]
            if section is None or is_remark.all():
                remarks += below
            else:
                yield replace(section, remarks=remarks + below, rows=part.select(~is_remark))
                remarks = []
    if section is None:
        raise given.fault("lacks the line that heads its values")


def separator_of(line: str) -> str:
    """A tab, semicolon, comma or bar, whichever comes first in that list. Otherwise a space."""
    return next((mark for mark in _SEPARATORS if mark in line.strip()), " ")


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def unpadded(line: str) -> str:
    return line.strip(_PADDING)


def stated(remarks: list[str], pattern: str) -> str | None:
    """The first group of `pattern`, in the first remark that has it."""
    found = (re.search(pattern, remark, re.IGNORECASE) for remark in remarks)
    return next((unpadded(match[1]) for match in found if match), None)


def _note_if_cut(given: AgencyFile, last_lines: list[str], number: int) -> None:
    """A number that is cut short still reads as a number, so only the line's length can tell."""
    *rows, last = last_lines
    lengths = [len(row) for row in rows if row[:1] == last[:1]][-5:]
    if re.search(r"\d[.,]?$", last) and len(last) < min(lengths, default=0):
        given.notes.add(
            "cut",
            f"{given.place(number)} is shorter than those above, and has no line end. Check that "
            "the file is whole.",
            1,
        )
