"""A site's posterior over (ξ, σ) as weighted nodes, and what follows from it.

Excesses are in units of the site's largest, as in `likelihood`. A *hazard* is minus the log of
the probability that an excess is exceeded.
"""

import math

import numpy as np
from scipy.special import ndtri

from pmdask.common.arrays import Floats, Integers
from pmdask.common.jit import kernel
from pmdask.common.simd import power
from pmdask.methods.bounds import TAIL_CHANCE
from pmdask.methods.pooled.likelihood import (
    HIGHEST_SHAPE,
    LOWEST_SHAPE,
    MOST_NODES,
    inverse_scale,
    off_zero,
    scale_excesses,
    trace_bump,
)

#: A small share of the prior is wide, so that a site's own data can overrule its region.
UNUSUAL_CHANCE = 0.001
UNUSUAL_SPREAD = 0.3

#: Nodes lighter than exp(−this) of the heaviest are dropped: too light for the longest period.
_DEPTH = 18.0

# Offsets of ξ from the prior's mean: close where a narrow prior needs it, and sparse far out.
_OFFSETS = 0.18 * np.sinh(0.25 * np.arange(-15, 16))
_WIDTHS = 0.045 * np.cosh(0.25 * np.arange(-15, 16))

# The rows of an array of nodes. A node's survival function is (1 + theta × excess) ** exponent.
_SHAPE, _POSITION, _THETA, _EXPONENT, _WEIGHT = range(5)

# The golden-ratio sequence is evenly spread, and unrelated to the order of the nodes.
_SAMPLES = 320
_SHUFFLE = (np.arange(_SAMPLES) * (math.sqrt(5) - 1) / 2 % 1).argsort().argsort()
_NORMAL_SCORES = ndtri((_SHUFFLE + 0.5) / _SAMPLES)


@kernel
def _step(excesses: Floats) -> float:
    return 0.75 / math.sqrt(excesses.size + 2)


@kernel
def _posterior(excesses: Floats, mean: float, spread: float, room: Floats) -> Floats:
    """The nodes, in order of ξ and then of position. `room` is scratch space."""
    step = _step(excesses)
    heights = np.empty(MOST_NODES)
    # Most ξ are unlikely, and need tracing only while they matter beside the prior's own mean.
    highest = trace_bump(excesses, off_zero(mean), step, 0.0, -math.inf, 0, heights)[1]
    floor = heights[highest % MOST_NODES] + math.log(_WIDTHS.min() / spread) - _DEPTH
    count = 0
    for i in range(_OFFSETS.size):
        shape = off_zero(mean + _OFFSETS[i])
        if not LOWEST_SHAPE <= shape <= HIGHEST_SHAPE:
            continue
        usual = math.exp(-0.5 * (_OFFSETS[i] / spread) ** 2) / spread
        unusual = math.exp(-0.5 * (_OFFSETS[i] / UNUSUAL_SPREAD) ** 2) / UNUSUAL_SPREAD
        log_prior = math.log(_WIDTHS[i] * (usual + UNUSUAL_CHANCE * unusual))
        first, highest, last = trace_bump(
            excesses, shape, step, _DEPTH, floor - log_prior, highest, heights
        )
        for node in range(first, last + 1):
            room[_SHAPE, count] = shape
            room[_POSITION, count] = node * step
            room[_WEIGHT, count] = log_prior + heights[node % MOST_NODES]
            count += 1
    peak = room[_WEIGHT, :count].max()
    kept = 0
    for node in range(count):
        shape, position = room[_SHAPE, node], room[_POSITION, node]
        if room[_WEIGHT, node] > peak - _DEPTH:
            room[_SHAPE, kept], room[_POSITION, kept] = shape, position
            room[_THETA, kept] = shape * inverse_scale(shape, position)
            room[_EXPONENT, kept] = -1 / shape
            room[_WEIGHT, kept] = math.exp(room[_WEIGHT, node] - peak)
            kept += 1
    room[_WEIGHT, :kept] /= room[_WEIGHT, :kept].sum()
    return room[:, :kept].copy()


@kernel
def _hazard(nodes: Floats, excess: float) -> tuple[float, float]:
    """The predictive hazard of an excess, and its derivative in the log of the excess."""
    thetas, exponents, weights = nodes[_THETA], nodes[_EXPONENT], nodes[_WEIGHT]
    terms, slopes = np.empty(weights.size), np.empty(weights.size)
    for node in range(weights.size):
        base = 1 + thetas[node] * excess
        term = weights[node] * power(base, exponents[node])
        terms[node] = term if base > 0 else 0.0
        slopes[node] = term * exponents[node] * (1 - base) / base if base > 0 else 0.0
    # The sums have a loop of their own, since their fixed order would stop the vectorising.
    survival = slope = 0.0
    for node in range(weights.size):
        survival += terms[node]
        slope += slopes[node]
    if survival == 0:
        return math.inf, math.inf
    return -math.log(survival), slope / survival


