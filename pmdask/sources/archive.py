"""Open Zarr stores and NetCDF files, reading their metadata and coordinates only."""

import glob
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from xarray.backends import ZarrStore

from pmdask.errors import InputError, warn, without_credentials
from pmdask.extremes.timeline import Timeline
from pmdask.options import Options
from pmdask.sources.cf.coding import Coding
from pmdask.sources.cf.record import Record, check_same_sites, choose_variable, describe
from pmdask.sources.cf.selection import select_steps
from pmdask.sources.cf.time_axis import TimeAxis, read_time_axis
from pmdask.sources.chunks import ChunkReader, Piece, StoredArray
from pmdask.sources.netcdf import NetcdfArray
from pmdask.sources.zarr_array import ZarrArray
from pmdask.storage.location import Location

_NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")


@dataclass(frozen=True)
class Archive:
    record: Record
    timeline: Timeline
    source: ChunkReader

    def fingerprint(self) -> bytes:
        """The time stamps and coordinates, which a Zarr store keeps apart from the values."""
        labels = (variable.values for variable in self.record.coords.variables.values())
        texts = (
            a.tobytes() if a.dtype.kind in "iuf" else repr(a.tolist()).encode() for a in labels
        )
        return b"".join([self.timeline.ticks.tobytes(), self.source.row.tobytes(), *texts])


def locate(paths: Sequence[str], storage_options: Mapping[str, Any] | None) -> list[Location]:
    """The stores and files that paths, globs and folders of NetCDF files stand for."""
    found = []
    for path in paths:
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


def open_archive(locations: Sequence[Location], options: Options) -> Archive:
    """Join one variable's stores or files along time, in any order."""
    pieces: list[Piece] = []
    axes: list[TimeAxis] = []
    first: Record | None = None
    for location in locations:
        with open_undecoded(location) as (dataset, group):
            record, axis, piece = _read_piece(location, dataset, group, options)
        if first is None:
            first, options = record, options.model_copy(update={"var": record.name})
        else:
            names = str(locations[0]), str(location)
            remedy = "Give only the files of one dataset."
            check_same_sites(first, record, names, remedy, options.regions)
            _check_joinable(pieces[0], axes[0], piece, axis, names)
        pieces.append(piece)
        axes.append(axis)
    assert first is not None
    axis = replace(axes[0], ticks=np.concatenate([axis.ticks for axis in axes]))
    timeline, positions = select_steps(axis, options)
    source = ChunkReader.of(pieces, positions)
    step = max((piece.coding.packing_step or 0 for piece in pieces), default=0) or None
    return Archive(replace(first, dtype=source.dtype, packing_step=step), timeline, source)


@contextmanager
def open_undecoded(location: Location) -> Iterator[tuple[xr.Dataset, zarr.Group | None]]:
    """The dataset as it is stored, and its group if it is Zarr."""
    is_file = os.path.isfile(location.url)
    if not location.is_local and str(location).lower().endswith(_NETCDF_SUFFIXES):
        raise InputError(f"{location}: only Zarr is read from a URL. Download NetCDF files first.")
    try:
        with warnings.catch_warnings(action="ignore"):
            group = None if is_file else _open_group(location)
            dataset = xr.open_dataset(
                location.url if group is None else _as_xarray_store(group),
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
            "A source is a whole NetCDF file, a Zarr folder that xarray can open, or a table."
            if location.is_local
            else "Check the URL, the credentials and --storage-options."
        )
        raise InputError(f"Cannot open {location}: {reason}. {remedy}") from None
    with dataset:
        yield dataset, group


def _as_xarray_store(group: zarr.Group) -> ZarrStore:
    is_version_2 = group.metadata.zarr_format == 2
    return ZarrStore(group, mode="r", use_zarr_fill_value_as_mask=is_version_2)


def _open_group(location: Location) -> zarr.Group:
    # Consolidated metadata can be stale after an append, but a web server offers nothing else.
    consolidated = False if location.can_list else None
    try:
        node = zarr.open(location.zarr_store(), mode="r", use_consolidated=consolidated)
    except (FileNotFoundError, zarr.errors.NodeNotFoundError):
        # Unlike a read, a listing raises its own error where the bucket is missing.
        location.names()
        raise InputError(
            f"There is no Zarr store at {location}. Check the path: it should hold .zgroup or "
            "zarr.json."
        ) from None
    if not isinstance(node, zarr.Group):
        raise InputError(
            f"{location} is a single array, with no time stamps. Give the folder above it, "
            "and name the array with --var."
        )
    return node


def _read_piece(
    location: Location, dataset: xr.Dataset, group: zarr.Group | None, options: Options
) -> tuple[Record, TimeAxis, Piece]:
    if group is not None and not dataset.variables and (inner := sorted(group.group_keys())):
        raise InputError(
            f"{location} holds only groups ({', '.join(inner)}). Add one to the path, as in "
            f"{location / inner[0]}."
        )
    if dataset.attrs.get("pmdask_kind", "archive") != "archive":
        raise InputError(f"{location} is an output of pmdask, not an archive. Give the archive.")
    name = choose_variable(dataset, options)
    variable = dataset.variables[name]
    attrs = dict(variable.attrs)
    array: StoredArray
    if group is None:
        array = NetcdfArray.of(location, dataset, name)
    else:
        array = ZarrArray.of(location / name, group[name])
        zero_fill = group.metadata.zarr_format == 2 and attrs.get("_FillValue") == 0
        if zero_fill and not attrs.get("add_offset") and attrs.get("missing_value") != 0:
            del attrs["_FillValue"]
            warn(
                f"{name} has the fill value 0, which Zarr 2 sets unasked, so zeros count as "
                "observed. If 0 does mean missing, give it the attribute missing_value = 0."
            )
    axis = read_time_axis(dataset, name, options.time)
    coding = Coding.of(variable.dtype, attrs, {})
    record = describe(dataset, name, axis.dim, options, coding.dtype, coding.packing_step)
    order = [axis.dim, *([options.combine] if options.combine else []), *record.sites]
    return record, axis, Piece(array, coding, tuple(map(variable.dims.index, order)))


def _check_joinable(
    first: Piece, first_axis: TimeAxis, piece: Piece, axis: TimeAxis, names: tuple[str, str]
) -> None:
    calendars = {first_axis.calendar, axis.calendar}
    if len(calendars) > 1 and calendars != {"standard", "proleptic_gregorian"}:
        raise InputError(
            f"{names[1]} has the calendar {axis.calendar}, and {names[0]} has "
            f"{first_axis.calendar}. Give only the files of one dataset."
        )
    chunks = [[p.array.chunks[axis] for axis in p.axes[1:]] for p in (first, piece)]
    if isinstance(piece.array, ZarrArray) and chunks[0] != chunks[1]:
        raise InputError(
            f"{names[1]} and {names[0]} divide the sites into different chunks. "
            "Join them into one store first."
        )
