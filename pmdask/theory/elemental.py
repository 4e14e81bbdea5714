"""The elemental estimator of the tail index (McRobie 2013, arXiv:1304.3918).

The kernels take a batch of samples with one *column* a sample, largest first, so that their inner
loops run across the samples and vectorise. No sample's answer depends on the others.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from pmdask.common.arrays import Floats
from pmdask.common.jit import inlined, kernel
from pmdask.common.simd import LOG_TWO, log, log1p, split
from pmdask.errors import InputError

#: Samples in a batch: few enough to stay in the processor's nearest cache.
BATCH = 128
# Gaps multiplied in one pass, which spares loads and stores.
_RUN = 4


@inlined
def _inverse_range(columns: Floats, lane: int) -> float:
    scale = 1 / (columns[0, lane] - columns[-1, lane])
    return scale if scale < math.inf else np.nan


@kernel
def log_positions(columns: Floats, origin: int | np.int64) -> Floats:
    """Σ log t over the inner values if `origin` is the last row, or Σ log τ if it is the first."""
    top, count = columns.shape
    scale, mantissa = np.empty(count), np.empty(count)
    octaves, shortfall = np.empty(count, np.int64), np.empty(count)
    for lane in range(count):
        scale[lane] = _inverse_range(columns, lane)
        mantissa[lane], octaves[lane], shortfall[lane] = 1.0, 0, 0.0
    start, end = columns[origin], columns[top - 1 - origin]
    for j in range(1, top - 1):
        values = columns[j]
        for lane in range(count):
            position = abs(values[lane] - start[lane]) * scale[lane]
            mantissa[lane], more = split(mantissa[lane] * position)
            octaves[lane] += more
        # A product near 1 has lost its digits. What it lacks of 1 keeps them.
        for lane in range(count):
            shortfall[lane] += (1 - shortfall[lane]) * abs(values[lane] - end[lane]) * scale[lane]
    for lane in range(count):
        near, far = log1p(-shortfall[lane]), log(mantissa[lane]) + octaves[lane] * LOG_TWO
        scale[lane] = near if shortfall[lane] < 0.5 else far
    return scale


@kernel
def _log_inner_gaps(columns: Floats, careful: bool) -> Floats:
    """Σ log(gap ÷ range) over the pairs above the smallest value; NaN where the product underflows.

    Powers of two are taken out of the product after each value's gaps, or after every gap if
    `careful`. That is exact, so both ways give the same bits.
    """
    last, count = len(columns) - 1, columns.shape[1]
    scale, product, octaves = np.empty(count), np.empty(count), np.empty(count, np.int64)
    for lane in range(count):
        scale[lane], product[lane], octaves[lane] = _inverse_range(columns, lane), 1.0, 0
    for i in range(last - 1):
        j = i + 1
        while j < last:
            if j + _RUN <= last and not careful:
                for lane in range(count):
                    running = product[lane]
                    for k in range(_RUN):
                        running *= (columns[i, lane] - columns[j + k, lane]) * scale[lane]
                    product[lane] = running
                j += _RUN
            else:
                for lane in range(count):
                    product[lane] *= (columns[i, lane] - columns[j, lane]) * scale[lane]
                j += 1
            if careful or j == last:
                for lane in range(count):
                    product[lane], more = split(product[lane])
                    octaves[lane] += more
    for lane in range(count):
        product[lane] = log(product[lane]) + octaves[lane] * LOG_TWO
    return product


@kernel
def elemental(columns: Floats, log_t: Floats) -> Floats:
    """ξ̂ of each sample, given its Σ log t; NaN if it has a tie.

    In the mean of the elemental estimators, each gap to the smallest value has the weight
    −(N − 2), and every other gap has the weight 2. So the logarithm of one product serves for all.
    """
    last = len(columns) - 1
    for careful in (False, True):
        estimates, failed = _log_inner_gaps(columns, careful), False
        for lane in range(estimates.size):
            failed |= math.isnan(estimates[lane])
            total = 2 * estimates[lane] - (last - 1) * log_t[lane]
            estimates[lane] = total / (last * (last - 1) / 2)
        if not failed:
            break
    return estimates


def elemental_estimate(samples: ArrayLike) -> Floats:
    """The mean elemental estimate of ξ along the last axis, which is unbiased for every GPD.

    With D₁ ≥ ... ≥ D_N, it is the mean over all J ≥ I + 2 of
    (J − 1) log((D_I − D_{J−1}) / (D_I − D_J)) − I log((D_{I+1} − D_J) / (D_I − D_J)).
    A sample with a tie has none, and gives NaN.

    >>> round(float(elemental_estimate([1, 2, 4])), 6)
    0.287682
    """
    values = np.asarray(samples, np.float64)
    if values.ndim == 0 or values.shape[-1] < 3:
        raise InputError("The elemental estimator needs at least 3 values along the last axis.")
    rows = -np.sort(-values.reshape(-1, values.shape[-1]))
    estimates = np.empty(len(rows))
    for start in range(0, len(rows), BATCH):
        columns = rows[start : start + BATCH].T.copy()
        log_t = log_positions(columns, len(columns) - 1)
        estimates[start : start + BATCH] = elemental(columns, log_t)
    return estimates.reshape(values.shape[:-1])
