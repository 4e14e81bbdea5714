"""Keep the levels of several durations in the order that the extremes themselves must have."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Floats
from pmdask.methods.base import Draws
from pmdask.options import Options, seconds

#: A limit that involves a ratio of durations is this much tighter, so that the order survives the
#: rounding of a later conversion between depth and intensity.
_MARGIN = 1e-12
#: If a longer window's top totals are on average below this share of a shorter one's, the series
#: must have negative values. Gaps beside the storms cause only smaller falls.
_CLEAR_FALL = 0.85


@dataclass(frozen=True)
class DurationOrder:
    """A mean grows less extreme with duration, and the greatest total of an amount never falls."""

    #: In seconds, ascending.
    lengths: tuple[int, ...]
    #: Whether levels are totals over their durations, and not means.
    is_total: bool
    minima: bool
    #: Whether the extremes are those of moving windows on one series.
    has_windows: bool = False

    @classmethod
    def of(cls, options: Options) -> Self:
        lengths = tuple(map(seconds, options.durations))
        return cls(lengths, options.accumulate == "sum", options.minima, options.has_windows)

    def is_amount(self, by_duration: Sequence[Draws]) -> NDArray[np.bool_]:
        """Say which sites show no sign of a negative value. Only their extremes are known."""
        is_signed = np.zeros(len(by_duration[0].top), bool)
        highest_total = np.zeros(len(is_signed))
        for draws, length in zip(by_duration, self.lengths, strict=True):
            in_top = np.arange(draws.values.shape[1]) < draws.top[:, None]
            # How many more events a row holds depends on the periods.
            is_signed |= ((draws.values < 0) & (in_top | draws.annual)).any(axis=1)
            if self.has_windows:
                # Summed in order, since the width of the rows must not change a bit.
                tops = np.where(in_top, draws.values, 0).cumsum(axis=1)[:, -1]
                mean = tops / np.where(draws.top > 0, draws.top, np.nan)
                total = mean if self.is_total else mean * length
                is_signed |= total < _CLEAR_FALL * highest_total
                highest_total = np.fmax(highest_total, total)
        return ~is_signed

    def apply(
        self, levels: Floats, is_amount: NDArray[np.bool_], least: Floats | None = None
    ) -> Floats:
        """Give levels on (duration, site, ...) in order. Minima are negated, and NaN stays NaN.

        `is_amount` says which sites have no negative value, as rain has none.

        The answer lies midway between raising every level that is too low, and lowering every one
        that is too high. Levels that were in order do not move. The order of two sets of levels,
        such as two periods or a level and its bound, is kept. No answer lies below `least`.
        """
        raised, lowered = self._envelopes(levels, is_amount)
        midway = raised / 2 + lowered / 2
        if least is not None:
            midway = np.fmax(midway, self._envelopes(least, is_amount)[0])
        return np.where(np.isnan(levels), np.nan, midway)

    def _envelopes(self, levels: Floats, is_amount: NDArray[np.bool_]) -> tuple[Floats, Floats]:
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
        return raised, lowered

    def _limits(self, level: Floats, given: int, wanted: int) -> tuple[Floats, Floats]:
        """Give the levels of one duration with the same mean, and total, as that of another."""
        ratio = self.lengths[wanted] / self.lengths[given]
        # Both limits close in on the range that the level of the wanted duration may take.
        inwards = _MARGIN * abs(wanted - given) * np.sign(wanted - given)
        if self.is_total:
            return level * ratio * (1 - inwards * np.sign(level)), level
        return level, level / ratio * (1 + inwards * np.sign(level))
