"""All that the levels need to know about a stretch of time at a box of sites."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array, Floats, Integers
from pmdask.common.boxes import Box, at_sites
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.tallies import StepKind

#: Each array's dimensions before those of the sites, and the value of an empty place.
FIELDS: dict[str, tuple[tuple[str, ...], float]] = {
    "annual_value": (("year", "window"), -np.inf),
    "annual_step": (("year", "window"), -1),
    "annual_count": (("year", "window"), 0),
    "annual_tally": (("year", "tally", "series"), 0),
    "annual_lost": (("year", "watched_series"), -np.inf),
    "event_value": (("event", "window"), -np.inf),
    "event_step": (("event", "window"), -1),
    "floor_value": (("window",), -np.inf),
    "floor_dither": (("window",), -np.inf),
    "head": (("halo",), np.nan),
    "tail": (("halo",), np.nan),
}


@dataclass(frozen=True)
class Summary:
    """The extremes of steps `start` to `stop`. Minima are held negated, and means as sums.

    A step within the halo of either end cannot be judged yet. `head` and `tail` hold the raw rows
    there, and the step is counted when an `Accumulator` joins the summary to its neighbours.
    """

    start: int
    stop: int
    #: Each year's largest window, the step at which it ends, and the number of valid windows.
    annual_value: Array
    annual_step: NDArray[np.int32]
    annual_count: NDArray[np.int32]
    #: Each year's steps of each of `Recipe.tallies`.
    annual_tally: NDArray[np.int32]
    #: The largest value in doubt: the most that a step may have held which reading has removed or
    #: may have misread. It is +inf beyond the valid range, since that exceeds all that were kept.
    annual_lost: Array
    #: The highest peaks or values, in time order.
    event_value: Array
    event_step: NDArray[np.int32]
    #: Events that rank below this one may have been dropped; none that ranks above it was.
    floor_value: Array
    floor_dither: Floats
    head: Array
    tail: Array

    @staticmethod
    def layout(recipe: Recipe, start: int, stop: int) -> dict[str, tuple[tuple, np.dtype]]:
        """Each array's shape before the sites, and its type."""
        years = recipe.timeline.year_range(start, stop)
        sizes = {
            "year": years.stop - years.start,
            "window": len(recipe.windows),
            "tally": len(recipe.tallies),
            "series": recipe.series_count,
            "watched_series": recipe.series_count if recipe.may_lose_values else 0,
            "event": recipe.capacity_for(start, stop),
            "halo": min(recipe.halo, stop - start),
        }
        dtypes: dict[str, Any] = {"value": recipe.value_dtype, "dither": "f8"}
        dtypes |= {"step": "i4", "count": "i4", "tally": "i4"}
        return {
            name: (
                tuple(sizes[dim] for dim in dims),
                np.dtype(dtypes.get(name.split("_")[-1], recipe.dtype)),
            )
            for name, (dims, _) in FIELDS.items()
        }

    @classmethod
    def empty(cls, recipe: Recipe, start: int, stop: int, sites: tuple[int, ...]) -> "Summary":
        arrays = {
            name: np.full((*shape, *sites), FIELDS[name][1], dtype)
            for name, (shape, dtype) in cls.layout(recipe, start, stop).items()
        }
        return cls(start, stop, **arrays)

    def arrays(self) -> Iterator[tuple[str, Array]]:
        return ((name, getattr(self, name)) for name in FIELDS)

    def tally(self, kind: StepKind, recipe: Recipe) -> Integers:
        """The steps of that kind in all the years, on (series, sites)."""
        if kind not in recipe.tallies:
            return np.zeros(self.annual_tally.shape[2:], np.int64)
        return self.annual_tally[:, recipe.tallies.index(kind)].sum(axis=0, dtype=np.int64)

    def __getitem__(self, box: Box) -> "Summary":
        arrays = {name: array[at_sites(box)] for name, array in self.arrays()}
        return Summary(self.start, self.stop, **arrays)

    def __setitem__(self, box: Box, other: "Summary") -> None:
        for name, array in self.arrays():
            array[at_sites(box)] = getattr(other, name)

    def before(self, step: int, recipe: Recipe) -> "Summary":
        """Forget all from `step` on, which must be the first of a year.

        The tail is then unknown: the next summary must start `recipe.back` steps before `step`.
        """
        years = int(recipe.timeline.year[step])
        return replace(
            self,
            stop=step + recipe.reach,
            annual_value=self.annual_value[:years],
            annual_step=self.annual_step[:years],
            annual_count=self.annual_count[:years],
            annual_tally=self.annual_tally[:years],
            annual_lost=self.annual_lost[:years],
            event_value=np.where(self.event_step < step, self.event_value, -np.inf),
        )
