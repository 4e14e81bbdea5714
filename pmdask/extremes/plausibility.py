"""Signs, in a few sites' series, that a source's values are not what a job takes them for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.common.units.reading import understood
from pmdask.extremes.recipe import Recipe

#: The name of a `Glimpse`'s counts among the findings of a scan.
GLIMPSE = "glimpse"
#: A scan looks at this many values in all, from a few sites of each of some columns.
_MOST_VALUES, _MOST_SITES, _MOST_COLUMNS = 2**15, 8, 4
#: In a running total, positive values rise or hold this many times as often as they fall.
_STEADY_PER_FALL = 2.5
#: At most this share of its falls keep over half of the value.
_GENTLE_SHARE = 0.35
_FEWEST_RISES = 10
#: The heaviest rain ever measured came to about 0.6 mm in a second.
_MOST_MM_PER_SECOND = 1.0
_RAIN_RATES = ({"kilogram": 1, "meter": -2, "second": -1}, {"millimeter": 1, "second": -1})


class Moves(NamedTuple):
    """How often a positive value rose, held, fell to under half, and fell by less."""

    rises: int
    holds: int
    steep: int
    gentle: int

    @property
    def falls(self) -> int:
        return self.steep + self.gentle


class Glimpse:
    """The start of a few sites' series, taken as the columns of a scan go by."""

    def __init__(self, sign: float, start: int, columns: int) -> None:
        self._sign, self._start = sign, start
        self._each = _MOST_VALUES // min(max(columns, 1), _MOST_COLUMNS)
        self._stride, self._skip = max(columns // _MOST_COLUMNS, 1), 0
        #: `Moves` at even steps and at odd ones. The last column counts values above any rain.
        self.counts: Integers = np.zeros((2, len(Moves._fields) + 1), np.int64)

    def watching(self, batches: Iterator[Array]) -> Iterator[Array]:
        """Pass a column's rows on. After one that had values, some columns are not looked at."""
        if self._skip:
            self._skip -= 1
            yield from batches
            return
        parts, room, first, sites = [], self._each, self._start, np.empty(0, np.int64)
        for rows in batches:
            if not len(sites):
                sites = np.flatnonzero(~np.isnan(rows[-1]))
                sites = sites[:: max(-(-len(sites) // _MOST_SITES), 1)]
                first += 0 if len(sites) else len(rows)
            if len(sites) and room > 0:
                parts.append(rows[: room // len(sites) + 1, sites])
                room -= parts[-1].size
            yield rows
        if parts:
            self._count(self._sign * np.concatenate(parts), first)
            self._skip = self._stride - 1

    def _count(self, values: Array, first: int) -> None:
        values[np.isinf(values)] = np.nan
        # A river at its base flow holds its value, as a dry gauge does at zero.
        floor = np.fmax(np.fmin.reduce(values), 0)
        for offset in (0, 1):
            after = values[1 + offset :: 2]
            before = values[offset::2][: len(after)]
            is_counted = before > floor
            is_fall = is_counted & (after < before)
            # A total that holds wanders a little if each step was packed by itself.
            is_hold = is_counted & (after <= before) & (before - after < 1e-4 * before)
            is_steep = is_fall & (after < before / 2)
            kinds = (
                is_counted & (after > before),
                is_hold,
                is_steep,
                is_fall & ~is_hold & ~is_steep,
            )
            found = map(np.count_nonzero, (*kinds, after > _MOST_MM_PER_SECOND))
            self.counts[(first + 1 + offset) % 2] += list(found)


def _is_running_total(even: Moves, odd: Moves) -> bool:
    both = Moves(*(first + second for first, second in zip(even, odd, strict=True)))
    seldom_falls = both.rises + both.holds >= _STEADY_PER_FALL * both.falls
    if both.rises >= _FEWEST_RISES and seldom_falls and both.gentle <= _GENTLE_SHARE * both.falls:
        return True
    # A total that restarts at every second step falls often, but never at the other steps.
    return any(
        not second.falls and min(second.rises, second.holds, first.steep) >= _FEWEST_RISES
        for first, second in ((even, odd), (odd, even))
    )


def plausibility_cautions(
    counts: Array, name: str, units: str | None, recipe: Recipe
) -> Iterator[str]:
    options, heavy = recipe.options, counts[:, -1].sum()
    is_total = _is_running_total(*(Moves(*row) for row in counts[:, :-1].tolist()))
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
