"""Open a gridded file or a Zarr group as it is stored, with no value decoded."""

import json
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from typing import Any

import xarray as xr
import zarr
from xarray.backends import ZarrStore
from zarr.abc.store import Store
from zarr.storage import StorePath

from pmdask.errors import InputError, RunError, warn, without_credentials
from pmdask.sources.containers.engines import is_gridded_file, open_file
from pmdask.sources.containers.groups import only_group
from pmdask.sources.containers.parts import FilePart, remarking_once
from pmdask.sources.containers.stores import store_of
from pmdask.sources.cut_chunks import guarded
from pmdask.sources.netcdf import undecoded
from pmdask.sources.signatures import GRIDDED_SUFFIXES
from pmdask.sources.stored import StoredArray
from pmdask.sources.zarr_array import ContainedArray, StoreArray, ZarrArray
from pmdask.storage import documents
from pmdask.storage.location import ZARR_METADATA, Location
from pmdask.storage.repository import is_repository

#: Under this key, a file's dataset keeps what gives its variables' stored arrays.
_ARRAYS = "pmdask_arrays"
#: A variable with more values than this is no coordinate, and would take long to check.
_LARGEST_COORDINATE = 10**7

#: A gridded file or a Zarr group.
Place = Location | Store | StorePath


class StoredGroup(ZarrStore):
    """xarray's view of a Zarr group. The metadata is read once, and the arrays are guarded."""

    def __init__(self, group: zarr.Group, label: str, inner: str = "") -> None:
        #: Its path below the place that was opened.
        self.inner = inner
        self.is_zarr_2 = group.metadata.zarr_format == 2
        #: The arrays and groups in it, as zarr-python gives them.
        self.nodes: dict[str, Any] = dict(group.members())
        for node in self.nodes.values():
            # Later releases of zarr-python open a rectilinear grid, and raise only here.
            getattr(node, "chunks", None)
        self._label = label
        self._unwritten: dict[str, set[str]] = defaultdict(set)
        super().__init__(
            group, mode="r", use_zarr_fill_value_as_mask=self.is_zarr_2, cache_members=False
        )

    @cached_property
    def members(self) -> dict[str, Any]:
        return {
            name: guarded(node, f"{self._label}/{name}", partial(self._note_unwritten, name))
            if isinstance(node, zarr.Array)
            else node
            for name, node in self.nodes.items()
        }

    def warn_of_unwritten(self, coordinates: Iterable[str]) -> None:
        """Warn of those coordinates that have been read, and that lacked a chunk."""
        for name in coordinates:
            # A scalar, such as a map projection, often holds nothing but its attributes.
            if self._unwritten[name] and self.nodes[name].size > 1:
                warn(
                    f"{self._label}/{name}/{min(self._unwritten[name])} is not there, so those "
                    f"sites have the fill value for {name}. If the chunk was lost, restore it."
                )

    def _note_unwritten(self, name: str, key: str) -> None:
        """A writer may leave out a chunk that holds only the fill value. Two labels never do."""
        array = self.nodes[name]
        if documents.dimensions_of(array) != [name]:
            self._unwritten[name].add(key)
            return
        (length,), number = array.shards or array.chunks, int(re.split("[./]", key)[-1])
        if min(length, array.shape[0] - number * length) > 1:
            raise InputError(
                f"The chunk {self._label}/{name}/{key} is missing, and with it the labels of "
                f"{name}. Restore it or write it again, then run the command again."
            )


@contextmanager
def open_undecoded(place: Place) -> Iterator[tuple[xr.Dataset, StoredGroup | None]]:
    """Open the dataset as it is stored, with its group if it is Zarr."""
    with ExitStack() as stack:
        try:
            with remarking_once(), warnings.catch_warnings(action="ignore"):
                dataset, group = _open(place, stack)
        except (InputError, RunError) as error:
            if isinstance(error, InputError) or isinstance(place, FilePart):
                raise
            raise _cannot_open(place, error) from None
        # The libraries raise all kinds for a file that is not what it should be.
        except Exception as error:
            raise _cannot_open(place, error) from None
        try:
            yield dataset, group
        except (InputError, RunError, MemoryError):
            raise
        # Coordinates are read only now, and each codec has its own error for a damaged chunk.
        except Exception:
            _name_unreadable_variable(dataset, label_of(place))
            raise


def stored_array(
    place: Place, dataset: xr.Dataset, group: StoredGroup | None, name: str
) -> StoredArray:
    """Give what a worker reads one variable through, from what `open_undecoded` gave."""
    if group is None:
        return dataset.encoding[_ARRAYS](name)
    path = f"{group.inner}/{name}".lstrip("/")
    if isinstance(place, FilePart):
        return ContainedArray.within(place, f"{place}/{path}", group.nodes[name])
    if isinstance(place, Location):
        return ZarrArray.of(place / path, group.nodes[name])
    return StoreArray.of(f"{label_of(place)}/{name}", group.nodes[name])


