"""How well each gauge is predicted from the others."""

import math

import numpy as np

from pmdask.common.arrays import Floats
from pmdask.common.settings import Settings
from pmdask.interpolation.curves import SIZE
from pmdask.interpolation.gauges import Gauges, Stations
from pmdask.interpolation.sphere import some_of
from pmdask.interpolation.surface import Surface

_MOST_GAUGES = 2000
#: One draw in so many should pass each of the levels that are checked.
_RARITIES = (10.0, 100.0)
#: A map that is worth fewer draws than this says less than a very short record would.
_POOR_WORTH = 3.0
_WORST_RATIO, _ENOUGH_EXPECTED = 1.5, 100
#: The standard errors by which the longer period's count must also be too high, for a warning.
_SURE_EXCESS = 3.0


class Skill(Settings):
    """What leaving out one gauge at a time shows, in one region and for one duration."""

    #: Which region and duration this is of, or nothing if there is only one.
    subject: str = ""
    #: The gauges at different places that were used, and how many were left out in turn.
    gauges: int
    left_out: int
    #: See `Stations.unused`.
    unused: int
    #: No level is given further than this from a gauge.
    max_distance_km: float
    #: The root mean square error of a left-out gauge's mean: as a share of it, or in its units.
    error: float
    error_is_relative: bool
    #: How long a record at the place must be to give its mean as well as the map does.
    worth: float
    #: How many of the left-out draws passed the level of each period, and how many should have.
    periods: tuple[float, ...]
    observed: tuple[int, ...]
    expected: tuple[float, ...]
    #: How many passes of the longer period's level come together, as those of one storm do.
    clustering: float = 1.0
    #: The period from which annual extremes take a fit to their top draws alone, if they do.
    tail_from: float | None = None

    @property
    def is_imprecise(self) -> bool:
        return self.worth < _POOR_WORTH * self.periods[0] / _RARITIES[0]

    @property
    def is_miscalibrated(self) -> bool:
        """The longer period may well be passed too seldom: its one great storm may be to come."""
        if self.is_tail_light(_WORST_RATIO, _SURE_EXCESS):
            return True
        ratio = self.observed[0] / self.expected[0]
        return self.expected[0] >= _ENOUGH_EXPECTED and not 1 / _WORST_RATIO < ratio < _WORST_RATIO

    @property
    def is_poor(self) -> bool:
        return self.is_imprecise or self.is_miscalibrated

    def is_tail_light(self, ratio: float, errors: float) -> bool:
        """Whether the longer period's count is too high by both that ratio and so many errors."""
        observed, expected = self.observed[-1], self.expected[-1]
        error = math.sqrt(self.clustering * max(expected, 1))
        return observed > max(ratio * expected, expected + errors * error)


def left_out_skill(
    surface: Surface, stations: Stations, threshold: float, reach: float, *, is_annual: bool
) -> Skill:
    """`threshold` is the period of the smallest draw that was used, or 1 if all were."""
    periods = np.array(_RARITIES) * (1 if is_annual else threshold)
    rows = some_of(len(stations.counts), _MOST_GAUGES)
    gauges, counts, mean = (
        stations.gauges.at(rows),
        stations.counts[rows],
        stations.moments[rows, 0],
    )
    nearby = surface.around(gauges.points, skip=1)
    parameters, covariance, wet = surface.parameters(nearby, gauges.features)
    levels = surface.levels(parameters, covariance, wet, threshold / periods)[0]
    draws = (gauges.held + gauges.dry).sum() if is_annual else counts.sum() * threshold
    misses = parameters[:, SIZE] - (np.log(np.abs(mean)) if surface.sign else mean)
    of_one_draw = counts * surface.fields[SIZE].readings.errors[rows] ** 2
    # A miss holds the gauge's own error of sampling, but not the error that neighbours share.
    seen = np.mean(misses**2 / of_one_draw - 1 / counts)
    modelled = np.mean(covariance[:, SIZE, SIZE] / of_one_draw)
    return Skill(
        gauges=len(stations.counts),
        left_out=len(rows),
        unused=stations.unused,
        max_distance_km=reach,
        error=float(np.sqrt(np.mean(misses**2))),
        error_is_relative=bool(surface.sign),
        worth=float(threshold / max(seen, modelled)),
        periods=tuple(periods.tolist()),
        observed=tuple(int((gauges.draws > level[:, None]).sum()) for level in levels),
        expected=tuple((draws / periods).tolist()),
        clustering=_clustering(gauges, levels[-1]),
    )


def _clustering(gauges: Gauges, levels: Floats) -> float:
    """The variance ÷ mean of the passes in a year, which is 1 if no storm is shared."""
    passes = (gauges.draws > levels[:, None]).sum(axis=1)
    years = gauges.years[np.arange(gauges.years.shape[1]) < passes[:, None]]
    if not (years >= 0).any():
        return 1.0
    yearly = np.bincount(years[years >= 0], minlength=gauges.years.max() + 1)
    return max(float(yearly.var() / yearly.mean()), 1.0)
