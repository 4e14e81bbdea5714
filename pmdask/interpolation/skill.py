"""How well each gauge is predicted from the others."""

import numpy as np

from pmdask.common.settings import Settings
from pmdask.interpolation.curves import SIZE
from pmdask.interpolation.gauges import Stations
from pmdask.interpolation.sphere import some_of
from pmdask.interpolation.surface import Surface

_MOST_GAUGES = 2000
#: One draw in so many should pass each of the levels that are checked.
_RARITIES = (10.0, 100.0)
#: A map that is worth fewer draws than this says less than a very short record would.
_POOR_WORTH = 3.0
_WORST_RATIO, _ENOUGH_EXPECTED = 1.5, 100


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

    @property
    def is_imprecise(self) -> bool:
        return self.worth < _POOR_WORTH * self.periods[0] / _RARITIES[0]

    @property
    def is_miscalibrated(self) -> bool:
        """Only the shortest period is judged. One storm can decide the count of a longer."""
        ratio = self.observed[0] / self.expected[0]
        return self.expected[0] >= _ENOUGH_EXPECTED and not 1 / _WORST_RATIO < ratio < _WORST_RATIO

    @property
    def is_poor(self) -> bool:
        return self.is_imprecise or self.is_miscalibrated


def left_out_skill(surface: Surface, stations: Stations, threshold: float, reach: float) -> Skill:
    """`threshold` is the period of the smallest draw that was used, and 1 for annual extremes."""
    rows = some_of(len(stations.counts), _MOST_GAUGES)
    gauges, counts, mean = (
        stations.gauges.at(rows),
        stations.counts[rows],
        stations.moments[rows, 0],
    )
    nearby = surface.around(gauges.points, skip=1)
    parameters, covariance = surface.parameters(nearby, gauges.features)
    levels = surface.levels(parameters, covariance, 1 / np.array(_RARITIES))[0]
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
        periods=tuple(threshold * rarity for rarity in _RARITIES),
        observed=tuple(int((gauges.draws > level[:, None]).sum()) for level in levels),
        expected=tuple(float(counts.sum() / rarity) for rarity in _RARITIES),
    )
