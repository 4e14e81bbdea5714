"""Turn the rows that were read into the values whose extremes are wanted, and count the changes.

A summary's halo keeps the rows as they were read. Each step is prepared again with the same
neighbours wherever a chunk ended, and is counted only when it is judged.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array
from pmdask.common.jit import kernel
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.summary import Summary
from pmdask.extremes.tallies import OF_TOTALS, StepKind

#: A running total may fall by this share through rounding or evaporation.
_SMALL_FALL = 0.01
#: In steps of the packing: how far two equal totals can lie apart in files that are packed apart.
_PACKING_FALL = 2.0
_RISEN, _RESTARTED, _CORRECTED, _ROUNDED = range(len(OF_TOTALS))


class Changes(NamedTuple):
    """A summary's `annual_tally` and `annual_lost`, with one column for each value of a row."""

    tally: Array
    lost: Array

    @classmethod
    def of(cls, summary: Summary) -> Self:
        tally, lost = summary.annual_tally, summary.annual_lost
        return cls(
            tally.reshape(*tally.shape[:2], math.prod(tally.shape[2:])),
            lost.reshape(len(lost), math.prod(lost.shape[1:])),
        )

    def from_year(self, year: int) -> "Changes":
        return Changes(self.tally[year:], self.lost[year:])

    def add(self, other: Self) -> None:
        years = len(other.tally)
        self.tally[:years] += other.tally
        np.maximum(self.lost[:years], other.lost, out=self.lost[:years])


def needs_preparing(recipe: Recipe) -> bool:
    return bool(recipe.tallies) or recipe.has_range or recipe.weights is not None


def prepare(recipe: Recipe, rows: Array, first: int, judged: range, changes: Changes) -> None:
    """Prepare `rows` in place. They start at step `first`, and +inf in them marks a lost value.

    The `judged` steps are added to `changes`, which starts at the year of the first of them.
    """
    timeline, options = recipe.timeline, recipe.options
    # A halo reaches past the ends of the record.
    rows, first = rows[max(-first, 0) : len(timeline) - first], max(first, 0)
    steps = slice(first, first + len(rows))
    # -1 stands for a step that is not judged now.
    year = np.full(len(rows), -1, np.int32)
    counted = slice(judged.start - first, judged.stop - first)
    year[counted] = timeline.year[judged.start : judged.stop] - timeline.year[judged.start]

    is_lost = None
    if recipe.has_range and (is_marked := rows == np.inf).any():
        is_lost = is_marked
        rows[is_lost] = np.nan
        for number, of_year in _years(year):
            changes.lost[number, is_lost[of_year].any(axis=0)] = np.inf
    if options.deaccumulate:
        assert timeline.restarts is not None
        sign, tolerance = np.array([options.sign, fall_tolerance(recipe.packing_step)], rows.dtype)
        restarts, run = timeline.restarts.steps[steps], recipe.run[steps]
        _difference(rows, restarts, run, sign, tolerance, year, changes.tally, changes.lost)
    if options.missing_as is not None:
        is_missing = np.isnan(rows) if is_lost is None else np.isnan(rows) & ~is_lost
        np.copyto(rows, options.sign * options.missing_as, where=is_missing)
        present = changes.tally[:, recipe.tallies.index(StepKind.PRESENT)]
        for number, of_year in _years(year):
            present[number] += (~is_missing[of_year]).sum(axis=0, dtype=np.int32)
    if recipe.weights is not None:
        rows *= recipe.weights[steps, None]


def fall_tolerance(packing_step: float | None) -> float:
    return _PACKING_FALL * (packing_step or 0)


def has_fallen(before: Array, after: Array, tolerance: float) -> NDArray[np.bool_]:
    """Where a running total is lower than before by more than rounding explains."""
    return np.asarray(before - after > np.maximum(_SMALL_FALL * np.abs(before), tolerance))


def _years(year: Array) -> list[tuple[int, slice]]:
    """Each judged year, with its rows."""
    numbers, firsts, counts = np.unique(year, return_index=True, return_counts=True)
    runs = zip(numbers.tolist(), firsts.tolist(), counts.tolist(), strict=True)
    return [(number, slice(first, first + count)) for number, first, count in runs if number >= 0]


@kernel
def _difference(
    rows: Array,
    restarts: Array,
    run: Array,
    sign: float,
    tolerance: float,
    year: Array,
    tally: Array,
    lost: Array,
) -> None:
    """Replace running totals, which are held times `sign`, by their increases.

    The first kinds of `tally` are those of `OF_TOTALS`. The loops index whole arrays, since making
    a view of each row would cost more than a short row's arithmetic.
    """
    zero, sites = rows.dtype.type(0), np.uint64(rows.shape[1])
    # Going backwards leaves each earlier row as it was read.
    for number in range(len(rows) - 1, -1, -1):
        row, earlier, here = np.uint64(number), np.uint64(max(number - 1, 0)), year[number]
        is_restart = restarts[number]
        if not is_restart and (number == 0 or run[number] == 1):
            for site in range(sites):
                rows[row, site] = np.nan
            continue
        has_fall = False
        for site in range(sites):
            before = zero if is_restart else rows[earlier, site]
            has_fall |= sign * rows[row, site] < sign * before
        if has_fall or here < 0:
            _difference_with_falls(rows, number, is_restart, sign, tolerance, here, tally, lost)
            continue
        # Most rows have no fall, and come to this loop, which is vectorised.
        for site in range(sites):
            increase = rows[row, site] - (zero if is_restart else rows[earlier, site])
            rows[row, site] = increase
            tally[np.uint64(here), _RISEN, site] += sign * increase > zero


@kernel
def _difference_with_falls(
    rows: Array,
    row: int,
    is_restart: bool,
    sign: float,
    tolerance: float,
    year: int,
    tally: Array,
    lost: Array,
) -> None:
    """Do one row of `_difference`. Nothing is counted if `year` is negative."""
    zero, small = rows.dtype.type(0), rows.dtype.type(_SMALL_FALL)
    for site in range(rows.shape[1]):
        earlier = zero if is_restart else rows[row - 1, site]
        before, after = sign * earlier, sign * rows[row, site]
        if not after < before:
            rows[row, site] -= earlier
            if year >= 0:
                tally[year, _RISEN, site] += after > before
            continue
        rows[row, site] = zero
        if before - after <= max(small * abs(before), tolerance):
            kind = _ROUNDED
        elif abs(after) < before / 2:
            kind = _RESTARTED
            rows[row, site] = sign * max(after, zero)
        else:
            kind = _CORRECTED
        if year >= 0:
            tally[year, kind, site] += 1
            if kind == _CORRECTED:
                lost[year, site] = max(lost[year, site], sign * after)
