"""`Regional`: the levels of a site's borrowed tail, blended with those of the pooled method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize.elementwise import find_root

from pmdask.common.arrays import Arrays, Flags, Floats, Integers
from pmdask.methods.base import BorrowingMethod, Draws, Prediction, Prior
from pmdask.methods.pooled.method import LONGEST_RATIO, Pooled
from pmdask.methods.ranks import at_each_site
from pmdask.methods.regional import borrowing
from pmdask.methods.regional.estimates import COLUMNS, SiteTails
from pmdask.methods.regional.records import RecordSample
from pmdask.methods.regional.tail import JOIN_RATE
from pmdask.methods.ties import window_floors
from pmdask.methods.whereabouts import Whereabouts
from pmdask.status import Status
from pmdask.theory.exponents import RATIOS
from pmdask.theory.sizes import MIN_TOP

#: Levels closer than this, in units of the scale of their tail, count as the same.
_ROUNDING = 1e-8


class Regional(Pooled, BorrowingMethod):
    """A site whose weight is zero has the pooled method's answers, unless it is mostly dry."""

    borrowed_columns = COLUMNS

    def survey(self, draws: Draws) -> Integers:
        return super().survey(_without_dry_years(draws))

    def sample(self, draws: Sequence[Draws], whereabouts: Whereabouts) -> RecordSample:
        return RecordSample.of_all(draws, whereabouts).thinned()

    def learn(self, sample: RecordSample) -> Arrays:
        return borrowing.learn(sample)

    def borrow(
        self, draws: Sequence[Draws], whereabouts: Whereabouts, learnt: Arrays
    ) -> list[Floats]:
        return borrowing.borrow(RecordSample.of_all(draws, whereabouts), learnt)

    def predict(self, draws: Draws, periods: Floats, prior: Prior | None = None) -> Prediction:
        rows, tails = _borrowers(draws)
        asked = at_each_site(periods, len(draws.top))
        # One more column gives the answers at the join. Other sites just repeat a period there.
        joins = asked[:, :1].copy()
        joins[rows] = _join_periods(tails, draws.at(rows))
        # The pooled answers take most of the time, so those that would have no weight are skipped.
        spared = rows[(tails.weight == 1) & (asked[rows] >= joins[rows]).all(axis=1)]
        needed = replace(draws, top=draws.top.copy())
        needed.top[spared] = 0
        found = super().predict(_without_dry_years(needed), np.hstack([asked, joins]), prior)
        curves = np.array([found.levels, found.lower, found.upper])
        blended = _blended(curves[:, rows], asked[rows], tails, draws.at(rows))
        curves[:, rows, :-1], flags = _within_range(blended, asked[rows], draws.span[rows])
        found.status[rows] |= flags

        found.tail_index[rows] = _mixed(found.tail_index[rows], tails.shape, tails.weight)
        share = np.where(np.isnan(found.tail_index), np.nan, 0)
        share[rows] += tails.share
        levels, lower, upper = curves[:, :, :-1]
        return replace(
            found,
            levels=levels,
            lower=lower,
            upper=upper,
            borrowed=draws.borrowed,
            borrowed_share=share,
        )

    def invert(
        self, draws: Draws, levels: Floats, prior: Prior | None = None
    ) -> tuple[Floats, Flags]:
        levels = np.array(np.broadcast_to(levels, draws.top.shape), np.float64)
        rows, tails = _borrowers(draws)
        borrowers = draws.at(rows)
        joins = _join_periods(tails, borrowers)
        own = super().predict(_without_dry_years(borrowers), joins, prior).levels
        blended = self.predict(borrowers, joins, prior).levels
        unmoved = _Body.of(own, blended, tails.scale[:, None]).unmoved(levels[rows, None])[:, 0]
        in_body = levels.copy()
        in_body[rows] = np.where(levels[rows] <= _floors(borrowers), levels[rows], unmoved)
        periods, status = super().invert(_without_dry_years(draws), in_body, prior)

        is_in_tail = levels[rows] > blended[:, 0] - _ROUNDING * tails.scale
        rows = rows[is_in_tail]
        periods[rows] = self._solve(draws.at(rows), joins[is_in_tail, 0], levels[rows], prior)
        status[rows] = np.where(np.isnan(periods[rows]), Status.PERIOD_TOO_LONG, 0)
        return periods, status

    def _solve(self, draws: Draws, shortest: Floats, levels: Floats, prior: Prior | None) -> Floats:
        """Search for the periods of levels in the tail. Beyond the longest, they are NaN."""
        scale, longest = _borrowers(draws)[1].scale, draws.span * RATIOS[-1]

        def overshoot(log_periods: Floats, rows: Integers) -> Floats:
            periods = np.clip(np.exp(log_periods), shortest[rows], longest[rows])
            found = self.predict(draws.at(rows), periods[:, None], prior).levels[:, 0]
            # This is nearly a straight line in the log of the period, even for a heavy tail.
            return np.asarray(np.arcsinh((found - levels[rows]) / scale[rows]))

        ends, rows = (np.log(shortest), np.log(longest)), np.arange(len(levels))
        # The level of the longest period must come back, though it was solved to 1e-9 or so.
        found = find_root(
            overshoot, ends, args=(rows,), tolerances={"xatol": 1e-9, "fatol": 2 * _ROUNDING}
        )
        return np.where(found.success, np.exp(found.x), np.nan)


