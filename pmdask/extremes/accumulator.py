"""Build a summary from rows, from other summaries, or from both, in time order."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array, Floats
from pmdask.common.boxes import Box, box_shape
from pmdask.extremes import events, kernels
from pmdask.extremes.preparing import Changes, needs_preparing, prepare
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.summary import Summary

_BUFFER_VALUES = 2**19
_BUFFER_ROWS = 512


class Accumulator:
    """Builds one box's summary, which has the same bits however the steps are split and joined."""

    def __init__(self, recipe: Recipe, box: Box, start: int, stop: int) -> None:
        self._recipe = recipe
        self._shape = box_shape(box)
        self._sites = sites = math.prod(self._shape)
        self._summary = summary = Summary.empty(recipe, start, stop, (sites,))
        self._position = start
        self._undecided = start + recipe.back
        self._first_year = recipe.timeline.year[start]
        columns = len(recipe.windows) * sites
        annual = (summary.annual_value, summary.annual_step, summary.annual_count)
        self._table = kernels.YearTable(*(array.reshape(-1, columns) for array in annual))
        self._changes = Changes.of(summary)
        keep = len(summary.event_value)
        room = (columns, min(2 * keep, recipe.most_events(start, stop) + 1))
        self._lists = events.EventLists(
            values=np.empty(room, recipe.value_dtype),
            steps=np.empty(room, np.int32),
            counts=np.zeros(columns, np.int32),
            floor_value=summary.floor_value.reshape(-1),
            floor_dither=summary.floor_dither.reshape(-1),
            keys=recipe.keys,
            shifts=np.tile(_member_shifts(recipe, box), len(recipe.windows)),
            keep=keep,
        )
        self._is_direct = not (recipe.capacity or recipe.options.has_windows or recipe.halo)
        # The halo is scanned again with each buffer, so it should be a small part of one.
        halos = max(1, min(4, 32 * _BUFFER_VALUES // max(recipe.halo * sites, 1)))
        # Fewer sites than a strip leave room in the cache for more rows.
        most_rows = _BUFFER_ROWS * max(kernels.STRIP // sites, 1)
        if not (recipe.capacity or recipe.options.has_windows):
            most_rows = _BUFFER_VALUES
        fresh = max(min(_BUFFER_VALUES // sites, most_rows, stop - start), halos * recipe.halo, 1)
        rows = 0 if self._is_direct else recipe.halo + fresh
        self._buffer = np.empty((rows, sites), recipe.dtype)
        self._buffer[: recipe.halo] = np.nan
        self._filled = recipe.halo
        self._work = np.empty((3, rows * min(sites, kernels.STRIP)), recipe.value_dtype)

    def feed(self, rows: Array) -> None:
        """Take the next steps: a contiguous (step, site) array in which NaN is missing.

        If the source holds the durations, a row has all the sites of each duration in turn. The
        rows may be changed. See `prepare` for the meaning of +inf.
        """
        if self._is_direct:
            self._prepare(rows, self._position, range(self._position, self._position + len(rows)))
            year = self._years(self._position, self._position + len(rows))
            kernels.update_years(rows, self._position, year, self._table, 0)
            self._position += len(rows)
            return
        head = self._summary.head[self._position - self._summary.start :][: len(rows)]
        head[:] = rows[: len(head)]
        while len(rows):
            room = self._buffer[self._filled :][: len(rows)]
            room[:], rows = rows[: len(room)], rows[len(room) :]
            self._filled += len(room)
            self._position += len(room)
            if self._filled == len(self._buffer):
                self._scan()

    def absorb(self, other: Summary) -> None:
        """Take the summary of the next steps."""
        recipe = self._recipe
        if recipe.halo:
            self.feed(other.head.reshape(-1, self._sites)[self._position - other.start :])
            self._scan()
        if other.stop - other.start < recipe.halo:
            return
        self._buffer[: recipe.halo] = other.tail.reshape(-1, self._sites)
        self._position, self._undecided = other.stop, other.stop - recipe.reach
        self._absorb_years(other)
        if recipe.capacity:
            self._raise_floor(other.floor_value, other.floor_dither)
            events.add_events(self._lists, *_by_list(other))

    def summary(self) -> Summary:
        summary, recipe = self._summary, self._recipe
        if not self._is_direct:
            self._scan()
            summary.tail[:] = self._buffer[recipe.halo - len(summary.tail) : recipe.halo]
        if recipe.capacity:
            events.copy_events(self._lists, *_by_list(summary))
        arrays = {name: a.reshape(*a.shape[:-1], *self._shape) for name, a in summary.arrays()}
        return Summary(summary.start, summary.stop, **arrays)

    def _scan(self) -> None:
        recipe = self._recipe
        start, stop = self._undecided, self._position - recipe.reach
        halo = self._buffer[self._filled - recipe.halo : self._filled]
        if start < stop:
            rows, first = self._buffer[: self._filled], self._position - self._filled
            if needs_preparing(recipe):
                halo = halo.copy()
                self._prepare(rows, first, range(start, stop))
            year, neighbours = self._years(start, stop), recipe.neighbours
            table, lists = self._table, self._lists
            if recipe.options.has_windows:
                windows, run, work = recipe.windows, recipe.run, self._work
                kernels.scan_windows(
                    rows, first, start, stop, year, windows, run, neighbours, table, lists, work
                )
            else:
                kernels.update_years(rows[start - first : stop - first], start, year, table, 0)
                if recipe.capacity:
                    events.keep_peaks(rows, first, start, stop, neighbours[0], lists, 0)
            self._undecided = stop
        self._buffer[: recipe.halo] = halo
        self._filled = recipe.halo

    def _prepare(self, rows: Array, first: int, judged: range) -> None:
        if needs_preparing(self._recipe):
            year = self._recipe.timeline.year[judged.start] - self._first_year
            prepare(self._recipe, rows, first, judged, self._changes.from_year(year))

    def _years(self, start: int, stop: int) -> NDArray[np.int32]:
        return self._recipe.timeline.year[start:stop] - self._first_year

    def _absorb_years(self, other: Summary) -> None:
        first = self._recipe.timeline.year[other.start] - self._first_year
        years = len(other.annual_value)
        value, step, count = (array[first : first + years] for array in self._table)
        new_value = other.annual_value.reshape(value.shape)
        # Steps arrive in order, so an equal maximum is a later one.
        higher = new_value > value
        np.copyto(value, new_value, where=higher)
        np.copyto(step, other.annual_step.reshape(step.shape), where=higher)
        count += other.annual_count.reshape(count.shape)
        self._changes.from_year(first).add(Changes.of(other))

    def _raise_floor(self, value: Array, dither: Floats) -> None:
        floor_value, floor_dither = self._summary.floor_value, self._summary.floor_dither
        value, dither = value.reshape(floor_value.shape), dither.reshape(floor_value.shape)
        tied = (value == floor_value) & (value > -np.inf)
        higher = (value > floor_value) | (tied & (dither > floor_dither))
        np.copyto(floor_value, value, where=higher)
        np.copyto(floor_dither, dither, where=higher)


def merge(recipe: Recipe, box: Box, start: int, stop: int, parts: Iterable[Summary]) -> Summary:
    """Join consecutive summaries that together cover `start` to `stop`."""
    accumulator = Accumulator(recipe, box, start, stop)
    for part in parts:
        accumulator.absorb(part)
    return accumulator.summary()


def close(recipe: Recipe, box: Box, whole: Summary) -> Summary:
    """Judge the steps at the two ends of the record, beyond which all is missing."""
    if not recipe.halo:
        return whole
    accumulator = Accumulator(recipe, box, whole.start, whole.stop)
    accumulator._undecided = whole.start
    accumulator.absorb(whole)
    accumulator.feed(np.full((recipe.reach, accumulator._sites), np.nan, recipe.dtype))
    return accumulator.summary()


def _member_shifts(recipe: Recipe, box: Box) -> Floats:
    """The dither shift of each site of a box, whose first dimension is the combined one."""
    shifts = recipe.shifts[box[0]] if recipe.options.combine else recipe.shifts
    return np.repeat(shifts, math.prod(box_shape(box)) // len(shifts))


def _by_list(summary: Summary) -> tuple[Array, ...]:
    arrays = (summary.event_value, summary.event_step)
    return tuple(np.ascontiguousarray(array).reshape(len(array), -1) for array in arrays)
