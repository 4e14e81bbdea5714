"""What a site's draws leave out, and whether that could have changed its top values."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array, Floats, Integers
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.summary import Summary
from pmdask.extremes.tallies import StepKind

#: Missing years may be dry ones if they are this share of a site's span, in this many gaps.
_DRY_SHARE, _DRY_GAPS = 0.25, 3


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
        usable = is_usable(count, recipe.expected_windows(duration), recipe.options.min_coverage)
        return cls(value.astype(np.float64), step, count, usable)

    @property
    def is_dropped(self) -> NDArray[np.bool_]:
        """The years that have values, but too few."""
        return (self.count > 0) & ~self.is_usable

    def highest(self, among: NDArray[np.bool_]) -> Floats:
        return np.asarray(self.value.max(axis=(1, 2), where=among, initial=-np.inf))

    def is_mostly_dry(self) -> NDArray[np.bool_]:
        """Whether over half of the usable years, but not all, have the very same lowest value."""
        lowest = self.value.min(axis=(1, 2), where=self.is_usable, initial=np.inf, keepdims=True)
        dry = (self.is_usable & (self.value == lowest)).sum(axis=(1, 2))
        usable = self.is_usable.sum(axis=(1, 2))
        return np.asarray((2 * dry > usable) & (dry < usable))

    def may_lack_dry_years(self) -> NDArray[np.bool_]:
        """Whether whole years are missing here and there, among values that are all positive."""
        has_value = self.count > 0
        held = has_value.sum(axis=2)
        last = has_value.shape[2] - has_value[..., ::-1].argmax(axis=2)
        span = last - has_value.argmax(axis=2)
        runs = has_value[..., 0] + (has_value[..., 1:] & ~has_value[..., :-1]).sum(axis=2)
        is_patchy = (runs > _DRY_GAPS) & (span - held >= _DRY_SHARE * span)
        return np.asarray(is_patchy.any(axis=1) & ~(has_value & (self.value <= 0)).any(axis=(1, 2)))


def by_site(array: Array, recipe: Recipe) -> Array:
    """Turn (anything, members and sites) into (site, member, anything)."""
    return array.reshape(len(array), len(recipe.shifts), -1).T


def has_readings(summary: Summary, recipe: Recipe, duration: int) -> NDArray[np.bool_]:
    """Whether a site has any value that `missing_as` did not give it, in any of its members."""
    present = summary.tally(StepKind.PRESENT, recipe)[_series(recipe, duration)]
    return np.asarray(present.reshape(len(recipe.shifts), -1).any(axis=0))


def looks_for_dry_years(recipe: Recipe) -> bool:
    """In a finer series, missing dry steps fail the coverage rule and so cannot pass unseen."""
    options = recipe.options
    return options.sample == "annual" and not (options.minima or recipe.timeline.spacing)


def may_change_top(
    summary: Summary,
    recipe: Recipe,
    duration: int,
    years: Years,
    lowest_top: Floats,
    removed_before: Floats | None,
) -> NDArray[np.bool_]:
    """Whether something that was left out at a site could have exceeded its `lowest_top`.

    `removed_before` is the most extreme step that was left out before the archive was read.
    """
    most = np.full(len(lowest_top), -np.inf) if removed_before is None else removed_before
    if recipe.may_lose_values:
        lost = by_site(summary.annual_lost[:, _series(recipe, duration)], recipe)
        most = np.fmax(most, lost.max(axis=(1, 2)))
    # The other steps of a window may have been as high as the one that was left out.
    doubtful = most * recipe.windows[duration] > lowest_top
    if recipe.options.sample == "annual":
        doubtful |= years.highest(years.is_dropped & ~_cut_by_ends(recipe)) > lowest_top
        doubtful |= years.highest(years.is_dropped) > years.highest(years.is_usable)
    if looks_for_dry_years(recipe):
        doubtful |= years.may_lack_dry_years()
    return np.asarray(doubtful)


def lowest_top_value(ranked: Floats, top: Integers, length: Floats) -> Floats:
    """The last of the top values. Where all the draws are used, the higher half count as those."""
    rank = np.maximum(np.minimum(top, np.ceil(length / 2).astype(np.int64)), 1)
    return np.take_along_axis(ranked, rank[:, None] - 1, axis=1)[:, 0]


def _cut_by_ends(recipe: Recipe) -> NDArray[np.bool_]:
    """Mark the first and the last year if the archive holds only a part of them.

    A storm may well put a gauge out of action, but it does not decide where an archive ends. Such a
    year biases nothing, so only a new record in it deserves a flag.
    """
    timeline = recipe.timeline
    is_cut = np.bincount(timeline.year, minlength=len(timeline.years)) < timeline.expected
    is_cut[1:-1] = False
    # The first year also lacks the windows that would start before the archive.
    is_cut[0] |= recipe.windows[-1] > 1
    return np.asarray(is_cut)


def _series(recipe: Recipe, duration: int) -> int:
    return duration if recipe.options.duration_dim else 0
