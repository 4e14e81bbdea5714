"""Signs, in a few sites' series, that a source's values are not what a job takes them for."""

from collections.abc import Iterator

import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.common.units.reading import understood
from pmdask.extremes.preparing import has_fallen
from pmdask.extremes.recipe import Recipe

#: The name of a `Glimpse`'s counts among the findings of a scan.
GLIMPSE = "glimpse"
_MOST_SITES, _MOST_VALUES = 8, 2**17
#: In a running total, positive values rise or hold this many times as often as they fall.
_STEADY_PER_FALL = 2.5
#: At most this share of its falls keep over half of the value.
_GENTLE_SHARE = 0.35
_FEWEST_RISES = 10
#: The heaviest rain ever measured came to about 0.6 mm in a second.
_MOST_MM_PER_SECOND = 1.0
_RAIN_RATES = ({"kilogram": 1, "meter": -2, "second": -1}, {"millimeter": 1, "second": -1})


class Glimpse:
    """The start of a few sites' series, taken as a column's rows go by."""

    def __init__(self, sign: float) -> None:
        self._sign, self._room = sign, _MOST_VALUES
        self._parts: list[Array] = []

    def watching(self, batches: Iterator[Array]) -> Iterator[Array]:
        for rows in batches:
            if self._room > 0:
                self._parts.append(rows[:, :: -(-rows.shape[1] // _MOST_SITES)].copy())
                self._room -= self._parts[-1].size
            yield rows

    def counts(self) -> Integers:
        """Count rises, holds, steep falls, gentle falls, and values above any rain in mm/s."""
        if not self._parts:
            return np.zeros(5, np.int64)
        values = self._sign * np.concatenate(self._parts)
        values[np.isinf(values)] = np.nan
        before, after = values[:-1], values[1:]
        # A river at its base flow holds its value, as a dry gauge does at zero.
        is_counted = (before > np.fmax(np.fmin.reduce(values), 0)) & ~np.isnan(after)
        before, after = before[is_counted], after[is_counted]
        is_fall = after < before
        # A total that holds wanders a little if each step was packed by itself.
        is_hold = (after == before) | (is_fall & (before - after < 1e-4 * before))
        is_steep = has_fallen(before / 2, after, 0)
        kinds = (after > before, is_hold, is_steep, is_fall & ~is_hold & ~is_steep)
        return np.array([*map(np.count_nonzero, (*kinds, values > _MOST_MM_PER_SECOND))])


def plausibility_cautions(
    counts: Array, name: str, units: str | None, recipe: Recipe
) -> Iterator[str]:
    rises, holds, steep, gentle, heavy = map(int, counts)
    falls, options = steep + gentle, recipe.options
    is_total = (
        rises >= _FEWEST_RISES
        and rises + holds >= _STEADY_PER_FALL * falls
        and gentle <= _GENTLE_SHARE * falls
    )
    if is_total and recipe.timeline.spacing and not (options.deaccumulate or options.duration_dim):
        yield (
            f"{name} looks like a running total: it seldom falls, and then steeply. If it is one, "
            "the levels are wrong until you add `--deaccumulate`."
        )
    unit = understood(units) if heavy else None
    if unit and unit.factor == 1 and unit.powers in _RAIN_RATES:
        yield (
            f"{name} is said to be in {units}, but passes {_MOST_MM_PER_SECOND:g}, which no rain "
            "does. If arithmetic has outdated its `units`, correct them, or totals and conversions "
            "are wrong. `--to-units` converts values and units together."
        )
