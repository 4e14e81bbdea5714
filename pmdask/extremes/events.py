"""Compiled loops that find peaks, and keep the highest of them for each site.

A site's events are appended to a list in time order. A full list is thinned to its highest half,
and the lowest survivor becomes the floor that later events must reach. That costs a fraction of
what a heap would, because thinning needs only comparisons that vectorise.
"""

from typing import NamedTuple

import numpy as np

from pmdask.common.arrays import Array
from pmdask.common.jit import kernel

#: Sites searched together, and lists transposed together, so that they stay in the cache.
_STRIP, _TURN = 512, 32
_SEVEN, _EIGHT = np.uint64(7), np.uint64(8)


class EventLists(NamedTuple):
    """One list for each duration at each site."""

    values: Array
    steps: Array
    counts: Array
    floor_value: Array
    floor_dither: Array
    #: As in `Recipe.dither`, with a shift for each list.
    keys: Array
    shifts: Array
    #: How many events thinning leaves.
    keep: int


@kernel
def keep_peaks(
    rows: Array,
    first_step: int,
    start: int,
    stop: int,
    neighbours: Array,
    lists: EventLists,
    column: int,
) -> None:
    """List the peaks among steps `start` to `stop`, where `rows` begins at `first_step`.

    A peak beats its earlier neighbours, and is not beaten by its later ones.
    """
    values, steps, counts, floor = lists.values, lists.steps, lists.counts, lists.floor_value
    words = np.zeros(_STRIP // 8, np.uint64)
    standing = words.view(np.uint8)
    busy, finalists = np.empty(len(words) + 1, np.uint64), np.empty(_STRIP + 1, np.uint64)
    for strip in range(0, rows.shape[1], _STRIP):
        # Unsigned indices spare the test for negative ones, which would stop vectorisation.
        left, width = np.uint64(strip), np.uint64(min(_STRIP, rows.shape[1] - strip))
        first_list = np.uint64(column + strip)
        for word in range(len(words)):
            words[word] = 0
        for step in range(start, stop):
            row, before, after = step - first_step, neighbours[0, step], neighbours[1, step]
            for site in range(width):
                standing[site] = rows[row, left + site] >= floor[first_list + site]
            # Whole rows are compared while many sites stand; the last few are followed singly.
            near = 0
            while near < min(before, after) and _count(words, width) * 64 > width:
                near += 1
                for site in range(width):
                    value = rows[row, left + site]
                    earlier, later = rows[row - near, left + site], rows[row + near, left + site]
                    standing[site] &= not ((earlier >= value) | (later > value))
            # Two passes with no branch to mispredict: the words with a flag, then their flags.
            word_count = count = np.uint64(0)
            for word in range((width + _SEVEN) // _EIGHT):
                busy[word_count] = word * _EIGHT
                word_count += np.uint64(words[word] != 0)
            for word in range(word_count):
                for site in range(busy[word], busy[word] + _EIGHT):
                    finalists[count] = site
                    count += standing[site]
            for finalist in range(count):
                site, own = left + finalists[finalist], first_list + finalists[finalist]
                value, is_peak = rows[row, site], True
                for earlier_row in range(np.uint64(row - before), np.uint64(row - near)):
                    is_peak &= not rows[earlier_row, site] >= value
                for later_row in range(np.uint64(row + near + 1), np.uint64(row + after + 1)):
                    is_peak &= not rows[later_row, site] > value
                place = np.uint32(counts[own])
                values[own, place], steps[own, place] = value, step
                counts[own] = place + is_peak
                if counts[own] == values.shape[1]:
                    _thin(lists, np.int64(own))


@kernel
def _count(words: Array, width: np.uint64) -> np.int64:
    """Count the flags that are set. Each byte of `words` is a flag, 0 or 1."""
    lanes = np.uint64(0)
    for word in range((width + _SEVEN) // _EIGHT):
        lanes += words[word]
    count = np.int64(0)
    for lane in range(8):
        count += (np.int64(lanes) >> (8 * lane)) & 255
    return count


@kernel
def add_events(lists: EventLists, new_values: Array, new_steps: Array) -> None:
    """Append events that are on (event, list), with -inf in the empty places."""
    values, steps, counts, floor = lists.values, lists.steps, lists.counts, lists.floor_value
    for first in range(0, len(values), _TURN):
        for event in range(len(new_values)):
            for own in range(first, min(first + _TURN, len(values))):
                value = new_values[event, own]
                values[own, counts[own]], steps[own, counts[own]] = value, new_steps[event, own]
                counts[own] += (value >= floor[own]) & (value > -np.inf)
                if counts[own] == values.shape[1]:
                    _thin(lists, own)


@kernel
def copy_events(lists: EventLists, out_values: Array, out_steps: Array) -> None:
    """Thin the lists, and write them to arrays on (event, list)."""
    values, steps, counts = lists.values, lists.steps, lists.counts
    for first in range(0, len(values), _TURN):
        last = min(first + _TURN, len(values))
        for own in range(first, last):
            if counts[own] >= lists.keep:
                _thin(lists, own)
        for event in range(len(out_values)):
            for own in range(first, last):
                if event < counts[own]:
                    out_values[event, own] = values[own, event]
                    out_steps[event, own] = steps[own, event]


@kernel
def _thin(lists: EventLists, own: int | np.int64) -> None:
    """Leave the highest events of one list, in their order. Dither decides among equals."""
    count = lists.counts[own]
    values, steps = lists.values[own, :count], lists.steps[own, :count]
    lowest, higher = _select(values, lists.keep)
    dithers, ties = np.empty(count - higher), 0
    for event in range(count):
        if values[event] == lowest:
            key = lists.keys[steps[event]] + lists.shifts[own]
            dithers[ties] = key - np.floor(key + 0.5)
            ties += 1
    lowest_dither, _ = _select(dithers[:ties], lists.keep - higher)
    kept = tie = 0
    for event in range(count):
        value = values[kept] = values[event]
        steps[kept] = steps[event]
        if value == lowest:
            kept += dithers[tie] >= lowest_dither
            tie += 1
        else:
            kept += value > lowest
    lists.counts[own] = min(kept, lists.keep)
    if (lowest, lowest_dither) > (lists.floor_value[own], lists.floor_dither[own]):
        lists.floor_value[own], lists.floor_dither[own] = lowest, lowest_dither


@kernel
def _select(values: Array, rank: int) -> tuple[float, int]:
    """The value of that rank, where 1 is the highest, and how many values are higher."""
    low, high, place = -np.inf, np.inf, 0
    while True:
        # Jumping about keeps a series that only rises from being the worst case.
        place = (place + len(values) * 618 // 1000) % len(values)
        while not (low < values[place]) & (values[place] < high):
            place = place + 1 if place + 1 < len(values) else 0
        pivot = values[place]
        higher = equal = np.int32(0)
        for i in range(len(values)):
            higher = np.int32(higher + (values[i] > pivot))
            equal = np.int32(equal + (values[i] == pivot))
        if higher >= rank:
            low = pivot
        elif higher + equal < rank:
            high = pivot
        else:
            return pivot, int(higher)
