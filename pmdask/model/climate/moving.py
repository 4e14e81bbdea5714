"""Move a site's levels from its mean climate to any other, and widen them by the slope's doubt."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Flags, Floats
from pmdask.common.jit import kernel
from pmdask.methods.base import Draws, Prediction
from pmdask.methods.bounds import BOUND_SCORE
from pmdask.methods.ranks import ROUNDING
from pmdask.model.climate.survival import (
    TABLE_PERIODS,
    curve_of,
    level_at,
    mixed_level,
    mixture_of,
)
from pmdask.status import Status
from pmdask.theory.exponents import RATIOS

#: The flags that a method sets for the periods that it is asked, which here are the table's.
_PERIOD_FLAGS = Status.PERIOD_TOO_LONG | Status.PERIOD_TOO_SHORT | Status.OVERFLOW


@dataclass(frozen=True)
class SiteTrend:
    """How each site's draws move with the covariate. It is NaN at a site that has no levels."""

    #: For a shift it is the slope of the draws, and so is negated for minima. For a scale it is
    #: the slope of the log of their size.
    slope: Floats
    error: Floats
    #: The mean of the covariate over the site's years.
    centre: Floats
    is_scale: bool
    #: Why a site whose sample would do has no slope.
    status: Flags


@dataclass(frozen=True)
class MovingCurve:
    """Sites' levels in any climate. Climates are values of the covariate, as (site or 1, n)."""

    #: The method's answers at `TABLE_PERIODS`, in each site's mean climate.
    table: Prediction
    trend: SiteTrend
    #: The draws that the method was given, which are restated to that climate.
    draws: Draws

    @property
    def longest_period(self) -> Floats:
        return np.asarray(self.draws.span * RATIOS[-1])

    @property
    def has_levels(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.table.levels).sum(axis=1) >= 2)

    @property
    def status(self) -> Flags:
        """The flags that hold for every period."""
        of_method = self.table.status & np.where(self.has_levels, ~int(_PERIOD_FLAGS), -1)
        return (of_method | self.trend.status).astype(np.int16)

    def distances(self, climates: Floats) -> Floats:
        return np.ascontiguousarray(climates - self.trend.centre[:, None])

    def predict(self, climates: Floats, periods: Floats) -> Prediction:
        """Give the levels and any bounds of each climate, as (site, climate, period)."""
        levels, status = self._levels(self.distances(climates)[:, :, None], periods)
        if self.table.lower is None or self.table.upper is None:
            return replace(self.table, levels=levels, status=status)
        trend, sides = self.trend, np.stack([self.table.lower, self.table.upper], axis=1)
        moves = trend.slope, trend.error, self.distances(climates), trend.is_scale
        lower, upper = _moved_bounds(sides, *moves, np.array(periods, np.float64))
        lower, upper = np.minimum(lower, levels), np.maximum(upper, levels)
        return replace(self.table, levels=levels, status=status, lower=lower, upper=upper)

    def design_levels(self, climates: Floats, periods: Floats) -> tuple[Floats, Flags]:
        """Give the levels that are passed at each period's rate, on average over the climates."""
        levels, status = self._levels(self.distances(climates)[:, None, :], periods)
        return levels[:, 0], status

    def _levels(self, distances: Floats, periods: Floats) -> tuple[Floats, Flags]:
        """Mix the climates along the last axis of `distances`."""
        trend, table = self.trend, np.ascontiguousarray(self.table.levels)
        periods, distances = np.array(periods, np.float64), np.ascontiguousarray(distances)
        levels = _moved_levels(table, trend.slope, trend.error, distances, trend.is_scale, periods)
        too_short = periods < TABLE_PERIODS[np.isfinite(table).argmax(axis=1), None]
        too_long = periods > self.longest_period[:, None] * (1 + ROUNDING)
        levels[np.broadcast_to((too_short | too_long)[:, None], levels.shape)] = np.nan
        reasons = np.select(
            [too_short, too_long, ~np.isfinite(levels).all(axis=1)],
            [Status.PERIOD_TOO_SHORT, Status.PERIOD_TOO_LONG, Status.OVERFLOW],
        )
        flags = np.where(self.has_levels, np.bitwise_or.reduce(reasons, axis=1), 0)
        return np.where(np.isfinite(levels), levels, np.nan), (self.status | flags).astype(np.int16)


@kernel
def _moved_levels(
    table: Floats, slope: Floats, error: Floats, distances: Floats, is_scale: bool, periods: Floats
) -> Floats:
    levels = np.full((len(table), distances.shape[1], periods.size), np.nan)
    for site in range(len(table)):
        curve = curve_of(table[site])
        for climate in range(distances.shape[1] if curve.size else 0):
            mixture = mixture_of(
                curve, slope[site], error[site], distances[site, climate], is_scale
            )
            for column, period in enumerate(periods):
                levels[site, climate, column] = mixed_level(curve, mixture, math.log(period))
    return levels


@kernel
def _moved_bounds(
    sides: Floats, slope: Floats, error: Floats, distances: Floats, is_scale: bool, periods: Floats
) -> Floats:
    """Move the lower and upper curves, and add the slope's doubt to each side in quadrature."""
    bounds = np.full((2, len(sides), distances.shape[1], periods.size), np.nan)
    for site in range(len(sides)):
        lower_curve, upper_curve = curve_of(sides[site, 0]), curve_of(sides[site, 1])
        for column in range(periods.size if lower_curve.size and upper_curve.size else 0):
            hazard = math.log(periods[column])
            lower, upper = level_at(lower_curve, hazard), level_at(upper_curve, hazard)
            # The doubt about a quantile is skewed upwards, so its median lies below the middle.
            middle = lower + 0.4 * (upper - lower)
            for climate, distance in enumerate(distances[site]):
                move, doubt = slope[site] * distance, BOUND_SCORE * error[site] * abs(distance)
                down = up = doubt
                if is_scale:
                    changes = middle * math.expm1(-doubt), middle * math.expm1(doubt)
                    down, up = -min(changes), max(changes)
                low = middle - math.hypot(middle - lower, down)
                high = middle + math.hypot(upper - middle, up)
                bounds[0, site, climate, column] = low * math.exp(move) if is_scale else low + move
                bounds[1, site, climate, column] = (
                    high * math.exp(move) if is_scale else high + move
                )
    return bounds
