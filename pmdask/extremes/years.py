"""Each site's years in a closed summary, and which of them can be used."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array, Floats
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.summary import Summary
from pmdask.extremes.tallies import StepKind

#: So many restarts must be due at a positive total before their absence is believed.
_FEWEST_DUE, _FEWEST_DUE_MONTHS = 20, 10
#: With coarse rounding, a true restart leaves the total as it was, but far more seldom than this.
_HELD_SHARE = 0.25


def is_usable(count: Any, expected: Any, min_coverage: float) -> Any:
    """Whether a year with `count` valid windows, of the `expected` number, is complete enough."""
    return (count > 0) & (count >= min_coverage * expected - 1e-9)


@dataclass(frozen=True)
class Years:
    """One duration's years in a closed summary, as (site, member, year) and in its own terms."""

    value: Floats
    step: NDArray[np.int32]
    count: NDArray[np.int32]
    is_usable: NDArray[np.bool_]

    @classmethod
    def of(cls, summary: Summary, recipe: Recipe, duration: int) -> Self:
        value, step, count = (
            by_site(array[:, duration], recipe)
            for array in (summary.annual_value, summary.annual_step, summary.annual_count)
        )
        if recipe.options.missing_as is not None:
            count = np.where(has_readings(summary, recipe, duration)[:, None, None], count, 0)
        if recipe.options.deaccumulate:
            count = np.where(breaks_schedule(summary, recipe)[:, None, None], 0, count)
        usable = is_usable(count, recipe.expected_windows(duration), recipe.options.min_coverage)
        return cls(value.astype(np.float64), step, count, usable)

    @property
    def is_dropped(self) -> NDArray[np.bool_]:
        """The years that have values, but too few."""
        return (self.count > 0) & ~self.is_usable

    def highest(self, among: NDArray[np.bool_]) -> Floats:
        return np.asarray(self.value.max(axis=(1, 2), where=among, initial=-np.inf))


def by_site(array: Array, recipe: Recipe) -> Array:
    """Turn (anything, members and sites) into (site, member, anything)."""
    return array.reshape(len(array), len(recipe.shifts), -1).T


def has_readings(summary: Summary, recipe: Recipe, duration: int) -> NDArray[np.bool_]:
    """Whether a site has any value that `missing_as` did not give it, in any of its members."""
    present = summary.tally(StepKind.PRESENT, recipe)[recipe.series_of(duration)]
    return np.asarray(present.reshape(len(recipe.shifts), -1).any(axis=0))


def breaks_schedule(summary: Summary, recipe: Recipe) -> NDArray[np.bool_]:
    """Whether a site's running total goes on through the steps at which it should restart.

    Its increases would then be far too large, so the site gets no levels.
    """
    assert recipe.timeline.restarts is not None
    restarts = recipe.timeline.restarts
    kinds = (StepKind.DUE, StepKind.DUE_HELD, StepKind.DUE_FALLEN)
    by_year = [by_site(summary.annual_tally[:, recipe.tallies.index(k), 0], recipe) for k in kinds]
    # The whole record counts as one more year, for sites with few wet days.
    due, held, fallen = (np.dstack([counts, counts.sum(axis=2)]) for counts in by_year)
    enough = _FEWEST_DUE_MONTHS if restarts.period == "month" else _FEWEST_DUE
    is_held = (held >= enough / 2) & (held >= _HELD_SHARE * due)
    never_falls = (due >= enough) & (fallen == 0)
    # Where every step is a restart, the values are increases already.
    return np.asarray((is_held | never_falls).any(axis=(1, 2)) & ~restarts.steps.all())
