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
from pmdask.extremes.tallies import StepKind

#: A running total may fall by this share through rounding or evaporation.
_SMALL_FALL = 0.01
#: In steps of the packing: how far two equal totals can lie apart in files that are packed apart.
_PACKING_FALL = 2.0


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

    The first kinds of `tally` are those of `OF_TOTALS`.
    """
    number = rows.dtype.type
    zero, small = number(0), number(_SMALL_FALL)
    nothing, unknown = np.zeros_like(rows[0]), np.full_like(rows[0], np.nan)
    unused_counts, unused_lost = np.zeros_like(tally[0]), np.zeros_like(lost[0])
    # Going backwards leaves each earlier row as it was read.
    for row in range(len(rows) - 1, -1, -1):
        totals, earlier = rows[row], unknown
        if restarts[row]:
            earlier = nothing
        elif row > 0 and run[row] > 1:
            earlier = rows[row - 1]
        counts, most = unused_counts, unused_lost
        if year[row] >= 0:
            counts, most = tally[year[row]], lost[year[row]]
        risen, restarted, corrected, rounded = counts[0], counts[1], counts[2], counts[3]

        # Most rows have no fall, and for them both loops are vectorised.
        falls = 0
        for site in range(len(totals)):
            rise = sign * (totals[site] - earlier[site])
            falls += rise < zero
            risen[site] += rise > zero
        if not falls:
            for site in range(len(totals)):
                totals[site] -= earlier[site]
            continue
        for site in range(len(totals)):
            before, after = sign * earlier[site], sign * totals[site]
            if not after < before:
                totals[site] -= earlier[site]
                continue
            totals[site] = zero
            if before - after <= max(small * abs(before), tolerance):
                rounded[site] += 1
            elif abs(after) < before / 2:
                totals[site] = sign * max(after, zero)
                restarted[site] += 1
            else:
                most[site] = max(most[site], sign * after)
                corrected[site] += 1
