"""Boxes of sites, and the regular grids that cut an array into them."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, product
from typing import Any

from pmdask.common.arrays import Integers

Box = tuple[slice, ...]
Index = tuple[int, ...]
#: The sizes of a Dask array's chunks along each dimension.
Chunks = Sequence[Sequence[int]]


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def at_sites(box: Box) -> Any:
    """The index of a box in an array whose last dimensions are the sites."""
    return (..., *box)


def broadcast_box(box: Box, sizes: Sequence[int]) -> Box:
    """The box in an array of those sizes, in which an axis of size 1 stands for all the sites."""
    return tuple(side if size > 1 else slice(None) for side, size in zip(box, sizes, strict=True))


def whole_box(shape: Sequence[int]) -> Box:
    return tuple(slice(0, size) for size in shape)


def cells(box: Box, size: Sequence[int]) -> Iterator[tuple[Index, Box]]:
    """The cells of a grid of that size that `box` meets, each cut down to the box."""
    sides = [
        [
            (i, slice(max(i * step, side.start), min((i + 1) * step, side.stop)))
            for i in range(side.start // step, math.ceil(side.stop / step))
        ]
        for side, step in zip(box, size, strict=True)
    ]
    for cell in product(*sides):
        yield tuple(i for i, _ in cell), tuple(side for _, side in cell)


def cells_between(box: Box, edges: Sequence[Any]) -> Iterator[tuple[Index, Box]]:
    """Like `cells`, for a grid that is given by its ascending edges along each dimension."""
    sides = [
        [
            (i, slice(int(max(at[i], side.start)), int(min(at[i + 1], side.stop))))
            for i in range(bisect_right(at, side.start) - 1, bisect_left(at, side.stop))
        ]
        for side, at in zip(box, edges, strict=True)
    ]
    for cell in product(*sides):
        yield tuple(i for i, _ in cell), tuple(side for _, side in cell)


def chunk_boxes(chunks: Chunks) -> dict[Index, Box]:
    """The box of each block of a Dask array with those chunks."""
    sides = [
        [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]
        for sizes in chunks
    ]
    indices = product(*(range(len(sizes)) for sizes in chunks))
    return dict(zip(indices, product(*sides), strict=True))


def as_slice(positions: Integers) -> Integers | slice:
    """Consecutive positions as a slice, which is much faster to read. Others stay as they are."""
    is_run = (positions[1:] - positions[:-1] == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if is_run else positions


def within(box: Box, outer: Box) -> Box:
    """`box`, counted from the corner of `outer`."""
    pairs = zip(box, outer, strict=True)
    return tuple(slice(side.start - o.start, side.stop - o.start) for side, o in pairs)


def grown(unit: Sequence[int], shape: Sequence[int], times: float) -> tuple[int, ...]:
    """A cell of at most `times` units that divides `shape` evenly, filling the last side first."""
    size = list(unit)
    for axis in reversed(range(len(size))):
        available = math.ceil(shape[axis] / unit[axis])
        pieces = math.ceil(available / max(1, int(times)))
        size[axis] = min(unit[axis] * math.ceil(available / pieces), shape[axis])
        times = times / available
    return tuple(size)
