"""Which stored chunks hold a job's sites. A column is the sites of one chunk, over all time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array, Integers
from pmdask.common.boxes import Box, Index, as_slice, cells_between


class Column(NamedTuple):
    """Where one column of the job's sites lies in the source."""

    #: The chunk's number along each of the source's site axes, and its box there.
    numbers: Index
    stored: Box
    #: For each of those axes, the positions that are wanted, or None for all of the box.
    kept: tuple[Integers | None, ...]

    @property
    def key(self) -> Index:
        """Tells columns apart. A box that wraps round the globe can enter one chunk twice."""
        return (*self.numbers, *(int(kept[0]) for kept in self.kept if kept is not None))

    def tightened(self) -> "Column":
        """The same sites within the smallest box that holds them."""
        sides = tuple(
            side if kept is None else slice(int(kept.min()), int(kept.max()) + 1)
            for side, kept in zip(self.stored, self.kept, strict=True)
        )
        return self._replace(stored=sides)

    def take(self, values: Array) -> Array:
        """Take the wanted sites from values whose last axes are the stored box."""
        first = values.ndim - len(self.stored)
        for axis, (side, kept) in enumerate(zip(self.stored, self.kept, strict=True), first):
            if kept is not None:
                values = values[(*[slice(None)] * axis, as_slice(kept - side.start))]
        return values


@dataclass(frozen=True)
class SiteAxis:
    #: The stored positions at which chunks start, and the last one stops.
    stored_edges: Integers
    #: The stored position of each of the job's sites. None if the job has them all, in order.
    kept: Integers | None = None
    #: Whether one position was selected, so that the job does not have this dimension.
    is_dropped: bool = False

    @classmethod
    def regular(cls, size: int, chunk: int) -> Self:
        return cls(np.r_[np.arange(0, size, chunk), size])

    @cached_property
    def edges(self) -> Integers:
        """The job's positions at which columns start, and the last one stops."""
        if self.kept is None:
            return self.stored_edges
        chunk = np.searchsorted(self.stored_edges, self.kept, side="right")
        return np.r_[0, np.flatnonzero(np.diff(chunk)) + 1, len(self.kept)]

    def find(self, side: slice) -> tuple[int, slice, Integers | None]:
        """Give a column's chunk, that chunk's side, and the positions that are wanted in it."""
        kept = None if self.kept is None else self.kept[side]
        first = side.start if kept is None else kept[0]
        number = int(np.searchsorted(self.stored_edges, first, side="right")) - 1
        stored = slice(*self.stored_edges[number : number + 2].tolist())
        return number, side if kept is None else stored, kept


@dataclass(frozen=True)
class Columns:
    """Its boxes are in the job's terms: any members, and then the sites that it has chosen."""

    axes: tuple[SiteAxis, ...]
    #: Which of the sites to read, if not all. It is the same for every member.
    inside: NDArray[np.bool_] | None = None

    @property
    def edges(self) -> list[Integers]:
        return [axis.edges for axis in self.axes if not axis.is_dropped]

    @property
    def sizes(self) -> tuple[tuple[int, ...], ...]:
        """The size of each column along each dimension, as Dask spells chunks."""
        return tuple(tuple(np.diff(edges).tolist()) for edges in self.edges)

    @property
    def largest(self) -> tuple[int, ...]:
        return tuple(int(np.diff(edges).max()) for edges in self.edges)

    @property
    def is_regular(self) -> bool:
        """Whether all columns are of the largest size, but for the last along each dimension."""
        pairs = zip(self.edges, self.largest, strict=True)
        return all((np.diff(edges[:-1]) == size).all() for edges, size in pairs)

    @property
    def sites_per_chunk(self) -> int:
        """The most sites that are decompressed for one column, wanted or not."""
        return math.prod(int(np.diff(axis.stored_edges).max()) for axis in self.axes)

    @property
    def sites_decompressed(self) -> int:
        """The sites in all the chunks that the job's rectangle touches."""
        counts = []
        for axis in self.axes:
            sizes = np.diff(axis.stored_edges)
            if axis.kept is not None:
                firsts = axis.kept[axis.edges[:-1]]
                sizes = sizes[np.searchsorted(axis.stored_edges, firsts, side="right") - 1]
            counts.append(int(sizes.sum()))
        return math.prod(counts)

    def to_read(self, tile: Box) -> list[Box]:
        """The columns of a tile that have any site inside."""
        boxes = (box for _, box in cells_between(tile, self.edges))
        return [box for box in boxes if self.inside is None or self._inside(box).any()]

    def outside(self, box: Box) -> Integers | None:
        """The flat positions of a column's sites that are not to be read, if it has any."""
        if self.inside is None or (inside := self._inside(box)).all():
            return None
        return np.flatnonzero(~np.broadcast_to(inside, [side.stop - side.start for side in box]))

    def find(self, box: Box) -> Column:
        sides = iter(box)
        found = [axis.find(slice(0, 1) if axis.is_dropped else next(sides)) for axis in self.axes]
        return Column(
            numbers=tuple(number for number, _, _ in found),
            stored=tuple(side for _, side, _ in found),
            kept=tuple(kept for _, _, kept in found),
        )

    def _inside(self, box: Sequence[slice]) -> Array:
        assert self.inside is not None
        return self.inside[tuple(box[len(box) - self.inside.ndim :])]
