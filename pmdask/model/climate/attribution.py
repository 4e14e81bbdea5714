"""How rare a value is in each climate, and how much likelier it is than in the first."""

from dataclasses import replace

import numpy as np

from pmdask.common.arrays import Arrays, Floats
from pmdask.common.jit import kernel
from pmdask.methods.base import PoolingMethod
from pmdask.methods.bounds import BOUND_SCORE
from pmdask.methods.registry import DEFAULT_POOLING_METHOD, METHODS
from pmdask.model.climate.moving import MovingCurve
from pmdask.model.climate.survival import TABLE_PERIODS, curve_of, mixed_chance, mixture_of
from pmdask.status import Status

#: The values of `ratio_limit`.
EXACT, AT_LEAST, AT_MOST = 0, 1, -1
#: A low end and a high end, each as (site, climate).
_Range = tuple[Floats, Floats]


def rarities(curve: MovingCurve, climates: Floats, values: Floats, slope_sign: float) -> Arrays:
    """Give the variables of `rarity` as (site, climate), for values on (site, climate or 1).

    `slope_sign` is `TrendStage.slope_sign`.
    """
    trend, distances = curve.trend, curve.distances(climates)
    values = np.broadcast_to(values.reshape(len(distances), -1), distances.shape)
    chance = _chances(curve, curve.table.levels, trend.slope, trend.error, distances, values)
    least = 1 / curve.longest_period[:, None]
    # The level of the longest period must come back, though it was solved to 1e-9 or so.
    too_rare = chance < least * (1 - 1e-6)
    periods = np.where(too_rare, np.nan, 1 / np.clip(chance, least / 2, 1))
    status = curve.status | np.where(curve.has_levels & np.isnan(values[:, 0]), Status.NO_DATA, 0)
    status = status[:, None] | np.where(too_rare, Status.PERIOD_TOO_LONG, 0)

    # Past the longest period only "rarer than that" is known, so the ratio stops there.
    ratio = np.maximum(chance, least) / np.maximum(chance[:, :1], least)
    was_too_rare = too_rare[:, :1]
    ratio[:, 1:][(too_rare & was_too_rare)[:, 1:]] = np.nan
    limit = np.select([was_too_rare & ~too_rare, too_rare & ~was_too_rare], [AT_LEAST, AT_MOST])
    (shortest, longest), (lower, upper) = _bounds(_with_bounds(curve), distances, values)
    # A period that is too long to give still has a lower bound.
    at_least = np.where(too_rare, 1 / least, periods)
    return {
        "return_period": periods,
        "return_period_lower": np.minimum(shortest, at_least),
        "return_period_upper": np.maximum(longest, at_least),
        "status": status.astype(np.int16),
        "probability_ratio": ratio,
        "probability_ratio_lower": np.minimum(lower, ratio),
        "probability_ratio_upper": np.maximum(upper, ratio),
        "ratio_limit": limit.astype(np.int8),
        **_intensity_changes(curve, distances - distances[:, :1], slope_sign),
    }


def _intensity_changes(curve: MovingCurve, changes: Floats, slope_sign: float) -> Arrays:
    """The change in the level of any one period: in its units for a shift, or else in per cent."""
    trend = curve.trend
    move = slope_sign * trend.slope[:, None] * changes + 0.0
    doubt = BOUND_SCORE * trend.error[:, None] * np.abs(changes)
    moves = {"": move, "_lower": move - doubt, "_upper": move + doubt}
    with np.errstate(over="ignore"):
        found = {side: 100 * np.expm1(a) if trend.is_scale else a for side, a in moves.items()}
    return {
        f"intensity_change{side}": np.where(np.isinf(a), np.nan, a) for side, a in found.items()
    }


def _with_bounds(curve: MovingCurve) -> MovingCurve:
    """Give a curve that has bounds. Most of the doubt about a ratio is doubt about the tail.

    Where the method gives none, they are those that pooling gives a site that is on its own.
    """
    if curve.table.lower is not None:
        return curve
    method = METHODS[DEFAULT_POOLING_METHOD].load(None)
    assert isinstance(method, PoolingMethod)
    alone = replace(curve.draws, region=None, region_count=1)
    prior = method.fit(method.survey(replace(alone, top=np.zeros_like(alone.top))))
    top = np.where(alone.top > 0, method.default_top(alone.span - 1, peaks=False), 0)
    return replace(curve, table=method.predict(replace(alone, top=top), TABLE_PERIODS, prior))


