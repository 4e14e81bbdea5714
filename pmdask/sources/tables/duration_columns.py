"""Find the durations of a table of maxima, in one column or in the headings, and read them."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pmdask.errors import InputError, suggestion
from pmdask.options import spell
from pmdask.sources.cf.durations import (
    FRACTION,
    compound_seconds,
    label_seconds,
    split_name,
    unit_seconds,
    whole_seconds,
    with_plain_fractions,
)
from pmdask.sources.tables import headings
from pmdask.sources.tables.content import Content
from pmdask.sources.tables.notes import listing, quoted
from pmdask.sources.tables.sheet import RowBlock, Sheet, distinct

#: A number and the word after it, as in "rain_5min", "24 (h)" or R's "X5.min". The "3/24" of
#: "m3/24h" is no fraction.
_LENGTH = re.compile(
    rf"(?:^X(?=\d))?(?P<number>(?<!m){FRACTION}|\d+(?:[.,]\d+)?)[\s_.-]*"
    r"(?:[\[(](?P<bracketed>[a-z]+)[\])]|(?P<word>[a-z]*))",
    re.I,
)
_WORD = re.compile(r"[^\W_]+")
#: No duration in a heading takes more characters than this.
_LONGEST_LABEL = 40
_NAME_AND_UNIT = re.compile(
    r"(?i)(.*?)[\s_.,/-]*(?:(?<![a-z])in[ _])?[\[(]?(?<![a-z])([a-z]+)[\]).]*"
)
#: Beside a duration's values may stand columns with these roles, as in 1h_flag or date_1h.
_ASIDES = ("remark", "date", "time", "day", "doy", "hour")
_EMPTY_BRACKETS = re.compile(r"[\[(]\s*[\])]")
_USUAL_HEADING = re.compile(r"dur|duration|duree|dauer(stufe)?|duracion|durata|duracao|duur")


@dataclass(frozen=True)
class DurationColumn:
    """A column that gives each row's duration."""

    column: int
    #: The seconds in the unit of a bare number, if that is known.
    unit: float | None

    @property
    def columns(self) -> list[int]:
        return [self.column]

    def read(self, sheet: Sheet, block: RowBlock) -> np.ndarray:
        """The seconds of each row, as (row, 1)."""
        texts, places = distinct(block.cells(self.column))
        lengths = []
        for number, text in enumerate(texts.to_pylist()):
            if (length := whole_seconds(label_seconds(text, self.unit))) is None:
                place = sheet.place(block.lines[places == number][0])
                raise _fault(place, text, self.unit, sheet.headings[self.column])
            lengths.append(length)
        return np.asarray(np.array(lengths)[places, None])


@dataclass(frozen=True)
class DurationHeadings:
    """One column of values for each duration."""

    #: The seconds of each of those columns.
    lengths: dict[int, int]
    #: What their headings say beside the duration, such as "depth (mm)".
    stem: str
    #: All the columns that name a duration. Some may hold dates, flags or another quantity.
    columns: list[int]
    #: Those of them that hold numbers, and that the user may have expected to be read.
    left_out: list[int]

    def read(self, sheet: Sheet, block: RowBlock) -> np.ndarray:
        """The seconds of each column of values, as (1, column)."""
        return np.array([list(self.lengths.values())])


Durations = DurationColumn | DurationHeadings


def find_durations(sheet: Sheet, content: Content, given: str, var: str | None) -> Durations | None:
    """Find what `--duration-dim` means in this sheet. A list of stations has no durations."""
    name, told = split_name(given, sheet.headings)
    unit = unit_seconds(told)
    if told and not unit:
        raise InputError(
            f"`--duration-dim` cannot end in {told!r}. For a table, give only a unit after the "
            "colon: s, min, h or D. `--columns` can give the columns other headings."
        )
    column = headings.find(name, sheet.headings)
    if column is None:
        column = headings.find(name, [_split_unit(heading)[0] for heading in sheet.headings])
    if column is None:
        return _in_headings(sheet, content, name, unit, var)
    below = (row[column].strip("[]() ") for row in sheet.subheadings if column < len(row))
    own = sheet.time_units.get(column) or _split_unit(sheet.headings[column])[1]
    own = own or next(filter(None, map(unit_seconds, below)), None)
    if unit and own and unit != own:
        raise InputError(
            f"Column {quoted(sheet.headings[column])} of {sheet.file} has its own unit, which "
            f"{told} contradicts. Give `--duration-dim {name}`, or correct the table."
        )
    return DurationColumn(column, unit or own)


def no_durations(sheet: Sheet, given: str) -> InputError:
    name, _ = split_name(given, sheet.headings)
    return InputError(
        f"{sheet.file} has no column {quoted(name)}, and no headings such as 5min or 24 hr. Give "
        f"`--duration-dim` one of {listing(list(filter(None, sheet.headings)))}, or name every "
        "column with `--columns`." + suggestion(name, sheet.headings)
    )


def duration_hint(names: list[str]) -> str:
    """Point to `--duration-dim`, if these headings look like those of maxima by duration."""
    for name in names:
        if _USUAL_HEADING.fullmatch("".join(headings.words(bare := _split_unit(name)[0]))):
            return f" For maxima by duration, give `--duration-dim {bare}`."
    if len(names) > 1 and all(_split_length(name, None) for name in names):
        return " If each column is a duration, give `--duration-dim duration`."
    return ""


