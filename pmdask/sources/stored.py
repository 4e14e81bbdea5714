"""What the chunk reader needs of an array in a file, in a store or in Dask."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from pmdask.common.arrays import Array
from pmdask.common.boxes import Box, box_shape
from pmdask.errors import InputError
from pmdask.sources.cf.coding import Coding
from pmdask.storage.location import Location


class StoredArray(Protocol):
    """An array in one file or store, in its own order of dimensions.

    It is asked for whole chunks, unless it has a true attribute `reads_any_box`.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def chunks(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    @property
    def fill_value(self) -> Any: ...

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        """Give the stored numbers of each box, or None for a chunk that was never written."""


@dataclass(frozen=True)
class HeldChunks:
    """Stands for a Dask array. A task holds the chunks that Dask made for it, in reading order."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    held: Sequence[Any] = ()
    fill_value: Any = 0

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        for box, chunk in zip(boxes, self.held, strict=True):
            if np.shape(chunk) != box_shape(box):
                raise InputError(
                    f"A chunk of the data has the shape {np.shape(chunk)}, where Dask expects "
                    f"{box_shape(box)}. Correct the step that makes it."
                )
            yield np.asarray(chunk, self.dtype)


class StoredDurations(NamedTuple):
    """Where an array that holds maxima by duration has those that a job takes, shortest first."""

    axis: int
    places: tuple[int, ...]
    lengths: tuple[str, ...]


class StoredVariable(NamedTuple):
    """The variable in one file or store, with what is needed to decode it."""

    array: StoredArray
    coding: Coding
    #: The array's axes in the order time, then sites. Any axis of durations is not among them.
    axes: tuple[int, ...]
    #: The rows in each chunk along time, if the chunks are not all of one size.
    lengths: Sequence[int] = ()
    durations: StoredDurations | None = None


class PartlyWritten(np.ndarray):
    """Values in which the fill value stands for some stored chunks that were never written."""

    unwritten = 0


def with_unwritten(values: Array, count: int) -> Array:
    if not count:
        return values
    marked = values.view(PartlyWritten)
    marked.unwritten = count
    return marked


def unwritten_in(values: Array | None) -> int:
    return 1 if values is None else getattr(values, "unwritten", 0)


def locations_of(array: Any) -> list[Location]:
    return [array.location] if hasattr(array, "location") else getattr(array, "locations", [])
