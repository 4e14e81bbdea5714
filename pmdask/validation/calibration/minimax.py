"""Choose A and B for one N, by minimax over the GPD's shape.

The exceedances of a long period come from rare samples: those that look light-tailed, with a
small gap at the top. Such samples are drawn far more often than chance has it, and weighted down.
Every shape, ratio and N reuses the same scrambled Sobol points, so the error is smooth in A and
B.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from pmdask.common.arrays import Floats
from pmdask.common.jit import kernel
from pmdask.theory.elemental import BATCH
from pmdask.theory.exponents import RATIOS, bounded_exponent, heavy_exponent
from pmdask.theory.interpolated import batch_statistics, statistics, terms
from pmdask.theory.sizes import MAX_TOP

_POSITIVE_SHAPES = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4])
SHAPES = np.concatenate([-_POSITIVE_SHAPES[::-1], [0], _POSITIVE_SHAPES])

_BATCH = 4096
_FEWEST_BATCHES = 4
_FIT_STREAM, _CHECK_STREAM = 0, 1
# Equal shares of a batch have their lower spacings tilted towards the exceedances of these ratios.
_TILT_RATIOS = (1.0, 16.0, 1024.0, 2.0**18)
# The top spacing's probability is a uniform number to this power. The 10⁻¹² of the probability
# that lies closest to a tie is left out, as float64 cannot tell the two values apart.
_TOP_POWER, _CLOSEST = 4, 1e-3
# Where the worst error hardly depends on an exponent, this pull keeps it near its start.
_PULL = 2e-3


class _Batch(NamedTuple):
    top: int
    #: By shape, field and trial: what `batch_statistics` gives, then range ÷ local scale.
    batch_table: Floats
    weights: Floats
    #: By shape and trial: the largest u at any lower ratio.
    floor: Floats


def rounded_trials(trials: int) -> int:
    """Trials come in whole batches, and in enough of them for their spread to give an error."""
    return _BATCH * max(_FEWEST_BATCHES, math.ceil(trials / _BATCH))


def _batches(top: int, count: int, seed: int, stream: int) -> Iterator[_Batch]:
    for index in range(count):
        spacings, weights = _spacings(top, np.random.default_rng([seed, stream, index]))
        # These are the lower N of N + 1 values: the next one is known to exceed them all.
        depths = np.zeros((_BATCH, top))
        depths[:, 1:] = np.cumsum(spacings / np.arange(2, top + 1), axis=1)
        batch_table = np.stack([_statistics_and_range(_gpd_values(depths, xi)) for xi in SHAPES])
        yield _Batch(top, batch_table, weights, np.zeros((SHAPES.size, _BATCH)))


def _spacings(top: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each trial's N − 1 spacings from the top down, and the weights that make them Exp(1)."""
    # Half a cell keeps the points off zero, where two values would tie.
    points = qmc.Sobol(MAX_TOP - 1, bits=30, seed=rng).random(_BATCH)[:, : top - 1] + 2.0**-31
    first = _CLOSEST + (1 - _CLOSEST) * points[:, 0]
    points[:, 0] = first**_TOP_POWER
    spacings = -np.log1p(-points)
    # With a very heavy tail, the exceedances of a ratio have spacings of exactly these rates.
    rank = np.arange(2, top)
    rates = 1 + np.outer(
        [heavy_exponent(top, r) for r in _TILT_RATIOS], (top - 1 - rank) / (rank + 1)
    )
    spacings[:, 1:] /= np.repeat(rates, _BATCH // len(rates), axis=0)
    log_odds = [np.sum(np.log(rate) - (rate - 1) * spacings[:, 1:], axis=1) for rate in rates]
    weights = (1 - _CLOSEST) * _TOP_POWER * first ** (_TOP_POWER - 1)
    return spacings, weights / np.exp(log_odds).mean(axis=0)


def _gpd_values(depths: Floats, shape: float) -> Floats:
    """Values whose survival is exp(depth) times the largest's, where the GPD has a scale of 1."""
    return np.exp(-shape * depths) / shape if shape else -depths


def _statistics_and_range(values: Floats) -> Floats:
    parts = [batch_statistics(rows.T.copy()) for rows in np.split(values, _BATCH // BATCH)]
    return np.vstack([np.hstack(parts), values[:, 0] - values[:, -1]])


@kernel
def _sum_exceedance(batch: _Batch, rows: Floats, keep_floor: bool, sums: Floats) -> None:
    """Add up S(level) / S(X_N) and its derivatives in A and B, by ratio and shape."""
    for column, shape in enumerate(SHAPES):
        batch_table = batch.batch_table[column]
        for trial, weight in enumerate(batch.weights):
            sample, reach = statistics(batch_table, batch.top, trial), batch_table[5, trial]
            u = batch.floor[column, trial]
            for k in range(len(rows)):
                if not shape * u * reach > -1 or u == math.inf:
                    break
                heavy, bounded = terms(sample, (rows[k, 0], rows[k, 1], rows[k, 2], rows[k, 3]))
                rises = heavy + bounded > u
                if rises:
                    u = heavy + bounded
                growth = shape * u * reach
                if not -1 < growth < math.inf:
                    break
                chance = weight * math.exp(-math.log1p(growth) / shape if shape else -u * reach)
                sums[0, k, column] += chance
                if rises:
                    slope = -chance * reach / (1 + growth)
                    sums[1, k, column] += slope * heavy * sample.log_tau
                    sums[2, k, column] += slope * bounded * sample.log_t
            if keep_floor:
                batch.floor[column, trial] = u


def _rows(top: int, ratios: Floats, pairs: Floats) -> Floats:
    solved = [(heavy_exponent(top, ratio), bounded_exponent(top, ratio)) for ratio in ratios]
    return np.column_stack([pairs, solved])


def _sums(batch: _Batch, ratios: Floats, pairs: Floats, *, keep_floor: bool = False) -> Floats:
    sums = np.zeros((3, ratios.size, SHAPES.size))
    _sum_exceedance(batch, _rows(batch.top, ratios, pairs), keep_floor, sums)
    return sums


def _log_errors(sums: Floats, ratios: Floats, trials: int) -> Floats:
    """log(delivered ÷ target), and its derivatives in A and B."""
    total = np.maximum(sums[0], 1e-100)
    return -np.stack([np.log(total * ratios[:, None] / trials), sums[1] / total, sums[2] / total])


def _search(
    pilot: _Batch, ratio: Floats, start: Floats, correction: Floats
) -> tuple[float, Floats]:
    """The least worst error at one ratio that can be reached from `start`, and its A and B.

    `correction` is what more trials add at `start` to the pilot's errors and their derivatives.
    """
    unit = np.array([1, max(1, abs(start[1]))])
    seen: dict[tuple[float, ...], Floats] = {}

    def errors(point: Floats) -> Floats:
        if (key := tuple(point[:2])) not in seen:
            move = point[:2] * unit
            sums = _sums(pilot, ratio, (start + move)[None])
            seen[key] = _log_errors(sums, ratio, _BATCH)[:, 0] + correction
            seen[key][0] += move @ correction[1:]
        return seen[key]

    def slack_slopes(point: Floats) -> Floats:
        slopes = errors(point)[1:].T * unit
        return np.column_stack([np.concatenate([-slopes, slopes]), np.ones(2 * SHAPES.size)])

    # The third coordinate is a bound on every error, which makes the problem smooth.
    minimize(
        lambda point: point[2] + _PULL * point[:2] @ point[:2],
        [0, 0, np.abs(errors(np.zeros(2))[0]).max()],
        jac=lambda point: np.append(2 * _PULL * point[:2], 1),
        method="SLSQP",
        bounds=[(-3, 3), (-2, 2), (0, None)],
        constraints={
            "type": "ineq",
            "fun": lambda point: point[2] + np.concatenate([-errors(point)[0], errors(point)[0]]),
            "jac": slack_slopes,
        },
        options={"ftol": 1e-4, "maxiter": 20},
    )
    best = min(seen, key=lambda key: np.abs(seen[key][0]).max() + _PULL * np.dot(key, key))
    return np.abs(seen[best][0]).max(), start + np.array(best) * unit


def fit_exponents(top: int, trials: int, seed: int) -> Floats:
    """A and B by tabulated ratio. Memory does not grow with `trials`.

    One batch, the pilot, stays in memory for a first search. All the trials then measure the
    pilot's own error at the optimum, and a second search allows for it.
    """
    pilot = next(_batches(top, 1, seed, _FIT_STREAM))
    pairs = np.empty((RATIOS.size, 2))
    for k, ratio in enumerate(RATIOS[:, None]):
        a, b = pairs[k - 1] if k else (3.0, 0.5)
        # There can be two valleys: one of low A and high B, and one of high A and low B.
        starts = np.array([(a, b), (a + 2, min(b, 0.2))])
        found = [_search(pilot, ratio, start, np.zeros((3, SHAPES.size))) for start in starts]
        pairs[k] = min(found, key=lambda outcome: outcome[0])[1]
        _sums(pilot, ratio, pairs[k : k + 1], keep_floor=True)
    pilot.floor[:] = 0
    count, total = rounded_trials(trials) // _BATCH, np.zeros((3, RATIOS.size, SHAPES.size))
    for batch in _batches(top, count, seed, _FIT_STREAM):
        total += _sums(batch, RATIOS, pairs)
    correction = _log_errors(total, RATIOS, count * _BATCH)
    correction -= _log_errors(_sums(pilot, RATIOS, pairs), RATIOS, _BATCH)
    for k, ratio in enumerate(RATIOS[:, None]):
        _, pairs[k] = _search(pilot, ratio, pairs[k], correction[:, k])
        _sums(pilot, ratio, pairs[k : k + 1], keep_floor=True)
    return pairs


def check_exponents(
    top: int, candidates: list[Floats], trials: int, seed: int
) -> tuple[Floats, Floats]:
    """Delivered ÷ target and its standard error, by candidate, ratio and shape.

    The samples are the same for every candidate, and none of them is one that the fit saw.
    """
    count = rounded_trials(trials) // _BATCH
    total, squares = np.zeros((2, len(candidates), RATIOS.size, SHAPES.size))
    for batch in _batches(top, count, seed, _CHECK_STREAM):
        chances = np.array([_sums(batch, RATIOS, pairs)[0] for pairs in candidates]) / _BATCH
        total += chances
        squares += chances**2
    with np.errstate(divide="ignore", invalid="ignore"):
        delivered = count / (total * RATIOS[:, None])
        return delivered, delivered * np.sqrt((count * squares / total**2 - 1) / (count - 1))
