"""Turn a place's uncertain mean, L-scale and L-skewness into levels and bounds.

For each period, the errors are reduced to one number: the distance along the direction in which
they move that period's quantile most. The bounds are the quantiles at two points of that line.
The level is the value that is passed at the period's rate on average along it, so it matches
probability with the errors included.
"""

import math

import numpy as np
from scipy.special import ndtr, stdtrit

from pmdask.common.arrays import Floats
from pmdask.common.jit import kernel
from pmdask.methods.bounds import TAIL_CHANCE

#: A place's parameters. With a `sign`, the mean is sign · exp(SIZE) and SPREAD is the log of
#: L-scale ÷ |mean|. With a sign of 0, SIZE is the mean and SPREAD is the log of the L-scale.
#: MOVE takes the curve to another climate: it is added, or it is the log of a factor.
SIZE, SPREAD, SKEWNESS, MOVE = range(4)

_SCORES = np.linspace(-4.2, 4.2, 15)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_LOG_2 = math.log(2)
_LEAST_SHAPE, _MOST_SHAPE = -1.5, 0.7
_STEP = 1e-5
#: Below its threshold a GPD's rate is without limit. This caps it, in multiples of that there.
_MOST_RATE = 20.0


def levels_and_bounds(
    parameters: Floats,
    covariance: Floats,
    chances: Floats,
    *,
    sign: float,
    pareto: bool,
    is_scale: bool,
    freedom: float,
    wet: Floats | None = None,
) -> Floats:
    """Give the level, the lower bound and the upper bound, as (3, chance, place).

    `chances` are those of one draw's passing each level. The errors follow Student's t with
    `freedom` degrees, since their sizes are estimated too. With `wet`, the curve holds
    for that share of each place's draws, and the others are zero.
    """
    scores = stdtrit(freedom, np.r_[ndtr(_SCORES), TAIL_CHANCE, 1 - TAIL_CHANCE])
    of_curve = chances[:, None] / (np.ones(len(parameters)) if wet is None else wet)
    is_dry = (of_curve >= 1) & (wet is not None)
    of_curve[is_dry] = 0.5
    found = _levels(parameters, covariance, of_curve, scores, float(sign), pareto, is_scale)
    return np.where(is_dry, 0.0, found)


@kernel
def shape_of(skewness: float, pareto: bool) -> float:
    """The tail index ξ for an L-skewness. It is never quite 0, so that it can divide."""
    skewness = min(max(skewness, -0.6), 0.9)
    if pareto:
        shape = (3 * skewness - 1) / (1 + skewness)
    else:
        # Hosking, Wallis and Wood's approximation, which is good to 0.001.
        term = 2 / (3 + skewness) - _LOG_2 / math.log(3)
        shape = -(7.859 + 2.9554 * term) * term
    return min(max(shape, _LEAST_SHAPE), _MOST_SHAPE) if abs(shape) > 1e-7 else 1e-7


@kernel
def _curve(
    centre: Floats, direction: Floats, distance: float, sign: float, pareto: bool, is_scale: bool
) -> tuple[float, float, float]:
    """The location, scale and shape of the distribution at a point of a line of parameters."""
    mean = centre[SIZE] + distance * direction[SIZE]
    spread = math.exp(centre[SPREAD] + distance * direction[SPREAD])
    shape = shape_of(centre[SKEWNESS] + distance * direction[SKEWNESS], pareto)
    move = centre[MOVE] + distance * direction[MOVE]
    if sign:
        size = math.exp(mean)
        mean, spread = sign * size, spread * size
    if is_scale:
        mean, spread = mean * math.exp(move), spread * math.exp(move)
    else:
        mean += move
    if pareto:
        return mean - spread * (2 - shape), spread * (2 - shape) * (1 - shape), shape
    factor = math.gamma(1 - shape)
    scale = spread * shape / (math.expm1(shape * _LOG_2) * factor)
    return mean - scale * (factor - 1) / shape, scale, shape


@kernel
def _quantile(curve: tuple[float, float, float], variate: float) -> float:
    location, scale, shape = curve
    return location + scale * math.expm1(shape * variate) / shape


@kernel
def _mixed_level(curves: Floats, chance: float, pareto: bool) -> float:
    """Solve for the level by Newton's method on the log of its chance, within a bracket.

    Each row of `curves` has a location, a scale, a shape and its own quantile.
    """
    low, high, level = np.inf, -np.inf, curves[len(curves) // 2, 3]
    for node in range(len(curves)):
        low, high = min(low, curves[node, 3]), max(high, curves[node, 3])
    for _ in range(60):
        passed = density = 0.0
        for node in range(len(curves)):
            scale, shape = curves[node, 1], curves[node, 2]
            base = 1 + shape * (level - curves[node, 0]) / scale
            rate = math.exp(-math.log(base) / shape) if base > 0 else _MOST_RATE * (shape > 0)
            slope = rate / (scale * base) if 0 < rate < _MOST_RATE else 0.0
            share = min(rate, _MOST_RATE) if pareto else -math.expm1(-rate)
            passed += _WEIGHTS[node] * share
            density += _WEIGHTS[node] * slope * (1.0 if pareto else 1 - share)
        miss = math.log(passed / chance)
        low, high = (level, high) if miss > 0 else (low, level)
        guess = level + miss * passed / density
        if abs(miss) < 1e-4:
            return guess if low <= guess <= high else level
        level = guess if low < guess < high else low / 2 + high / 2
    return level


@kernel
def _levels(
    parameters: Floats,
    covariance: Floats,
    chances: Floats,
    scores: Floats,
    sign: float,
    pareto: bool,
    is_scale: bool,
) -> Floats:
    found = np.empty((3, len(chances), len(parameters)))
    axes, gradient, direction = np.zeros((4, 4)), np.empty(4), np.empty(4)
    for i in range(4):
        axes[i, i] = 1
    curves = np.empty((len(scores), 4))
    for place in range(len(parameters)):
        centre = parameters[place]
        middle = _curve(centre, axes[0], 0.0, sign, pareto, is_scale)
        for column in range(len(chances)):
            chance = chances[column, place]
            variate = -math.log(chance if pareto else -math.log1p(-chance))
            for i in range(4):
                # A step in proportion to the error suits any units.
                step = _STEP * math.sqrt(covariance[place, i, i])
                moved = _quantile(_curve(centre, axes[i], step, sign, pareto, is_scale), variate)
                gradient[i] = (moved - _quantile(middle, variate)) / step if step else 0.0
            variance = 0.0
            for i in range(4):
                direction[i] = 0.0
                for j in range(4):
                    direction[i] += covariance[place, i, j] * gradient[j]
                variance += gradient[i] * direction[i]
            for node in range(len(scores)):
                distance = scores[node] / math.sqrt(variance) if variance > 0 else 0.0
                curve = _curve(centre, direction, distance, sign, pareto, is_scale)
                curves[node, 0], curves[node, 1], curves[node, 2] = curve
                curves[node, 3] = _quantile(curve, variate)
            found[0, column, place] = _mixed_level(curves[:-2], chance, pareto)
            found[1, column, place], found[2, column, place] = curves[-2, 3], curves[-1, 3]
    return found
