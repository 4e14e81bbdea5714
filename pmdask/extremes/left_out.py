"""What a site's draws leave out, and whether that could have changed its top values."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array, Floats, Integers
from pmdask.common.units.reading import understood
from pmdask.extremes.recipe import Recipe, SourceFacts
from pmdask.extremes.summary import Summary
from pmdask.extremes.tallies import StepKind

#: Missing years may be dry ones if they are this share of a site's span, in this many gaps.
_DRY_SHARE, _DRY_GAPS = 0.25, 3
#: The other years must then lie in this share of the runs that chance would give.
_DRY_RUNS = 0.7
#: Unless they may be depths, their lowest must also be below this share of their mean.
_NEAR_ZERO = 0.2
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

    def is_mostly_dry(self) -> NDArray[np.bool_]:
        """Whether over half of the usable years, but not all, have the very same lowest value."""
        lowest = self.value.min(axis=(1, 2), where=self.is_usable, initial=np.inf, keepdims=True)
        dry = (self.is_usable & (self.value == lowest)).sum(axis=(1, 2))
        usable = self.is_usable.sum(axis=(1, 2))
        return np.asarray((2 * dry > usable) & (dry < usable))

    def may_lack_dry_years(self, recipe: Recipe) -> NDArray[np.bool_]:
        """Whether whole years are missing as if by chance, among values that could be zero."""
        options, labels = recipe.options, recipe.timeline.years
        # In a finer series, missing dry steps fail the coverage rule and so cannot pass unseen.
        if options.sample != "annual" or options.minima or recipe.timeline.spacing:
            return np.zeros(len(self.value), bool)
        has_value = self.count > 0
        held = has_value.sum(axis=2)
        first = labels[has_value.argmax(axis=2)]
        span = labels[::-1][has_value[..., ::-1].argmax(axis=2)] - first + 1
        follows = has_value[..., 1:] & has_value[..., :-1] & (np.diff(labels) == 1)
        runs, runs_by_chance = held - follows.sum(axis=2), held * (span - held + 1) / span
        # A gauge is out of action for years on end, and dry years come singly.
        is_scattered = (runs > _DRY_GAPS) & (runs >= _DRY_RUNS * runs_by_chance)
        is_patchy = (is_scattered & (span - held >= _DRY_SHARE * span)).any(axis=1)
        lowest = self.value.min(axis=(1, 2), where=has_value, initial=np.inf)
        is_patchy &= lowest > 0
        if not _may_be_depth(recipe.source):
            total = self.value.sum(axis=(1, 2), where=has_value)
            is_patchy &= lowest < _NEAR_ZERO * total / np.maximum(held.sum(axis=1), 1)
        return np.asarray(is_patchy)


def by_site(array: Array, recipe: Recipe) -> Array:
    """Turn (anything, members and sites) into (site, member, anything)."""
    return array.reshape(len(array), len(recipe.shifts), -1).T


def has_readings(summary: Summary, recipe: Recipe, duration: int) -> NDArray[np.bool_]:
    """Whether a site has any value that `missing_as` did not give it, in any of its members."""
    present = summary.tally(StepKind.PRESENT, recipe)[_series(recipe, duration)]
    return np.asarray(present.reshape(len(recipe.shifts), -1).any(axis=0))


def breaks_schedule(summary: Summary, recipe: Recipe) -> NDArray[np.bool_]:
    """Whether a site's running total goes on through the steps at which it should restart.

    Its increases would then be far too large, so the site gets no levels.
    """
    assert recipe.timeline.restarts is not None
    restarts, kinds = (
        recipe.timeline.restarts,
        (StepKind.DUE, StepKind.DUE_HELD, StepKind.DUE_FALLEN),
    )
    by_year = [by_site(summary.annual_tally[:, recipe.tallies.index(k), 0], recipe) for k in kinds]
    # The whole record counts as one more year, for sites with few wet days.
    due, held, fallen = (np.dstack([counts, counts.sum(axis=2)]) for counts in by_year)
    enough = _FEWEST_DUE_MONTHS if restarts.period == "month" else _FEWEST_DUE
    is_held = (held >= enough / 2) & (held >= _HELD_SHARE * due)
    never_falls = (due >= enough) & (fallen == 0)
    # Where every step is a restart, the values are increases already.
    return np.asarray((is_held | never_falls).any(axis=(1, 2)) & ~restarts.steps.all())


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
    doubtful = years.may_lack_dry_years(recipe)
    if removed_before is not None:
        # The other steps of a window may have been as high as the one that was left out.
        doubtful |= removed_before * recipe.windows[duration] > lowest_top
    if recipe.may_lose_values:
        lost = by_site(summary.annual_lost[:, _series(recipe, duration)], recipe)
        doubtful |= lost.max(axis=(1, 2)) > lowest_top
    if recipe.options.sample == "annual":
        doubtful |= years.highest(years.is_dropped & ~_cut_by_ends(recipe)) > lowest_top
        doubtful |= years.highest(years.is_dropped) > years.highest(years.is_usable)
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


def _may_be_depth(source: SourceFacts) -> bool:
    """Whether the values may be a flood model's, whose missing years are no gauge's gaps."""
    unit = understood(source.units)
    if unit is None:
        return source.is_grid
    lengths = {*unit.powers} if set(unit.powers.values()) == {1} else set()
    return lengths in ({"meter"}, {"centimeter"}, {"foot"}) or (
        source.is_grid and lengths == {"millimeter"}
    )


def _series(recipe: Recipe, duration: int) -> int:
    return duration if recipe.options.duration_dim else 0