def _bounds(curve: MovingCurve, distances: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Give the lower and upper bounds of the period, and those of the ratio.

    The slope is moved to its bounds, then the tail to its own, and the two join in quadrature.
    """
    trend, table, least = curve.trend, curve.table, 1 / curve.longest_period[:, None]
    assert table.lower is not None
    assert table.upper is not None
    doubt, no_doubt = BOUND_SCORE * trend.error, 0 * trend.error
    chance = _chances(curve, table.levels, trend.slope, trend.error, distances, values)
    by_slope = [
        _chances(curve, table.levels, slope, no_doubt, distances, values)
        for slope in (trend.slope - doubt, trend.slope + doubt)
    ]
    by_tail = [
        _chances(curve, levels, trend.slope, no_doubt, distances, values)
        for levels in (table.lower, table.upper)
    ]

    hazard, longest = -np.log(np.maximum(chance, least)), -np.log(least)
    down, up = np.hypot(
        _reach(hazard, [_hazard_range(each, least) for each in by_slope]),
        _reach(hazard, [_hazard_range(each, least) for each in by_tail]),
    )
    periods = np.fmax(hazard - down, 0), np.fmin(hazard + up, longest)

    log_ratio = np.clip(_log_ratio(chance), -longest, longest)
    down, up = np.hypot(
        _reach(log_ratio, [(logs, logs) for logs in map(_log_ratio, by_slope)]),
        _reach(log_ratio, [(logs, logs) for logs in map(_log_ratio, by_tail)]),
    )
    lower, upper = np.fmax(log_ratio - down, -longest), np.fmin(log_ratio + up, longest)

    # Only the slope can make a value likelier or rarer. The tail just says by how much.
    changes = distances - distances[:, :1]
    move, margin = trend.slope[:, None] * changes, doubt[:, None] * np.abs(changes)
    if trend.is_scale:
        move = move * np.sign(values)
    # If some curve rules the value out in both climates, nothing bounds the ratio away from 1.
    is_open = np.isnan([_log_ratio(each) for each in (*by_slope, *by_tail)]).any(axis=0)
    lower = np.where(is_open & (move < 0), -longest, lower)
    upper = np.where(is_open & (move > 0), longest, upper)
    lower = np.where(move >= margin, np.maximum(lower, 0), lower)
    upper = np.where(move <= -margin, np.minimum(upper, 0), upper)
    return np.exp(periods), np.exp([lower, upper])


def _reach(centre: Floats, ranges: list[_Range]) -> _Range:
    """How far some ranges reach below the centre, and how far above it."""
    lows, highs = zip(*ranges, strict=True)
    return np.fmax(centre - np.fmin.reduce(lows), 0), np.fmax(np.fmax.reduce(highs) - centre, 0)


def _hazard_range(chance: Floats, least: Floats) -> _Range:
    """The lowest and highest that each log period can be, if a chance below `least` is unknown."""
    known = -np.log(np.maximum(chance, least))
    return known, np.where(chance < least, np.inf, known)


def _log_ratio(chance: Floats) -> Floats:
    """It is infinite where one of the two chances is zero, and NaN where both are."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.log(chance) - np.log(chance[:, :1]))


def _chances(
    curve: MovingCurve,
    levels: Floats,
    slope: Floats,
    error: Floats,
    distances: Floats,
    values: Floats,
) -> Floats:
    table, values = np.ascontiguousarray(levels), np.array(values, np.float64, order="C")
    return _mixed_chances(table, slope, error, distances, values, curve.trend.is_scale)


@kernel
def _mixed_chances(
    table: Floats, slope: Floats, error: Floats, distances: Floats, values: Floats, is_scale: bool
) -> Floats:
    chances = np.full(distances.shape, np.nan)
    for site in range(len(table)):
        curve = curve_of(table[site])
        if not curve.size or np.isnan(values[site, 0] + slope[site]):
            continue
        for climate in range(distances.shape[1]):
            distance = distances[site, climate : climate + 1]
            mixture = mixture_of(curve, slope[site], error[site], distance, is_scale)
            chance = mixed_chance(curve, mixture, values[site, climate])[0]
            # The weights of a mixture add up to 1 only as far as rounding allows.
            chances[site, climate] = 1.0 if chance > 1 - 1e-12 else chance
    return chances
