"""Find the files and stores that a Dask graph reads.

An array's name does not change when its files are rewritten, so by the name alone a job would take
an old result for a current one.
"""

import hashlib
import os
import re
import sysconfig
from dataclasses import dataclass
from types import FunctionType
from typing import Any, Self

import cloudpickle
import numpy as np
import zarr
from distributed import Future

from pmdask.errors import InputError
from pmdask.sources.zarr_store import location_of, memory_digest, shows_changes
from pmdask.storage.location import Location

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")


@dataclass(frozen=True)
class GraphInputs:
    #: The files and Zarr arrays that are read, and the stores that hold those arrays.
    locations: list[Location]
    roots: list[Location]
    #: A hash of the arrays and stores that are held in memory.
    digest: bytes
    #: False if the graph may read something whose changes cannot be seen.
    show_changes: bool

    @classmethod
    def of(cls, graph: Any) -> Self:
        with open(os.devnull, "wb") as nowhere:
            finder = _Finder(nowhere)
            try:
                finder.dump(graph)
            # An object's own code can raise anything as it is pickled.
            except Exception as error:
                raise InputError(
                    f"The data's Dask graph cannot be sent to workers: {error}. Load the data, or "
                    "write it to Zarr first."
                ) from None
        arrays = list(finder.arrays.values())
        found = {location_of(array.store, array.path) for array in arrays}
        files = {path for path in finder.paths if os.path.isabs(path) and os.path.isfile(path)}
        stores = {id(array.store): array.store for array in arrays}.values()
        # A folder or a relative path may be an input, or may be a word that happens to name one.
        is_unsure = finder.has_unseen or any(map(os.path.exists, finder.paths - files))
        is_unsure |= graph is not None and not (arrays or files or finder.digests)
        return cls(
            locations=sorted(filter(None, found | set(map(Location.of, files))), key=str),
            roots=list(filter(None, map(location_of, stores))),
            digest=b"".join(sorted([*finder.digests, *map(memory_digest, stores)])),
            show_changes=not is_unsure and all(map(shows_changes, stores)),
        )


class _Finder(cloudpickle.Pickler):
    """Pickling visits every object that a worker would get, whichever library made the graph."""

    def __init__(self, file: Any) -> None:
        super().__init__(file)
        self.arrays: dict[int, zarr.Array] = {}
        self.paths: set[str] = set()
        self.digests: set[bytes] = set()
        self.has_unseen = False

    def persistent_id(self, found: Any) -> str | None:
        if isinstance(found, zarr.Array):
            self.arrays[id(found)] = found
            return "not visited"
        if isinstance(found, np.ndarray) and found.dtype.kind != "O":
            # A persisted array keeps its name, whatever its files held at the time.
            self.digests.add(hashlib.sha256(found.tobytes()).digest())
            return "not visited"
        self.has_unseen |= isinstance(found, Future)
        # Dask names an imported function and does not look inside, though its user may edit it.
        if isinstance(found, FunctionType) and found.__module__ != "__main__":
            file = found.__code__.co_filename
            if not file.startswith(_STANDARD_LIBRARY) and "-packages" not in file:
                self.paths.add(file)
        if isinstance(found, str | os.PathLike):
            text = os.fsdecode(found)
            self.has_unseen |= bool(re.fullmatch(r"\w+://\S+", text))
            # A function that is pickled by value names the file of its code.
            if not text.endswith(".py"):
                self.paths.add(text)
        return None
