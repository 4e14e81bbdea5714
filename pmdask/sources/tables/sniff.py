"""Find a text table's separator, header and first row of data, from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from statistics import fmean

from pmdask.sources.tables import dates
from pmdask.sources.tables.headings import DESCRIBING_ROLES, TIME_ROLES, role

#: The separators, in order of preference. A space stands for any run of spaces and tabs.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
#: A comment, or the fence or rule of a table copied from a page.
COMMENT = r"""\s*"?(?:#(?:[^Nn]|[Nn][^/]|$)|%|//|!|```|[-=|+: ]*[-=]{3}[-=|+: ]*$)"""
#: A row that starts with a spreadsheet's error is no comment.
ERROR_CELL = r'\s*"?#(?:DIV/0|VALUE|REF)!'
END_COMMENT = r"(\d)[ \t]+# [^,;\t\n\"]*$"
_COMMENT = re.compile(COMMENT)
_DATE = re.compile(dates.DATE, re.IGNORECASE)
_YEAR = re.compile(r"(1[6-9]|2[0-2])\d\d([.,]0*|[-/]\d\d|[-/]\d{4})?")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?")
_NUMBER = re.compile(r"[-+−]?(\d+([.,' ]\d{3})*([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_DESCRIPTIONS = (*DESCRIBING_ROLES, "station", "id", "units")
_SAMPLE_ROWS = 30
_HEADER_ROLES = (*TIME_ROLES, "station", "id", "name", "lat", "lon")


@dataclass(frozen=True)
class Shape:
    """Where the table lies in a file. The counts are of lines, from the top."""

    separator: str
    width: int
    header: list[str] | None
    subheadings: list[list[str]]
    lines_before_data: int
    #: The number of a line just above the data that may be a damaged row of it.
    suspect_line: int | None = None
    header_may_be_prose: bool = False


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    is_comment: bool

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        """The width without blank cells at the end."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)


def sniff(lines: list[str], separator: str | None = None) -> Shape | None:
    """The shape of the table that starts with `lines`, if they hold one."""
    separator = separator or _separator(lines)
    rows = _rows(lines, separator)
    plain = [row for row in rows if not row.is_comment and len(row.cells) > 1]
    typed = [row for row in plain[-_SAMPLE_ROWS:] if any(map(_is_typed, row.cells))] or plain
    if not typed:
        return None
    if len(plain) == 1 and role(plain[0].cells[0]) in _HEADER_ROLES:
        return Shape(separator, len(plain[0].cells), plain[0].cells, [], len(lines))
    width = Counter(len(row.cells) for row in reversed(typed)).most_common(1)[0][0]
    profile = _Profile([row for row in typed if len(row.cells) == width])
    body = _first_run(plain, profile)
    above = [row for row in rows if body is None or row.line < body.line]
    header = _header(above, profile)
    if header is not None and profile.has_headings(header):
        # Joined files repeat their header.
        header = next(row for row in above if row.cells == header.cells)
    elif early := next(filter(profile.is_whole_data, above), None):
        body, above = early, above[: above.index(early)]
        header = _header(above, profile)
    if header is None or _is_metadata(above[above.index(header) :], profile):
        if body is None:
            return None
        # A faulty first row is data to complain of, not a title to pass over.
        while above and len(above[-1].cells) == width and profile.is_near_data(above[-1]):
            body = above.pop()
        return Shape(separator, width, None, [], body.line, _suspect(rows, body.line))
    below = [row for row in rows if row.line > header.line and not row.is_comment]
    subheadings = []
    while below and below[0] is not body and profile.is_subheading(below[0]):
        subheadings.append(below.pop(0).cells)
    names = _aligned(header.cells, profile, separator)
    start = below[0].line if below else len(lines)
    # A header in a comment is the last of the comments, or has only its units under it.
    under = [row for row in rows if header.line < row.line < start and row.is_comment]
    is_amid_prose = any(len(row.cells) not in (1, len(header.cells)) for row in under)
    is_prose = header.is_comment and separator == " " and is_amid_prose
    return Shape(separator, len(names), names, subheadings, start, _suspect(rows, start), is_prose)


def reader(lines: list[str], separator: str) -> "csv._reader":  # type: ignore[name-defined]
    """Split lines that may hold quoted cells."""
    if separator == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _is_comment(line: str) -> bool:
    # Its start settles it, and on a long run of spaces the pattern would take hours.
    start = line.lstrip()[:400]
    return bool(_COMMENT.match(start)) and not re.match(ERROR_CELL, start)


def _is_typed(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _DATE.fullmatch(cell) or _CLOCK.fullmatch(cell))


def _split(lines: list[str], separator: str) -> list[str]:
    if '"' not in lines[0]:
        return [cell.strip() for cell in lines[0].split(None if separator == " " else separator)]
    try:
        return [cell.strip() for cell in next(reader(lines, separator), [])]
    except csv.Error:
        return []


def _separator(lines: list[str]) -> str:
    """The separator that leaves the most text in numbers and dates."""
    if lines and (declared := re.match(r'"?sep=([\t;|,])', lines[0])):
        return declared[1]
    texts = [line for line in lines if re.search(r"\w", line) and not _is_comment(line)]
    last = [re.sub(END_COMMENT, r"\1", line[:400]) for line in texts[-_SAMPLE_ROWS:]]

    def score(separator: str) -> tuple[int, bool]:
        rows = [row for line in last if len(row := _split([line], separator)) > 1]
        typed = sum(len(cell) for row in rows for cell in row if _is_typed(cell))
        parts_every_line = len(rows) == len(last) and len({*map(len, rows)}) == 1
        # Spaces also part the words and numbers of a name, so they need a clear lead.
        weight = (2 if separator == " " else 3) * (3 if parts_every_line else 1)
        return weight * typed, 2 * len(rows) > len(last)

    best = max(SEPARATORS, key=score)
    return " " if best == "\t" and _also_has_spaces(texts, last) else best


def _also_has_spaces(lines: list[str], last: list[str]) -> bool:
    """Whether spaces part some columns of a table with tabs, or all the names in its header."""
    if not last or len(words := last[-1].split()) < 3:
        return False
    cells = _split(last[-1:], "\t")
    for line in lines:
        if "\t" in line and any(role(c) in _HEADER_ROLES for c in _split([line[:400]], "\t")):
            return False
    is_full = all(len(line.split()) == len(words) for line in last if "\t" in line)
    runs = [cell.split() for cell in cells if not _is_typed(cell)]
    if any(len(run) > 1 and all(map(_NUMBER.fullmatch, run)) for run in runs):
        return is_full
    names = (line.split() for line in lines if "\t" not in line)
    return is_full and any(len(n) == len(words) and role(n[0]) in _HEADER_ROLES for n in names)


def _rows(lines: list[str], separator: str) -> list[_Row]:
    rows, number = [], 0
    while number < len(lines):
        line, span = re.sub(END_COMMENT, r"\1", lines[number]), 1
        if is_comment := _is_comment(line):
            line = line.lstrip("#%/! \t")
        elif line.count('"') % 2:
            # A quoted cell may hold line breaks, but a title may also hold one stray quote.
            following = enumerate(lines[number + 1 : number + 4], 2)
            span = next((n for n, text in following if text.count('"') % 2), 1)
            if not any("\n" in cell for cell in _split(lines[number : number + span], separator)):
                span = 1
        cells = _split([line, *lines[number + 1 : number + span]], separator)
        if any(cells):
            rows.append(_Row(number, cells, is_comment))
        number += span
    return rows


class _Profile:
    """What the rows of data look like."""

    def __init__(self, rows: list[_Row]) -> None:
        self.last = rows[-1]
        self.width = len(self.last.cells)
        self.filled = max(row.filled for row in rows[len(rows) // 2 :])
        # The time column of a wide table is near one edge.
        self.edges = [c for c in range(self.width) if c < 20 or c >= self.width - 3]

        def mostly(test: re.Pattern[str]) -> list[int]:
            # In a short table, rows that are not data may outnumber those that are.
            hits = {c: [bool(test.fullmatch(row.cells[c])) for row in rows] for c in self.edges}
            return [c for c in hits if fmean(hits[c]) >= 0.6 or fmean(hits[c][-3:]) >= 0.6]

        self.numeric = mostly(_NUMBER)
        self.time = next(iter(mostly(_DATE) or mostly(_YEAR)), None)

    def has_headings(self, row: _Row) -> bool:
        return any(
            role(row.cell(c)) in _HEADER_ROLES and role(self.last.cells[c]) not in _HEADER_ROLES
            for c in self.edges
        )

    def lines_up_with(self, row: _Row) -> bool:
        """Whether no word such as Date stands over another column than that of the dates."""
        if self.time is None or role(row.cell(self.time)) in TIME_ROLES:
            return True
        return not any(
            role(row.cell(c)) in ("date", "time") for c in self.edges if c > self.time + 1
        )

    def is_data(self, row: _Row) -> bool:
        if self.has_headings(row):
            return False
        if self.time is not None:
            return bool(
                _DATE.fullmatch(row.cell(self.time)) or _YEAR.fullmatch(row.cell(self.time))
            )
        found = sum(_is_typed(row.cell(column)) for column in self.numeric)
        return 2 * found > len(self.numeric) and bool(row.cells[0])

    def is_whole_data(self, row: _Row) -> bool:
        is_whole = len(row.cells) == self.width and not row.is_comment and self.is_data(row)
        return is_whole and sum(map(_is_typed, row.cells)) > 1

    def is_near_data(self, row: _Row) -> bool:
        return not row.is_comment and row.cell(self.time or 0)[:1].isdigit()

    def is_subheading(self, row: _Row) -> bool:
        if self.time is None:
            return bool(self.numeric) and not any(re.search(r"\d", cell) for cell in row.cells)
        if role(row.cell(self.time)) in _DESCRIPTIONS:
            return True
        return not any(cell != "1" and _is_typed(cell) for cell in row.cells)


def _first_run(rows: list[_Row], profile: _Profile) -> _Row | None:
    """The first of three rows of data in a row; one alone may be a line such as "From,1950"."""
    for start, row in enumerate(rows):
        if all(map(profile.is_data, rows[start : start + 3])):
            return row
    return next(filter(profile.is_data, rows), None)


def _header(above: list[_Row], profile: _Profile) -> _Row | None:
    def rank(row: _Row) -> tuple[int, ...]:
        roles = [role(row.cell(column)) for column in profile.edges if row.cell(column)]
        over_time = role(row.cell(profile.time)) if profile.time is not None else None
        return (
            row.filled >= profile.filled,
            over_time in TIME_ROLES and not any(map(_DATE.fullmatch, row.cells[:20])),
            len({*roles} & {*TIME_ROLES, "station", "id"}),
            not row.is_comment,
            over_time not in _DESCRIPTIONS,
            len({*roles} & {*_HEADER_ROLES}),
            sum(map(bool, row.cells)),
            row.line,
        )

    def could_be(row: _Row) -> bool:
        if profile.is_data(row) or row.filled < 2:
            return False
        if row.is_comment or row not in above[-3:]:
            fits = profile.filled - 1 <= row.filled <= profile.width + 1
            is_in_place = fits and profile.lines_up_with(row)
            return profile.has_headings(row) and (is_in_place or not row.is_comment)
        if profile.has_headings(row):
            return True
        return profile.filled - 1 <= row.filled <= profile.width and not profile.is_near_data(row)

    return max(filter(could_be, above), key=rank, default=None)


def _suspect(rows: list[_Row], start: int) -> int | None:
    """The line above the data if it may be a damaged row: it has no words and no blank corner."""
    last = next((row for row in reversed(rows) if row.line < start), None)
    if last is None or not last.cells[0] or any(role(cell) for cell in last.cells[:3] if cell):
        return None
    text = "".join(last.cells[:3])
    is_suspect = sum(map(str.isalpha, text)) < 3 and sum(map(str.isdigit, text)) > 1
    return last.line + 1 if is_suspect else None


def _is_metadata(rows: list[_Row], profile: _Profile) -> bool:
    """Whether a seeming header and the rows under it are only lines such as "station,id,12"."""
    first, *others = (rows[0], *(row for row in rows[1:] if not row.is_comment))
    if profile.time is None or role(first.cell(profile.time)) in TIME_ROLES:
        return False
    labels = [row.cell(profile.time) for row in others if not profile.is_subheading(row)]
    has_facts = role(first.cells[0]) in _DESCRIPTIONS or any(map(_DATE.fullmatch, first.cells))
    return has_facts and profile.time == 0 and bool(labels) and all(t[:1].isalpha() for t in labels)


def _aligned(names: list[str], profile: _Profile, separator: str) -> list[str]:
    """The header, with one name a column: units join their name, and a lacking name is added."""
    if separator == " " and len(names) > profile.width:
        names = re.split(r" (?![\[(])", " ".join(names))
    if len(names) != profile.width - 1 or profile.filled != profile.width:
        return names
    cells = profile.last.cells
    if separator == " " and profile.time is not None:
        after = profile.time + 1
        if after < len(cells) and _CLOCK.fullmatch(cells[after]):
            return [*names[:after], "hour", *names[after:]]
    # R writes row names under no heading. With commas, the extra cell may be a decimal part.
    if profile.time and role(names[profile.time - 1]) in TIME_ROLES:
        return ["", *names]
    return names
