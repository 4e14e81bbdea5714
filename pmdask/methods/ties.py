"""Break ties by dithering values within their recording step.

One tie makes the predictor infinite. Uniform dither restores the spacings of unrounded data.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmdask.jit import kernel
from pmdask.methods.base import MARGIN, Draws, Floats
from pmdask.methods.steps import infer_steps, may_tie, measure_gaps


def dither_keys(seed: int, ticks: ArrayLike) -> Floats:
    """A number in [-0.5, 0.5) for each integer tick, which depends on it and the seed alone."""
    counters = np.asarray(ticks, np.int64)
    stream = _mix(np.array([seed], np.uint64))
    bits = _mix(_mix(counters.ravel().view(np.uint64)) ^ stream)
    return ((bits >> np.uint64(11)) * 2.0**-53 - 0.5).reshape(counters.shape)


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The SplitMix64 step."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def untied(draws: Draws) -> Floats:
    """`draws.values` after dither, largest first.

    Unless a resolution is given, a row with no tie in or at the edge of its top N is unchanged.
    """
    values = np.array(draws.values, np.float64, order="C")
    _dither_rows(
        values,
        np.ascontiguousarray(draws.dither, np.float64),
        np.ascontiguousarray(draws.top, np.int64),
        float(draws.resolution or 0),
        abs(float(draws.packing_step or 0)),
        float(draws.noise),
    )
    return values


def constant_top(draws: Draws) -> NDArray[np.bool_]:
    """Whether each site's top N is all one recorded value. A skipped site's is not."""
    if not draws.values.size:
        return np.zeros(len(draws.top), bool)
    first = draws.values[:, 0]
    last = draws.values[np.arange(len(draws.top)), np.maximum(draws.top, 1) - 1]
    return (draws.top > 0) & (last >= first - draws.noise * np.abs(first))


@kernel
def _dither_rows(
    values: Floats,
    dither: Floats,
    top: NDArray[np.int64],
    resolution: float,
    packing_step: float,
    noise: float,
) -> None:
    gaps = np.empty(values.shape[1])
    steps = np.empty(values.shape[1])
    for site in range(len(values)):
        if top[site] == 0:
            continue
        row = values[site]
        size = min(top[site] + MARGIN, row.size)
        while size > 1 and math.isnan(row[size - 1]):
            size -= 1
        if resolution:
            steps[:size] = resolution
        elif not may_tie(row, min(top[site], size - 1), noise, packing_step):
            continue
        else:
            window = gaps[: size - 1]
            measure_gaps(row, window, noise, packing_step)
            if window[: top[site]].all():
                continue
            infer_steps(window, packing_step, row[0] - row[size - 1], steps)
        _spread(row, dither[site], steps[:size])


@kernel
def _spread(row: Floats, dither: Floats, steps: Floats) -> None:
    """Dither a row in place. Only the values that have `steps` may change places."""
    for i in range(steps.size):
        value = row[i] + steps[i] * dither[i]
        place = i
        while place and row[place - 1] < value:
            row[place] = row[place - 1]
            place -= 1
        row[place] = value
    # A lower value never moves up, so no answer depends on how many of them the row holds.
    for i in range(steps.size, row.size):
        if math.isnan(row[i]):
            break
        row[i] = min(row[i] + steps[-1] * dither[i], row[i - 1])
