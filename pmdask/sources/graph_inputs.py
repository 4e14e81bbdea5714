"""Find the files and stores that a Dask graph reads.

An array's name does not change when its files are rewritten, so by the name alone a job would take
an old result for a current one.
"""

import os
import re
import sysconfig
from dataclasses import dataclass
from types import FunctionType
from typing import Any, Self

import cloudpickle
import numpy as np
import zarr

from pmdask.errors import InputError
from pmdask.sources.zarr_store import location_of, memory_digest, shows_changes
from pmdask.storage.location import Location

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")


@dataclass(frozen=True)
class GraphInputs:
    locations: list[Location]
    #: A hash of the stores that are held in memory.
    digest: bytes
    #: False if the graph reads a store or a URL whose changes cannot be seen.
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
        found |= {Location.of(path) for path in finder.paths if os.path.isfile(path)}
        stores = {id(array.store): array.store for array in arrays}.values()
        return cls(
            locations=sorted(filter(None, found), key=str),
            digest=b"".join(sorted(map(memory_digest, stores))),
            show_changes=not finder.has_url and all(map(shows_changes, stores)),
        )


class _Finder(cloudpickle.Pickler):
    """Pickling visits every object that a worker would get, whichever library made the graph."""

    def __init__(self, file: Any) -> None:
        super().__init__(file)
        self.arrays: dict[int, zarr.Array] = {}
        self.paths: set[str] = set()
        self.has_url = False

    def persistent_id(self, found: Any) -> str | None:
        if isinstance(found, zarr.Array):
            self.arrays[id(found)] = found
            return "not visited"
        if isinstance(found, np.ndarray) and found.dtype.kind != "O":
            return "not visited"
        # Dask names an imported function and does not look inside, though its user may edit it.
        if isinstance(found, FunctionType) and found.__module__ != "__main__":
            file = found.__code__.co_filename
            if not file.startswith(_STANDARD_LIBRARY) and "-packages" not in file:
                self.paths.add(file)
        if isinstance(found, str | os.PathLike):
            text = os.fsdecode(found)
            self.has_url |= bool(re.fullmatch(r"\w+://\S+", text))
            # A function that is pickled by value names the file of its code.
            if os.path.isabs(text) and not text.endswith(".py"):
                self.paths.add(text)
        return None
