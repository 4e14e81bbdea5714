"""The elemental estimator of the tail index (McRobie 2013, arXiv:1304.3918)."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmdask.jit import kernel

Floats = NDArray[np.float64]

# The product of two numbers above this loses no digits to underflow.
_SAFE_PRODUCT = 1e-150


@kernel
def log_gaps(values: Floats, origin: float, scale: float) -> float:
    """Σ log(|value − origin| · scale), in which no term is positive."""
    product = 1.0
    for i in range(values.size):
        product *= abs(values[i] - origin) * scale
    if product > _SAFE_PRODUCT:
        return math.log(product)
    total = 0.0
    for value in values:
        total += math.log(abs(value - origin) * scale)
    return total


@kernel
def elemental(descending: Floats) -> float:
    """ξ̂ of one sample with no ties, largest first.

    In the mean of the elemental estimators, each gap to the smallest value has the weight
    −(N − 2), and every other gap has the weight 2. So a few logarithms of products serve for all.
    """
    last = descending.size - 1
    scale = 1 / (descending[0] - descending[last])
    inner, pending = 0.0, 1.0
    for i in range(last - 1):
        product = 1.0
        # An unsigned index spares each step Numba's test for a negative one.
        for j in range(np.uint64(i + 1), np.uint64(last)):
            product *= (descending[i] - descending[j]) * scale
        if product > _SAFE_PRODUCT:
            pending *= product
        else:
            inner += log_gaps(descending[i + 1 : last], descending[i], scale)
        if pending <= _SAFE_PRODUCT:
            inner, pending = inner + math.log(pending), 1.0
    inner += math.log(pending)
    outer = log_gaps(descending[1:last], descending[last], scale)
    return (2 * inner - (last - 1) * outer) / (last * (last - 1) / 2)


def elemental_estimate(samples: ArrayLike) -> Floats:
    """The mean elemental estimate of ξ along the last axis, which is unbiased for every GPD.

    With D₁ ≥ ... ≥ D_N, it is the mean over all J ≥ I + 2 of
    (J − 1) log((D_I − D_{J−1}) / (D_I − D_J)) − I log((D_{I+1} − D_J) / (D_I − D_J)).

    >>> round(float(elemental_estimate([1, 2, 4])), 6)
    0.287682
    """
    values = np.asarray(samples, np.float64)
    if values.ndim == 0 or values.shape[-1] < 3:
        raise ValueError("The elemental estimator needs at least 3 values along the last axis.")
    rows = -np.sort(-values.reshape(-1, values.shape[-1]))
    return _each_row(np.ascontiguousarray(rows)).reshape(values.shape[:-1])


@kernel
def _each_row(rows: Floats) -> Floats:
    estimates = np.empty(len(rows))
    for row in range(len(rows)):
        estimates[row] = elemental(rows[row])
    return estimates
