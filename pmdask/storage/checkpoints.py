"""The checkpoint of one scan: a file of pieces, so that each block reads only its own.

The file starts with the offset of each piece. A piece ends with its checksum.
"""

import zlib
from collections.abc import Iterable

import numpy as np

from pmdask.errors import RunError
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.summary import Summary
from pmdask.storage.location import Location


def write_pieces(file: Location, pieces: Iterable[bytes], count: int) -> None:
    content = bytearray(8 * (count + 1))
    offsets = [len(content)]
    for piece in pieces:
        content += piece
        content += zlib.crc32(piece).to_bytes(4)
        offsets.append(len(content))
    content[: offsets[0]] = np.array(offsets, "<i8").tobytes()
    file.write(memoryview(content))


def read_piece(file: Location, number: int) -> bytes:
    offsets = file.read(8 * number, 8 * number + 16) or b""
    if len(offsets) == 16:
        start, end = np.frombuffer(offsets, "<i8").tolist()
        content = file.read(start, end) if 0 < start < end < start + 2**36 else None
        if content and zlib.crc32(content[:-4]).to_bytes(4) == content[-4:]:
            return content[:-4]
    # As after a power cut, which can leave a renamed file with nothing in it.
    file.remove()
    raise RunError(f"The checkpoint {file} was damaged. Run the command again to redo that part.")


def pack(summary: Summary) -> bytes:
    return b"".join(array.tobytes() for _, array in summary.arrays())


def unpack(piece: bytes, recipe: Recipe, start: int, stop: int, sites: tuple[int, ...]) -> Summary:
    arrays, offset = {}, 0
    for name, (shape, dtype) in Summary.layout(recipe, start, stop).items():
        arrays[name] = np.ndarray((*shape, *sites), dtype, piece, offset).copy()
        offset += arrays[name].nbytes
    return Summary(start, stop, **arrays)
