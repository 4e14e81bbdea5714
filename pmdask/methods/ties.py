"""Break ties by dithering values within their recording step.

One tie makes the predictor infinite. Uniform dither restores the spacings of unrounded data.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmdask.jit import kernel
from pmdask.methods.base import MARGIN, Draws, Floats

_SINGLE_PRECISION_NOISE = 4 * float(np.finfo(np.float32).eps)
# A gap lies on a lattice if it misses a whole number of steps by less than this share of one.
_LATTICE_SLACK = 0.02
# A step finer than the smallest gap is believed until the odds against it pass these.
_ODDS_AGAINST_LATTICE = 100.0
_ODDS_AGAINST_PACKING = 10_000.0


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
        else:
            window = gaps[: size - 1]
            _measure_gaps(row, window, noise, packing_step)
            if window[: top[site]].all():
                continue
            _infer_steps(window, packing_step, row[0] - row[size - 1], steps)
        _spread(row, dither[site], steps[:size])


@kernel
def _measure_gaps(row: Floats, gaps: Floats, noise: float, packing_step: float) -> None:
    """Fill `gaps` with the differences of neighbours, and with 0 for each tie."""
    largest_doubtful, smallest_sure, sure_count = 0.0, math.inf, 0
    for i in range(gaps.size):
        size = max(abs(row[i]), abs(row[i + 1]))
        gap = row[i] - row[i + 1]
        gaps[i] = gap = gap if gap > noise * size else 0.0
        if gap <= max(_SINGLE_PRECISION_NOISE * size, 2.5 * packing_step):
            largest_doubtful = max(largest_doubtful, gap)
        else:
            smallest_sure, sure_count = min(smallest_sure, gap), sure_count + 1
    # Arithmetic on coarse data, in single precision or after packing, leaves ties a little
    # apart. They are told from true small gaps by the lattice on which all the others lie.
    if largest_doubtful > 0 and gaps.size >= 7 and sure_count >= 3:
        finest = min(50.0, smallest_sure / (20 * largest_doubtful))
        if _lattice_step(gaps, smallest_sure, finest):
            for i in range(gaps.size):
                if gaps[i] <= largest_doubtful:
                    gaps[i] = 0.0


@kernel
def _on_lattice(gap: float, step: float) -> bool:
    multiple = gap / step
    return abs(multiple - np.rint(multiple)) < _LATTICE_SLACK


@kernel
def _lattice_step(gaps: Floats, smallest: float, finest: float) -> float:
    """The largest `smallest / k`, with k at most `finest`, that divides the larger gaps; or 0."""
    for divisor in range(1, int(finest) + 1):
        step = smallest / divisor
        for gap in gaps:
            if gap >= smallest and not _on_lattice(gap, step):
                break
        else:
            return step
    return 0.0


@kernel
def _infer_steps(gaps: Floats, packing_step: float, spread: float, steps: Floats) -> None:
    """Fill `steps` with the recording step of each value that `gaps` separates."""
    smallest, ties, run = math.inf, 0, 0
    for gap in gaps:
        if gap:
            smallest, ties, run = min(smallest, gap), ties + run, 0
        else:
            run += 1
    # The lowest run may be a floor, such as dry years, whose length says nothing of the step.
    ties = max(ties + min(run, 1), 1)
    if smallest == math.inf:
        steps[: gaps.size + 1] = max(packing_step, spread)
        return
    # If the smallest gap were k steps, each tie would have beaten odds of about 2k − 1 against
    # a near miss. So many ties mean coarse data written finely, such as whole °F in 0.1 °C.
    if packing_step and 2 * smallest / packing_step - 1 <= _ODDS_AGAINST_PACKING ** (1 / ties):
        step = packing_step
    else:
        finest = (_ODDS_AGAINST_LATTICE ** (1 / ties) + 1) / 2
        step = _lattice_step(gaps, smallest, finest) or smallest
    steps[: gaps.size + 1] = step
    _widen_by_decades(gaps, steps)


@kernel
def _widen_by_decades(gaps: Floats, steps: Floats) -> None:
    """Data kept to a few significant digits has a tenfold step above each power of ten."""
    while True:
        step, count, distinct = 10 * steps[0], 0, 0
        while count < gaps.size and _on_lattice(gaps[count], step):
            distinct += gaps[count] > step / 2
            count += 1
        if distinct < 3:
            return
        steps[: count + 1] = step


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
