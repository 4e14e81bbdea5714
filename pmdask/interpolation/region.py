"""The levels of one duration over one region, for every period and climate."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from pmdask.common.arrays import Arrays, Floats, Integers
from pmdask.interpolation.curves import MOVE
from pmdask.interpolation.gauges import FEWEST_GAUGES, Gauges, Stations
from pmdask.interpolation.kriging import weighted
from pmdask.interpolation.moments import FEWEST_DRAWS
from pmdask.interpolation.skill import Skill, left_out_skill
from pmdask.interpolation.sphere import Nearby, along_surface, some_of
from pmdask.interpolation.surface import Surface
from pmdask.options import Options
from pmdask.status import Status
from pmdask.theory.exponents import RATIOS

#: Periods below the tail's threshold get a fit of their own, from a threshold so much lower.
_THRESHOLD_RATIO = 4.0
_SPACED_GAUGES = 2000
#: The period above which annual extremes are their tail, if the records are long enough, and the
#: least that is worth trying.
_TAIL_PERIOD, _LEAST_TAIL_PERIOD = 6.0, 2.0
#: A fit to the tail is tried if the GEV's 100-year level is passed too often by this ratio and so
#: many standard errors. It must be able to use this share of the GEV's gauges.
_LIGHT_TAIL, _TAIL_GAUGES = (1.3, 2.0), 0.8


@dataclass(frozen=True)
class _Band:
    """Some of the periods, by their positions, and the surface that answers them."""

    surface: Surface
    columns: Integers
    chances: Floats
    #: Whether the surface is of minus the logs of minima, which are then amounts above zero.
    in_logs: bool = False

    def levels(
        self, parameters: Floats, covariance: Floats, wet: Floats | None, *, is_scale: bool
    ) -> Floats:
        if not self.in_logs:
            return self.surface.levels(parameters, covariance, wet, self.chances, is_scale=is_scale)
        # A factor on the minima is a step down in minus their logs.
        parameters = parameters.copy()
        parameters[:, MOVE] *= -1
        return -np.exp(-self.surface.levels(parameters, covariance, wet, self.chances))


@dataclass(frozen=True)
class RegionMap:
    options: Options
    #: The first is the main fit, and it alone may have no periods. Others are for shorter periods
    #: or, after the GEV of annual extremes, for its tail.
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
        is_annual = options.sample == "annual"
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
                skill = left_out_skill(
                    surface, stations, threshold or 1, reach, is_annual=is_annual
                )
                trend = stations.gauges.trend
            columns = np.flatnonzero(answered)
            bands.append(_Band(surface, columns, (threshold or 1) / periods[columns]))
            waiting &= ~answered
        if not bands:
            return None
        if is_annual:
            bands, skill = _with_tail(bands[0], skill, gauges, options, is_amount=is_amount)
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
            parameters, covariance, wet = band.surface.parameters(nearby, features)
            if not found:
                trend = self._trend_at(nearby)
                found = {"trend": trend[..., 0].T, "tail": band.surface.tail_index(parameters)}
            elif options.sample == "annual" and not band.in_logs:
                found["tail"] = band.surface.tail_index(parameters)
            for climate in range(climates):
                parameters[:, MOVE], error = trend[..., 1 + climate].T
                covariance[:, MOVE, MOVE] = error**2
                levels[:, climate, band.columns] = band.levels(
                    parameters, covariance, wet, is_scale=is_scale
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


def _with_tail(
    whole: _Band, skill: Skill, gauges: Gauges, options: Options, *, is_amount: bool
) -> tuple[list[_Band], Skill]:
    """Give the long periods to a GPD of the top draws, where a GEV of them all is too light.

    That is so if left-out gauges show it. It is also so for minima that stay above zero, such as
    low flows: their high years would give the GEV an end, which the true tail passes.
    """
    is_shifted = bool(options.covariate) and options.trend != "scale"
    is_low_amount = options.minima and is_amount and not (gauges.draws == 0).any()
    if not (is_low_amount or skill.is_tail_light(*_LIGHT_TAIL)):
        return [whole], skill
    # Nearly every gauge must have enough draws above the threshold.
    span = float(np.quantile(gauges.span, 0.1, method="lower"))
    threshold = min(span / FEWEST_DRAWS, _TAIL_PERIOD)
    if in_logs := is_low_amount and not is_shifted:
        gauges = replace(gauges, draws=-np.log(-gauges.draws))
    stations = Stations.of(gauges, threshold)
    fewest = max(_TAIL_GAUGES * skill.gauges, FEWEST_GAUGES)
    if threshold < _LEAST_TAIL_PERIOD or len(stations.counts) < fewest:
        return [whole], skill
    surface = Surface.fit(stations, 0 if in_logs else whole.surface.sign, pareto=True)
    # The top k draws are a sample of those above the next, whose period is span / (k + 1).
    period = float(np.mean(stations.gauges.span / (stations.counts + 1)))
    of_tail = left_out_skill(surface, stations, period, skill.max_distance_km, is_annual=True)
    before, after = (one.observed[-1] / one.expected[-1] for one in (skill, of_tail))
    if after >= before and not is_low_amount:
        return [whole], skill
    counts = {name: getattr(of_tail, name) for name in ("observed", "expected", "clustering")}
    is_long = whole.chances * threshold <= 1
    bands = [replace(whole, columns=whole.columns[~is_long], chances=whole.chances[~is_long])]
    if is_long.any():
        chances = whole.chances[is_long] * period
        bands.append(_Band(surface, whole.columns[is_long], chances, in_logs))
    return bands, skill.model_copy(update=counts | {"tail_from": threshold})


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
