"""A dataset within a file, and what the readers of all containers share."""

import importlib
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from pmdask.common.arrays import Array
from pmdask.errors import SetupError, warn
from pmdask.sources.stored import StoredArray
from pmdask.storage.location import Location

_remarks: ContextVar[list[str] | None] = ContextVar("remarks", default=None)


@dataclass(frozen=True)
class FilePart(Location):
    """A file, or a member or a group within it. `url` is always that of the whole file."""

    #: As `signatures` names it. For a member of a zip, this is the member's kind.
    kind: str | None = None
    member: str = ""
    group: str = ""
    #: The year or the ISO date in a GeoTIFF's name, or else why the names give none.
    date: str = ""
    why_undated: str = ""
    #: False if its web server sends only whole files.
    has_ranges: bool = True
    #: The files that references point to.
    targets: tuple[Location, ...] = field(default=(), repr=False, compare=False)
    #: The series that is wanted: "" for the only one, or None if all variables are.
    series: str | None = None
    #: What a process has unpacked or parsed serves only the parts that have the same token.
    token: str = field(default_factory=lambda: uuid.uuid4().hex, repr=False, compare=False)

    @classmethod
    def at(cls, file: Location, **facts: Any) -> "FilePart":
        return cls(file.url, file.storage_options, **facts)

    @property
    def file(self) -> Location:
        return Location(self.url, self.storage_options)

    def __str__(self) -> str:
        return "/".join(filter(None, (str(self.file), self.member, self.group)))


class OpenedFile(NamedTuple):
    dataset: xr.Dataset
    #: Gives what a worker reads the named variable through.
    array: Callable[[str], StoredArray]


def remark(message: str) -> None:
    """Say how a file is read. Within `remarking_once`, many files that agree say it once."""
    if (remarks := _remarks.get()) is None:
        warn(message)
    elif message not in remarks:
        remarks.append(message)


@contextmanager
def remarking_once() -> Iterator[None]:
    token = _remarks.set(remarks := list[str]())
    try:
        yield
    finally:
        _remarks.reset(token)
        # Even before an error, which a file that was passed over may explain.
        for message in remarks:
            remark(message)


def from_extra(module: str, extra: str, what: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    # ecCodes raises RuntimeError if its compiled library is missing.
    except (ImportError, RuntimeError):
        raise SetupError(
            f"{what}, which needs {module}. Install pmdask's `{extra}` extra."
        ) from None


def lazy_variable(dims: tuple[str, ...], array: StoredArray, attrs: dict[str, Any]) -> xr.Variable:
    """Show an array to xarray without reading it. The array must take any box."""
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Unread(array)), attrs)


class _Unread(BackendArray):
    def __init__(self, array: StoredArray) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        picked = [np.arange(size)[side] for side, size in zip(key, self.shape, strict=True)]
        if not all(places.size for places in picked):
            return np.empty([len(places) for places in picked if places.ndim], self.dtype)
        box = tuple(slice(int(places.min()), int(places.max()) + 1) for places in picked)
        with closing(self.array.read([box])) as chunks:
            values = np.asarray(next(chunks))
        return values[tuple(slice(None, None, s.step) if isinstance(s, slice) else 0 for s in key)]
