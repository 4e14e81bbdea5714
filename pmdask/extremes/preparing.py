"""Turn the rows that were read into the values whose extremes are wanted, and count the changes.

A summary's halo keeps the rows as they were read. Each step is prepared again with the same
neighbours wherever a chunk ended, and is counted only when it is judged.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from pmdask.common.arrays import Array
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.summary import Summary
from pmdask.extremes.tallies import StepKind
from pmdask.extremes.totals import LOOKBACK, Steps, Totals, take_differences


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
    return bool(recipe.tallies) or recipe.source.has_range or recipe.weights is not None


def prepare(recipe: Recipe, rows: Array, first: int, judged: range, changes: Changes) -> None:
    """Prepare `rows` in place. They start at step `first`, and +inf in them marks a lost value.

    The `judged` steps are added to `changes`, which starts at the year of the first of them.
    """
    timeline, options = recipe.timeline, recipe.options
    looked_back_on = max(LOOKBACK + min(first, 0), 0)
    # A halo reaches past the ends of the record.
    rows, first = rows[max(-first, 0) : len(timeline) - first], max(first, 0)
    steps = slice(first, first + len(rows))
    # -1 stands for a step that is not judged now.
    year = np.full(len(rows), -1, np.int32)
    counted = slice(judged.start - first, judged.stop - first)
    year[counted] = timeline.year[judged.start : judged.stop] - timeline.year[judged.start]

    is_lost = None
    if recipe.source.has_range and (is_marked := rows == np.inf).any():
        is_lost = is_marked
        rows[is_lost] = np.nan
        for number, of_year in _years(year):
            changes.lost[number, is_lost[of_year].any(axis=0)] = np.inf
    if options.deaccumulate:
        _deaccumulate(recipe, rows, steps, year, looked_back_on, changes)
    if options.missing_as is not None:
        is_missing = np.isnan(rows) if is_lost is None else np.isnan(rows) & ~is_lost
        present = changes.tally[:, recipe.tallies.index(StepKind.PRESENT)]
        for number, of_year in _years(year):
            present[number] += (~is_missing[of_year]).sum(axis=0, dtype=np.int32)
        if timeline.is_lead_in is not None:
            is_missing[timeline.is_lead_in[steps]] = False
        np.copyto(rows, options.sign * options.missing_as, where=is_missing)
    if recipe.weights is not None:
        rows *= recipe.weights[steps, None]


def _deaccumulate(
    recipe: Recipe, rows: Array, steps: slice, year: Array, first_wanted: int, changes: Changes
) -> None:
    restarts, is_lead_in = recipe.timeline.restarts, recipe.timeline.is_lead_in
    assert restarts is not None
    assert is_lead_in is not None
    follows = recipe.run[steps] > 1
    follows[0] = False
    # Nothing is amiss with a total that merely starts the record or a season.
    counted_year, lead_ins = year.copy(), np.flatnonzero(is_lead_in[steps])
    counted_year[lead_ins] = -1
    if steps.start == 0 and not restarts.steps[0]:
        counted_year[0] = -1
    known = Steps(restarts.steps[steps], follows, counted_year, first_wanted)
    sign, tolerance = np.array([recipe.options.sign, recipe.fall_tolerance], rows.dtype)
    take_differences(rows, known, Totals(sign, tolerance, restarts.period != "none", *changes))
    rows[lead_ins] = np.nan


def _years(year: Array) -> list[tuple[int, slice]]:
    """Each judged year, with its rows."""
    numbers, firsts, counts = np.unique(year, return_index=True, return_counts=True)
    runs = zip(numbers.tolist(), firsts.tolist(), counts.tolist(), strict=True)
    return [(number, slice(first, first + count)) for number, first, count in runs if number >= 0]
