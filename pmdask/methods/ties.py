"""Break ties by dithering values within their recording step.

One tie makes the predictor infinite. Random dither restores the spacings of unrounded data.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmdask.common.arrays import Floats, Integers
from pmdask.common.jit import inlined, kernel
from pmdask.methods.base import MARGIN, Draws
from pmdask.methods.ranks import at_each_site, rank_level, rank_periods
from pmdask.methods.resolution import infer_steps, may_tie, measure_gaps

# A value this many steps away, or up to one more, lies on the next mark. It is a little over a
# half, so that rounding error never decides for values on a finer lattice.
_NEXT_MARK = 0.5137
# When a whole row is dithered, its step is found from this many values. Lower ones share it.
_MOST_STUDIED = 128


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
    Only the top N + `MARGIN` are dithered: their step need not be that of much lower values.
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


def dithered(draws: Draws) -> Floats:
    """All of `draws.values` after dither, each in the place that it had.

    This is for draws whose ranks are about to change, so that any of them may reach the top.
    Unless a resolution is given, a row with no tie is unchanged.
    """
    values = np.array(draws.values, np.float64, order="C")
    _dither_in_place(
        values,
        np.ascontiguousarray(draws.dither, np.float64),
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


def window_floors(draws: Draws) -> Floats:
    """Each site's lowest recorded value among those that may be dithered."""
    values, top, _ = kernel_inputs(draws)
    return _window_floors(values, top)


def hold_levels(levels: Floats, draws: Draws, periods: Floats) -> None:
    """Raise to the record each level that dither took below its site's `window_floors`.

    A floor such as that of dry years is a value, not a rounding, so no level may lie below it.
    """
    _hold_levels(levels, *kernel_inputs(draws), at_each_site(periods, len(levels)))


def held_periods(periods: Floats, draws: Draws, levels: Floats) -> Floats:
    """The periods of one level a site, corrected for what `hold_levels` does."""
    values, _, span = kernel_inputs(draws)
    recorded = np.minimum(periods, rank_periods(values, span, levels))
    return np.where(levels < window_floors(draws), recorded, periods)


def kernel_inputs(draws: Draws) -> tuple[Floats, Integers, Floats]:
    """The values, N and span as writable C arrays, so that each kernel has one signature."""
    return (
        np.require(draws.values, np.float64, ["C", "W"]),
        np.require(draws.top, np.int64, ["C", "W"]),
        np.require(draws.span, np.float64, ["C", "W"]),
    )


@inlined
def _window_size(row: Floats, top: int) -> int:
    size = min(top + MARGIN, row.size)
    while size > 1 and math.isnan(row[size - 1]):
        size -= 1
    return size


@kernel
def _window_floors(values: Floats, top: Integers) -> Floats:
    floors = np.full(top.size, np.nan)
    for site in range(top.size):
        if top[site]:
            floors[site] = values[site, _window_size(values[site], top[site]) - 1]
    return floors


@kernel
def _hold_levels(
    levels: Floats, values: Floats, top: Integers, span: Floats, periods: Floats
) -> None:
    for site, floor in enumerate(_window_floors(values, top)):
        for column, period in enumerate(periods[site]):
            if levels[site, column] < floor:
                recorded = rank_level(values[site], span[site], min(period, span[site]))
                levels[site, column] = max(levels[site, column], min(recorded, floor))


@kernel
def _dither_rows(
    values: Floats,
    dither: Floats,
    top: Integers,
    resolution: float,
    packing_step: float,
    noise: float,
) -> None:
    gaps = np.empty(values.shape[1])
    steps = np.empty(values.shape[1])
    slopes = np.empty(values.shape[1])
    for site in range(len(values)):
        if top[site] == 0:
            continue
        row = values[site]
        size = _window_size(row, top[site])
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
        _measure_slopes(row[:size], steps, slopes)
        _spread(row, dither[site], steps[:size], slopes)


@kernel
def _dither_in_place(
    values: Floats, dither: Floats, resolution: float, packing_step: float, noise: float
) -> None:
    gaps, steps, slopes = np.empty((3, _MOST_STUDIED))
    for site in range(len(values)):
        row = values[site]
        size = _window_size(row, _MOST_STUDIED - MARGIN)
        if size < 2:
            continue
        if resolution:
            steps[:size] = resolution
        else:
            window = gaps[: size - 1]
            measure_gaps(row, window, noise, packing_step)
            if window.all():
                continue
            infer_steps(window, packing_step, row[0] - row[size - 1], steps)
        _measure_slopes(row[:size], steps, slopes)
        for i in range(row.size):
            slope = slopes[i] if i < size else 0.0
            row[i] += steps[min(i, size - 1)] * _tilted(dither[site, i], slope)


@kernel
def _measure_slopes(window: Floats, steps: Floats, slopes: Floats) -> None:
    """Fill `slopes` with the fall in log density across each value's step.

    It comes from the counts on the marks either side. A tail thins within a step too, so an even
    dither would lift coarse values, most of all under an upper bound.
    """
    for i in range(window.size):
        if i and window[i] == window[i - 1] and steps[i] == steps[i - 1]:
            slopes[i] = slopes[i - 1]
            continue
        near = _NEXT_MARK * steps[i]
        far, above, level, below = near + steps[i], 0, 0, 0
        for j in range(window.size):
            distance = window[j] - window[i]
            above += (near < distance) & (distance <= far)
            level += abs(distance) <= near
            below += (near < -distance) & (-distance <= far)
        if window[i] - window[-1] <= far:
            # The window may have cut the lower mark short.
            below = max(below, level)
        slopes[i] = math.log((below + 1) / (above + 1)) / 2 if below > above else 0.0


@inlined
def _tilted(key: float, slope: float) -> float:
    """Carry a uniform key to the density exp(−slope · x) on the same range, −0.5 to 0.5."""
    return -math.log1p((key + 0.5) * math.expm1(-slope)) / slope - 0.5 if slope else key


@kernel
def _spread(row: Floats, dither: Floats, steps: Floats, slopes: Floats) -> None:
    """Dither a row in place. Only the values that have `steps` may change places."""
    for i in range(steps.size):
        value = row[i] + steps[i] * _tilted(dither[i], slopes[i])
        place = i
        while place and row[place - 1] < value:
            row[place] = row[place - 1]
            place -= 1
        row[place] = value
    # A lower value never moves up, so no answer depends on how many of them the row holds.
    for i in range(steps.size, row.size):
        if not row[i] > row[i - 1]:
            break
        row[i] = row[i - 1]
