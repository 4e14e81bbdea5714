"""The one format in which every job keeps its finished work.

A checkpoint is a file of sections, so that a task can read only the one that it needs. The file
starts with the offset of each section. A section is a line of JSON that describes some arrays,
then their bytes, then a checksum.
"""

import json
import zlib
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pmdask.common.arrays import Arrays
from pmdask.errors import RunError
from pmdask.storage.location import DRAFT, Location

_LARGEST_SECTION = 2**36


class DamagedWork(RunError):
    """Finished work that is not as it was written. `Workspace.redoing_damage` does it again."""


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
        content = file.read(start, end) if 0 < start < end < start + _LARGEST_SECTION else None
        if content and _is_sound(content):
            return _arrays_in(content)
    # A power cut can leave a renamed file with nothing in it.
    raise DamagedWork(f"The checkpoint {file} is missing or damaged.")


def remove_damaged_checkpoints(folder: Location) -> None:
    """Check every section of every checkpoint, so that one more pass redoes all that is lost."""
    for name in folder.files():
        is_checkpoint = "/" not in name and not name.endswith(DRAFT)
        if is_checkpoint and not _is_whole((folder / name).read() or b""):
            (folder / name).remove()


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


def _is_whole(content: bytes) -> bool:
    # The first section starts where the offsets end.
    table = content[: max(int.from_bytes(content[:8], "little"), 8)]
    if len(table) % 8 or len(table) < 16:
        return False
    offsets = np.frombuffer(table, "<i8").tolist()
    sections = (content[start:end] for start, end in pairwise(offsets))
    return offsets[-1] == len(content) and all(map(_is_sound, sections))


def _is_sound(section: bytes) -> bool:
    return len(section) > 4 and zlib.crc32(section[:-4]).to_bytes(4) == section[-4:]


def _arrays_in(content: bytes) -> Arrays:
    arrays, offset = {}, content.index(b"\n") + 1
    for name, dtype, shape in json.loads(content[:offset]):
        arrays[name] = np.ndarray(shape, dtype, content, offset).copy()
        offset += arrays[name].nbytes
    return arrays