def _open(place: Place, stack: ExitStack) -> tuple[xr.Dataset, StoredGroup | None]:
    if isinstance(place, Location) and is_gridded_file(place):
        opened = stack.enter_context(open_file(place))
        opened.dataset.encoding[_ARRAYS] = opened.array
        return opened.dataset, None
    root, label = _open_group(place), label_of(place)
    group = StoredGroup(root, label)
    dataset = stack.enter_context(undecoded(group))
    if dataset.variables or not group.nodes:
        return dataset, group
    nodes = {path: node for path, node in root.members(None) if isinstance(node, zarr.Group)}
    groups = {path: StoredGroup(node, f"{label}/{path}", path) for path, node in nodes.items()}
    paths = sorted(groups)
    path = ""
    # A repository or a store object looks for changes only in the group that it was given.
    if isinstance(place, Location):
        with suppress(InputError):
            path = only_group(label, paths, lambda p: undecoded(groups[p]) if p else dataset)
    if not path:
        raise InputError(
            f"{label} holds only groups ({', '.join(paths)}). Add one to the path, as in "
            f"{label}/{paths[0]}."
        )
    return stack.enter_context(undecoded(groups[path])), groups[path]


def _cannot_open(place: Place, error: Exception) -> InputError:
    reason = without_credentials(str(error)).rstrip(".")
    if isinstance(error, json.JSONDecodeError):
        reason = f"its metadata file {_unparsed_metadata(place)} is cut short or damaged"
    if re.search("rectilinear|regular.?chunk|chunk.grid", reason, re.IGNORECASE):
        return InputError(
            f"{label_of(place)} has chunks of varying sizes (a rectilinear chunk grid), which "
            "pmdask does not read. Write it again with regular chunks."
        )
    if isinstance(place, FilePart) and place.kind:
        remedy = f"It starts as {place.kind} does, so it may be cut short. Copy it again."
    elif isinstance(place, Location) and not place.is_local:
        remedy = "Check the URL, the credentials and `--storage-options`."
    else:
        remedy = (
            "A source is a whole NetCDF file, GRIB or GeoTIFF, a Zarr store that xarray can open, "
            "or a table."
        )
    return InputError(f"Cannot open {label_of(place)}: {reason}. {remedy}")


def _unparsed_metadata(place: Place) -> str:
    if isinstance(place, Location) and not isinstance(place, FilePart):
        for folder in ["", *(f"{name}/" for name in place.names())]:
            for name in ZARR_METADATA:
                content = (place / f"{folder}{name}").read()
                if content is not None and documents.parse(content) is None:
                    return folder + name
    return "of an array or a group"


def _name_unreadable_variable(dataset: xr.Dataset, label: str) -> None:
    for name, variable in dataset.variables.items():
        try:
            if variable.size <= _LARGEST_COORDINATE:
                variable.compute()
        except (InputError, RunError, MemoryError):
            raise
        except Exception as error:
            reason = without_credentials(str(error)).rstrip(".")
            raise InputError(
                f"The variable {name} of {label} is truncated or corrupt ({reason}). "
                "Restore it or write it again, then run the command again."
            ) from None


def label_of(place: Place) -> str:
    if isinstance(place, StorePath):
        return f"{place.store}/{place.path}".removesuffix("/")
    return without_credentials(str(place))


def _open_group(place: Place) -> zarr.Group:
    if isinstance(place, FilePart):
        place = StorePath(store_of(place), place.group)
    store = place.zarr_store() if isinstance(place, Location) else place
    root = store.store if isinstance(store, StorePath) else store
    can_list = place.can_list if isinstance(place, Location) else root.supports_listing
    # Consolidated metadata can be stale after an append, but a web server offers nothing else.
    consolidated = False if can_list else None
    try:
        node = zarr.open(store, mode="r", use_consolidated=consolidated)
    except (FileNotFoundError, zarr.errors.NodeNotFoundError):
        if isinstance(place, Location):
            if str(place).lower().endswith(GRIDDED_SUFFIXES) and not place.names():
                raise InputError(f"There is nothing at {place}. Check the URL.") from None
            # Unlike a read, a listing raises its own error where the bucket is missing.
            place.names()
            if is_repository(place):
                raise InputError(
                    f"{place} is an Icechunk repository, which cannot be joined to others. "
                    "Give its path alone, and not as a glob."
                ) from None
        raise InputError(
            f"There is no Zarr store at {label_of(place)}. Check the path: it should hold .zgroup "
            "or zarr.json."
        ) from None
    if not isinstance(node, zarr.Group):
        raise InputError(
            f"{label_of(place)} is a single array, with no time stamps. Give the folder above it, "
            "and name the array with `--var`."
        )
    return node
