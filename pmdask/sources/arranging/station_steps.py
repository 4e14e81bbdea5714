"""Put the readings of stations, each with its own times, on one time axis."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pmdask.common.arrays import Integers
from pmdask.errors import InputError
from pmdask.extremes.timeline import UNDATED, YEAR_NUMBERS
from pmdask.options import DAY, spell
from pmdask.sources.cf.calendars import month_starts, spell_tick, to_dates
from pmdask.sources.cf.spacing import YEAR_STARTS, YEARLY_GAP

_ROUND_STEPS = 60 * np.array([1, 5, 6, 10, 15, 30, 60, 120, 180, 360, 720, 1440])
_MONTHLY_GAPS = (28 * DAY, 31 * DAY)


class SharedSteps(NamedTuple):
    #: For each reading, the stamp of its step.
    ticks: Integers
    calendar: str
    #: What the stations have one of in each step, if their own stamps were given up.
    interval: str | None = None


def shared_steps(
    station: Integers, ticks: Integers, homes: Integers, calendar: str, named: Callable[[int], str]
) -> SharedSteps:
    """Keep the stamps if they make one regular axis, or else give each interval one stamp.

    The readings are in order of station and then of time. `homes` are ticks within their steps,
    and `named` gives a station's name in a message.
    """
    is_same_station = np.diff(station) == 0

    def first_clash(labels: Integers) -> int | None:
        clashes = np.flatnonzero(is_same_station & (np.diff(labels) == 0))
        return int(clashes[np.argmin(ticks[clashes])]) if len(clashes) else None

    if (at := first_clash(ticks)) is not None:
        raise InputError(
            f"{named(station[at])} has duplicate stamps; the first is "
            f"{spell_tick(ticks[at], calendar)}. Remove the repeated readings."
        )
    own_gaps = np.diff(ticks)[is_same_station]
    if calendar in (UNDATED, YEAR_NUMBERS) or not len(own_gaps):
        return SharedSteps(ticks, calendar)
    gap = float(np.median(own_gaps))
    # Gauges read at 7:00 and at 9:00 would make a step of two hours, nearly all of it missing.
    joint_gaps = np.diff(np.unique(ticks)).astype(np.int64)
    if np.quantile(joint_gaps, 0.25) > 0.9 * min(gap, YEARLY_GAP):
        return SharedSteps(ticks, calendar)
    tried = None
    for steps in _intervals(homes, gap, calendar):
        if (at := first_clash(steps.ticks)) is None:
            return steps
        tried = tried or (steps.interval, at)
    if tried is None or (joint_gaps % max(int(gap), 1) == 0).all():
        return SharedSteps(ticks, calendar)
    interval, at = tried
    first, second = (spell_tick(tick, calendar) for tick in ticks[at : at + 2])
    raise InputError(
        f"The stations are read at different times, mostly once in each {interval}, but "
        f"{named(station[at])} has readings at both {first} and {second}. Bring all the stations "
        "to one step first."
    )


def _intervals(homes: Integers, gap: float, calendar: str) -> Iterator[SharedSteps]:
    """The axes that would suit readings so far apart, the likeliest first."""
    if gap > 1.1 * DAY:
        first, last = (date.year for date in to_dates([homes.min(), homes.max()], calendar))
        months = np.arange(12 * first, 12 * (last + 1))
        starts = month_starts(months, calendar)
        month = np.searchsorted(starts, homes, side="right") - 1
    if gap >= YEARLY_GAP:
        for start in YEAR_STARTS:
            kind = "year" if start == 1 else f"year from month {start}, named for its end"
            yield SharedSteps((months[month] + (13 - start) % 12) // 12, YEAR_NUMBERS, kind)
    elif _MONTHLY_GAPS[0] <= gap <= _MONTHLY_GAPS[1]:
        yield SharedSteps(starts[month], calendar, "month")
    elif gap > 0.9 * DAY:
        yield SharedSteps(homes // DAY * DAY, calendar, "day")
    else:
        for step in _ROUND_STEPS[np.abs(_ROUND_STEPS / gap - 1) < 0.1].tolist():
            # Readings that wander about the full hour fall cleanly only to the nearest one.
            for shift in (0, step // 2):
                yield SharedSteps((homes + shift) // step * step, calendar, spell(step))
