"""The familiar baseline: a distribution fitted by L-moments, whose quantiles are taken as true."""

from dataclasses import dataclass

import numpy as np

from pmdask.common.arrays import Flags, Floats
from pmdask.methods.base import Draws, Method, Prediction, Prior
from pmdask.methods.gev import lmoments
from pmdask.methods.ranks import rank_levels, rank_periods
from pmdask.methods.ties import kernel_inputs
from pmdask.status import Status


@dataclass(frozen=True)
class Gev(Method):
    """The GEV of all the draws or, for peaks, the GPD of the top N at a Poisson rate.

    The GPD's lower bound is passed N times in the record. Shorter periods come from ranks.
    """

    def needs_every_draw(self, *, peaks: bool) -> bool:
        return not peaks

    @np.errstate(divide="ignore", invalid="ignore")
    def predict(self, draws: Draws, periods: Floats, prior: Prior | None = None) -> Prediction:
        values, _, span = kernel_inputs(draws)
        periods = np.array(periods, np.float64)
        fits, status = _fit(draws, values)
        if draws.peaks:
            variates = np.log(periods / (span / draws.top)[:, np.newaxis])
            too_short = variates < 0
            levels = lmoments.quantiles(fits, np.maximum(variates, 0))
            # Capped at the GPD's lower bound, so that no level falls with the period.
            ranked = np.minimum(rank_levels(values, span, periods), levels)
            levels = np.where(too_short, ranked, levels)
            too_short &= np.isnan(ranked)
        else:
            variates = np.tile(-np.log(-np.log1p(-1 / periods)), (len(values), 1))
            too_short = ~(variates > -np.inf)
            levels = lmoments.quantiles(fits, variates)
        shapes = fits[:, lmoments.SHAPE].copy()
        fitted, overflowed = np.isfinite(shapes), ~np.isfinite(levels) & ~too_short
        status[fitted & too_short.any(axis=1)] |= Status.PERIOD_TOO_SHORT.value
        status[fitted & overflowed.any(axis=1)] |= Status.OVERFLOW.value
        return Prediction(np.where(too_short | overflowed, np.nan, levels), shapes, status)

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def invert(
        self, draws: Draws, levels: Floats, prior: Prior | None = None
    ) -> tuple[Floats, Flags]:
        values, _, span = kernel_inputs(draws)
        levels = np.array(np.broadcast_to(levels, span.shape), np.float64)
        fits, status = _fit(draws, values)
        variates = lmoments.reduced_variates(fits, levels)
        if draws.peaks:
            shortest = span / draws.top
            ranked = np.minimum(rank_periods(values, span, levels), shortest)
            # The GPD's own lower bound must not round to a level that lies below it.
            within = levels >= lmoments.quantiles(fits, np.zeros((len(fits), 1)))[:, 0]
            periods = np.where(within, shortest * np.exp(np.maximum(variates, 0)), ranked)
        else:
            periods = np.where(variates > -np.inf, -1 / np.expm1(-np.exp(-variates)), np.nan)
        fitted = np.isfinite(fits[:, lmoments.SHAPE])
        status[fitted & np.isnan(levels)] |= Status.NO_DATA.value
        status[fitted & np.isnan(periods) & ~np.isnan(levels)] |= Status.PERIOD_TOO_SHORT.value
        status[fitted & np.isinf(periods)] |= Status.PERIOD_TOO_LONG.value
        return np.where(fitted & np.isfinite(periods), periods, np.nan), status


def _fit(draws: Draws, values: Floats) -> tuple[Floats, Flags]:
    """Each site's fit, and the flag of a site that is not skipped but has none."""
    held = np.count_nonzero(~np.isnan(values), axis=1)
    if np.any(draws.top > held):
        raise ValueError("Draws.top exceeds the values that a row holds.")
    counts = np.where(draws.peaks | (draws.top == 0), draws.top, held).astype(np.int64)
    fits = lmoments.fit(values, counts, float(draws.noise), bool(draws.peaks))
    overflowed = np.isinf(fits[:, lmoments.SCALE])
    failure = np.where(overflowed, Status.OVERFLOW, Status.CONSTANT_TOP)
    failed = (counts > 0) & np.isnan(fits[:, lmoments.SHAPE])
    return fits, np.where(failed, failure, 0).astype(np.int16)
