"""McRobie's probability-matching predictor, as a method."""

import math
from dataclasses import dataclass

import numpy as np

from pmdask.common.arrays import Flags, Floats, Integers
from pmdask.common.jit import kernel
from pmdask.methods.base import Draws, Method, Prediction, Prior
from pmdask.methods.ranks import ROUNDING, rank_level, rank_period
from pmdask.methods.ties import constant_top, held_periods, hold_levels, untied
from pmdask.status import Status
from pmdask.theory.elemental import BATCH
from pmdask.theory.exponents import RATIOS, check_top, exponent_table, exponents_at, octave
from pmdask.theory.interpolated import (
    batch_statistics,
    excess,
    ratio_of_excess,
    statistics,
    trace_knots,
)

_NO_DATA = int(Status.NO_DATA)
_TOO_LONG = int(Status.PERIOD_TOO_LONG)
_TOO_SHORT = int(Status.PERIOD_TOO_SHORT)
_OVERFLOW = int(Status.OVERFLOW)
_EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Mcrobie(Method):
    """Ranks within the record, and the paper's interpolated predictor beyond it."""

    #: The text that `read_exponents` gives. Any N that it lacks keeps the default exponents.
    exponents: str | None = None

    def check_top(self, top: int) -> None:
        """Raise `InputError` unless there are exponents for this N and for every smaller one."""
        check_top(exponent_table(self.exponents), top)

    def predict(self, draws: Draws, periods: Floats, prior: Prior | None = None) -> Prediction:
        values, span, top, status = self._prepare(draws)
        periods = np.array(periods, np.float64)
        levels, tail_index = _predict(
            values, span, top, _in_order(span, top), periods, exponent_table(self.exponents), status
        )
        hold_levels(levels, draws, periods)
        return Prediction(levels, tail_index, status)

    def invert(
        self, draws: Draws, levels: Floats, prior: Prior | None = None
    ) -> tuple[Floats, Flags]:
        values, span, top, status = self._prepare(draws)
        targets = np.array(np.broadcast_to(levels, top.shape), np.float64)
        table = exponent_table(self.exponents)
        periods = _invert(values, span, top, _in_order(span, top), targets, table, status)
        held = held_periods(periods, draws, targets)
        status[np.isnan(held) & ~np.isnan(periods)] |= _TOO_SHORT
        return held, status

    def _prepare(self, draws: Draws) -> tuple[Floats, Floats, Integers, Flags]:
        """The kernels' inputs, with each constant site flagged and skipped."""
        used = draws.top[draws.top != 0]
        if used.size:
            self.check_top(int(used.min()))
            self.check_top(int(used.max()))
            if used.max() > draws.values.shape[1]:
                raise ValueError("Draws.top exceeds the values that a row holds.")
        constant = constant_top(draws)
        return (
            untied(draws),
            np.array(draws.span, np.float64),
            np.where(constant, 0, draws.top).astype(np.int64),
            np.where(constant, Status.CONSTANT_TOP, 0).astype(np.int16),
        )


def _in_order(span: Floats, top: Integers) -> Integers:
    """The sites that are not skipped, by N and then by span, so that neighbours share exponents."""
    return np.lexsort((span, top))[np.count_nonzero(top == 0) :]


@kernel
def _next_batch(values: Floats, top: Integers, waiting: Integers) -> tuple[Integers, Floats]:
    """The first sites in `waiting` that have one N, and their top values, one column a site."""
    n, count = top[waiting[0]], 1
    while count < min(BATCH, waiting.size) and top[waiting[count]] == n:
        count += 1
    columns = np.empty((n, count))
    for lane in range(count):
        row = values[waiting[lane]]
        for rank in range(n):
            columns[rank, lane] = row[rank]
    return waiting[:count], columns


@kernel
def _predict(
    values: Floats,
    span: Floats,
    top: Integers,
    waiting: Integers,
    periods: Floats,
    table: Floats,
    status: Flags,
) -> tuple[Floats, Floats]:
    levels = np.full((len(values), periods.size), np.nan)
    tail_index = np.full(len(values), np.nan)
    ratios, octaves = np.empty(periods.size), np.empty(periods.size, np.int64)
    exponents = [(0.0, 0.0, 0.0, 0.0)] * periods.size
    longest, solved_for = 0.0, (0, 0.0)
    for period in periods:
        longest = max(longest, period)
    while waiting.size:
        sites, columns = _next_batch(values, top, waiting)
        waiting, n = waiting[sites.size :], len(columns)
        rows, batch_table = table[n], batch_statistics(columns)
        knots = trace_knots(batch_table, n, rows[: octave(longest / span[sites[0]]) + 1])
        for lane, site in enumerate(sites):
            if solved_for != (n, span[site]):
                solved_for = (n, span[site])
                for column, period in enumerate(periods):
                    ratio = period / span[site]
                    if 1 < ratio <= RATIOS[-1] * (1 + ROUNDING):
                        ratio = min(ratio, RATIOS[-1])
                        exponents[column] = exponents_at(rows, n, ratio)
                    ratios[column], octaves[column] = ratio, octave(ratio)
            sample = statistics(batch_table, n, lane)
            tail_index[site] = sample.tail_index
            highest, spread = columns[0, lane], columns[0, lane] - columns[n - 1, lane]
            for column in range(periods.size):
                ratio, failure = ratios[column], _OVERFLOW
                if ratio == RATIOS[octaves[column]]:
                    level = highest + knots[octaves[column], 2, lane] * spread
                elif ratio <= 1:
                    level = rank_level(values[site], span[site], periods[column])
                    failure = _TOO_SHORT if math.isnan(level) else _OVERFLOW
                elif ratio <= RATIOS[-1]:
                    u = excess(sample, rows, knots[:, :, lane], ratio, exponents[column])
                    level = highest + u * spread
                else:
                    level, failure = np.nan, _TOO_LONG
                if math.isfinite(level):
                    levels[site, column] = level
                else:
                    status[site] |= failure
    return levels, tail_index


@kernel
def _invert(
    values: Floats,
    span: Floats,
    top: Integers,
    waiting: Integers,
    levels: Floats,
    table: Floats,
    status: Flags,
) -> Floats:
    periods = np.full(len(values), np.nan)
    while waiting.size:
        sites, columns = _next_batch(values, top, waiting)
        waiting, n = waiting[sites.size :], len(columns)
        batch_table = batch_statistics(columns)
        knots = trace_knots(batch_table, n, table[n])
        for lane, site in enumerate(sites):
            row, level, highest = values[site], levels[site], knots[-1, 2, lane]
            spread = row[0] - row[n - 1]
            if math.isnan(level):
                status[site] |= _NO_DATA
            elif level <= row[0]:
                periods[site] = rank_period(row, span[site], level)
                if math.isnan(periods[site]):
                    status[site] |= _TOO_SHORT
            elif math.isfinite(level) and level <= row[0] + highest * spread:
                # Rounding must not carry a level to the far end of a flat stretch of the curve.
                above = (level - row[0] - _EPSILON * abs(level)) * (1 - 4 * _EPSILON)
                sample, target = statistics(batch_table, n, lane), min(above / spread, highest)
                ratio = ratio_of_excess(sample, table[n], knots[:, :, lane], target)
                periods[site] = span[site] * ratio
            else:
                status[site] |= _OVERFLOW if math.isnan(highest) else _TOO_LONG
    return periods