@kernel
def _excess(nodes: Floats, hazard: float, heaviest: int) -> float:
    """The excess of a predictive hazard, by Newton's method on logs, kept inside a bracket."""
    log_excess = math.log(math.expm1(nodes[_SHAPE, heaviest] * hazard) / nodes[_THETA, heaviest])
    # So close to the threshold, rounding would drown the hazard.
    if hazard < 1e-9:
        return math.exp(log_excess)
    low, high = -math.inf, math.inf
    for _ in range(100):
        found, slope = _hazard(nodes, math.exp(log_excess))
        if found < hazard:
            low = log_excess
        else:
            high = log_excess
        move = math.log(hazard / found) * found / slope if 0 < found < math.inf else math.nan
        if abs(move) < 1e-6:
            return math.exp(log_excess + move)
        if not abs(move) < 2:
            move = 2.0 if found < hazard else -2.0
        log_excess = log_excess + move if low < log_excess + move < high else (low + high) / 2
    return math.exp(log_excess)


@kernel
def _sample(nodes: Floats, step: float, rate_errors: Floats) -> Floats:
    """Evenly spread posterior draws, as rows ξ, a and b.

    A draw's true quantile at hazard h is the excess a + b × (exp(ξh) − 1).
    """
    draws = np.empty((3, _SAMPLES))
    node, passed = 0, 0.0
    for i in range(_SAMPLES):
        target = (i + 0.5) / _SAMPLES
        while passed + nodes[_WEIGHT, node] < target:
            passed += nodes[_WEIGHT, node]
            node += 1
        shape = nodes[_SHAPE, node]
        position = nodes[_POSITION, node] + step * ((target - passed) / nodes[_WEIGHT, node] - 0.5)
        theta = shape * inverse_scale(shape, position)
        shift = math.expm1(shape * rate_errors[i])
        draws[0, i], draws[1, i], draws[2, i] = shape, shift / theta, (1 + shift) / theta
    return draws


@kernel
def _between_ranks(values: Floats, rank: int) -> float:
    """The midpoint of the `rank`-th smallest value and the next.

    Bisection by counting has no branch to mispredict, so it is quicker than a selection.
    """
    low, high, cut = -math.inf, math.inf, values[rank]
    for _ in range(200):
        count = 0
        for i in range(values.size):
            count += values[i] <= cut
        if count == rank:
            break
        low, high = (cut, high) if count < rank else (low, cut)
        cut = (low + high) / 2
        if math.isinf(cut):
            cut = high - abs(high) / 2 - 0.1 if cut < 0 else low + abs(low) / 2 + 0.1
    below, above = -math.inf, math.inf
    for i in range(values.size):
        below = max(below, values[i] if values[i] <= cut else -math.inf)
        above = min(above, values[i] if values[i] > cut else math.inf)
    return (below + above) / 2


@kernel
def _bounds(draws: Floats, hazard: float) -> tuple[float, float]:
    """The excesses between which the true quantile lies, but for `TAIL_CHANCE` on each side."""
    growth = 0.0
    quantiles = np.empty(_SAMPLES)
    for i in range(_SAMPLES):
        if i == 0 or draws[0, i] != draws[0, i - 1]:
            growth = math.expm1(draws[0, i] * hazard)
        quantiles[i] = draws[1, i] + draws[2, i] * growth
    beyond = round(TAIL_CHANCE * _SAMPLES)
    return _between_ranks(quantiles, beyond), _between_ranks(quantiles, _SAMPLES - beyond)


@kernel
def predict_excesses(
    values: Floats,
    top: Integers,
    priors: Floats,
    hazards: Floats,
    rate_moments: Floats,
) -> tuple[Floats, Floats]:
    """The level, lower and upper bound of each (site, hazard), and each site's mean of ξ.

    `priors` holds each site's prior mean and spread. `rate_moments` holds the mean, deviation and
    skewness of the log of (true ÷ nominal) rate at which its threshold is exceeded.
    """
    answers = np.full((3, top.size, hazards.shape[1]), np.nan)
    tail_index = np.full(top.size, np.nan)
    room = np.empty((5, _OFFSETS.size * MOST_NODES))
    for site in range(top.size):
        excesses = scale_excesses(values[site, : top[site]])
        nodes = _posterior(excesses, priors[site, 0], priors[site, 1], room)
        tail_index[site] = (nodes[_SHAPE] * nodes[_WEIGHT]).sum()
        heaviest = int(nodes[_WEIGHT].argmax())
        mean, deviation, skewness = rate_moments[site]
        rate_errors = mean + deviation * (_NORMAL_SCORES + skewness * (_NORMAL_SCORES**2 - 1) / 6)
        draws = _sample(nodes, _step(excesses), rate_errors)
        for period, hazard in enumerate(hazards[site]):
            if not math.isnan(hazard):
                answers[0, site, period] = _excess(nodes, hazard, heaviest) if hazard > 0 else 0.0
                answers[1, site, period], answers[2, site, period] = _bounds(draws, hazard)
    return answers, tail_index


@kernel
def predictive_hazards(values: Floats, top: Integers, priors: Floats, excess: Floats) -> Floats:
    """The predictive hazard of one excess a site."""
    hazards = np.full(top.size, np.nan)
    room = np.empty((5, _OFFSETS.size * MOST_NODES))
    for site in range(top.size):
        if excess[site] > 0:
            excesses = scale_excesses(values[site, : top[site]])
            nodes = _posterior(excesses, priors[site, 0], priors[site, 1], room)
            hazards[site] = _hazard(nodes, excess[site])[0] if excess[site] < 1e100 else math.inf
    return hazards