@dataclass(frozen=True)
class _Body:
    """Below the tail the site's own ranks answer. The nearest of them move to meet the tail."""

    #: The site's own level at the join, how far that moves, and how far below it any level does.
    join: Floats
    shift: Floats
    reach: Floats

    @classmethod
    def of(cls, own: Floats, blended: Floats, scale: Floats) -> Self:
        return cls(own, blended - own, np.maximum(2 * np.abs(blended - own), scale))

    def moved(self, own: Floats) -> Floats:
        return np.asarray(own + self.shift * np.maximum(1 - (self.join - own) / self.reach, 0))

    def unmoved(self, levels: Floats) -> Floats:
        nearness = 1 - (self.join + self.shift - levels) / (self.reach + self.shift)
        return np.asarray(levels - self.shift * np.maximum(nearness, 0))


def _blended(own: Floats, periods: Floats, tails: SiteTails, draws: Draws) -> Floats:
    """Give the levels and bounds at `periods`. `own` has the pooled ones, and last at the join."""
    joins = _join_periods(tails, draws)
    in_tail = np.hstack([np.maximum(periods, joins), joins])
    rates = -np.log1p(-1 / in_tail) if draws.annual else 1 / in_tail
    blended = _mixed(own, tails.levels(rates), tails.weight[:, None])
    body = _Body.of(own[..., -1:], blended[..., -1:], tails.scale[:, None])
    own, blended = own[..., :-1], blended[..., :-1]
    floors = _floors(draws)[:, None]
    in_body = np.maximum(body.moved(own), np.minimum(own, floors))
    levels, lower, upper = np.where(periods < joins, in_body, np.maximum(blended, floors))
    return np.array([levels, np.minimum(lower, levels), np.maximum(upper, levels)])


def _within_range(curves: Floats, periods: Floats, span: Floats) -> tuple[Floats, Flags]:
    """Blank the answers whose period is too long or that overflow, and give each site's flags."""
    reason = np.select(
        [periods > span[:, None] * LONGEST_RATIO, np.isinf(curves).any(axis=0)],
        [Status.PERIOD_TOO_LONG, Status.OVERFLOW],
    )
    return np.where(reason, np.nan, curves), np.bitwise_or.reduce(reason, axis=1).astype(np.int16)


def _mixed(own: Floats, borrowed: Floats, weight: Floats) -> Floats:
    return np.where(weight == 1, borrowed, own + weight * (borrowed - own))


def _borrowers(draws: Draws) -> tuple[Integers, SiteTails]:
    if draws.borrowed is None:
        raise ValueError("The regional method needs `Draws.borrowed`: call `borrow` first.")
    rows = np.flatnonzero((draws.top > 0) & (draws.borrowed[:, COLUMNS.index("weight")] > 0))
    return rows, SiteTails.from_rows(draws.borrowed[rows])


def _without_dry_years(draws: Draws) -> Draws:
    """End each top at the first year without an event. More would pass for a very heavy tail."""
    if not draws.annual:
        return draws
    wet = (draws.values > _floors(draws)[:, None]).sum(axis=1)
    return replace(draws, top=np.minimum(draws.top, np.maximum(wet + 1, MIN_TOP)))


def _join_periods(tails: SiteTails, draws: Draws) -> Floats:
    """Give the shortest period that the tail answers, as (site, 1)."""
    if draws.annual:
        return np.full((len(tails.rate), 1), 2.0)
    # Events below the top N need not have been kept.
    return np.asarray(np.maximum(1 / (JOIN_RATE * tails.rate), draws.span / draws.top)[:, None])


def _floors(draws: Draws) -> Floats:
    """Borrowing takes no level below the lowest draw that it saw, which may be a true limit."""
    if not draws.annual:
        return window_floors(draws)
    return np.asarray(np.fmin.reduce(draws.values, axis=1, initial=np.inf))
