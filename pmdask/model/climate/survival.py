"""A method's curve as a table, and its average over the doubt about how far the climate moves it.

A *hazard* is the log of a return period. Between two rows of the table the level grows
exponentially with the hazard, as in a generalised Pareto tail, and the last piece goes on for ever.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from pmdask.common.arrays import Floats
from pmdask.common.jit import inlined, kernel

#: The usual periods are all here. Where the slope is beyond doubt, their levels are the method's.
TABLE_PERIODS = np.array(
    [
        *(1.02, 1.1, 1.25, 1.5, 2, 3, 5, 10, 20, 25, 50, 100, 200, 500, 1000),
        *(3e3, 1e4, 3e4, 1e5, 1e6, 1e7, 1e8),
    ]
)
_HAZARDS = np.log(TABLE_PERIODS)
_STEEPEST_SHAPE, _FLATTEST_SHAPE = 3.0, 1e-6

# The rows of a curve. Each column is a point, with the shape and growth of the piece above it.
_LEVEL, _HAZARD, _SHAPE, _GROWTH = range(4)
# The rows of a mixture. A level x stands for x × gain − offset in the site's mean climate.
_GAIN, _OFFSET, _WEIGHT = range(3)


def _normal_nodes(scores: Floats, weights: Floats) -> Floats:
    return np.stack([scores, weights / weights.sum()])


#: Nine nodes serve while the doubt is less than this many scale lengths of the site's tail.
_NARROW_DOUBT = 0.75
_FEW_NODES = _normal_nodes(*hermegauss(9))
_MANY_NODES = _normal_nodes(np.linspace(-6, 6, 61), np.exp(-0.5 * np.linspace(-6, 6, 61) ** 2))


@kernel
def curve_of(levels: Floats) -> Floats:
    """Make the curve of one site's levels at `TABLE_PERIODS`. It is empty if there are too few."""
    curve, count = np.empty((4, levels.size + 1)), 1
    for i in range(levels.size):
        if math.isfinite(levels[i]):
            curve[_LEVEL, count] = max(
                levels[i], curve[_LEVEL, count - 1] if count > 1 else -np.inf
            )
            curve[_HAZARD, count] = _HAZARDS[i]
            count += 1
    if count < 3:
        return np.empty((4, 0))
    # A level that is passed every year lies a little below the lowest that the method gives.
    curve[_HAZARD, 0] = 0.0
    curve[_LEVEL, 0] = curve[_LEVEL, 1] - 2 * _steepness(curve, 1) * curve[_HAZARD, 1]
    for piece in range(count - 1):
        below, above = max(piece - 1, 0), min(piece + 1, count - 2)
        ratio, shape = _steepness(curve, above) / _steepness(curve, below), 0.0
        if 0 < ratio < np.inf:
            shape = math.log(ratio) / (_middle(curve, above) - _middle(curve, below))
        shape = math.copysign(min(max(abs(shape), _FLATTEST_SHAPE), _STEEPEST_SHAPE), shape)
        curve[_SHAPE, piece] = shape
        curve[_GROWTH, piece] = math.expm1(
            shape * (curve[_HAZARD, piece + 1] - curve[_HAZARD, piece])
        )
    return curve[:, :count].copy()


@inlined
def _steepness(curve: Floats, piece: int) -> float:
    rise = curve[_LEVEL, piece + 1] - curve[_LEVEL, piece]
    return float(rise / (curve[_HAZARD, piece + 1] - curve[_HAZARD, piece]))


@inlined
def _middle(curve: Floats, piece: int) -> float:
    return float(curve[_HAZARD, piece] + curve[_HAZARD, piece + 1]) / 2


@kernel
def level_at(curve: Floats, hazard: float) -> float:
    piece = 0
    while piece < curve.shape[1] - 2 and curve[_HAZARD, piece + 1] <= hazard:
        piece += 1
    share = math.expm1(curve[_SHAPE, piece] * (hazard - curve[_HAZARD, piece]))
    rise = curve[_LEVEL, piece + 1] - curve[_LEVEL, piece]
    return float(curve[_LEVEL, piece] + rise * share / curve[_GROWTH, piece])


@kernel
def mixture_of(
    curve: Floats, slope: float, error: float, distances: Floats, is_scale: bool
) -> Floats:
    """The moves to some climates, all equally likely, at those distances from the site's mean."""
    hundred, ten = level_at(curve, math.log(100)), level_at(curve, math.log(10))
    doubt = error * np.abs(distances).max() * (abs(hundred) if is_scale else 1.0)
    nodes = _FEW_NODES if doubt <= _NARROW_DOUBT * (hundred - ten) / math.log(10) else _MANY_NODES
    mixture = np.empty((3, distances.size * nodes.shape[1]))
    for i, distance in enumerate(distances):
        for node in range(nodes.shape[1]):
            move, column = (slope + error * nodes[0, node]) * distance, i * nodes.shape[1] + node
            mixture[_GAIN, column] = math.exp(-move) if is_scale else 1.0
            mixture[_OFFSET, column] = 0.0 if is_scale else move
            mixture[_WEIGHT, column] = nodes[1, node] / distances.size
    return mixture


@kernel
def mixed_chance(curve: Floats, mixture: Floats, level: float) -> tuple[float, float]:
    """The chance that a year passes the level, and how fast that falls as the level rises."""
    chance = density = 0.0
    piece, last = curve.shape[1] // 2 - 1, curve.shape[1] - 2
    for node in range(mixture.shape[1]):
        value = level * mixture[_GAIN, node] - mixture[_OFFSET, node]
        if value < curve[_LEVEL, 0]:
            chance += mixture[_WEIGHT, node]
            continue
        # The nodes are in order, so each lies in or near the piece of the one before.
        while piece < last and curve[_LEVEL, piece + 1] <= value:
            piece += 1
        while curve[_LEVEL, piece] > value:
            piece -= 1
        rate = curve[_GROWTH, piece] / (curve[_LEVEL, piece + 1] - curve[_LEVEL, piece])
        grown = (value - curve[_LEVEL, piece]) * rate
        # Otherwise the value lies past the end of a bounded tail.
        if -1 < grown < np.inf:
            hazard = curve[_HAZARD, piece] + math.log1p(grown) / curve[_SHAPE, piece]
            term = mixture[_WEIGHT, node] * math.exp(-hazard)
            chance += term
            density += term * mixture[_GAIN, node] * rate / (curve[_SHAPE, piece] * (1 + grown))
    return chance, density


@kernel
def mixed_level(curve: Floats, mixture: Floats, hazard: float) -> float:
    """The level whose mixed chance has that hazard, by Newton's method kept inside a bracket."""
    unmoved, low, high, level = level_at(curve, hazard), np.inf, -np.inf, 0.0
    for node in range(mixture.shape[1]):
        moved = (unmoved + mixture[_OFFSET, node]) / mixture[_GAIN, node]
        low, high = min(low, moved), max(high, moved)
        level += mixture[_WEIGHT, node] * moved
    if not math.isfinite(level):
        return np.nan
    for _ in range(200):
        if high - low <= 1e-14 * max(abs(low), abs(high)):
            break
        chance, density = mixed_chance(curve, mixture, level)
        missing = hazard + math.log(chance) if chance > 0 else -np.inf
        low, high = (level, high) if missing > 0 else (low, level)
        next_level = level + missing * chance / density
        if abs(missing) < 1e-5 and low <= next_level <= high:
            return next_level
        level = next_level if low < next_level < high else (low + high) / 2
    return min(max(level, low), high)
