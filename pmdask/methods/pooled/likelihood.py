"""The likelihood of the tail index ξ, with the scale integrated out.

A site's n = N − 1 excesses y over its N-th largest value are GPD(σ, ξ). They arrive divided by
the largest, so that the first is 1. With the prior dσ/σ, the integral over σ is the paper's
density p(t | ξ), divided by n!.

The integral is a trapezoid sum over a *position*: log(1/σ) for ξ > 0, and for ξ < 0 the log of
the largest excess's hazard, which sends the end of the support to infinity. The two meet at
ξ = 0. In both the integrand is one smooth bump about 1/√n wide or wider, so a few nodes suffice.
"""

import math

import numpy as np

from pmdask.common.arrays import Floats
from pmdask.common.jit import kernel

#: The tail indices that the method entertains.
LOWEST_SHAPE = -1.5
HIGHEST_SHAPE = 2.5

#: Room for the nodes of one ξ, enough for the most lopsided sample that `scale_excesses` lets by.
MOST_NODES = 4096


@kernel
def scale_excesses(top_values: Floats) -> Floats:
    """The excesses of descending values over the last, in units of the largest."""
    excesses = (top_values[:-1] - top_values[-1]) / (top_values[0] - top_values[-1])
    # An exact tie with either end would make the integral diverge for some ξ.
    for i in range(1, excesses.size):
        excesses[i] = min(max(excesses[i], 1e-30), 1 - 1e-12)
    return excesses


@kernel
def off_zero(shape: float) -> float:
    """Move ξ off 0, so that it can divide. The shift is far below what a record can resolve."""
    return shape if abs(shape) > 1e-6 else 1e-6


@kernel
def inverse_scale(shape: float, position: float) -> float:
    """The value of 1/σ at a position of the integral."""
    if shape > 0:
        return math.exp(position)
    return math.expm1(shape * math.exp(position)) / shape


@kernel
def _log_integrand(excesses: Floats, shape: float, position: float) -> float:
    count = excesses.size
    rate = inverse_scale(shape, position)
    theta = shape * rate
    # One log of a product costs far less than a log for each excess.
    product, log_product = 1.0, 0.0
    for i in range(1, count):
        product *= 1 + theta * excesses[i]
        if not 1e-200 < product < 1e200:
            log_product += math.log(product)
            product = 1.0
    if shape > 0:
        return count * position - (1 + 1 / shape) * (log_product + math.log(product * (1 + theta)))
    # The largest excess's factor and the Jacobian reduce to hazard × exp(−hazard) × σ.
    others = (1 + 1 / shape) * (log_product + math.log(product))
    return (count - 1) * math.log(rate) + position - math.exp(position) - others


@kernel
def trace_bump(
    excesses: Floats,
    shape: float,
    step: float,
    depth: float,
    floor: float,
    start: int,
    heights: Floats,
) -> tuple[int, int, int]:
    """Walk each way from node `start` until the log integrand falls `depth` below its peak,
    or below `floor`.

    Node k lies at position k × `step`, and its log integrand goes to `heights[k % MOST_NODES]`.
    Returns the first node, the highest and the last.
    """
    heights[start % MOST_NODES] = peak = _log_integrand(excesses, shape, start * step)
    first = highest = last = start
    for direction in (-1, 1):
        for distance in range(1, MOST_NODES // 2):
            node = start + direction * distance
            height = _log_integrand(excesses, shape, node * step)
            if not height > max(peak - depth, min(floor, peak)):
                break
            heights[node % MOST_NODES] = height
            first, last = min(first, node), max(last, node)
            if height > peak:
                peak, highest = height, node
    return first, highest, last


@kernel
def log_likelihood(excesses: Floats, shapes: Floats) -> Floats:
    """log(p(t | ξ) / n!) at each of the ascending `shapes`."""
    step = 1.3 / math.sqrt(excesses.size + 4)
    heights = np.empty(MOST_NODES)
    result = np.empty(shapes.size)
    highest = 0
    for i in range(shapes.size):
        shape = off_zero(shapes[i])
        first, highest, last = trace_bump(excesses, shape, step, 8.0, -math.inf, highest, heights)
        peak = heights[highest % MOST_NODES]
        total = 0.0
        for node in range(first, last + 1):
            total += math.exp(heights[node % MOST_NODES] - peak)
        result[i] = peak + math.log(total * step)
    return result
