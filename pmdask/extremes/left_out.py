"""Whether what a site's draws leave out could have changed its top values."""

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Floats, Integers
from pmdask.extremes.dry_years import may_lack_dry_years
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.summary import Summary
from pmdask.extremes.years import Years, by_site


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
    doubtful = may_lack_dry_years(years, recipe)
    if removed_before is not None:
        # The other steps of a window may have been as high as the one that was left out.
        doubtful |= removed_before * recipe.windows[duration] > lowest_top
    if recipe.may_lose_values:
        lost = by_site(summary.annual_lost[:, recipe.series_of(duration)], recipe)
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
