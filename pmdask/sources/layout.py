"""Which files hold which time steps, so that a changed file can be traced to a date."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.sources.chunks import ChunkReader
from pmdask.sources.listing import Listing
from pmdask.sources.stored import StoredVariable
from pmdask.sources.versions import SourceState, digest_of, lasting_facts
from pmdask.storage.location import ZARR_METADATA


@dataclass(frozen=True)
class FileLayout:
    """How one NetCDF file or Zarr array kept the variable when it was opened."""

    #: The file or the group, in any form that `open_undecoded` takes.
    place: Any
    #: A digest of all that turns stored bytes into values. An append leaves it as it is.
    decoding: bytes
    #: The time stamps, in their stored order.
    ticks: Integers
    time_axis: int
    #: The rows along time in each chunk or shard. None if any file may hold any row.
    rows_per_file: int | None = None
    #: For a NetCDF file, its facts from before it was opened.
    listing: Listing | None = None
    #: If members lie in different files: this file's members, and for each of its rows that row
    #: of the stacked array, or -1.
    members: tuple[str, ...] = ()
    joined_rows: Integers | None = None

    @classmethod
    def of_zarr(
        cls,
        place: Any,
        array: Any,
        variable: StoredVariable,
        ticks: Integers,
        time_axis: int | None,
    ) -> Self:
        """`time_axis` is that of the stored array, which a view may lack."""
        metadata = array.metadata.to_dict()
        # The coding holds the attributes that matter, and the others may change with each append.
        stored = {key: metadata[key] for key in metadata.keys() - {"shape", "attributes"}}
        described = json.dumps(stored, sort_keys=True, default=repr)
        keys = metadata.get("chunk_key_encoding", {}).get("name", "v2")
        sizes = array.shards or array.chunks
        rows = sizes[time_axis] if keys in ("default", "v2") and time_axis is not None else None
        decoding = digest_of((array.path, described, *_reading(variable)))
        return cls(place, decoding, ticks, time_axis or 0, rows)

    @classmethod
    def of_netcdf(
        cls, place: Any, listing: Listing, variable: StoredVariable, ticks: Integers
    ) -> Self:
        decoding = digest_of(_reading(variable))
        return cls(place, decoding, ticks, variable.axes[0], listing=listing)

    def rearranged(self, changes: object, rows_each: int) -> Self:
        """The layout of a view, which has so many rows for each stored one."""
        rows = self.rows_per_file and self.rows_per_file * rows_each
        return replace(self, decoding=digest_of((self.decoding, changes)), rows_per_file=rows)

    def continues(self, earlier: "FileLayout") -> bool:
        """Whether this differs from the earlier layout at most by steps at its end."""
        same_ticks = np.array_equal(self.ticks[: len(earlier.ticks)], earlier.ticks)
        return same_ticks and self.decoding == earlier.decoding

    def slab_of_row(self, rows: Integers) -> Integers:
        """A slab is all the files that hold the same rows."""
        return rows // self.rows_per_file if self.rows_per_file else np.zeros_like(rows)

    def slab_of_chunk(self, index: Sequence[int]) -> int:
        return index[self.time_axis] if self.rows_per_file else 0

    def slab_of_file(self, name: str) -> int | None:
        """Give None for a file that holds no values."""
        if name in ZARR_METADATA:
            return None
        if not self.rows_per_file:
            return 0
        index = name.replace("/", ".").removeprefix("c.").split(".")
        is_chunk = len(index) > self.time_axis and all(map(str.isdecimal, index))
        return int(index[self.time_axis]) if is_chunk else None


def stored_rows(reader: ChunkReader) -> tuple[Integers, Integers]:
    """For each step, the number of the file or array that holds it, and its row there."""
    number, first_row, _ = reader.time_chunks[reader.chunk].T
    return number, first_row + reader.row


def state_by_step(
    stamp: str, reader: ChunkReader, layouts: Sequence[FileLayout], listings: Sequence[Listing]
) -> SourceState:
    """Mark each step with its row, and with the facts of the files that hold it."""
    number, row = stored_rows(reader)
    if layouts[0].joined_rows is None:
        content, writes = _marks_by_file(number, row, layouts, listings)
    else:
        content, writes = _marks_by_member(layouts, listings, int(row.max()) + 1)[:, row]
    marks = np.column_stack([content, row.astype(np.uint64)])
    edges = np.r_[0, np.flatnonzero(content[1:] != content[:-1]) + 1, len(row)]
    digests = (hashlib.sha256(array.tobytes()).hexdigest()[:16] for array in (marks, writes))
    return SourceState(stamp, next(digests), next(digests), marks, edges)


def _marks_by_file(
    number: Integers, row: Integers, layouts: Sequence[FileLayout], listings: Sequence[Listing]
) -> Array:
    marks = np.empty((2, len(row)), np.uint64)
    order = np.argsort(number, kind="stable")
    steps_of = np.split(order, np.searchsorted(number[order], np.arange(1, len(layouts))))
    for layout, listing, steps in zip(layouts, listings, steps_of, strict=True):
        marks[:, steps] = _row_marks(layout, listing, row[steps])
    return marks


def _marks_by_member(
    layouts: Sequence[FileLayout], listings: Sequence[Listing], length: int
) -> Array:
    """For the stacked array's first rows, the sum of the marks of the files that hold each."""
    marks = np.zeros((2, length), np.uint64)
    for layout, listing in zip(layouts, listings, strict=True):
        assert layout.joined_rows is not None
        own = np.flatnonzero((layout.joined_rows >= 0) & (layout.joined_rows < length))
        rows = layout.joined_rows[own]
        # The factor shows a file that now gives another member, or other rows.
        member = np.frombuffer(digest_of(layout.members), "<u8")
        factor = 2 * (member + (rows - own).astype(np.uint64)) + 1
        marks[:, rows] += _row_marks(layout, listing, own) * factor
    return marks


def _row_marks(layout: FileLayout, listing: Listing, rows: Integers) -> Array:
    slabs, slab = np.unique(layout.slab_of_row(rows), return_inverse=True)
    return _slab_marks(layout, listing, slabs.tolist())[slab].T


def _slab_marks(layout: FileLayout, listing: Listing, slabs: list[int]) -> Array:
    """For each slab, a mark of its content and a mark of its last writing."""
    files = defaultdict(list)
    for name in sorted(listing):
        files[layout.slab_of_file(name)].append((name, listing[name]))
    # Two archives that were written side by side can agree in every size and time.
    is_by_time = not all(facts.is_hash for facts in listing.values())
    common = (layout.decoding, str(layout.place) if is_by_time else "")
    marks = bytearray()
    for slab in slabs:
        content = digest_of((common, slab, [(n, lasting_facts(f)) for n, f in files[slab]]))
        marks += content + digest_of((content, [facts.written for _, facts in files[slab]]))
    return np.frombuffer(marks, "<u8").reshape(-1, 2)


def _reading(variable: StoredVariable) -> tuple[Any, ...]:
    """How the variable is read. Stored results hold digests of this, so its form must last."""
    durations = [tuple(variable.durations)] if variable.durations else []
    return (variable.axes, variable.coding.spelt(), *durations)
