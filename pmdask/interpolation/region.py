"""The levels of one duration over one region, for every period and climate."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from pmdask.common.arrays import Arrays, Floats, Integers
from pmdask.interpolation.curves import MOVE
from pmdask.interpolation.gauges import FEWEST_GAUGES, Gauges, Stations
from pmdask.interpolation.kriging import weighted
from pmdask.interpolation.skill import Skill, left_out_skill
from pmdask.interpolation.sphere import Nearby, along_surface, some_of
from pmdask.interpolation.surface import Surface
from pmdask.options import Options
from pmdask.status import Status
from pmdask.theory.exponents import RATIOS

#: Periods below the tail's threshold get a fit of their own, from a threshold so much lower.
_THRESHOLD_RATIO = 4.0
_SPACED_GAUGES = 2000


@dataclass(frozen=True)
class _Band:
    """Some of the periods, by their positions, and the surface that answers them."""

    surface: Surface
    columns: Integers
    chances: Floats


@dataclass(frozen=True)
class RegionMap:
    options: Options
    #: The first is for the longest periods, and it alone may have none.
    bands: tuple[_Band, ...]
    #: `Gauges.trend` at the first band's gauges.
    trend: Floats
    #: Whether the values cannot be negative, as rain cannot. Then no level is.
    is_amount: bool
    #: The flags of the periods that have no answer.
    status: int
    skill: Skill

    @classmethod
    def fit(
        cls, gauges: Gauges, options: Options, max_distance: float | None, *, is_temperature: bool
    ) -> Self | None:
        """Give None if too few of the gauges can be used."""
        if len(gauges.points) < FEWEST_GAUGES:
            return None
        periods = np.array(options.periods)
        is_positive = not (options.sign * gauges.draws < 0).any()
        # A record without frost does not rule one out.
        is_amount = is_positive and not is_temperature
        too_long = periods > (np.median(gauges.span) * RATIOS[-1])
        waiting = ~too_long & ((periods > 1) | (options.sample == "peaks"))
        unanswered = ~too_long & ~waiting
        bands: list[_Band] = []
        for threshold in _thresholds(gauges, options):
            answered = waiting & (periods >= (threshold or 1))
            if bands and not answered.any():
                continue
            stations = Stations.of(gauges, threshold)
            if len(stations.counts) < FEWEST_GAUGES:
                break
            surface = Surface.fit(stations, options.sign * is_positive, pareto=bool(threshold))
            if not bands:
                reach = max_distance or _usual_reach(surface.tree)
                skill = left_out_skill(surface, stations, threshold or 1, reach)
                trend = stations.gauges.trend
            columns = np.flatnonzero(answered)
            bands.append(_Band(surface, columns, (threshold or 1) / periods[columns]))
            waiting &= ~answered
        if not bands:
            return None
        status = Status.PERIOD_TOO_LONG * bool(too_long.any())
        status |= Status.PERIOD_TOO_SHORT * bool((unanswered | waiting).any())
        return cls(options, tuple(bands), trend, is_amount, status, skill)

    def distances(self, points: Floats) -> Floats:
        """Give each place's distance from the nearest gauge that is used, in km."""
        return along_surface(self.bands[0].surface.tree.query(points)[0])

    def at(self, points: Floats, features: Floats) -> Arrays:
        """`levels` has the level and its two bounds, as (3, climate, period, place).

        Minima stay negated. `trend` has the slope and its error.
        """
        options, climates = self.options, self.trend.shape[-1] - 1
        levels = np.full((3, climates, len(options.periods), len(points)), np.nan)
        is_scale = options.trend == "scale"
        found: Arrays = {}
        for band in self.bands:
            nearby = band.surface.around(points)
            parameters, covariance = band.surface.parameters(nearby, features)
            if not found:
                trend = self._trend_at(nearby)
                found = {"trend": trend[..., 0].T, "tail": band.surface.tail_index(parameters)}
            for climate in range(climates):
                parameters[:, MOVE], error = trend[..., 1 + climate].T
                covariance[:, MOVE, MOVE] = error**2
                levels[:, climate, band.columns] = band.surface.levels(
                    parameters, covariance, band.chances, is_scale=is_scale
                )
        # Each period is solved alone, and a lower bound's doubt can grow faster than its quantile.
        levels = np.where(np.isfinite(levels), np.fmax.accumulate(levels, axis=2), np.nan)
        levels[1], levels[2] = np.minimum(levels[1], levels[0]), np.maximum(levels[2], levels[0])
        if self.is_amount:
            levels = options.sign * np.maximum(options.sign * levels, 0)
        has_overflowed = np.zeros(len(points), bool)
        for band in self.bands:
            has_overflowed |= np.isnan(levels[0][:, band.columns]).any(axis=(0, 1))
        return found | {"levels": levels, "status": self.status | Status.OVERFLOW * has_overflowed}

    def _trend_at(self, nearby: Nearby) -> Floats:
        """The gauges' slopes are smoothed already, so an average by distance will do."""
        if not self.options.covariate:
            return np.zeros((len(nearby.points), *self.trend.shape[1:]))
        squared = nearby.squared_distances(self.bands[0].surface.tree.data)
        fading = np.maximum(1 - squared / nearby.reach[:, None] ** 2, 1e-9)
        weights = (nearby.rows >= 0) * fading**2 / (squared + squared[:, 1:2] / 4)
        return weighted(weights / weights.cumsum(axis=1)[:, -1:], nearby.rows, self.trend)


def _thresholds(gauges: Gauges, options: Options) -> list[float | None]:
    """Give the periods above which a GPD is fitted, the longest first. None is for a GEV."""
    if options.sample == "annual":
        return [None]
    # Nearly every gauge must have kept the draws down to a threshold.
    lowest = min(float(np.quantile(gauges.span / gauges.held, 0.9)), options.periods[0])
    usual = np.median((gauges.span - (options.sample == "values")) / gauges.top)
    thresholds = [float(f"{usual:.2g}")]
    while thresholds[-1] > options.periods[0]:
        thresholds.append(max(thresholds[-1] / _THRESHOLD_RATIO, lowest))
    return [*thresholds]


def _usual_reach(tree: KDTree) -> float:
    """Twice the distance within which nine gauges in ten have three others."""
    third = tree.query(tree.data[some_of(tree.n, _SPACED_GAUGES)], [4])[0]
    return float(f"{2 * np.quantile(along_surface(third), 0.9):.2g}")
