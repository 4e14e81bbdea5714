"""The one format in which every job keeps its finished work.

A checkpoint is a file of sections, so that a task can read only the one that it needs. The file
starts with the offset of each section. A section is a line of JSON that describes some arrays,
then their bytes, then a checksum.
"""

import json
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pmdask.common.arrays import Arrays
from pmdask.errors import RunError
from pmdask.storage.location import Location


def write_checkpoint(file: Location, sections: Sequence[Arrays]) -> None:
    content = bytearray(8 * (len(sections) + 1))
    offsets = [len(content)]
    for section in sections:
        arrays = {name: np.asarray(values) for name, values in section.items()}
        header = json.dumps([(name, a.dtype.str, a.shape) for name, a in arrays.items()])
        body = b"".join([header.encode(), b"\n", *(a.tobytes() for a in arrays.values())])
        content += body
        content += zlib.crc32(body).to_bytes(4)
        offsets.append(len(content))
    content[: offsets[0]] = np.array(offsets, "<i8").tobytes()
    file.write(memoryview(content))


def read_checkpoint(file: Location, section: int = 0) -> Arrays:
    offsets = file.read(8 * section, 8 * section + 16) or b""
    if len(offsets) == 16:
        start, end = np.frombuffer(offsets, "<i8").tolist()
        content = file.read(start, end) if 0 < start < end < start + 2**36 else None
        if content and zlib.crc32(content[:-4]).to_bytes(4) == content[-4:]:
            return _arrays_in(content)
    # A power cut can leave a renamed file with nothing in it.
    file.remove()
    raise RunError(f"The checkpoint {file} was damaged. Run the command again to redo that part.")


def recall_or_compute(
    file: Location, compute: Callable[..., Arrays | list[Arrays]], *arguments: Any
) -> Arrays:
    """Give the first section of a checkpoint. If there is none, compute one section or several."""
    if file.exists():
        return read_checkpoint(file)
    computed = compute(*arguments)
    sections = computed if isinstance(computed, list) else [computed]
    write_checkpoint(file, sections)
    return sections[0]


def _arrays_in(content: bytes) -> Arrays:
    arrays, offset = {}, content.index(b"\n") + 1
    for name, dtype, shape in json.loads(content[:offset]):
        arrays[name] = np.ndarray(shape, dtype, content, offset).copy()
        offset += arrays[name].nbytes
    return arrays
