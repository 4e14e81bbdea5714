"""Decide what each column of a sheet is for."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pmdask.errors import InputError, suggestion
from pmdask.sources.tables import dates, headings, time_columns, wide
from pmdask.sources.tables.content import Content
from pmdask.sources.tables.duration_columns import (
    DurationColumn,
    DurationHeadings,
    Durations,
    duration_hint,
    find_durations,
    no_durations,
)
from pmdask.sources.tables.notes import Notes, listing, quoted
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.sheet import Sheet, matches
from pmdask.sources.tables.station_columns import station_columns


class Names(NamedTuple):
    """What `--var`, `--time` and `--duration-dim` say, where a table leaves a choice."""

    var: str | None = None
    time: str | None = None
    duration: str | None = None


@dataclass(frozen=True)
class Layout:
    """Column numbers by purpose. With no `station`, headings or the file's name give the ids."""

    time: dict[str, int]
    station: list[int]
    values: list[int]
    #: What the headings of the values are: "station", "year", "date", "month", "day" or
    #: "duration".
    across: str | None
    #: Columns that may describe the station, such as its latitude.
    descriptions: list[int]
    #: Columns that say, row by row, what was measured and in which units.
    element: int | None
    units: int | None
    durations: Durations | None


def find_layout(sheet: Sheet, options: TableOptions, names: Names, notes: Notes) -> Layout | None:
    """The layout of a table of values, or None for one that only lists stations."""
    content, (var, time, duration) = Content(sheet.sample, options.missing), names
    durations = find_durations(sheet, content, duration, var) if duration else None
    of_durations = durations.columns if durations else []
    roles = [headings.role(heading) for heading in sheet.headings]
    named = headings.find(var, sheet.headings) if var else None
    parts = time_columns.by_heading(sheet, content)
    parts = {c: part for c, part in parts.items() if c not in (named, *of_durations)}
    across: str | None = None
    timed: list[int] = []
    if isinstance(durations, DurationHeadings):
        across, timed = "duration", list(durations.lengths)
        # Such a table may well be called wide, but its columns are not stations.
        options = options.model_copy(update={"layout": "auto"})
    if time is None and not {"date", "year"} & {*parts.values()}:
        if not across:
            across, timed = _times_as_headings(sheet)
        is_list, is_headed = (
            {"lat", "lon"} <= {*roles} and not durations,
            across in ("year", "date"),
        )
        guessed = {} if is_headed else time_columns.by_content(sheet, content)
        guessed = {c: part for c, part in guessed.items() if c not in of_durations}
        if not across and is_list and not _has_series(content, guessed, roles):
            return None
        if not is_headed and not guessed:
            raise InputError(
                f"{sheet.file} has no column of dates or years among {listing(sheet.headings)}. "
                "Name it with `--time`, or name every column with `--columns`."
            )
        parts = {} if is_headed else parts | guessed
    if duration and not durations:
        raise no_durations(sheet, duration)
    when = time_columns.choose(sheet, content, parts, time)
    if "date" not in when and "day" not in when and not across:
        across, timed = _parts_as_headings(sheet, when)
    taken = {*parts, *when.values(), *timed, *of_durations}
    free = [column for column in range(len(roles)) if column not in taken]
    keys = of_durations if isinstance(durations, DurationColumn) else []
    station = station_columns(sheet, content, [c for c in free if c != named], when, keys, options)
    is_guess = sheet.has_header and when and options.station_column is None
    if is_guess and station and roles[station[0]] is None:
        notes.add(
            "station column",
            f"Column {quoted(sheet.headings[station[0]])} of {sheet.file} was read as station ids. "
            "Give `--station-column` to say so, or to name another.",
        )
    free = [column for column in free if column not in station]
    candidates = timed or _candidates(sheet, content, free, bool(station))
    values = timed
    if not timed:
        values, across = _values(sheet, content, candidates, bool(station), options, var, notes)
    if across == "station":
        wide.check_stations(
            sheet, content, values, free, options, notes, by_year=[*when] == ["year"]
        )
    if isinstance(durations, DurationHeadings):
        _note_other_numbers(sheet, content, durations.left_out, free, station, notes)
    rest = [c for c in free if c not in values and c not in candidates and content.filled[c]]
    element, units = (next((c for c in rest if roles[c] == r), None) for r in ("element", "units"))
    descriptions = [
        c
        for c in rest
        if roles[c] in (*headings.DESCRIBING_ROLES, "id", "station")
        or (roles[c] is None and across != "station" and not _holds_flags(content, c, station))
    ]
    return Layout(
        time_columns.narrow(sheet, when, [*station, *keys]),
        station,
        values,
        across,
        descriptions if across != "station" and sheet.has_header else [],
        element,
        units,
        durations,
    )


def heading_numbers(names: list[str]) -> pa.Array:
    """Headings without the word that programs put before a number, as in X1950 and day_1."""
    return pa.array(
        [re.sub(r"(?i)^(x|y|yr|year|d|day|dia|value|m|month)[ _]?(?=\d)", "", n) for n in names]
    )


def _holds_flags(content: Content, column: int, station: list[int]) -> bool:
    """Whether a column has a letter or two on only some of a station's rows."""
    is_short = content.filled[column] < content.rows and content.mostly(column, r"\D{1,2}")
    return bool(is_short) and content.variety(column, *station) > content.variety(*station)


def _has_series(content: Content, times: dict[int, str], roles: list[str | None]) -> bool:
    """Whether positions repeat. A list of stations may have dates too, but one row a place."""
    return (
        bool(times) and 2 * content.variety(roles.index("lat"), roles.index("lon")) <= content.rows
    )


