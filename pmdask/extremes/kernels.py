"""The compiled loops. Rows are time steps and columns are sites, so inner loops vectorise.

NaN is missing. Every comparison is written so that NaN loses it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmdask.jit import kernel

Array = NDArray[Any]

#: Sites handled together, so that their windows stay in the processor's cache.
STRIP = 256


@kernel
def update_years(rows: Array, first_step: int, year: Array, table: tuple, column: int) -> None:
    """Fold `rows` into the annual table of (maximum, step, count), from that column on.

    `year` holds each row's index into the table. The earliest of equal maxima stays.
    """
    maxima, steps, counts = table
    width = rows.shape[1]
    for row in range(len(rows)):
        values, step = rows[row], np.int32(first_step + row)
        best = maxima[year[row], column : column + width]
        when = steps[year[row], column : column + width]
        count = counts[year[row], column : column + width]
        for site in range(width):
            value = values[site]
            higher = value > best[site]
            best[site] = value if higher else best[site]
            when[site] = step if higher else when[site]
            count[site] += value == value


@kernel
def scan(
    rows: Array, first_step: int, decide: tuple, time: tuple, table: tuple, top: tuple, work: Array
) -> None:
    """Add the windows that end at steps `decide[0]` to `decide[1]` to the table and the heaps.

    `rows` starts at `first_step`, and includes the halo on both sides of those steps. The table's
    columns and the heaps' rows run over the sites of each duration in turn.
    """
    start, stop = decide
    windows, run, year, neighbours = time
    sites = rows.shape[1]
    for left in range(0, sites, STRIP):
        width = min(STRIP, sites - left)
        for duration, window in enumerate(windows):
            for row in range(len(rows)):
                _copy(work[0, row * width : (row + 1) * width], rows[row, left : left + width])
            sums = _window_sums(work, len(rows), width, window)
            offset = first_step + window - 1
            for step in range(max(offset, 0), min(offset + len(sums), len(run))):
                if run[step] < window:
                    _fill(sums[step - offset], np.nan)
            column = duration * sites + left
            update_years(sums[start - offset : stop - offset], start, year, table, column)
            if top[0].shape[1]:
                _keep_peaks(sums, offset, decide, neighbours[duration], top, column)


@kernel
def _window_sums(work: Array, length: int, width: int, window: int) -> Array:
    """The sums of `window` rows of `work[0]`, built from sums of 1, 2, 4… rows.

    Unlike a running sum, each depends on its own values alone, wherever a chunk began.
    """
    level, spare, total = work[0], work[1], work[2]
    count = (length - window + 1) * width
    if window == 1:
        return level[:count].reshape(-1, width)
    _fill(total[:count], 0.0)
    size, taken = 1, 0
    while True:
        if window & size:
            _add_to(total[:count], level[taken * width :])
            taken += size
        if 2 * size > window:
            return total[:count].reshape(-1, width)
        _add(spare[: (length - 2 * size + 1) * width], level, level[size * width :])
        level, spare, size = spare, level, 2 * size


# Plain loops compile faster than NumPy's expressions do under Numba, and allocate nothing.
@kernel
def _fill(out: Array, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@kernel
def _copy(out: Array, values: Array) -> None:
    for i in range(len(out)):
        out[i] = values[i]


@kernel
def _add(out: Array, first: Array, second: Array) -> None:
    for i in range(len(out)):
        out[i] = first[i] + second[i]


@kernel
def _add_to(out: Array, values: Array) -> None:
    for i in range(len(out)):
        out[i] += values[i]


@kernel
def _keep_peaks(
    sums: Array, offset: int, decide: tuple, neighbours: Array, top: tuple, column: int
) -> None:
    """Offer each value that beats its earlier neighbours, and is not beaten by its later ones."""
    values, steps, lowest, keys, shifts = top
    width = sums.shape[1]
    threshold = lowest[column : column + width]
    standing = np.empty(width, np.int32)
    finalists = np.empty(width + 1, np.int32)
    for step in range(decide[0], decide[1]):
        row, before, after = step - offset, neighbours[0, step], neighbours[1, step]
        here = sums[row]
        count = 0
        for site in range(width):
            standing[site] = here[site] >= threshold[site]
            count += standing[site]
        # Whole rows are compared while many sites stand; the last few are followed singly.
        near = 0
        while near < min(before, after) and count * 16 > width:
            near += 1
            earlier, later = sums[row - near], sums[row + near]
            count = 0
            for site in range(width):
                standing[site] &= ~((earlier[site] >= here[site]) | (later[site] > here[site]))
                count += standing[site]
        if count == 0:
            continue
        count = 0
        for site in range(width):
            finalists[count] = site
            count += standing[site]
        for site in finalists[:count]:
            value, is_peak = here[site], True
            for away in range(near + 1, max(before, after) + 1):
                if (away <= before and sums[row - away, site] >= value) or (
                    away <= after and sums[row + away, site] > value
                ):
                    is_peak = False
                    break
            if is_peak:
                heap = column + site
                _offer(values, steps, heap, value, step, keys, shifts[heap])
                threshold[site] = values[heap, 0]


@kernel
def merge_heaps(top: tuple, other_values: Array, other_steps: Array) -> None:
    values, steps, lowest, keys, shifts = top
    for heap in range(len(values)):
        for i in range(other_values.shape[1]):
            value = other_values[heap, i]
            if value >= values[heap, 0] and value > -np.inf:
                _offer(values, steps, heap, value, other_steps[heap, i], keys, shifts[heap])
        lowest[heap] = values[heap, 0]


@kernel
def _offer(
    values: Array, steps: Array, heap: int, value: float, step: int, keys: Array, shift: float
) -> None:
    """Replace the lowest event of a min-heap, if this one ranks higher. Empty places are -inf."""
    if value == values[heap, 0] and not _wins_tie(step, steps[heap, 0], keys, shift):
        return
    place, size = 0, values.shape[1]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            first, second = values[heap, child], values[heap, child + 1]
            if first == second and first > -np.inf:
                child += _wins_tie(steps[heap, child], steps[heap, child + 1], keys, shift)
            else:
                child += first > second
        lower = values[heap, child]
        if value < lower or (value == lower and _wins_tie(steps[heap, child], step, keys, shift)):
            break
        values[heap, place], steps[heap, place] = lower, steps[heap, child]
        place = child
    values[heap, place], steps[heap, place] = value, step


@kernel
def _wins_tie(step: int, other_step: int, keys: Array, shift: float) -> bool:
    """The order of `Recipe.dither`."""
    key, other_key = keys[step] + shift, keys[other_step] + shift
    return key - np.floor(key + 0.5) > other_key - np.floor(other_key + 0.5)
