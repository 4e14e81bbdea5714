"""Stored arrays seen with other axes. A view reads whole stored chunks, and is small to pickle."""

import math
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.common.boxes import Box, box_shape
from pmdask.sources.stored import StoredArray, locations_of, unwritten_in, with_unwritten
from pmdask.storage.location import Location


@dataclass(frozen=True)
class ArrayView:
    base: StoredArray

    @property
    def dtype(self) -> np.dtype:
        return self.base.dtype

    @property
    def fill_value(self) -> Any:
        return self.base.fill_value

    @property
    def locations(self) -> list[Location]:
        return locations_of(self.base)


def innermost(array: Any) -> StoredArray:
    """The array in a file or a store that is behind any views."""
    return innermost(array.base) if isinstance(array, ArrayView) else array


def chunk_side(array: StoredArray, axis: int, position: int) -> slice:
    """The extent, along one axis, of the chunks that hold that position."""
    size = array.chunks[axis]
    start = int(position) // size * size
    return slice(start, min(start + size, array.shape[axis]))


def read_without_repeats(array: StoredArray, boxes: Iterable[Box]) -> Generator[Array | None]:
    """Give each box, but read only once one that is asked for several times in a row."""
    runs = [(box, len(list(run))) for box, run in groupby(boxes)]
    with closing(array.read([box for box, _ in runs])) as chunks:
        for (box, count), values in zip(runs, chunks, strict=True):
            yield values
            for _ in range(count - 1):
                # An unwritten chunk is counted only the first time.
                yield filled(array, values, box)


def filled(array: StoredArray, values: Array | None, box: Box) -> Array:
    if values is None:
        return np.broadcast_to(np.array(array.fill_value, array.dtype), box_shape(box))
    return np.asarray(values)


def without(items: Sequence[Any], axes: Sequence[int]) -> tuple[Any, ...]:
    return tuple(item for axis, item in enumerate(items) if axis not in axes)


@dataclass(frozen=True)
class WithAxis(ArrayView):
    """The array with a first axis of length one."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (1, *self.base.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return (1, *self.base.chunks)

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        with closing(self.base.read([box[1:] for box in boxes])) as chunks:
            for values in chunks:
                if values is None:
                    yield None
                else:
                    yield with_unwritten(np.asarray(values)[None], unwritten_in(values))


@dataclass(frozen=True)
class Folded(ArrayView):
    """The array with some axes made into one, which comes first. The last of them runs fastest."""

    axes: tuple[int, ...]
    #: For each of those axes, the positions that are kept, ascending.
    kept: tuple[Integers, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (math.prod(map(len, self.kept)), *without(self.base.shape, self.axes))

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shortest runs that share no stored chunk."""
        length = 1
        for axis, kept in reversed(list(zip(self.axes, self.kept, strict=True))):
            size = min(self.base.chunks[axis], len(kept))
            inner = math.prod(map(len, self.kept[self.axes.index(axis) + 1 :]))
            is_even = len(kept) == self.base.shape[axis] and len(kept) % size == 0
            if size > 1:
                length = inner * (size if is_even or axis == self.axes[0] else len(kept))
        return (length, *without(self.base.chunks, self.axes))

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        plans = [self._pieces(box) for box in boxes]
        wanted = (piece for plan in plans for piece, _ in plan)
        with closing(read_without_repeats(self.base, wanted)) as chunks:
            for box, plan in zip(boxes, plans, strict=True):
                joined, unwritten, is_written = np.empty(box_shape(box), self.dtype), 0, False
                positions = self._positions(box[0])
                for piece, rows in plan:
                    unwritten += unwritten_in(values := next(chunks))
                    is_written |= values is not None
                    stored = filled(self.base, values, piece)
                    stored = np.moveaxis(stored, self.axes, range(len(self.axes)))
                    pairs = zip(positions, self.axes, strict=True)
                    joined[rows] = stored[tuple(at[rows] - piece[a].start for at, a in pairs)]
                yield with_unwritten(joined, unwritten) if is_written or unwritten > 1 else None

    def _positions(self, side: slice) -> list[Integers]:
        """Where those rows lie along each of the folded axes."""
        places = np.unravel_index(np.arange(side.start, side.stop), tuple(map(len, self.kept)))
        return [kept[place] for kept, place in zip(self.kept, places, strict=True)]

    def _pieces(self, box: Box) -> list[tuple[Box, Integers]]:
        """Each stored chunk that the box needs, with the box's rows that it holds."""
        positions, number = self._positions(box[0]), np.zeros(1, np.int64)
        for axis, at in zip(self.axes, positions, strict=True):
            number = number * self.base.shape[axis] + at // self.base.chunks[axis]
        order = np.argsort(number, kind="stable")
        pieces = []
        for rows in np.split(order, np.flatnonzero(np.diff(number[order])) + 1):
            sides = list(box[1:])
            for axis, at in sorted(zip(self.axes, positions, strict=True), key=lambda p: p[0]):
                sides.insert(axis, chunk_side(self.base, axis, at[rows[0]]))
            pieces.append((tuple(sides), rows))
        return pieces
