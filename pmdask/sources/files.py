"""Zarr stores and NetCDF files that are named by paths, globs or URLs."""

import glob
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import xarray as xr
import zarr
from xarray.backends import ZarrStore
from zarr.abc.store import Store

from pmdask.errors import InputError, warn, without_credentials
from pmdask.options import Options
from pmdask.sources.archive import Archive, Stretch, choose_series, join_stretches
from pmdask.sources.base import Source
from pmdask.sources.cf.coding import Coding
from pmdask.sources.chunks import StoredArray
from pmdask.sources.netcdf import NetcdfArray
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.zarr_array import StoreArray, ZarrArray
from pmdask.storage.location import Location, stamp

_NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")


@dataclass(frozen=True)
class FileSource(Source):
    names: tuple[str, ...]
    storage_options: Mapping[str, Any] | None

    @classmethod
    def recognise(
        cls, given: Any, tables: TableOptions, storage_options: Mapping[str, Any] | None
    ) -> Self | None:
        is_paths = isinstance(given, tuple) and set(map(type, given)) == {str}
        return cls(given, storage_options) if is_paths else None

    def locations(self) -> list[Location]:
        return locate(self.names, self.storage_options)

    def open(self, options: Options, scratch: Location) -> Archive:
        return open_files(self.locations(), options)

    def version(self, archive: Archive | None) -> str:
        if archive is None:
            return stamp(self.locations())
        # The other variables of a Zarr store play no part.
        return stamp(archive.reader.locations(), archive.fingerprint())


def locate(paths: Sequence[str], storage_options: Mapping[str, Any] | None) -> list[Location]:
    """The stores and files that paths, globs and folders of NetCDF files stand for."""
    found = []
    for path in paths:
        if path.startswith("<"):
            raise InputError(
                f"The result was computed from {path}, which has no path. In Python, give the "
                "data again as `source`."
            )
        location = Location.of(path, storage_options)
        if not location.is_local:
            found.append(location)
            continue
        matches = [location.url] if location.exists() else _matches(location.url)
        if not matches:
            raise InputError(f"There is nothing at {path}. Check the path, and quote a glob.")
        for match in map(Location.of, sorted(matches)):
            names = [n for n in match.names() if n.lower().endswith(_NETCDF_SUFFIXES)]
            is_folder_of_files = names and match.zarr_attributes() is None
            found += [match / name for name in names] if is_folder_of_files else [match]
    return found


def _matches(pattern: str) -> list[str]:
    # The folders that exist are taken literally, whatever brackets their names have.
    root = next(parent for parent in Path(pattern).parents if parent.is_dir())
    rest = str(Path(pattern).relative_to(root))
    return [str(root / name) for name in glob.glob(rest, root_dir=root, recursive=True)]


def open_files(locations: Sequence[Location], options: Options) -> Archive:
    """Join one variable's stores or files along time, in any order."""

    def stretches(chosen: Options) -> Iterator[Stretch]:
        for location in locations:
            stretch = read_stretch(location, chosen)
            chosen = chosen.model_copy(update={"var": stretch.record.name})
            yield stretch

    return join_stretches(stretches(options), options)


def read_stretch(place: Location | Store, options: Options) -> Stretch:
    label = _label(place)
    with open_undecoded(place) as (dataset, group):
        if group is not None and not dataset.variables and (inner := sorted(group.group_keys())):
            raise InputError(
                f"{label} holds only groups ({', '.join(inner)}). Add one to the path, as in "
                f"{label}/{inner[0]}."
            )
        name = choose_series(label, dataset, options)
        variable = dataset.variables[name]
        attrs = dict(variable.attrs)
        array: StoredArray
        if group is None:
            array = NetcdfArray.of(Location.of(label), dataset, name)
        elif isinstance(place, Location):
            array = ZarrArray.of(place / name, group[name])
        else:
            array = StoreArray.of(f"{label}/{name}", group[name])
        zero_fill = group is not None and group.metadata.zarr_format == 2
        zero_fill = zero_fill and attrs.get("_FillValue") == 0
        if zero_fill and not attrs.get("add_offset") and attrs.get("missing_value") != 0:
            del attrs["_FillValue"]
            warn(
                f"{name} has the fill value 0, which Zarr 2 sets unasked, so zeros count as "
                "observed. If 0 does mean missing, give it the attribute missing_value = 0."
            )
        return Stretch.of(
            label, dataset, name, array, Coding.of(variable.dtype, attrs, {}), options
        )


@contextmanager
def open_undecoded(place: Location | Store) -> Iterator[tuple[xr.Dataset, zarr.Group | None]]:
    """Open the dataset as it is stored, with its group if it is Zarr."""
    url = place.url if isinstance(place, Location) else ""
    if "://" in url and str(place).lower().endswith(_NETCDF_SUFFIXES):
        raise InputError(f"{place}: only Zarr is read from a URL. Download NetCDF files first.")
    try:
        with warnings.catch_warnings(action="ignore"):
            group = None if os.path.isfile(url) else _open_group(place)
            dataset = xr.open_dataset(
                url if group is None else _as_xarray_store(group),
                engine="netcdf4" if group is None else "store",
                decode_cf=False,
                create_default_indexes=False,
            )
    except InputError:
        raise
    # The libraries raise all kinds for a file that is not what it should be.
    except Exception as error:
        reason = without_credentials(str(error)).rstrip(".")
        remedy = (
            "Check the URL, the credentials and `--storage-options`."
            if "://" in url
            else "A source is a whole NetCDF file, a Zarr folder that xarray can open, or a table."
        )
        raise InputError(f"Cannot open {_label(place)}: {reason}. {remedy}") from None
    with dataset:
        yield dataset, group


def _label(place: Location | Store) -> str:
    return without_credentials(str(place))


def _as_xarray_store(group: zarr.Group) -> ZarrStore:
    is_version_2 = group.metadata.zarr_format == 2
    return ZarrStore(group, mode="r", use_zarr_fill_value_as_mask=is_version_2)


def _open_group(place: Location | Store) -> zarr.Group:
    store = place.zarr_store() if isinstance(place, Location) else place
    can_list = place.can_list if isinstance(place, Location) else place.supports_listing
    # Consolidated metadata can be stale after an append, but a web server offers nothing else.
    consolidated = False if can_list else None
    try:
        node = zarr.open(store, mode="r", use_consolidated=consolidated)
    except (FileNotFoundError, zarr.errors.NodeNotFoundError):
        if isinstance(place, Location):
            # Unlike a read, a listing raises its own error where the bucket is missing.
            place.names()
        raise InputError(
            f"There is no Zarr store at {_label(place)}. Check the path: it should hold .zgroup "
            "or zarr.json."
        ) from None
    if not isinstance(node, zarr.Group):
        raise InputError(
            f"{_label(place)} is a single array, with no time stamps. Give the folder above it, "
            "and name the array with `--var`."
        )
    return node
