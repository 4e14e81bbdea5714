"""Group a covariate's time steps into calendar years, and say how many make a year complete."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pmdask.common import limits
from pmdask.common.arrays import Array, Integers
from pmdask.errors import InputError
from pmdask.extremes.timeline import YEAR_NUMBERS
from pmdask.options import DAY
from pmdask.sources.cf.calendars import month_starts, spell_tick, to_dates
from pmdask.sources.cf.spacing import YEARLY_GAP

_SHORTEST_MONTH, _LONGEST_MONTH = 27.5 * DAY, 31.5 * DAY
#: The share of a year's steps that it needs, if they are shorter than a month.
_COVERAGE = 0.9


@dataclass(frozen=True)
class YearlySteps:
    #: Every year from the first step's to the last step's.
    years: Integers
    #: The place in `years` of each step, in the order in which the steps were given.
    place: Integers
    #: How many steps with a value each year needs.
    needed: Integers

    @classmethod
    def of(cls, ticks: Integers, calendar: str, what: str) -> Self:
        """`what` opens a sentence about the covariate."""
        if not len(ticks):
            raise InputError(f"{what} has no time steps. Check that it was written whole.")
        if calendar == YEAR_NUMBERS:
            return cls._yearly(ticks, what)
        ordered = np.sort(ticks)
        gaps = np.diff(ordered)
        if not gaps.all():
            raise _repeated(what, spell_tick(ordered[gaps.argmin()], calendar))
        first, last = (_year_of(tick, calendar) for tick in ordered[[0, -1]])
        years = _years_between(first, last, what)
        edges = month_starts(12 * np.arange(first, last + 2), calendar)
        place = np.searchsorted(edges, ticks, side="right") - 1
        if not len(gaps) or (gap := np.median(gaps)) >= YEARLY_GAP:
            return cls._yearly(years[place], what)
        # Months differ in length, and 365 days are not quite 52 weeks: hence the allowance.
        expected = np.floor(np.diff(edges) / gap + 0.3)
        if _SHORTEST_MONTH <= gap <= _LONGEST_MONTH and np.ptp(gaps):
            _check_months(ordered, years, calendar, what)
            expected[:] = 12
        needed = expected if gap >= _SHORTEST_MONTH else np.ceil(_COVERAGE * expected - 1e-9)
        return cls(years, place, needed.astype(np.int64))

    @classmethod
    def _yearly(cls, given: Integers, what: str) -> Self:
        years = _years_between(int(given.min()), int(given.max()), what)
        place = given - years[0]
        if (repeated := np.bincount(place) > 1).any():
            raise _repeated(what, f"the year {years[repeated.argmax()]}")
        return cls(years, place, np.ones(len(years), np.int64))

    @property
    def is_yearly(self) -> bool:
        return bool(np.bincount(self.place).max() == 1)


def decimal_year_ticks(years: Array) -> tuple[Integers, str]:
    """Ticks and their calendar for years such as 1880.042, which may stand for months or days."""
    gaps = np.diff(np.unique(years))
    if not len(gaps) or (gap := np.median(gaps)) > 0.8:
        return np.floor(years).astype(np.int64), YEAR_NUMBERS
    if 0.07 < gap < 0.1:
        # The start of February may have been rounded down, as in 1880.08.
        years = np.floor(12 * years + 0.1) / 12
    return np.rint((years - 1970) * 360 * DAY).astype(np.int64), "360_day"


def _year_of(tick: int, calendar: str) -> int:
    date = to_dates(int(tick), calendar)
    return int(date.year + (date.year < 0 and not date.has_year_zero))


def _years_between(first: int, last: int, what: str) -> Integers:
    limits.COVARIATE_SPAN.check(
        last - first + 1, f"{what} has", f"Check the years {first} and {last}."
    )
    return np.arange(first, last + 1)


def _check_months(ordered: Integers, years: Integers, calendar: str, what: str) -> None:
    starts = month_starts(np.arange(12 * years[0], 12 * years[-1] + 12), calendar)
    gaps = np.diff(np.searchsorted(starts, ordered, side="right"))
    if not gaps.all():
        raise _repeated(what, f"the month of {spell_tick(ordered[gaps.argmin()], calendar)}")


def _repeated(what: str, when: str) -> InputError:
    return InputError(
        f"{what} has more than one value for {when}. Remove the repeats, or the files that overlap."
    )
