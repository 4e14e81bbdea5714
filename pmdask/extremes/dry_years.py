"""Signs that a site has dry years, whether they are recorded or missing."""

import numpy as np
from numpy.typing import NDArray

from pmdask.common.units.reading import understood
from pmdask.extremes.recipe import Recipe, SourceFacts
from pmdask.extremes.years import Years

#: Missing years may be dry ones if they are this share of a site's span, in this many gaps.
_DRY_SHARE, _DRY_GAPS = 0.25, 3
#: The other years must then lie in this share of the runs that chance would give.
_DRY_RUNS = 0.7
#: Unless they may be depths, their lowest must also be below this share of their mean.
_NEAR_ZERO = 0.2
_DEPTHS = ({"meter": 1}, {"centimeter": 1}, {"foot": 1})


def is_mostly_dry(years: Years) -> NDArray[np.bool_]:
    """Whether over half of the usable years, but not all, have the very same lowest value."""
    lowest = years.value.min(axis=(1, 2), where=years.is_usable, initial=np.inf, keepdims=True)
    dry = (years.is_usable & (years.value == lowest)).sum(axis=(1, 2))
    usable = years.is_usable.sum(axis=(1, 2))
    return np.asarray((2 * dry > usable) & (dry < usable))


def may_lack_dry_years(years: Years, recipe: Recipe) -> NDArray[np.bool_]:
    """Whether whole years are missing as if by chance, among values that could be zero."""
    options, labels = recipe.options, recipe.timeline.years
    # In a finer series, missing dry steps fail the coverage rule and so cannot pass unseen.
    if options.sample != "annual" or options.minima or recipe.timeline.spacing:
        return np.zeros(len(years.value), bool)
    has_value = years.count > 0
    held = has_value.sum(axis=2)
    first = labels[has_value.argmax(axis=2)]
    span = labels[::-1][has_value[..., ::-1].argmax(axis=2)] - first + 1
    follows = has_value[..., 1:] & has_value[..., :-1] & (np.diff(labels) == 1)
    runs, runs_by_chance = held - follows.sum(axis=2), held * (span - held + 1) / span
    # A gauge is out of action for years on end, and dry years come singly.
    is_scattered = (runs > _DRY_GAPS) & (runs >= _DRY_RUNS * runs_by_chance)
    is_patchy = (is_scattered & (span - held >= _DRY_SHARE * span)).any(axis=1)
    lowest = years.value.min(axis=(1, 2), where=has_value, initial=np.inf)
    is_patchy &= lowest > 0
    if not _may_be_depth(recipe.source):
        total = years.value.sum(axis=(1, 2), where=has_value)
        is_patchy &= lowest < _NEAR_ZERO * total / np.maximum(held.sum(axis=1), 1)
    return np.asarray(is_patchy)


def _may_be_depth(source: SourceFacts) -> bool:
    """Whether the values may be a flood model's, whose missing years are no gauge's gaps."""
    unit = understood(source.units)
    if unit is None or unit.powers == {"millimeter": 1}:
        return source.is_grid
    return unit.powers in _DEPTHS
