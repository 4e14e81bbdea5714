"""The colour classes of a map, which a few huge levels cannot wash out."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from pmdask.common.arrays import Floats
from pmdask.present.wording import number
from pmdask.status import Status

#: The flags that put in doubt a level that exists. The others say why one does not.
DOUBT_NAMES = {
    Status.TREND: "trend",
    Status.SUSPECT_TOP: "suspect top value",
    Status.DURATIONS_CROSS: "crossing durations",
    Status.VALUES_LEFT_OUT: "values left out",
}
DOUBTS = sum(DOUBT_NAMES)
NO_LEVEL = "#bdbdbd"

_CLASSES = 9
#: Equal steps are easier to read, and are used unless one would hold more of the sites than this.
_FULLEST_CLASS = 0.35
#: The breaks of ratios, from the finest to the widest.
_FACTORS = (
    (1.1, 1.25, 1.5, 2, 3),
    (1.5, 2, 3, 5, 10, 20),
    (2, 5, 10, 20, 50, 100, 1000),
    (2, 10, 100, 1e3, 1e4, 1e5),
)
#: Sites that share the region's slope differ by no more than this share of it.
_ROUNDING = 1e-9
#: Paler than `NO_LEVEL`, and still seen on white.
_UNMOVED = "#e4e4e4"
#: Moves have so many classes on each side of zero.
_MOVE_CLASSES = 4


@dataclass(frozen=True)
class Classes:
    """Class i runs from `breaks[i - 1]` up to `breaks[i]`; the first and the last are open."""

    breaks: list[float]
    colours: list[str]
    #: The scale's labels by their places, in classes from its start, if not just the breaks.
    marks: dict[float, str] | None = None

    @classmethod
    def of(cls, values: Floats, *, minima: bool = False) -> "Classes":
        """The most extreme class is the darkest."""
        breaks = _breaks(values[np.isfinite(values)])
        shades = colormaps["viridis"](np.linspace(0.97, 0.08, len(breaks) + 1))
        return cls(breaks, [to_hex(shade) for shade in (shades[::-1] if minima else shades)])

    @classmethod
    def of_changes(cls, values: Floats) -> "Classes":
        """Slopes or changes, whose colours part at zero if they have both signs."""
        values = values[np.isfinite(values)]
        if len(values) and np.ptp(values) <= _ROUNDING * np.abs(values).max():
            values = values[:1]
        if (values < 0).any() and (values > 0).any():
            return cls._parting(sorted({*_breaks(values), 0.0}), 0.0)
        return cls.of(values, minima=bool((values < 0).any()))

    @classmethod
    def of_ratios(cls, values: Floats) -> "Classes":
        """Round factors on each side of 1, where the colours part."""
        values = values[np.isfinite(values) & (values > 0)]
        if not len(values):
            return cls.of(values)
        low, high = np.quantile(values, [0.02, 0.98])
        reach = max(high, 1 / low)
        factors = next((row for row in _FACTORS if reach < 2 * row[-1]), _FACTORS[-1])
        below = [float(f"{1 / factor:.2g}") for factor in factors[::-1] if factor <= 1 / low]
        return cls._parting([*below, 1.0, *(factor for factor in factors if factor <= high)], 1.0)

    @classmethod
    def of_shares(cls) -> "Classes":
        """Tenths from 0 to 1, so that shares which are much alike look alike."""
        shades = colormaps["viridis"](np.linspace(0.97, 0.08, 10))
        marks = {float(tenths): number(tenths / 10) for tenths in range(11)}
        return cls([tenths / 10 for tenths in range(1, 10)], list(map(to_hex, shades)), marks)

    @classmethod
    def of_moves(cls, values: Floats) -> "Classes":
        """Equal steps up and down from zero. Most sites do not move, so it has its own colour."""
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        reach = float(np.quantile(sizes, 0.98)) if len(sizes) else 1.0
        step = MaxNLocator(_MOVE_CLASSES, steps=[1, 2, 2.5, 5, 10]).tick_values(0, reach)[1]
        above = [float(f"{n * step:.12g}") for n in range(1, _MOVE_CLASSES)]
        below = [-value for value in reversed(above)]
        hues, middle = cls._parting([*below, 0.0, *above], 0.0).colours, _MOVE_CLASSES
        breaks = [*below, -_ROUNDING * step, _ROUNDING * step, *above]
        marks = {n + 1.0: number(value) for n, value in enumerate(breaks) if value in below + above}
        return cls(breaks, [*hues[:middle], _UNMOVED, *hues[middle:]], marks | {middle + 0.5: "0"})

    @classmethod
    def _parting(cls, breaks: list[float], middle: float) -> "Classes":
        """One hue below the break `middle` and another above, each darker further from it."""
        steps = np.arange(len(breaks) + 1) - breaks.index(middle) - 0.5
        depth = 0.1 + 0.38 * np.abs(steps) / max(np.abs(steps).max(), 2)
        shades = colormaps["PuOr"](0.5 - np.sign(steps) * depth)
        return cls(breaks, [to_hex(shade) for shade in shades])

    @property
    def labels(self) -> list[str]:
        return [number(value, 12) for value in self.breaks]


def _breaks(values: Floats) -> list[float]:
    distinct = np.unique(values)
    if len(distinct) < 2:
        return [float(f"{value:.4g}") for value in distinct]
    low, high = np.quantile(values, [0.02, 0.98])
    if low < high < 1e300 and low > -1e300:
        ticks = np.array(MaxNLocator(_CLASSES, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
        even = [float(f"{tick:.12g}") for tick in ticks[(ticks > low) & (ticks <= high)]]
        if np.bincount(np.digitize(values, even)).max() <= _FULLEST_CLASS * len(values):
            return even
    shares = np.linspace(0, 1, min(_CLASSES, len(distinct)) + 1)
    quantiles = np.unique(np.quantile(values, shares))
    if len(quantiles) < 3:
        quantiles = np.array([distinct[0], distinct[0] / 2 + distinct[1] / 2, distinct[1]])
    triples = zip(quantiles, quantiles[1:], quantiles[2:], strict=False)
    return [_roundest(*map(float, triple)) for triple in triples]


def _roundest(below: float, value: float, above: float) -> float:
    """A short number near `value` that stays well clear of its neighbours."""
    slack = min(value - below, above - value) / 3
    if abs(value) <= slack / 4 or not slack:
        return 0.0 if slack else value
    for digits in range(1, 13):
        half_step = 5 * 10.0 ** (math.floor(math.log10(abs(value))) - digits)
        for near in (float(f"{value:.{digits}g}"), round(value / half_step) * half_step):
            if abs(near - value) <= slack:
                return float(f"{near:.14g}")
    return value
