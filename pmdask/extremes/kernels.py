"""The compiled loops. Rows are time steps and columns are sites, so inner loops vectorise.

NaN is missing. Every comparison is written so that NaN loses it. Indices are unsigned where Numba's
test for negative ones would stop vectorisation.
"""

from typing import NamedTuple

import numpy as np

from pmdask.common.arrays import Array
from pmdask.common.jit import kernel
from pmdask.extremes.events import EventLists, keep_peaks

#: Sites handled together, so that their windows stay in the processor's cache.
STRIP = 256


class YearTable(NamedTuple):
    """The annual arrays of a `Summary`, with a row for each year."""

    maxima: Array
    steps: Array
    counts: Array


@kernel
def update_years(rows: Array, first_step: int, year: Array, table: YearTable, column: int) -> None:
    """Fold `rows` into the table, from that column on.

    `year` holds each row's index into the table. The earliest of equal maxima stays.
    """
    maxima, steps, counts = table
    left = np.uint64(column)
    for row in range(len(rows)):
        here, step = np.uint64(year[row]), np.int32(first_step + row)
        for site in range(np.uint64(rows.shape[1])):
            value, best, when = rows[row, site], maxima[here, left + site], steps[here, left + site]
            maxima[here, left + site] = value if value > best else best
            steps[here, left + site] = step if value > best else when
            counts[here, left + site] += value == value


@kernel
def scan_windows(
    rows: Array,
    first_step: int,
    start: int,
    stop: int,
    year: Array,
    windows: Array,
    run: Array,
    neighbours: Array,
    table: YearTable,
    lists: EventLists,
    work: Array,
) -> None:
    """Add the windows that end at steps `start` to `stop` to the table and the lists.

    `rows` starts at `first_step`, and includes the halo on both sides of those steps. The table's
    columns and the lists' rows run over the sites of each duration in turn. `windows`, `run` and
    `neighbours` are those of the `Recipe`.
    """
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
            if lists.values.shape[1]:
                keep_peaks(sums, offset, start, stop, neighbours[duration], lists, column)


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
