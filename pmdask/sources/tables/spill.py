"""Keep records in a temporary file, and give them back one chunk of the archive at a time."""

import math
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from pmdask.common import limits
from pmdask.sources.tables.records import Records
from pmdask.storage.files import writing_temporary_files

SLAB_RECORDS = 2**19
CHUNK_CELLS = 2**20
CHUNK_TIMES = 2**16
_RECORD = np.dtype(
    [("time", "i8"), ("value", "f8"), ("series", "i4"), ("file", "i4"), ("line", "i8")]
)


@dataclass(frozen=True)
class Chunk:
    """A block of (time, series) cells, and the records that fall in it with their flat cells.

    A series is a station or, in a table by duration, each duration of each station in turn.
    """

    region: tuple[slice, slice]
    shape: tuple[int, int]
    pieces: Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]


def chunk_shape(times: int, stations: int, per_station: int) -> tuple[int, int]:
    """The times and stations of a chunk: at most 8 MB, and long in time, as a scan reads them."""
    length = min(times, CHUNK_TIMES, CHUNK_CELLS // per_station)
    return length, min(stations, CHUNK_CELLS // (length * per_station))


class Spill:
    """Records in a temporary file. Memory holds only the ids, the times and one slab of them."""

    def __init__(self, *, takes_extremes: bool = False) -> None:
        #: If the largest or smallest value of each cell is wanted, a cell may have any number.
        self._takes_extremes = takes_extremes
        #: How many records have a value.
        self.observed = 0
        self._count = 0
        self._stations: set[str] = set()
        self._durations: set[int] = set()
        #: The number of each series, by its station and its duration, which is 0 for none.
        self._numbers: dict[tuple[str, int], int] = {}
        self._times = [np.empty(0, np.int64)]
        self._file = tempfile.SpooledTemporaryFile(SLAB_RECORDS * _RECORD.itemsize)  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Closing tries again to write what a full disk refused, and nothing needs it now.
        with suppress(OSError):
            self._file.close()

    @property
    def ids(self) -> list[str]:
        """The station ids, sorted so that the order of the rows leaves no trace."""
        return sorted(self._stations)

    @property
    def durations(self) -> list[int]:
        """The durations in seconds, ascending, if the tables have any."""
        return sorted(self._durations)

    @property
    def per_station(self) -> int:
        return len(self._durations) or 1

    @property
    def series_count(self) -> int:
        return len(self._stations) * self.per_station

    @property
    def times(self) -> np.ndarray:
        self._merge_times()
        return self._times[0]

    @property
    def most_cells(self) -> int:
        """At least the series × times so far. Times that are not yet merged may count twice."""
        return len(self._numbers) * sum(map(len, self._times))

    def add(self, records: Records, file: int) -> None:
        self._stations.update(records.ids)
        _check(limits.STATIONS, len(self._stations))
        slab = np.empty(len(records.values), _RECORD)
        slab["series"] = self._series_of(records)
        slab["time"], slab["value"] = records.times, records.values
        slab["file"], slab["line"] = file, records.lines
        self._write(self._count, slab)
        self._count += len(slab)
        self.observed += int(np.isfinite(records.values).sum())
        self._times.append(_sorted_set(records.times.copy()))
        # Waiting for a quarter as many new times as old ones keeps the total work linear, and
        # lets the count pass its limit by no more than that quarter.
        if sum(map(len, self._times[1:])) > len(self._times[0]) // 4:
            self._merge_times()
        if self._count > limits.CROWDED_VALUES and not self._takes_extremes:
            each = self._count // self.most_cells
            _check(limits.VALUES_PER_CELL, each, "remove the repeated rows")

    def slabs(self) -> Iterator[np.ndarray]:
        for start in range(0, self._count, SLAB_RECORDS):
            yield self._read(start, min(start + SLAB_RECORDS, self._count))

    def holding(self, values: list[float]) -> Iterator[Records]:
        """The records that have one of these values."""
        ids = [name for name, _ in self._numbers]
        for slab in self.slabs() if values else ():
            found = slab[np.isin(slab["value"], values)]
            yield Records(ids, found["series"], found["time"], found["value"], found["line"])

    def chunks(self, steps: np.ndarray) -> Iterator[Chunk]:
        """The chunks that have records, where `self.times[n]` falls on time step `steps[n]`."""
        times, each = self.times, self.per_station
        shape = (int(steps.max()) + 1, self.series_count)
        _check(limits.CELLS, cells := math.prod(shape))
        if cells > limits.SPARSE_CELLS:
            _check(limits.CELLS_PER_VALUE, math.ceil(cells / self._count))
        length, stations = chunk_shape(shape[0], len(self._stations), each)
        breadth = stations * each
        across, down = math.ceil(shape[1] / breadth), math.ceil(shape[0] / length)
        first = {name: number * each for number, name in enumerate(self.ids)}
        offset = {seconds: number for number, seconds in enumerate(self.durations or [0])}
        rank = np.array([first[name] + offset[seconds] for name, seconds in self._numbers])

        def locate(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return steps[np.searchsorted(times, records["time"])], rank[records["series"]]

        # Each slab is put in chunk order where it lies, so a chunk is one run of each slab.
        edges = []
        for number, slab in enumerate(self.slabs()):
            step, series = locate(slab)
            keys = step // length * across + series // breadth
            self._write(number * SLAB_RECORDS, slab[np.argsort(keys, kind="stable")])
            counts = np.bincount(keys + 1, minlength=across * down + 1)
            edges.append(number * SLAB_RECORDS + np.cumsum(counts))
        runs = np.array(edges)

        def chunk(key: int) -> Chunk:
            top, left = key // across * length, key % across * breadth
            size = (min(length, shape[0] - top), min(breadth, shape[1] - left))

            def pieces() -> Iterator[tuple[np.ndarray, np.ndarray]]:
                for start, stop in runs[runs[:, key] < runs[:, key + 1], key : key + 2].tolist():
                    step, series = locate(records := self._read(start, stop))
                    yield records, (step - top) * size[1] + series - left

            return Chunk((slice(top, top + size[0]), slice(left, left + size[1])), size, pieces)

        yield from map(chunk, np.flatnonzero(np.diff(runs).any(axis=0)).tolist())

    def _series_of(self, records: Records) -> np.ndarray:
        if records.durations is None:
            keys, places = [(name, 0) for name in records.ids], records.stations
        else:
            lengths, length = np.unique(records.durations, return_inverse=True)
            self._durations.update(lengths.tolist())
            limits.DURATIONS.check(self.per_station, "The tables have", "Check `--duration-dim`.")
            codes = records.stations.astype(np.int64) * len(lengths) + length
            pairs, places = np.unique(codes, return_inverse=True)
            keys = [(records.ids[p // len(lengths)], int(lengths[p % len(lengths)])) for p in pairs]
        numbers = [self._numbers.setdefault(key, len(self._numbers)) for key in keys]
        return np.asarray(np.array(numbers, np.int32)[places])

    def _merge_times(self) -> None:
        if len(self._times) > 1:
            # Letting go of the parts first leaves two copies in memory, and not three.
            self._times = [np.concatenate(self._times)]
            self._times = [_sorted_set(self._times[0])]
            _check(limits.TIMES, len(self._times[0]))

    def _write(self, start: int, records: np.ndarray) -> None:
        with writing_temporary_files():
            self._file.seek(start * _RECORD.itemsize)
            self._file.write(records.tobytes())
            self._file.flush()

    def _read(self, start: int, stop: int) -> np.ndarray:
        self._file.seek(start * _RECORD.itemsize)
        return np.frombuffer(self._file.read((stop - start) * _RECORD.itemsize), _RECORD)


def _sorted_set(times: np.ndarray) -> np.ndarray:
    """Give each time once. It sorts `times` in place, since there may be tens of millions."""
    times.sort()
    is_new = np.ones(len(times), bool)
    is_new[1:] = times[1:] != times[:-1]
    return times[is_new]


def _check(limit: limits.Limit, count: int, advice: str = "split the stations into groups") -> None:
    remedy = f"Check that `--time` and `--station-column` name the right columns, or {advice}."
    limit.check(count, "The tables make", remedy)
