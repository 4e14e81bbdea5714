"""Lay a covariate over a record's members and sites, by their labels."""

import ast
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from pmdask.common.arrays import Array, Integers
from pmdask.errors import InputError, suggestion
from pmdask.sources.arranging.combining import member_texts
from pmdask.sources.cf.positions import with_longitudes_of
from pmdask.sources.cf.record import Record, same_labels

#: One file may hold in single precision the grid that another holds in double.
_TOLERANCE = 2e-7
_PLACES = ("lat", "latitude", "lon", "longitude", "nav_lat", "nav_lon")


def place_covariate(array: xr.DataArray, record: Record, combine: str | None) -> np.ndarray:
    """The values on (year, member, *sites). An axis that the covariate lacks has size 1."""
    array = with_longitudes_of(array, record.coords.variables)
    if combine and combine not in array.dims and "," in combine:
        array = _along_combined(array, record, combine)
    sizes = {**({combine: len(record.members)} if combine else {}), **record.sites}
    for dim in [str(dim) for dim in array.dims if dim != "year" and dim not in sizes]:
        if array.sizes[dim] > 1:
            raise InputError(
                f"The covariate varies along {dim}, which the source lacks; beside time, that "
                f"has: {', '.join(sizes) or 'nothing'}. Select one {dim}, average over it, or "
                "rename it." + suggestion(dim, sizes)
            )
        array = array.isel({dim: 0}, drop=True)
    by_position = set()
    for dim in (dim for dim in sizes if dim in array.dims):
        pair = _members(array, record, dim) if dim == combine else _sites(array, record, dim)
        if pair is not None:
            if not np.array_equal(places := _places(*pair, dim), np.arange(array.sizes[dim])):
                array = array.isel({dim: places})
        elif array.sizes[dim] == sizes[dim]:
            by_position.add(dim)
        else:
            raise InputError(
                f"The covariate has {array.sizes[dim]:,} entries along {dim}, and the source has "
                f"{sizes[dim]:,}. Give both labels for {dim}, or give them the same size."
            )
    _check_places(array, record, by_position)
    order = ["year", combine, *record.sites]
    values = array.transpose(*(dim for dim in order if dim in array.dims)).values
    return values.reshape([array.sizes.get(dim, 1) for dim in order])


def _along_combined(array: xr.DataArray, record: Record, combine: str) -> xr.DataArray:
    """Give each member its value, where its label lists its labels along several dimensions."""
    places = {}
    parts = np.array([member.split(",") for member in record.members])
    for dim, wanted in zip(combine.split(","), parts.T, strict=False):
        if array.sizes.get(dim, 1) == 1:
            continue
        number, labels = pd.factorize(wanted)
        if dim in array.coords:
            number = _places(member_texts(dim, array[dim].variable), labels, dim)[number]
        elif len(labels) != array.sizes[dim]:
            raise InputError(
                f"The covariate has {array.sizes[dim]:,} entries along {dim}, and the source has "
                f"{len(labels):,}. Give both labels for {dim}, or give them the same size."
            )
        places[dim] = xr.Variable(combine, number)
    return array.isel(places)


def _members(array: xr.DataArray, record: Record, dim: str) -> tuple[Array, Array] | None:
    """The covariate's labels and the record's, if both have some."""
    if dim not in array.coords:
        return None
    own, wanted = array[dim].values, np.array([member_text(text) for text in record.members])
    # A record numbers its members from 0 if their labels are lacking or repeated.
    is_numbered = record.members == tuple(map(str, range(len(wanted))))
    if is_numbered and (_as_numbers(own) is None or not pd.Index(own).is_unique):
        return None
    return own, wanted


def member_text(text: str) -> str:
    """A record spells a label that was stored as bytes or characters as Python prints those."""
    if re.match(r"\[?b'", text):
        with suppress(ValueError, SyntaxError, TypeError):
            stored = ast.literal_eval(text)
            joined = stored if isinstance(stored, bytes) else b"".join(stored)
            return joined.decode("utf-8", "replace")
    return text


def _sites(array: xr.DataArray, record: Record, dim: str) -> tuple[Array, Array] | None:
    """The dimension's own labels, or else those of a coordinate such as the stations' ids."""
    theirs = record.coords.variables
    for name in sorted(map(str, array.coords), key=lambda name: (name != dim, name)):
        if name in theirs and array[name].dims == theirs[name].dims == (dim,):
            own = array[name].values
            if name == dim or (own.dtype.kind != "f" and pd.Index(own).is_unique):
                return own, theirs[name].values
    return None


def _places(own: Array, wanted: Array, dim: str) -> Integers:
    """Where each wanted label is among the covariate's own."""
    keys, sought = _comparable(own, wanted)
    if np.array_equal(keys, sought, equal_nan=keys.dtype.kind == "f"):
        return np.arange(len(keys))
    if not (index := pd.Index(keys)).is_unique:
        raise InputError(
            f"The covariate has the {dim} {own[index.duplicated()][0]} more than once. "
            "Remove the repeats."
        )
    places = np.asarray(index.get_indexer(pd.Index(sought)), np.int64)
    if keys.dtype.kind == "f" and (places < 0).any() and (np.r_[keys, sought] % 1 > 0).any():
        order = np.argsort(keys)[: np.count_nonzero(~np.isnan(keys))]
        reach = _TOLERANCE * np.nanmax(np.abs(sought))
        near = index[order].get_indexer(pd.Index(sought), method="nearest", tolerance=reach)
        places = np.where(near < 0, places, order[near])
    if len(lacking := wanted[places < 0]):
        raise InputError(
            f"The covariate lacks {len(lacking):,} of the source's {len(wanted):,} labels along "
            f"{dim}: {_some(lacking)}. It has {_some(own)}. Give it a value for each of the "
            "source's labels."
        )
    return places


def _comparable(own: Array, wanted: Array) -> tuple[Array, Array]:
    """Both as numbers if either is, so that the station 00044 is 44; otherwise both as text."""
    if own.dtype.kind in "iuf" or wanted.dtype.kind in "iuf":
        first, second = _as_numbers(own), _as_numbers(wanted)
        if first is not None and second is not None:
            kind = np.float64 if "f" in (first.dtype.kind, second.dtype.kind) else np.int64
            return first.astype(kind), second.astype(kind)
    return _as_texts(own), _as_texts(wanted)


def _as_numbers(labels: Array) -> Array | None:
    if labels.dtype.kind in "iuf":
        return labels
    with suppress(ValueError, TypeError):
        numbers = np.asarray(pd.to_numeric(_as_texts(labels).astype(object)))
        return numbers if numbers.dtype.kind in "iuf" else None
    return None


def _as_texts(labels: Array) -> Array:
    if labels.dtype.kind == "S":
        labels = np.char.decode(labels, "utf-8", "replace")
    return np.char.strip(np.array([str(label) for label in labels.tolist()], str))


def _some(labels: Array) -> str:
    return ", ".join(map(str, labels[:4])) + (" and more" if len(labels) > 4 else "")


def _check_places(array: xr.DataArray, record: Record, by_position: set[str]) -> None:
    """Refuse to pair sites by position where their latitudes or longitudes tell them apart."""
    for name, theirs in record.coords.variables.items():
        if str(name).lower() in _PLACES and name in array.coords and by_position & {*theirs.dims}:
            own = array[name].variable
            if {*own.dims} == {*theirs.dims} and not same_labels(
                own.transpose(*theirs.dims), theirs
            ):
                raise InputError(
                    f"The covariate's {name} has other values than the source's, or another "
                    "order. Put it on the source's sites, or give both the same site labels."
                )
