"""How a record's steps are spaced: evenly, by the calendar, or over a part of each day."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pmdask.common.arrays import Integers
from pmdask.errors import warn
from pmdask.extremes.timeline import SHORTEST_UNEVEN_STEP, Timeline
from pmdask.options import DAY, spell

#: Steps that lie this far apart are years.
YEARLY_GAP = 300 * DAY
#: The months in which a year may start: calendar years first, then the usual water years.
YEAR_STARTS = (1, 10, 11, 9, 7, 4, 8, 6, 5, 12, 3, 2)
_ROUND_STEPS = 60 * np.array([5, 10, 15, 30, 60, 120, 180, 360, 720, 1440])
#: A shorter record cannot show that some hours are always absent.
_FEWEST_DAYS = 30


@dataclass(frozen=True)
class PartOfDay:
    """The times of day of a record that lacks the other times on every day."""

    #: Seconds since midnight, in runs of consecutive steps.
    runs: list[Integers]
    #: The steps in a whole day of the record.
    steps: int

    @classmethod
    def of(cls, ticks: Integers, spacing: int) -> Self | None:
        if spacing >= DAY or len(times := np.unique(ticks % DAY)) * spacing >= DAY:
            return None
        counts = np.unique(ticks // DAY, return_counts=True)[1]
        if len(counts) < _FEWEST_DAYS:
            return None
        runs = np.split(times, np.flatnonzero(np.diff(times) > 1.25 * spacing) + 1)
        if len(runs) > 1 and times[0] + DAY - times[-1] <= 1.25 * spacing:
            runs = [*runs[1:-1], np.r_[runs[-1], runs[0]]]
        return cls(runs, int(np.median(counts)))

    @property
    def breaks(self) -> int:
        """How many times a day the steps stop."""
        return len(self.runs)

    def caution(self) -> str:
        spans = (" to ".join(dict.fromkeys(map(time_of_day, run[[0, -1]]))) for run in self.runs)
        return (
            f"The archive holds only {', '.join(spans)} of each day. The levels are those of these "
            "hours, and a year needs only them to be complete."
        )


def time_of_day(tick: int) -> str:
    hour, minute = divmod(tick % DAY // 60, 60)
    return f"{hour:02}:{minute:02}"


def step_lengths(ticks: Integers, spacing: int, month_edges: Integers) -> Integers | None:
    """The seconds in each step, if the steps are months, or thirds, sixths or halves of months."""
    if not SHORTEST_UNEVEN_STEP <= spacing <= 31 * DAY:
        return None
    month = np.searchsorted(month_edges, ticks, side="right") - 1
    day = (ticks - month_edges[month]) // DAY
    per_month = round(30 * DAY / spacing)
    # Stamps in the middle or at the end of a month's last step fall on a few different days.
    if 30 % per_month or len(np.unique(day)) > per_month + 3:
        return np.full(len(ticks), spacing)
    days = 30 // per_month
    last = np.diff(month_edges)[month] - (per_month - 1) * days * DAY
    return np.where(day // days < per_month - 1, days * DAY, last)


def usual_gap(gaps: Integers) -> int:
    lengths, counts = np.unique(gaps, return_counts=True)
    usual = int(lengths[counts.argmax()])
    # Times stored in single precision wander about their true step.
    near = _ROUND_STEPS[np.abs(_ROUND_STEPS / usual - 1) < 0.1]
    return int(near[0]) if usual % 60 and len(near) else usual


def warn_of_other_steps(timeline: Timeline) -> None:
    """Find a year that is filled evenly, but at another step than the rest."""
    starts = np.searchsorted(timeline.year, np.arange(len(timeline.years) + 1))
    share = np.diff(starts) / timeline.expected
    for year in np.flatnonzero(np.abs(share - 1) > 0.4):
        if len(gaps := np.diff(timeline.ticks[starts[year] : starts[year + 1]])) >= 10:
            step = usual_gap(gaps)
            if abs(share[year] * step / timeline.spacing - 1) < 0.15:
                warn(
                    f"The time step is {spell(timeline.spacing)} in most of the record, but "
                    f"{spell(step)} in {timeline.years[year]}. Coverage and rates are counted at "
                    "the first, which is wrong if the step really changed. If so, choose one part "
                    "with `--start` or `--end`."
                )
                return
