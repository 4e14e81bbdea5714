"""Keep records in a temporary file, and give them back one chunk of the archive at a time."""

import math
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from pmdask.errors import InputError
from pmdask.sources.tables.records import Records

MAX_STATIONS = 1_000_000
MAX_TIMES = 20_000_000
MAX_CELLS = 10**10
#: An archive of more than `SPARSE_CELLS` may have at most `CELLS_PER_RECORD` for each record.
SPARSE_CELLS, CELLS_PER_RECORD = 10**8, 200
SLAB_RECORDS = 2**19
CHUNK_CELLS = 2**20
CHUNK_TIMES = 2**16
_RECORD = np.dtype(
    [("time", "i8"), ("value", "f8"), ("station", "i4"), ("file", "i4"), ("line", "i8")]
)


@dataclass(frozen=True)
class Chunk:
    """A block of (time, station) cells, and the records that fall in it with their flat cells."""

    region: tuple[slice, slice]
    shape: tuple[int, int]
    pieces: Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]


def chunk_shape(times: int, stations: int) -> tuple[int, int]:
    """The shape of the archive's chunks: at most 8 MB, and long in time, as a scan reads them."""
    length = min(times, CHUNK_TIMES)
    return length, min(stations, CHUNK_CELLS // length)


class Spill:
    """Records in a temporary file. Memory holds only the ids, the times and one slab of them."""

    def __init__(self) -> None:
        #: How many records have a value.
        self.observed = 0
        self._count = 0
        self._numbers: dict[str, int] = {}
        self._times = [np.empty(0, np.int64)]
        self._file = tempfile.SpooledTemporaryFile(SLAB_RECORDS * _RECORD.itemsize)  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    @property
    def ids(self) -> list[str]:
        """The station ids, sorted so that the order of the rows leaves no trace."""
        return sorted(self._numbers)

    @property
    def times(self) -> np.ndarray:
        self._merge_times()
        return self._times[0]

    def add(self, records: Records, file: int) -> None:
        numbers = [self._numbers.setdefault(name, len(self._numbers)) for name in records.ids]
        _check_limit(len(self._numbers), MAX_STATIONS, "stations")
        slab = np.empty(len(records.values), _RECORD)
        slab["station"] = np.array(numbers)[records.stations]
        slab["time"], slab["value"] = records.times, records.values
        slab["file"], slab["line"] = file, records.lines
        self._file.write(slab.tobytes())
        self._count += len(slab)
        self.observed += int(np.isfinite(records.values).sum())
        self._times.append(_sorted_set(records.times))
        # Merging only when the new times outnumber the old keeps the total work linear.
        if sum(map(len, self._times[1:])) > len(self._times[0]):
            self._merge_times()

    def slabs(self) -> Iterator[np.ndarray]:
        for start in range(0, self._count, SLAB_RECORDS):
            yield self._read(start, min(start + SLAB_RECORDS, self._count))

    def chunks(self, steps: np.ndarray) -> Iterator[Chunk]:
        """The chunks that have records, where `self.times[n]` falls on time step `steps[n]`."""
        times, ids = self.times, self.ids
        shape = (int(steps.max()) + 1, len(ids))
        limit = min(MAX_CELLS, max(SPARSE_CELLS, CELLS_PER_RECORD * self._count))
        _check_limit(shape[0] * shape[1], limit, "cells (times × stations)")
        length, breadth = chunk_shape(*shape)
        across, down = math.ceil(shape[1] / breadth), math.ceil(shape[0] / length)
        rank = np.argsort([self._numbers[name] for name in ids])

        def locate(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return steps[np.searchsorted(times, records["time"])], rank[records["station"]]

        # Each slab is put in chunk order where it lies, so a chunk is one run of each slab.
        edges = []
        for number, slab in enumerate(self.slabs()):
            step, station = locate(slab)
            keys = step // length * across + station // breadth
            self._file.seek(number * SLAB_RECORDS * _RECORD.itemsize)
            self._file.write(slab[np.argsort(keys, kind="stable")].tobytes())
            counts = np.bincount(keys + 1, minlength=across * down + 1)
            edges.append(number * SLAB_RECORDS + np.cumsum(counts))
        runs = np.array(edges)

        def chunk(key: int) -> Chunk:
            top, left = key // across * length, key % across * breadth
            size = (min(length, shape[0] - top), min(breadth, shape[1] - left))

            def pieces() -> Iterator[tuple[np.ndarray, np.ndarray]]:
                for start, stop in runs[runs[:, key] < runs[:, key + 1], key : key + 2].tolist():
                    step, station = locate(records := self._read(start, stop))
                    yield records, (step - top) * size[1] + station - left

            return Chunk((slice(top, top + size[0]), slice(left, left + size[1])), size, pieces)

        yield from map(chunk, np.flatnonzero(np.diff(runs).any(axis=0)).tolist())

    def _merge_times(self) -> None:
        if len(self._times) > 1:
            self._times = [_sorted_set(np.concatenate(self._times))]
            _check_limit(len(self._times[0]), MAX_TIMES, "different times")

    def _read(self, start: int, stop: int) -> np.ndarray:
        self._file.seek(start * _RECORD.itemsize)
        return np.frombuffer(self._file.read((stop - start) * _RECORD.itemsize), _RECORD)


def _sorted_set(times: np.ndarray) -> np.ndarray:
    times = np.sort(times)
    return times[np.diff(times, prepend=times[:1] - 1) > 0]


def _check_limit(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(
            f"The tables make {count:,} {things}, past the limit of {limit:,}. Check that `--time` "
            "and `--station-column` name the right columns, or split the stations into groups."
        )
