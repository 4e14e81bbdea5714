"""The gauges of one duration, and the L-moments of those that can be used."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Floats, Integers
from pmdask.interpolation.moments import FEWEST_DRAWS, l_moments, without_wild_tops

#: The fewest places from which a region is mapped.
FEWEST_GAUGES = 5
#: Gauges within about this distance are at one place.
_SAME_PLACE_KM = 0.001
#: An L-scale below this share of the mean is only rounding.
_ROUNDING = 1e-12
#: A year is dry if its extreme is at most this share of the gauge's upper quartile.
_DRY = 0.05
#: Negative draws are strays, such as codes, up to these shares of all draws and of one gauge's.
_STRAYS, _STRAYS_AT_A_GAUGE = 0.01, 0.25


@dataclass(frozen=True)
class Gauges:
    """Arrays with a row for each gauge."""

    points: Floats
    #: The largest first, and then NaN. Minima are negated, and all are restated to one climate.
    draws: Floats
    #: The k-th largest draw has the period span / k.
    span: Floats
    #: How many draws the result's own method took for the tail.
    top: Integers
    #: The year of each top draw, counted from 0, and then -1.
    years: Integers
    #: The fields that the levels may vary with, each scaled to a spread of 1.
    features: Floats
    #: With a covariate, as (gauge, 2, 1 + climates): the slope and then the move to each climate,
    #: and their standard errors. Without one, it is zeros for a single climate.
    trend: Floats
    #: How many dry years have been taken out of the draws.
    dry: Integers

    def at(self, rows: NDArray[np.bool_] | Integers) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def held(self) -> Integers:
        return np.asarray(np.isfinite(self.draws).sum(axis=1))

    def without_dry_years(self) -> Self:
        """Count apart the dry years of annual maxima, if those are amounts.

        Among the draws they would lower the skewness, and so the tail, of which they say nothing.
        """
        held, negative = self.held, (self.draws < 0).sum(axis=1)
        if negative.sum() > _STRAYS * held.sum() or (negative > _STRAYS_AT_A_GAUGE * held).any():
            return self
        quartile = self.draws[np.arange(len(held)), held // 4]
        is_dry = self.draws <= _DRY * quartile[:, None]
        return replace(self, draws=np.where(is_dry, np.nan, self.draws), dry=is_dry.sum(axis=1))

    def coarseness(self) -> float:
        """The usual gauge's least step between its draws, in L-scales."""
        gaps, held = -np.diff(self.draws, axis=1), self.held
        steps = np.where(gaps > 0, gaps, np.inf).min(axis=1, initial=np.inf)
        varies = np.isfinite(steps) & (held >= FEWEST_DRAWS)
        if not varies.any():
            return 0.0
        return float(np.median(steps[varies] / l_moments(self.draws[varies], held[varies])[:, 1]))


@dataclass(frozen=True)
class Stations:
    """Gauges at different places, each with the L-moments of its first `counts` draws."""

    #: Of several gauges at one place, this has the one with the most draws.
    gauges: Gauges
    counts: Integers
    moments: Floats
    #: How many gauges had too few draws, or draws that were all the same.
    unused: int

    @classmethod
    def of(cls, gauges: Gauges, threshold: float | None) -> Self:
        """Use every draw, or else those whose period is above `threshold`."""
        counts = held = gauges.held
        if threshold:
            counts = np.floor(gauges.span / threshold * (1 + 1e-9)).astype(np.int64)
            # A gauge that lacks a few of those draws is still better used than not.
            counts = np.where(held >= 0.9 * counts, np.minimum(counts, held), 0)
        moments = l_moments(without_wild_tops(gauges.draws), counts)
        has_spread = moments[:, 1] > _ROUNDING * np.abs(moments[:, 0])
        rows = np.flatnonzero((counts >= FEWEST_DRAWS) & has_spread & np.isfinite(moments[:, 2]))
        rows = rows[np.argsort(-counts[rows], kind="stable")]
        cells = np.rint(gauges.points[rows] / _SAME_PLACE_KM).astype(np.int64)
        _, first, place = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        # Gauges at one place may well have seen the same storms, so their counts are not added.
        totals = np.zeros((len(first), 4))
        weights = counts[rows, None]
        np.add.at(totals, place.ravel(), np.column_stack([weights * moments[rows], weights]))
        longest, moments = rows[first], totals[:, :3] / totals[:, 3:]
        return cls(gauges.at(longest), counts[longest], moments, len(counts) - len(rows))
