"""Choose the archive's time axis from the times that the tables hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmdask.common import limits
from pmdask.errors import InputError
from pmdask.options import DAY
from pmdask.sources.cf.spacing import YEAR_STARTS
from pmdask.sources.tables import dates
from pmdask.sources.tables.notes import Notes
from pmdask.sources.tables.spill import Spill
from pmdask.storage.location import Location

#: A table with no more values than this for each station-year holds annual events.
_EVENTS_PER_YEAR = 1.2
#: A time with no other this many years to either side earns a warning.
_LONELY_YEARS = 30
#: The shortest gap is taken for the step only if this share of the gaps are as short.
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Axis:
    """Years or stamps, and the step on which each of the tables' times falls."""

    in_years: bool
    ticks: np.ndarray
    steps: np.ndarray
    #: Why different times share a step, if they do.
    remark: str | None = None

    @classmethod
    def of(cls, labels: np.ndarray, in_years: bool, remark: str | None = None) -> "Axis":
        ticks, steps = np.unique(labels, return_inverse=True)
        return cls(in_years, ticks, steps, remark)

    def spell(self, step: int) -> str:
        return str(self.ticks[step]) if self.in_years else dates.spell(self.ticks[step])


def check_gaps(
    spill: Spill, in_years: bool, max_gap: int, files: Sequence[Location], notes: Notes
) -> None:
    """Refuse a time so far from the others that its year must be mistyped."""
    times = spill.times
    gaps = np.diff(times if in_years else dates.years_of(times, 1))
    if not len(gaps) or gaps.max() <= _LONELY_YEARS:
        return
    widest = int(gaps.argmax())
    before, after = widest + 1, len(times) - widest - 1
    if gaps[widest] <= max_gap and min(before, after) > 1:
        return
    stray = times[widest if before < after else widest + 1]
    found = next(slab[slab["time"] == stray][0] for slab in spill.slabs() if stray in slab["time"])
    when = stray if in_years else dates.spell(stray)
    fault = (
        f"{files[found['file']]}, line {found['line']}: {when} "
        f"lies {gaps[widest]:,} years from the rest of the record"
    )
    if gaps[widest] > max_gap:
        raise InputError(
            f"{fault}, past the limit of {max_gap}. Correct the year, or raise `--max-gap`."
        )
    notes.add("lonely", f"{fault}. Check the year.")


def choose_axis(spill: Spill, in_years: bool) -> Axis:
    """Keep the times as they are, unless each station has one value a year, or one a day."""
    times = spill.times
    if in_years:
        return Axis.of(times, True)
    if events := _annual_events(spill):
        return events
    days = dates.midnight(times)
    if np.ptp(times - days) and np.ptp(days) > 30 * DAY:
        # Gauges read at 7:00 and at 9:00 would otherwise make a two-hour step, nearly all missing.
        daily = Axis.of(days, False, "one value a day a station, so times of day are dropped")
        if spill.observed <= len(daily.ticks) * spill.series_count:
            cells, values = _occupied(spill, daily)
            if cells == values:
                return daily
    return Axis.of(times, False)


def completed(axis: Axis) -> Axis:
    """The axis with every step from its first to its last, so that an absent row is a value."""
    ticks, gaps = axis.ticks, np.diff(axis.ticks)
    if not len(gaps):
        return axis
    months = ticks.astype("datetime64[s]").astype("datetime64[M]")
    if axis.in_years:
        whole = np.arange(ticks[0], ticks[-1] + 1)
    elif gaps.max() < 1.5 * gaps.min():
        # Steps such as pentads are uneven, but none is absent.
        return axis
    elif edges := [edge for edge in (months, months + 1) if not np.ptp(ticks - _stamps(edge))]:
        # Monthly stamps keep their distance from the start of the month, or from its end.
        counts = edges[0].astype(np.int64)
        whole = _stamps(_every_step(counts).astype("datetime64[M]"))
        whole += ticks[0] - whole[0]
    else:
        whole = _every_step(ticks)
    return replace(axis, ticks=whole, steps=np.searchsorted(whole, ticks)[axis.steps])


def _stamps(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[s]").astype(np.int64)


def _every_step(ticks: np.ndarray) -> np.ndarray:
    gaps = np.diff(ticks)
    step = int(gaps.min())
    remedy = "Give the table a row for every step, or leave out `--missing-as`."
    if (gaps % step).any() or (gaps == step).mean() < _LEAST_SHARE:
        raise InputError(
            "The tables' times show no regular step, so `--missing-as` cannot tell which rows are "
            f"absent. {remedy}"
        )
    count = int(np.ptp(ticks)) // step + 1
    limits.TIMES.check(
        count, "With their absent rows, the tables make", "Leave out `--missing-as`."
    )
    return np.arange(ticks[0], ticks[-1] + 1, step)


def _annual_events(spill: Spill) -> Axis | None:
    times = spill.times
    years = np.ptp(dates.years_of(times, 1)) + 2
    if np.ptp(times) <= 366 * DAY or spill.observed > 2 * years * spill.series_count:
        return None
    best, most = None, 0
    for month in YEAR_STARTS:
        kind = "calendar year" if month == 1 else f"year from month {month}, named for its end"
        axis = Axis.of(dates.years_of(times, month), True, f"one event a {kind}")
        cells, values = _occupied(spill, axis)
        if cells == values:
            return axis
        if values > 2.5 * cells:
            return None
        if cells > most and values <= _EVENTS_PER_YEAR * cells:
            best, most = axis, cells
    # The few years with two events are then duplicates, which the user settles.
    return best


def _occupied(spill: Spill, axis: Axis) -> tuple[int, int]:
    """How many cells would have a value on this axis, and how many values there are."""
    cells = 0
    for chunk in spill.chunks(axis.steps):
        filled = np.zeros(chunk.shape, bool).ravel()
        for records, places in chunk.pieces():
            filled[places[np.isfinite(records["value"])]] = True
        cells += int(filled.sum())
    return cells, spill.observed
