"""Judge whether several columns of numbers are stations, and say so where that is a guess."""

import re
from collections import Counter
from functools import partial

import numpy as np

from pmdask.errors import InputError, suggestion
from pmdask.sources.tables import headings, numbers
from pmdask.sources.tables.content import Content
from pmdask.sources.tables.duration_columns import duration_hint
from pmdask.sources.tables.notes import Notes, listing, quoted
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.sheet import Sheet

#: Whole headings that usually are quantities. One alone proves nothing: MSL is also an airport.
_SYMBOL = re.compile(
    r"(?:high|low)(?:est)?|maxima|minima|media|median|std|count|anomaly|direction|dir"
    r"|m(?:hh|h|l|ll)w|msl|mtl|tide|surge|wdir|wspd|gst|wvht|dpd|apd|mwd|mwp|swh|hs|hm0|hmax|tp|tz"
    r"|[aw]tmp|dewp|pres|m?slp|sp|ps|rh(?:2m)?|ws(?:10m)?|wd|[uv](?:10|100)|d2m|sst|srad|vp|dayl"
    r"|(?:[hm]?h|m|[mn]?n)q|pm(?:10|25)|no2|nox|so2|o3|co2"
)
_PROSE = {"is", "are", "of", "in", "at", "the", "and", "for", "by", "from", "to", "with"}
_MONTH = re.compile(r"(?i)(?:x|m[a-z]*)?[ _]?(\d\d?)")
_FEW = 12


def are_stations(
    sheet: Sheet, content: Content, columns: list[int], options: TableOptions, var: str | None
) -> bool:
    """Whether the columns may be read as stations without `--layout wide`.

    `var` is a name that heads none of them.
    """
    names = [sheet.headings[column] for column in columns]
    if not sheet.has_header or _headed_as_quantities(names) or _are_days(content, columns, names):
        return False
    if options.stations is not None:
        # The stations file must list them, which settles the matter.
        return True
    if var and not headings.names_a_quantity(var) and (suggestion(var, names) or not _ids(names)):
        return False
    if _ids(names):
        return True
    if sheet.header_may_be_prose or (sheet.separator == " " and _PROSE & {*names}):
        return False
    symbols = sum(map(_is_symbol, names))
    return not (symbols > max(1, len(names) / 5) or (symbols and _are_unlike(sheet, columns)))


def check_stations(
    sheet: Sheet,
    content: Content,
    values: list[int],
    free: list[int],
    options: TableOptions,
    notes: Notes,
    *,
    by_year: bool,
) -> None:
    """Refuse faulty headings of stations, and report what was left out or guessed."""
    names = [sheet.headings[column] for column in values]
    if "" in names:
        raise InputError(
            f"Column {values[names.index('')] + 1} of {sheet.file} has values but no heading. "
            "Give it its station's id."
        )
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{sheet.file} has duplicate columns for station {quoted(repeated[0])}. "
            "Rename or remove one."
        )
    others = sorted({*free} - {*values})
    left_out = [sheet.headings[c] for c in others if content.filled[c] and sheet.headings[c]]
    if left_out:
        notes.add("left out", f"In {sheet.file}, {listing(left_out)} was not read as a station.")
    if options.layout == "auto" and options.stations is None and (doubt := _doubt(names, by_year)):
        guess = f"The columns {listing(names)} of {sheet.file} were read as stations."
        notes.add("wide", guess + doubt)


def _doubt(names: list[str], by_year: bool) -> str:
    """What else the columns may be, in a sentence after a space."""
    if hint := duration_hint(names):
        return hint
    settle = "`--layout wide` says that they are not."
    if _count_up(names, 24) or _count_up(names, 31):
        return f" If they are hours or days, save the table with one value a row; {settle}"
    months = sorted(int(found[1]) for found in map(_MONTH.fullmatch, names) if found)
    if by_year and months == [*range(1, 13)]:
        return f" If they are months, head them Jan to Dec; {settle}"
    if not _ids(names):
        return f" If they are different quantities, choose one with `--var`; {settle}"
    return ""


def _ids(names: list[str]) -> bool:
    """Whether most headings are numbers, hold long ones, or differ only in their numbers."""
    numbered = [name for name in map(headings.without_units, names) if re.search(r"\d", name)]
    plain = sum(bool(re.search(r"^\d+$|\d{4}", name)) for name in numbered)
    stems = Counter(re.sub(r"\d+", "", name) for name in numbered)
    return max([plain, *stems.values()]) > 0.7 * len(names)


def _headed_as_quantities(names: list[str]) -> bool:
    """Whether headings name things measured. Among many stations, one may be Snow Creek."""
    if len({headings.units(name) for name in names} - {None}) > 1 and len(names) < _FEW:
        return True
    return sum(map(headings.names_a_quantity, names)) > len(names) / 5


def _is_symbol(heading: str) -> bool:
    word = "".join(headings.words(headings.without_units(heading)))
    return bool(_SYMBOL.fullmatch(word))


def _are_unlike(sheet: Sheet, columns: list[int]) -> bool:
    """Whether most pairs of columns have no values in common, as one quantity seldom does."""
    columns = columns[:50]
    cells = sheet.sample.select(slice(2000)).cells(columns)
    readings = [numbers.parse(cells, partial(str, mark)) for mark in ("point", "comma")]
    values = min(readings, key=lambda reading: reading[1].sum())[0].reshape(-1, len(columns))
    values = values[:, np.isfinite(values).sum(axis=0) >= 10]
    if values.shape[1] < 2:
        return False
    low, high = np.nanquantile(values, [0.05, 0.95], axis=0)
    pairs = len(low) * (len(low) - 1) / 2
    return bool((low[:, None] > high).sum() > pairs / 2)


def _count_up(names: list[str], count: int) -> bool:
    found = [re.fullmatch(r"\D*(\d\d?)(?::00|\D*)", name) for name in names[: count + 1]]
    return [match and int(match[1]) for match in found] in (
        [*range(count)],
        [*range(1, count + 1)],
    )


def _are_days(content: Content, columns: list[int], names: list[str]) -> bool:
    """Whether 31 numbered columns are a month's days: only seven months in twelve fill the last."""
    for start in range(min(len(names) - 30, 50)):
        if _count_up(names[start : start + 31], 31):
            filled = content.filled[columns[start : start + 31]]
            return bool(filled[30] < 0.7 * filled[27] and filled[29] > 0.85 * filled[27])
    return False
