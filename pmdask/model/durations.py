"""Keep the levels of several durations in the order that the extremes themselves must have."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Floats
from pmdask.options import Options, seconds

#: A limit that involves a ratio of durations is this much tighter, so that the order survives the
#: rounding of a later conversion between depth and intensity.
_MARGIN = 1e-12


@dataclass(frozen=True)
class DurationOrder:
    """A mean grows less extreme with duration, and the greatest total of an amount never falls."""

    #: In seconds, ascending.
    lengths: tuple[int, ...]
    #: Whether levels are totals over their durations, and not means.
    is_total: bool
    minima: bool

    @classmethod
    def of(cls, options: Options) -> Self:
        lengths = tuple(map(seconds, options.durations))
        return cls(lengths, options.accumulate == "sum", options.minima)

    def apply(self, levels: Floats, is_amount: NDArray[np.bool_]) -> Floats:
        """Give levels on (duration, site, ...) in order. Minima are negated, and NaN stays NaN.

        `is_amount` says which sites have no negative value, as rain has none.

        The answer lies midway between raising every level that is too low, and lowering every one
        that is too high. Levels that were in order do not move. The order of two sets of levels,
        such as two periods or a level and its bound, is kept.
        """
        # The rule for totals would hold low totals back too, but there that for means implies it.
        has_total_rule = is_amount.reshape(-1, *[1] * (levels.ndim - 2)) & (not self.minima)
        # Below zero, the two rules would contradict each other.
        levels = np.where(has_total_rule, np.maximum(levels, 0), levels)
        raised, lowered = levels.copy(), levels.copy()
        for ours, theirs in np.ndindex(len(levels), len(levels)):
            if ours == theirs:
                continue
            by_mean, by_total = self._limits(levels[theirs], theirs, ours)
            by_total = np.where(has_total_rule, by_total, np.nan)
            least, most = (by_mean, by_total) if ours < theirs else (by_total, by_mean)
            raised[ours], lowered[ours] = np.fmax(raised[ours], least), np.fmin(lowered[ours], most)
        return np.where(np.isnan(levels), np.nan, raised / 2 + lowered / 2)

    def _limits(self, level: Floats, given: int, wanted: int) -> tuple[Floats, Floats]:
        """Give the levels of one duration with the same mean, and total, as that of another."""
        ratio = self.lengths[wanted] / self.lengths[given]
        # Both limits close in on the range that the level of the wanted duration may take.
        inwards = _MARGIN * abs(wanted - given) * np.sign(wanted - given)
        if self.is_total:
            return level * ratio * (1 - inwards * np.sign(level)), level
        return level, level / ratio * (1 + inwards * np.sign(level))
