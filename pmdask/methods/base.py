"""What every method takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Arrays, Flags, Floats, Integers
from pmdask.methods.whereabouts import Whereabouts
from pmdask.theory.sizes import MIN_TOP

#: A fitted distribution of the tail index: one array over regions for each stored variable.
Prior = Mapping[str, Floats]

#: Values below the top N that a method may look at, to find ties and the recording step.
MARGIN = 8


@dataclass(frozen=True)
class Draws:
    """The largest draws of many sites, one row a site. Minima arrive negated.

    A row holds at least its top `top + MARGIN` draws and every rank that the periods need, where
    the site has so many. No answer may depend on how many more it holds, or on the other rows.
    """

    #: Recorded values, largest first, equal values by descending `dither`; padded with NaN.
    values: Floats
    #: For each value, a number in [-0.5, 0.5) that depends only on the seed and its time.
    dither: Floats
    #: The k-th largest value has period span / k: M + 1 for M draws, or Y years for peaks.
    span: Floats
    #: The N to use: from 3 up to the number of values in the row, or 0 to skip the site.
    top: Integers
    #: Whether the draws are peaks over a threshold, and periods recurrence intervals.
    peaks: bool = False
    #: The recording step that the user gave.
    resolution: float | None = None
    #: The step of the source's packing.
    packing_step: float | None = None
    #: Values closer than this fraction of their size differ only by rounding error: they tie.
    noise: float = 4 * float(np.finfo(np.float64).eps)
    #: For pooling: each value's year, from 0 to `year_count` - 1, counted alike at all sites.
    year: NDArray[np.int32] | None = None
    year_count: int = 0
    #: For pooling: each site's region, from 0 to `region_count` - 1. None is a single region.
    region: NDArray[np.int32] | None = None
    region_count: int = 1
    #: For a covariate: each value's place in the row as it was before the values were ranked.
    column: Integers | None = None
    #: Whether each draw is the extreme of a year. A row then holds them all.
    annual: bool = True
    #: For a `BorrowingMethod`: each site's row of what it has borrowed.
    borrowed: Floats | None = None

    def at(self, sites: Integers) -> "Draws":
        by_site: dict[str, Any] = {n: a[sites] for n, a in vars(self).items() if np.ndim(a)}
        return replace(self, **by_site)


@dataclass(frozen=True)
class Prediction:
    """A method's answers. A skipped site is NaN with status 0; any other NaN has a status flag."""

    levels: Floats  # (site, period)
    tail_index: Floats
    status: Flags
    lower: Floats | None = None
    upper: Floats | None = None
    #: From a `BorrowingMethod`: `Draws.borrowed`, and how much of each site's level rests on it.
    borrowed: Floats | None = None
    borrowed_share: Floats | None = None
    #: How far each level was moved to put the durations in order.
    adjustment: Floats | None = None


class Method(ABC):
    """A way to turn each site's top values into levels."""

    def default_top(self, record_length: Floats, *, peaks: bool) -> Integers:
        """The N for records of M draws, or of Y years of peaks. It never falls with length."""
        return usual_top(record_length, peaks=peaks)

    def check_top(self, top: int) -> None:
        """Raise `InputError` unless the method can use this N and every smaller one."""
        return None

    def needs_every_draw(self, *, peaks: bool) -> bool:
        """Whether `Draws.values` must hold the whole sample."""
        return False

    @abstractmethod
    def predict(self, draws: Draws, periods: Floats, prior: Prior | None = None) -> Prediction:
        """Give the level of each period at each site."""

    @abstractmethod
    def invert(
        self, draws: Draws, levels: Floats, prior: Prior | None = None
    ) -> tuple[Floats, Flags]:
        """Give the period of one level at each site, and its status. Out of range is NaN."""


class PoolingMethod(Method):
    """A method that first learns from all the sites: survey each block, add up, then fit."""

    #: The keys of its `Prior`, each with a description.
    prior_variables: Mapping[str, str]

    @abstractmethod
    def survey(self, draws: Draws) -> Integers:
        """Gather evidence whose shape depends only on `region_count` and `year_count`.

        It is in fixed point, so that the sum over blocks is the same in any order.
        """

    @abstractmethod
    def fit(self, evidence: Integers) -> Prior:
        """Find the prior of each region from the summed evidence."""

    def cautions(self, prior: Prior, region_names: list[str]) -> list[str]:
        """Say what the user should be told about this fit."""
        return []


class BorrowingMethod(PoolingMethod):
    """A pooling method whose sites also borrow from their neighbours and other durations.

    In each of these functions, `draws` has an entry for each duration.
    """

    #: The name of each column of `Draws.borrowed`.
    borrowed_columns: tuple[str, ...]

    @abstractmethod
    def sample(self, draws: Sequence[Draws], whereabouts: Whereabouts) -> Any:
        """Gather the records to learn from. Two samples add up to the same one in any order."""

    @abstractmethod
    def learn(self, sample: Any) -> Arrays:
        """Find out from the sample of all the blocks how far borrowing helps."""

    @abstractmethod
    def borrow(
        self, draws: Sequence[Draws], whereabouts: Whereabouts, learnt: Arrays
    ) -> list[Floats]:
        """Give `Draws.borrowed` for each duration. A site needs nothing else of the others."""


def usual_top(record_length: Floats, *, peaks: bool) -> Integers:
    """The usual N: half of the draws, or one peak for each year, kept within 7 to 31."""
    length = np.nan_to_num(np.asarray(record_length, np.float64))
    if peaks:
        return np.clip(np.rint(length), 7, 31).astype(np.int64)
    # The lower half of a sample of annual maxima is not a tail.
    top = np.minimum(np.clip(length // 2, 7, 31), length)
    return np.where(top >= MIN_TOP, top, 0).astype(np.int64)
