"""The tail that follows from a site's traits, averaged over the doubt about them.

A tail has a *threshold*, a scale and a shape ξ. Its *rate* at a level is how often that is passed,
as a multiple of how often the threshold is: (1 + ξ × (level − threshold) / scale) ** (−1 / ξ).
That is a GEV for annual extremes and a GPD for events. Levels here are *standard*: they are
measured from the tail's threshold, in units of its scale.
"""

import itertools
import math
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import boxcox, gamma

from pmdask.common import simd
from pmdask.common.arrays import Floats
from pmdask.common.jit import inlined, kernel

#: The order of a tail's parameters. The scale is given by its log.
SHAPE, SCALE, THRESHOLD = range(3)
#: This share of the draws that are used lies above the threshold.
TAIL_SHARE = 0.25
#: The tail answers down to this rate, where it joins the site's own ranks. For years that is T = 2.
JOIN_RATE = math.log(0.5) / math.log1p(-TAIL_SHARE)

_SHAPES = np.linspace(-1.005, 0.795, 181)
#: A heavy tail has a lower end, at which its rate would be infinite.
_LARGEST_LOG_RATE = 3.0


def threshold_rate(*, annual: bool) -> float:
    """How often the threshold is passed, for each draw that is used."""
    return -math.log1p(-TAIL_SHARE) if annual else TAIL_SHARE


def tail_of_skew(skew: Floats, *, annual: bool) -> tuple[Floats, Floats]:
    """Give the parameters that go with mean 0, L-scale 1 and that skew, and their slopes on it."""
    skews, table = _table(annual)
    step = 0.01
    below, at, above = (
        np.stack([np.interp(skew + move, skews, column) for column in table], axis=-1)
        for move in (-step, 0, step)
    )
    return at, (above - below) / (2 * step)


@cache
def _table(annual: bool) -> tuple[Floats, Floats]:
    xi, rate = _SHAPES, threshold_rate(annual=annual)
    if annual:
        skews = 2 * (3**xi - 1) / (2**xi - 1) - 3
        scale = 1 / (boxcox(2, xi) * gamma(1 - xi))
        location = -scale * (gamma(1 - xi) - 1) / xi
    else:
        skews, scale, location = (1 + xi) / (3 - xi), (1 - xi) * (2 - xi), xi - 2
    return skews, np.stack([xi, np.log(scale * rate**-xi), location + scale * boxcox(1 / rate, xi)])


def normal_nodes(*counts: int) -> Floats:
    """Give Gauss–Hermite nodes for the three parameters, as rows of their scores and the weight."""
    rules = [zip(*hermegauss(count), strict=True) for count in counts]
    scores, weights = np.array(list(itertools.product(*rules))).transpose(2, 1, 0)
    return np.vstack([scores, weights.prod(axis=0) / weights.prod(axis=0).sum()])


@kernel
def mixture_of(shape: float, root: Floats, nodes: Floats) -> Floats:
    """Give each node's shape, inverse scale, standard threshold and weight.

    `root` is the lower triangular root of the parameters' covariance.
    """
    mixture = nodes.copy()
    for i in range(nodes.shape[1]):
        first, second, third = nodes[0, i], nodes[1, i], nodes[2, i]
        xi = shape + root[0, 0] * first
        mixture[SHAPE, i] = xi if abs(xi) > 1e-6 else 1e-6
        mixture[SCALE, i] = simd.exp(-root[1, 0] * first - root[1, 1] * second)
        mixture[THRESHOLD, i] = root[2, 0] * first + root[2, 1] * second + root[2, 2] * third
    return mixture


@inlined
def node_rate(xi: float, excess: float) -> tuple[float, float, float]:
    """Give one tail's rate at a standard level, its log, and 1 + ξ × that level."""
    base = max(1 + xi * excess, 1e-300)
    log_rate = min(-simd.log(base) / xi, _LARGEST_LOG_RATE)
    is_inside = (base > 1e-300) & (log_rate < _LARGEST_LOG_RATE)
    return simd.exp(log_rate), log_rate, base if is_inside else np.inf


@kernel
def _mixed_rate(mixture: Floats, level: float, room: Floats) -> tuple[float, float]:
    """Give the mixture's rate at a level, and how fast it falls there."""
    for i in range(mixture.shape[1]):
        excess = (level - mixture[THRESHOLD, i]) * mixture[SCALE, i]
        rate, _, base = node_rate(mixture[SHAPE, i], excess)
        room[0, i] = mixture[3, i] * rate
        room[1, i] = mixture[3, i] * rate * mixture[SCALE, i] / base
    # The sums have a loop of their own, since their fixed order would stop the vectorising.
    total = density = 0.0
    for i in range(mixture.shape[1]):
        total += room[0, i]
        density += room[1, i]
    return total, density


@kernel
def standard_levels(shapes: Floats, roots: Floats, hazards: Floats, nodes: Floats) -> Floats:
    """Give the levels whose mixed rates are exp(−hazard), as (site, hazard), by Newton's method."""
    levels, room = np.empty(hazards.shape), np.empty((2, nodes.shape[1]))
    for site in range(len(hazards)):
        mixture = mixture_of(shapes[site], roots[site], nodes)
        xi = shapes[site] if abs(shapes[site]) > 1e-6 else 1e-6
        for column, hazard in enumerate(hazards[site]):
            level, low, high = math.expm1(xi * hazard) / xi, -np.inf, np.inf
            for _ in range(200):
                rate, density = _mixed_rate(mixture, level, room)
                missing = hazard + math.log(rate)
                low, high = (level, high) if missing > 0 else (low, level)
                step, most = missing * rate / density, 1 + abs(level)
                if abs(missing) < 1e-6:
                    level += step
                    break
                level += step if abs(step) < most else most if missing > 0 else -most
                if not low < level < high:
                    level = (low + high) / 2
            levels[site, column] = level
    return levels


def level_slopes(shapes: Floats, hazards: Floats) -> Floats:
    """Give the slope of the true standard quantile on each parameter, along a last axis."""
    xi, step = shapes[:, None], 1e-3
    below, at, above = (boxcox(np.exp(hazards), xi + move) for move in (-step, 0, step))
    return np.stack([(above - below) / (2 * step), at, np.ones_like(at)], axis=-1)
