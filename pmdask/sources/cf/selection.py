"""Choose and order the time steps of a job, and group them into years."""

from calendar import month_name
from collections.abc import Collection, Iterable

import numpy as np

from pmdask.common import limits
from pmdask.common.arrays import Integers
from pmdask.common.settings import flag
from pmdask.errors import InputError, warn
from pmdask.extremes.timeline import UNDATED, YEAR_NUMBERS, Timeline
from pmdask.options import DAY, Options, spell
from pmdask.sources.cf.calendars import first_tick, month_starts, spell_tick, to_dates
from pmdask.sources.cf.time_axis import TimeAxis

_YEARLY_GAP = 300 * DAY
_ROUND_STEPS = 60 * np.array([5, 10, 15, 30, 60, 120, 180, 360, 720, 1440])


def select_steps(axis: TimeAxis, options: Options) -> tuple[Timeline, Integers]:
    """The timeline, and where each of its steps is stored."""
    limits.STEPS.check(len(axis.ticks), "Together the files have", "Give fewer files.")
    positions = _in_range(axis, _sorted(axis), options)
    ticks, calendar = axis.ticks[positions], axis.calendar
    gaps = np.diff(ticks)
    if calendar in (UNDATED, YEAR_NUMBERS) or not len(gaps) or np.median(gaps) >= _YEARLY_GAP:
        return _as_they_stand(axis, ticks, options), positions

    spacing = _usual_gap(gaps)
    months, starts = _months_around(ticks, calendar)
    month = months[np.searchsorted(starts, ticks, side="right") - 1]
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
    # Months differ in length, and 365 days are not quite 52 weeks: hence the allowance.
    expected = np.maximum(in_season[of_year].sum(axis=1) / spacing + 0.3, 1).astype(np.int64)
    breaks = sum(month % 12 + 1 not in season for month in season)
    timeline = Timeline(
        ticks[wanted], calendar, spacing, year.astype(np.int32), years, expected, breaks
    )
    _warn_of_other_steps(timeline)
    check_season(timeline, options, np.unique(month[wanted] % 12 + 1).tolist())
    return timeline, positions[wanted]


def runs_over_new_year(options: Options) -> bool:
    """Whether a year or season of these options ends in the calendar year after it starts."""
    season = set(options.months or range(1, 13))
    return min(season) < (options.year_start or _first_month(season))


def calendar_months(timeline: Timeline, start: int, stop: int) -> Integers:
    """The month, from 1 to 12, of each of those steps."""
    ticks = timeline.ticks[start:stop]
    months, starts = _months_around(ticks, timeline.calendar)
    return months[np.searchsorted(starts, ticks, side="right") - 1] % 12 + 1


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


def _usual_gap(gaps: Integers) -> int:
    lengths, counts = np.unique(gaps, return_counts=True)
    usual = int(lengths[counts.argmax()])
    # Times stored in single precision wander about their true step.
    near = _ROUND_STEPS[np.abs(_ROUND_STEPS / usual - 1) < 0.1]
    return int(near[0]) if usual % 60 and len(near) else usual


def _warn_of_other_steps(timeline: Timeline) -> None:
    """Find a year that is filled evenly, but at another step than the rest."""
    starts = np.searchsorted(timeline.year, np.arange(len(timeline.years) + 1))
    share = np.diff(starts) / timeline.expected
    for year in np.flatnonzero(np.abs(share - 1) > 0.4):
        if len(gaps := np.diff(timeline.ticks[starts[year] : starts[year + 1]])) >= 10:
            step = _usual_gap(gaps)
            if abs(share[year] * step / timeline.spacing - 1) < 0.15:
                warn(
                    f"The time step is {spell(timeline.spacing)} in most of the record, but "
                    f"{spell(step)} in {timeline.years[year]}. Coverage and rates are counted at "
                    "the first, which is wrong if the step really changed. If so, choose one part "
                    "with `--start` or `--end`."
                )
                return


def _sorted(axis: TimeAxis) -> Integers:
    if not len(axis.ticks):
        raise InputError(f"The {axis.dim} axis is empty. Check that the archive was written.")
    order = np.argsort(axis.ticks, kind="stable")
    repeated = np.flatnonzero(np.diff(axis.ticks[order]) == 0)
    if repeated.size:
        stamp = spell_tick(axis.ticks[order[repeated[0]]], axis.calendar)
        raise InputError(
            f"The {axis.dim} axis has duplicate stamps; the first is {stamp}. "
            "Remove the repeated steps, or the files that overlap."
        )
    return order


def _in_range(axis: TimeAxis, order: Integers, options: Options) -> Integers:
    ticks = axis.ticks[order]
    keep = np.ones(len(ticks), bool)
    if options.start:
        keep &= ticks >= first_tick(options.start, axis.calendar)
    if options.end:
        keep &= ticks < first_tick(options.end, axis.calendar, after=True)
    if not keep.any():
        first, last = (spell_tick(tick, axis.calendar) for tick in ticks[[0, -1]])
        raise InputError(
            f"`--start` and `--end` leave no time steps: the archive runs from {first} to {last}. "
            "Choose dates within that, with the start first."
        )
    return order[keep]


def _as_they_stand(axis: TimeAxis, ticks: Integers, options: Options) -> Timeline:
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
    for name in ("months", "year_start"):
        if getattr(options, name):
            held = "no dates" if undated else "one value a year, used as it stands"
            raise InputError(f"`{flag(name)}` cannot apply: the archive has {held}. Leave it out.")
    count = len(ticks)
    if undated:
        year = np.zeros(count, np.int32)
        return Timeline(ticks, UNDATED, 0, year, np.zeros(1, np.int64), np.array([count]))
    years = ticks
    if axis.calendar != YEAR_NUMBERS:
        years = np.array([date.year for date in to_dates(ticks, axis.calendar)], np.int64)
    year = np.arange(count, dtype=np.int32)
    return Timeline(ticks, axis.calendar, 0, year, years, np.ones(count, np.int64))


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
