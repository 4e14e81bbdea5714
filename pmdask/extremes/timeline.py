"""The time steps that a job uses, with the calendar already worked out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Integers
from pmdask.options import DAY, MONTH

#: In place of a CF calendar: ticks that are year numbers, and ticks that only give an order.
YEAR_NUMBERS, UNDATED = "year numbers", "undated"
#: From this length on, steps are often cut to fit months or years, as pentads are.
SHORTEST_UNEVEN_STEP = 5 * DAY


@dataclass(frozen=True)
class Restarts:
    """The steps at which a running total is known to have started from zero."""

    steps: NDArray[np.bool_]
    #: What it restarts with: each "day", "month" or "forecast", or "none".
    period: str
    #: The stamps of those steps, in seconds from the start of their day or month.
    times: tuple[int, ...] = ()


@dataclass(frozen=True)
class Timeline:
    """A job's time steps, and the year of each. A step is an index into `ticks`."""

    #: Ascending. For a CF calendar, seconds since 1970 in that calendar.
    ticks: Integers
    calendar: str
    #: The usual seconds between steps; 0 where each step is a year, or there are no dates.
    spacing: int
    #: For each step, an index into `years`.
    year: NDArray[np.int32]
    #: The calendar year in which each year or season starts.
    years: Integers
    #: The steps that each year or season would have if it were complete.
    expected: Integers
    #: How many times a year the steps stop: at the season's end, or for some hours of each day.
    breaks: int = 0
    #: Only a running total has these two. A lead-in is the step before a season or a start date,
    #: which is read only to give the next step its increase.
    restarts: Restarts | None = None
    is_lead_in: NDArray[np.bool_] | None = None
    #: Each step's month, from 1 to 12, and its seconds if it is a share of a month. Only a scan
    #: needs these two, so a result does not store them.
    months: NDArray[np.int8] | None = None
    lengths: Integers | None = None

    def __len__(self) -> int:
        return len(self.ticks)

    @property
    def is_dated(self) -> bool:
        return self.calendar not in (YEAR_NUMBERS, UNDATED)

    @property
    def is_monthly(self) -> bool:
        return 28 * DAY <= self.spacing <= 31 * DAY

    @property
    def step_seconds(self) -> int:
        """The length that a step is taken to have."""
        return MONTH if self.is_monthly else self.spacing

    def year_range(self, start: int, stop: int) -> slice:
        return slice(int(self.year[start]), int(self.year[stop - 1]) + 1)

    def unbroken_run(self) -> NDArray[np.int32]:
        """For each step, how many steps end there with no stamp absent between them."""
        # The tolerance lets a daily reading move by an hour with the clocks.
        tolerance = self.spacing // 4
        if self.spacing >= SHORTEST_UNEVEN_STEP:
            # February's last pentad has three days.
            tolerance = self.spacing // 2 - 1
        follows = np.abs(np.diff(self.ticks) - self.spacing) <= tolerance
        steps = np.arange(len(self))
        run_start = np.maximum.accumulate(np.where(np.r_[False, follows], 0, steps))
        return (steps - run_start + 1).astype(np.int32)

    def neighbours(self, seconds: int) -> NDArray[np.int32]:
        """How many steps lie within `seconds` before, and after, each step."""
        reach = seconds + self.spacing // 20
        steps = np.arange(len(self))
        before = steps - np.searchsorted(self.ticks, self.ticks - reach, side="left")
        after = np.searchsorted(self.ticks, self.ticks + reach, side="right") - 1 - steps
        return np.array([before, after], dtype=np.int32)
