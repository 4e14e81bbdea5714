"""What every method takes and gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Flags, Floats, Integers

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


@dataclass(frozen=True)
class Prediction:
    """A skipped site is NaN with status 0. Any other NaN level has a `Status` flag."""

    levels: Floats  # (site, period)
    tail_index: Floats
    status: Flags
    lower: Floats | None = None
    upper: Floats | None = None


class Method(Protocol):
    """Top values in, levels out."""

    def default_top(self, record_length: Floats, *, peaks: bool) -> Integers:
        """The N for records of M draws, or of Y years of peaks. It never falls with length."""

    def needs_every_draw(self, *, peaks: bool) -> bool:
        """Whether `Draws.values` must hold the whole sample."""

    def predict(self, draws: Draws, periods: Floats, prior: Prior | None = None) -> Prediction:
        """The level of each period at each site."""

    def invert(
        self, draws: Draws, levels: Floats, prior: Prior | None = None
    ) -> tuple[Floats, Flags]:
        """The period of one level a site, and its status. Out of range is NaN with a flag."""


@runtime_checkable
class PoolingMethod(Method, Protocol):
    """A method that first learns from all the sites: survey each block, add up, then fit."""

    #: The keys of its `Prior`, each with a description.
    prior_variables: Mapping[str, str]

    def survey(self, draws: Draws) -> Integers:
        """Evidence whose shape depends only on `region_count` and `year_count`.

        It is in fixed point, so that the sum over blocks is the same in any order.
        """

    def fit(self, evidence: Integers) -> Prior:
        """The prior of each region, from the summed evidence."""

    def cautions(self, prior: Prior, region_names: list[str]) -> list[str]:
        """What the user should be told about this fit."""
