"""Choose and order the time steps of a job, and group them into years."""

from calendar import month_name
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from pmdask.common import limits
from pmdask.common.arrays import Array, Integers
from pmdask.common.settings import flag
from pmdask.errors import InputError, warn
from pmdask.extremes.timeline import UNDATED, YEAR_NUMBERS, Restarts, Timeline
from pmdask.options import DAY, Options
from pmdask.sources.cf.calendars import first_tick, month_starts, spell_tick, to_dates
from pmdask.sources.cf.spacing import (
    YEARLY_GAP,
    PartOfDay,
    step_lengths,
    usual_gap,
    warn_of_other_steps,
)
from pmdask.sources.cf.time_axis import TimeAxis


def select_steps(axis: TimeAxis, options: Options) -> tuple[Timeline, Integers]:
    """The timeline, and where each of its steps is stored."""
    limits.STEPS.check(len(axis.ticks), "Together the files have", "Give fewer files.")
    order = _sorted(axis)
    # A step belongs to its interval, wherever its stamp lies.
    homes = np.maximum.accumulate(_homes(axis, options)[order])
    is_in_range = _in_range(homes, axis.calendar, options)
    positions, homes = order[is_in_range], homes[is_in_range]
    ticks, calendar = axis.ticks[positions], axis.calendar
    gaps = np.diff(ticks)
    if calendar in (UNDATED, YEAR_NUMBERS) or not len(gaps) or np.median(gaps) >= YEARLY_GAP:
        return _as_they_stand(axis, ticks, homes, options), positions

    spacing = usual_gap(gaps)
    months, starts = _months_around(homes, calendar)
    month = months[np.searchsorted(starts, homes, side="right") - 1]
    if axis.inside is not None:
        stamped = months[0] + np.searchsorted(starts, ticks, side="right") - 1
        _tell_of_bounds(stamped != month, "month")
    season = set(options.months or range(1, 13))
    wanted = np.isin(month % 12 + 1, list(season))
    if not wanted.any():
        raise InputError(
            f"The archive has none of the chosen months, only {_named(month % 12 + 1)}. "
            "Change `--months`."
        )
    shift = (options.year_start or _first_month(season)) - 1
    years, year = np.unique((month[wanted] - shift) // 12, return_inverse=True)
    in_season = np.diff(starts) * np.isin(months % 12 + 1, list(season))
    of_year = 12 * years[:, None] + shift + np.arange(12) - months[0]
    season_seconds = in_season[of_year].sum(axis=1)
    breaks, mean_gap = sum(month % 12 + 1 not in season for month in season), float(spacing)
    if part := PartOfDay.of(ticks, spacing):
        warn(part.caution())
        mean_gap = DAY / part.steps
        breaks += part.breaks * int(season_seconds.max()) // DAY
    # Months differ in length, and 365 days are not quite 52 weeks: hence the allowance.
    expected = np.maximum(season_seconds / mean_gap + 0.3, 1).astype(np.int64)
    lengths = step_lengths(homes, spacing, starts)
    timeline = Timeline(
        ticks=ticks[wanted],
        calendar=calendar,
        spacing=spacing,
        year=year.astype(np.int32),
        years=years,
        expected=expected,
        breaks=breaks,
        months=(month[wanted] % 12 + 1).astype(np.int8),
        lengths=None if lengths is None else lengths[wanted],
    )
    warn_of_other_steps(timeline)
    check_season(timeline, options, np.unique(month[wanted] % 12 + 1).tolist())
    if options.missing_as is not None:
        _warn_of_absent(0 if part else int((np.diff(ticks) > 1.5 * spacing).sum()))
    if options.deaccumulate:
        return _with_lead_ins(timeline, axis, order, np.flatnonzero(is_in_range)[wanted])
    return timeline, positions[wanted]


def _with_lead_ins(
    timeline: Timeline, axis: TimeAxis, order: Integers, chosen: Integers
) -> tuple[Timeline, Integers]:
    """Add the step before each season, or before the start. `chosen` are places in `order`."""
    earlier = axis.ticks[order[np.maximum(chosen - 1, 0)]]
    is_adjacent = timeline.ticks - earlier < 1.5 * timeline.spacing
    is_first = is_adjacent & (np.diff(chosen, prepend=-1) > 1)
    # Each lead-in takes its year and its month from the step that it serves.
    served = np.repeat(np.arange(len(chosen)), 1 + is_first)
    is_lead_in = np.r_[served[:-1] == served[1:], False]
    positions = order[chosen[served] - is_lead_in]
    assert timeline.months is not None
    extended = replace(
        timeline,
        ticks=axis.ticks[positions],
        year=timeline.year[served],
        months=timeline.months[served],
        lengths=None if timeline.lengths is None else timeline.lengths[served],
        is_lead_in=is_lead_in,
        restarts=None if axis.restarts is None else Restarts(axis.restarts[positions], "forecast"),
    )
    return extended, positions


def _warn_of_absent(gaps: int) -> None:
    if gaps:
        warn(
            f"The time axis has {gaps:,} gaps. `--missing-as` fills only the steps that it has, so "
            "these stay missing. To fill them too, add them to the source as missing values."
        )


def runs_over_new_year(options: Options) -> bool:
    """Whether a year or season of these options ends in the calendar year after it starts."""
    season = set(options.months or range(1, 13))
    return min(season) < (options.year_start or _first_month(season))


def check_season(timeline: Timeline, options: Options, found: Collection[int]) -> None:
    """Refuse an archive of one season that is run as if it held whole years."""
    season = options.months or range(1, 13)
    if options.sample == "values" or not found or np.ptp(timeline.ticks) <= 366 * DAY:
        return
    if timeline.spacing <= 31 * DAY and len(found) < options.min_coverage * len(season):
        first = _first_month(set(found))
        ordered = sorted(found, key=lambda month: (month - first) % 12)
        raise InputError(
            f"The archive holds only {_named(ordered)}, so no year is complete. "
            f"Use `--months {','.join(map(str, ordered))}` to treat that season as the year."
        )


def _homes(axis: TimeAxis, options: Options) -> Integers:
    """For each stored step, the tick that decides its month and year."""
    if axis.inside is None:
        return axis.ticks
    if options.deaccumulate:
        # A running total's interval reaches back to its start, but its increase comes at the end.
        return np.where(axis.inside < axis.ticks, axis.ticks - 1, axis.ticks)
    return axis.inside


def _tell_of_bounds(is_moved: Array, unit: str) -> None:
    if count := np.count_nonzero(is_moved):
        warn(
            f"{count:,} steps are stamped in another {unit} than the one that their time bounds "
            f"cover. Each counts in the {unit} of its bounds."
        )


def _sorted(axis: TimeAxis) -> Integers:
    if not len(axis.ticks):
        raise InputError(f"The {axis.dim} axis is empty. Check that the archive was written.")
    order = np.argsort(axis.ticks, kind="stable")
    if axis.used is not None:
        order = order[axis.used[order]]
    repeated = np.flatnonzero(np.diff(axis.ticks[order]) == 0)
    if repeated.size:
        stamp = spell_tick(axis.ticks[order[repeated[0]]], axis.calendar)
        raise InputError(
            f"The {axis.dim} axis has duplicate stamps; the first is {stamp}. "
            "Remove the repeated steps, or the files that overlap."
        )
    return order


def _in_range(ticks: Integers, calendar: str, options: Options) -> Array:
    keep = np.ones(len(ticks), bool)
    if options.start:
        keep &= ticks >= first_tick(options.start, calendar)
    if options.end:
        keep &= ticks < first_tick(options.end, calendar, after=True)
    if not keep.any():
        first, last = (spell_tick(tick, calendar) for tick in ticks[[0, -1]])
        raise InputError(
            f"`--start` and `--end` leave no time steps: the archive runs from {first} to {last}. "
            "Choose dates within that, with the start first."
        )
    return keep


def _as_they_stand(axis: TimeAxis, ticks: Integers, homes: Integers, options: Options) -> Timeline:
    undated = axis.calendar == UNDATED
    if undated and options.duration_dim:
        raise InputError(
            f"The {axis.dim} axis has neither dates nor years, which `--duration-dim` needs. Give "
            "it years, or units such as 'days since 1950-01-01'."
        )
    if undated and options.sample != "values":
        raise InputError(
            f"The {axis.dim} axis has neither dates nor years. Give it units such as 'days since "
            "1950-01-01', or use `--sample values` to take each value as a draw."
        )
    for name in ("months", "year_start", "deaccumulate"):
        if getattr(options, name):
            held = "no dates" if undated else "one value a year, used as it stands"
            raise InputError(f"`{flag(name)}` cannot apply: the archive has {held}. Leave it out.")
    count = len(ticks)
    if undated:
        year = np.zeros(count, np.int32)
        return Timeline(ticks, UNDATED, 0, year, np.zeros(1, np.int64), np.array([count]))
    years = ticks
    if axis.calendar != YEAR_NUMBERS:
        years = _years_of(homes, axis.calendar)
        if axis.inside is not None:
            _tell_of_bounds(years != _years_of(ticks, axis.calendar), "year")
    if options.missing_as is not None:
        _warn_of_absent(int((np.diff(years) > 1).sum()))
    year = np.arange(count, dtype=np.int32)
    return Timeline(ticks, axis.calendar, 0, year, years, np.ones(count, np.int64))


def _years_of(ticks: Integers, calendar: str) -> Integers:
    return np.array([date.year for date in to_dates(ticks, calendar)], np.int64)


def _months_around(ticks: Integers, calendar: str) -> tuple[Integers, Integers]:
    """Every month from a year before the ticks to a year after, and the edges of those months."""
    first, last = (date.year for date in to_dates(ticks[[0, -1]], calendar))
    months = np.arange(12 * (first - 1), 12 * (last + 3) + 1)
    return months[:-1], month_starts(months, calendar)


def _first_month(season: set[int]) -> int:
    """The month that starts the year: January, unless the season runs over the new year."""
    month = 13
    while {1, month - 1} <= season and len(season) < 12:
        month -= 1
    return month if month <= 12 else 1


def _named(months: Iterable[int]) -> str:
    return ", ".join(month_name[month] for month in dict.fromkeys(map(int, months)))