def _split_unit(heading: str) -> tuple[str, float | None]:
    """Divide a heading such as "duration_min" or "duration (h)" into its name and its unit."""
    # A heading of one letter, such as d, is a symbol and no unit.
    match = (
        _NAME_AND_UNIT.fullmatch(unicodedata.normalize("NFKC", heading))
        if len(heading) > 1
        else None
    )
    unit = unit_seconds(match[2]) if match else None
    return (match[1] or heading, unit) if match and unit else (heading, None)


def _split_length(heading: str, unit: float | None) -> tuple[str, float] | None:
    """Divide a heading such as "rain_5min (mm)" into the rest of it and its seconds."""
    if (length := label_seconds(heading, unit)) is not None:
        return "", length
    heading = with_plain_fractions(heading)
    for match in _LENGTH.finditer(heading):
        length, end = _compound_at(heading, match.start("number")) or _simple_length(match, unit)
        if length is not None:
            rest = f"{heading[: match.start()].rstrip('_.-')} {heading[end:].lstrip('_.-')}"
            return " ".join(_EMPTY_BRACKETS.sub("", rest).split()), length
    return None


def _compound_at(heading: str, start: int) -> tuple[float, int] | None:
    """The seconds in the longest label such as "1 h 30 min" that starts there, and its end."""
    for word in reversed(list(_WORD.finditer(heading, start, start + _LONGEST_LABEL))):
        if (length := compound_seconds(heading[start : word.end()])) is not None:
            return length, word.end()
    return None


def _simple_length(match: re.Match[str], unit: float | None) -> tuple[float | None, int]:
    word, end = match["bracketed"] or match["word"], match.end()
    if match["bracketed"] and not unit_seconds(word):
        # The brackets hold the units of the values.
        word, end = "", match.end("number")
    return label_seconds(match["number"] + word, unit), end


def _in_headings(
    sheet: Sheet, content: Content, name: str, unit: float | None, var: str | None
) -> DurationHeadings | None:
    names = sheet.headings if sheet.has_header else []
    split = {
        column: found
        for column, heading in enumerate(names)
        if headings.role(heading) in (None, "remark") and (found := _split_length(heading, unit))
    }
    for column, heading in enumerate(names):
        # A mistyped duration is one to complain of, not a column to pass over.
        if column not in split and re.match(r"X?\d", heading):
            raise _fault(f"The header of {sheet.file}", heading, unit, name)
    quantities = {
        column: (stem, length)
        for column, (stem, length) in split.items()
        if headings.role(stem) not in _ASIDES and not (stem and content.holds_dates(column))
    }
    if not (columns := _of_one_kind(sheet, quantities, var)):
        return None
    lengths: dict[int, int] = {}
    for column in columns:
        if (length := whole_seconds(split[column][1])) is None:
            raise _fault(f"The header of {sheet.file}", names[column], unit, name)
        if twins := [names[other] for other in lengths if lengths[other] == length]:
            raise InputError(
                f"{sheet.file} has two columns for the duration {spell(length)}: "
                f"{listing([*twins, names[column]])}. Correct or remove one."
            )
        lengths[column] = length
    # `--var` sets aside the other quantities, but no duration that only they have.
    covered = set(lengths.values()) if var else set()
    left_out = [
        column
        for column, (_, length) in quantities.items()
        if column not in lengths and whole_seconds(length) not in covered
        if content.is_numeric[column] or not content.filled[column]
    ]
    return DurationHeadings(lengths, split[columns[0]][0], list(split), left_out)


def _of_one_kind(sheet: Sheet, split: dict[int, tuple[str, float]], var: str | None) -> list[int]:
    """Of the columns that name a duration, choose those of the one quantity."""
    kinds: dict[str, list[int]] = defaultdict(list)
    for column, (stem, _) in split.items():
        kinds[" ".join(headings.words(stem))].append(column)
    groups = list(kinds.values())
    stems = [split[columns[0]][0] for columns in groups]
    if var and (chosen := headings.find(var, stems)) is not None:
        return groups[chosen]
    if len(groups) < 2:
        return groups[0] if groups else []
    plain = {split[column][1] for column in kinds.get("", ())}
    if not var and plain == {length for _, length in split.values()}:
        return kinds[""]
    raise InputError(
        f"{sheet.file} has columns of several kinds by duration: "
        f"{listing([sheet.headings[columns[0]] for columns in groups])}. Choose one with `--var`, "
        "by the words beside the duration, or give them like headings with `--columns`."
    )


def _fault(place: str, text: str, unit: float | None, name: str) -> InputError:
    if not text:
        return InputError(f"{place} has no duration. Fill it in on every row.")
    if unit is None and label_seconds(text) is None and label_seconds(text.lstrip("X"), 60):
        return InputError(
            f"{place} has the duration {quoted(text)}, with no clear unit of time. Give the unit "
            f"after the name, as in `--duration-dim {name}:min` (or s, h or D)."
        )
    return InputError(
        f"{place} has {quoted(text)}, which is not a positive length of time such as 5min or "
        "24 hr. Correct it, or remove it."
    )