def _times_as_headings(sheet: Sheet) -> tuple[str | None, list[int]]:
    names = heading_numbers(sheet.headings)
    for across, pattern in (("year", r"[12]\d{3}"), ("date", dates.DATE)):
        found = matches(names, pattern)
        if sheet.has_header and found.sum() > 1:
            # A mistyped heading among them is a time to complain of, not a column to pass over.
            found |= matches(names, r"\d.*")
            return across, found.nonzero()[0].tolist()
    return None, []


def _parts_as_headings(sheet: Sheet, when: dict[str, int]) -> tuple[str | None, list[int]]:
    """Find the columns of a table with one for each month of a year, or each day of a month."""
    if not sheet.has_header or "year" not in when:
        return None, []
    names = pa.array(sheet.headings)
    if "month" in when:
        across, count = "day", 31
        numbers = dates.whole_numbers(heading_numbers(sheet.headings))
    else:
        across, count = "month", 12
        # Stations may be numbered 1 to 12, so months count only by name.
        numbers = np.where(dates.whole_numbers(names) < 0, dates.months(names), 0)
    if sorted(numbers[numbers > 0]) != list(range(1, count + 1)):
        return None, []
    return across, (numbers > 0).nonzero()[0].tolist()


def _candidates(sheet: Sheet, content: Content, free: list[int], has_station: bool) -> list[int]:
    """The columns that may hold values."""
    found = []
    for column in free:
        heading = sheet.headings[column]
        role = headings.role(heading)
        if not content.is_numeric[column]:
            # An empty column may be a station, or a quantity, whose record starts further down.
            may_fill = sheet.has_header and not content.filled[column]
            is_faulty = _is_value(heading) and content.mostly(column, r"[^\pL]*\d.*")
            wanted = role is None and (may_fill or is_faulty)
        elif role in (*headings.DESCRIBING_ROLES, "id", "station"):
            varies = not has_station and content.variety(column) > 1
            wanted = varies and not content.numbers_the_rows(column)
        elif role == "counter":
            wanted = not heading and column > 0
        else:
            wanted = role not in ("remark", "element")
        if wanted:
            found.append(column)
    likely = [c for c in found if content.filled[c] or headings.names_a_quantity(sheet.headings[c])]
    return likely if len(likely) == 1 and _is_value(sheet.headings[likely[0]]) else found


def _is_value(heading: str) -> bool:
    return headings.names_a_quantity(heading) or headings.units(heading) is not None


def _values(
    sheet: Sheet,
    content: Content,
    candidates: list[int],
    has_station: bool,
    options: TableOptions,
    var: str | None,
    notes: Notes,
) -> tuple[list[int], str | None]:
    names = [sheet.headings[column] for column in candidates]
    if options.layout == "wide" and not has_station and candidates:
        return candidates, "station"
    if var and (column := headings.find(var, sheet.headings)) is not None:
        candidates, names = [column], [sheet.headings[column]]
        var = None
    if not candidates:
        raise InputError(
            f"{sheet.file} has no column of numbers among {listing(sheet.headings)}. "
            "Name the column of values with `--var`."
        )
    if len(candidates) == 1:
        is_station = not has_station and re.fullmatch(r"[A-Za-z]{0,4}\d{4,}\w*", names[0])
        if var and var != "value" and "element" not in map(headings.role, sheet.headings):
            _check_new_name(sheet, names[0], var, bool(is_station), notes)
        return candidates, "station" if is_station else None
    may_be_wide = options.layout == "auto" and not has_station
    if may_be_wide and wide.are_stations(sheet, content, candidates, options, var):
        sums = matches(pa.array(names), headings.SUMMARY)
        return [c for c, is_sum in zip(candidates, sums, strict=True) if not is_sum], "station"
    unknown = f"no column {quoted(var)}, and " if var else ""
    raise InputError(
        f"{sheet.file} has {unknown}several value columns: {listing(names, 20)}. "
        "Choose one with `--var`"
        + (", or give `--layout wide` if each is a station." if may_be_wide else ".")
        + ("" if has_station else " If one holds station ids, name it with `--station-column`.")
        + ("" if sheet.has_header else " With no header they are numbered; `--columns` names them.")
        + (" Its header is a comment; `--columns` replaces it." * sheet.header_may_be_prose)
        + duration_hint(names)
        + (suggestion(var, names) if var else "")
    )


def _check_new_name(sheet: Sheet, heading: str, var: str, is_station: bool, notes: Notes) -> None:
    """A `--var` that heads no column may name the only values, if their heading does not."""
    if not sheet.has_header or not heading:
        return
    is_slip = not headings.names_a_quantity(var) and (suggestion(var, [heading]) or not is_station)
    if is_slip or _is_value(heading):
        sheet.column(var, "--var")
    if not is_station:
        message = f"{sheet.file} has no column {quoted(var)}, so {quoted(heading)} takes that name."
        notes.add("renamed", message)


def _note_other_numbers(
    sheet: Sheet,
    content: Content,
    left_out: list[int],
    free: list[int],
    station: list[int],
    notes: Notes,
) -> None:
    """Beside a column for each duration, one that varies at a station may be meant as another."""
    stations = content.variety(*station)
    others = [
        column
        for column in _candidates(sheet, content, free, True)
        # An empty column's values may start further down.
        if content.variety(column, *station) > stations or not content.filled[column]
    ]
    if names := [sheet.headings[column] for column in sorted([*left_out, *others])]:
        notes.add("left out", f"In {sheet.file}, {listing(names)} was not read as a duration.")
