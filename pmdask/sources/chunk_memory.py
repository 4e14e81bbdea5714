"""Keep the chunks that were read while a job was planned, so that its scans need not read them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pmdask.common.arrays import Array
from pmdask.common.boxes import Index
from pmdask.storage.checkpoints import read_checkpoint, write_checkpoint
from pmdask.storage.location import Location

#: A chunk along time, and the key of a column.
ChunkKey = tuple[int, Index]


class KeptChunk(NamedTuple):
    values: Array
    #: How many of the stored chunks behind it were never written.
    unwritten: int


@dataclass
class ChunkMemory:
    #: The bytes that it may still take in.
    room: int = 0
    #: Each chunk, or the number of its section in `file`.
    chunks: dict[ChunkKey, KeptChunk | int] = field(default_factory=dict)
    file: Location | None = None

    def offer(self, key: ChunkKey, values: Array, unwritten: int) -> None:
        if values.nbytes <= self.room:
            self.room -= values.nbytes
            self.chunks[key] = KeptChunk(np.array(values), unwritten)

    def recall(self, key: ChunkKey) -> KeptChunk:
        if isinstance(kept := self.chunks[key], KeptChunk):
            return kept
        assert self.file is not None
        section = read_checkpoint(self.file, kept)
        return KeptChunk(section["values"], int(section["unwritten"]))

    def saved_in(self, file: Location) -> "ChunkMemory":
        """The same chunks in a file, so that they need not be sent to every worker."""
        kept = map(self.recall, self.chunks)
        write_checkpoint(file, [{"values": v, "unwritten": np.array(n)} for v, n in kept])
        return ChunkMemory(0, {key: number for number, key in enumerate(self.chunks)}, file)
