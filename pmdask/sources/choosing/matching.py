"""Lay a mask's field over the sites, by their coordinates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pmdask.common.arrays import Array, Floats, Integers
from pmdask.common.earth import unit_axes
from pmdask.errors import InputError, warn
from pmdask.sources.choosing.geography import ROUNDING, Geography, spread
from pmdask.sources.choosing.labels import label_texts
from pmdask.sources.choosing.projection import metres_in

#: Two centres are the same if they are within this share of a cell.
_SHARE_OF_A_CELL = 0.02

#: For each dimension of the mask, the position of every site along it, or -1 beyond the mask.
Lookup = dict[str, xr.Variable]


def field_geography(field: xr.DataArray) -> Geography:
    variables = field.coords.variables
    mappings = (n for n, v in variables.items() if {"grid_mapping_name", "crs_wkt"} & {*v.attrs})
    return Geography.of(variables, list(map(str, field.dims)), str(next(mappings, "")))


def field_on_sites(field: xr.DataArray, ours: Geography, sizes: Mapping[str, int]) -> xr.Variable:
    """The field's value at each site, and NaN at those beyond it."""
    theirs = field_geography(field)
    lookup = _horizontal_lookup(field, ours, theirs)
    for dim in (str(dim) for dim in field.dims if dim not in lookup):
        lookup[dim] = _along(field, dim, ours, theirs, sizes)
    values = field.variable.to_base_variable().astype(np.float32)
    values = values.isel({dim: at.clip(0) for dim, at in lookup.items()})
    for at in lookup.values():
        values = values.where(at >= 0)
    return values


def _horizontal_lookup(field: xr.DataArray, ours: Geography, theirs: Geography) -> Lookup:
    """Match the places. It is empty if the two have no kind of coordinate in common."""
    are_grids, are_located = ours.is_grid and theirs.is_grid, ours.is_located and theirs.is_located
    if ours.has_degree_axes and theirs.has_degree_axes:
        lookup = _by_axes(ours.degrees, theirs.degrees, is_degrees=True)
    elif are_grids and ours.axes and theirs.axes:
        lookup = _by_axes(*_in_same_units(ours, theirs), is_degrees=False)
        if are_located and not (lookup and _same_places(lookup, ours, theirs)):
            lookup = _by_points(ours, theirs)
    elif not ours.is_grid and not theirs.is_grid and (by_ids := _by_ids(ours, theirs)):
        lookup = by_ids
    elif are_located and ours.horizontal_dims and theirs.horizontal_dims:
        lookup = _by_points(ours, theirs)
    else:
        return {}
    if lookup is None:
        raise _another_grid(field, ours)
    return lookup


def _another_grid(field: xr.DataArray, ours: Geography) -> InputError:
    return InputError(
        f"The mask {field.name} is not on the source's {'grid' if ours.is_grid else 'sites'}: "
        "their coordinates differ. Put it on the same coordinates, or give `--mask` GeoJSON "
        "polygons."
    )


def _in_same_units(ours: Geography, theirs: Geography) -> list[tuple[xr.Variable, ...]]:
    pairs = [[g.variables[n].to_base_variable() for n in g.axes or ()] for g in (ours, theirs)]
    own, other = (metres_in(pair[1], {}) for pair in pairs)
    scale = other / own if own and other else 1
    return [tuple(pairs[0]), tuple(axis * scale for axis in pairs[1])]


def _by_axes(
    ours: tuple[xr.Variable, ...], theirs: tuple[xr.Variable, ...], *, is_degrees: bool
) -> Lookup | None:
    lookup = {}
    for own, other, wraps in zip(ours, theirs, (False, is_degrees), strict=True):
        found = _on_axis(np.asarray(own.values, float), np.asarray(other.values, float), wraps)
        if found is None:
            return None
        lookup[str(other.dims[0])] = xr.Variable(own.dims, found)
    return lookup


def _on_axis(own: Floats, other: Floats, wraps: bool) -> Integers | None:
    """Where each centre is in the other axis, or None unless they are parts of one axis."""
    steps = [float(np.nanmedian(np.abs(np.diff(axis)))) for axis in (own, other) if len(axis) > 1]
    reach = max(_SHARE_OF_A_CELL * min(steps, default=0), 2e-7 * np.nanmax(np.abs(own)))
    reach = max(reach, ROUNDING if wraps else 0)
    found, gaps = _nearest(own, other, wraps)
    # Where the two overlap, each centre of either is one of the other's.
    cell = 0.9 * max(steps, default=0)
    for distances in (gaps, _nearest(other, own, wraps)[1]):
        if ((distances > reach) & (distances < cell)).any():
            return None
    return np.where(gaps <= reach, found, -1)


def _nearest(sought: Floats, among: Floats, wraps: bool) -> tuple[Integers, Floats]:
    if wraps:
        sought, among = sought % 360, among % 360
    order = np.argsort(among)
    after = np.searchsorted(among[order], sought)
    sides = order[np.array([after - 1, after]) % len(among)]
    gaps = np.nan_to_num(np.abs(among[sides] - sought), nan=np.inf)
    gaps = np.minimum(gaps, np.abs(360 - gaps)) if wraps else gaps
    return np.where(gaps[0] <= gaps[1], sides[0], sides[1]), gaps.min(0)


def _points(geography: Geography) -> xr.Variable:
    """The sites on the unit sphere, with the three coordinates last."""
    lat, lon = spread(*geography.degrees)
    axes = unit_axes(lat.values.astype(float), lon.values.astype(float))
    return xr.Variable((*lat.dims, "_xyz"), np.stack(axes, -1))


def _cell_size(points: Floats) -> float:
    steps = [np.linalg.norm(np.diff(points, axis=axis), axis=-1) for axis in range(points.ndim - 1)]
    return min((float(np.nanmedian(s)) for s in steps if np.isfinite(s).any()), default=0)


def _same_places(lookup: Lookup, ours: Geography, theirs: Geography) -> bool:
    """Whether equal x and y are the same places. Two datums may differ by a part of a cell."""
    own, other = _points(ours), _points(theirs).isel({d: at.clip(0) for d, at in lookup.items()})
    gaps = ((own - other) ** 2).sum("_xyz", skipna=False) ** 0.5
    for at in lookup.values():
        gaps = gaps.where(at >= 0)
    return bool(gaps.notnull().any() and gaps.max() <= max(_cell_size(own.values) / 2, 1e-6))


def _by_points(ours: Geography, theirs: Geography) -> Lookup | None:
    """Match centres one by one. Either must hold all of the other's."""
    from scipy.spatial import KDTree

    own, other = _points(ours), _points(theirs)
    sought, among = own.values.reshape(-1, 3), other.values.reshape(-1, 3)
    placed, known = (np.flatnonzero(np.isfinite(points).all(1)) for points in (sought, among))
    found = np.full(len(sought), -1)
    if np.array_equal(sought, among, equal_nan=True):
        # Two sites may share a place, so the order counts where it is the same.
        found = np.arange(len(sought))
    elif len(known):
        cell = _cell_size(own.values) if ours.is_grid else 0
        reach = max(_SHARE_OF_A_CELL * cell, np.radians(2 * ROUNDING))
        gaps, nearest = KDTree(among[known]).query(sought[placed], distance_upper_bound=reach)
        found[placed[np.isfinite(gaps)]] = known[nearest[np.isfinite(gaps)]]
        if np.count_nonzero(found >= 0) < min(len(placed), len(known)):
            return None
        if ours.is_grid and theirs.is_grid and not 0.67 <= _cell_size(other.values) / cell <= 1.5:
            return None
    found = found.reshape(own.shape[:-1])
    positions = np.unravel_index(found.clip(0), other.shape[:-1])
    return {
        str(dim): xr.Variable(own.dims[:-1], np.where(found < 0, -1, at))
        for dim, at in zip(other.dims, positions, strict=False)
    }


def _by_ids(ours: Geography, theirs: Geography) -> Lookup:
    """Match stations by a coordinate that both have, and that tells the mask's apart."""
    shared = [
        (name, own, theirs.variables[name])
        for name, own in ours.variables.items()
        if own.ndim == 1 and own.dims == ours.horizontal_dims and name in theirs.variables
    ]
    # Bare counts from 0 say least about which station is which.
    shared.sort(key=lambda trio: ("cf_role" not in trio[1].attrs, trio[1].dtype.kind in "iu"))
    for _, own, other in shared:
        is_count = own.dtype.kind in "iu" and np.array_equal(own - own[0], range(own.size))
        if own.dtype.kind == "f" or (is_count and ours.is_located and theirs.is_located):
            continue
        if other.ndim == 1 and (found := _by_labels(own.values, other.values)) is not None:
            return {str(other.dims[0]): xr.Variable(own.dims, found)}
    return {}


def _by_labels(own: Array, other: Array) -> Integers | None:
    if (
        own.dtype.kind in "iuf"
        and other.dtype.kind in "iuf"
        and "f" in own.dtype.kind + other.dtype.kind
    ):
        return _on_axis(own.astype(float), other.astype(float), wraps=False)
    keys, sought = label_texts(other), label_texts(own)
    if (own.dtype.kind in "iu") != (other.dtype.kind in "iu"):
        # The station 00044 is then 44.
        keys, sought = np.char.lstrip(keys, "0"), np.char.lstrip(sought, "0")
    index = pd.Index(keys)
    return np.asarray(index.get_indexer(pd.Index(sought)), np.int64) if index.is_unique else None


def _along(
    field: xr.DataArray, dim: str, ours: Geography, theirs: Geography, sizes: Mapping[str, int]
) -> xr.Variable:
    """Match one dimension by its own labels or, where one side has none, by position."""
    if dim not in sizes:
        raise InputError(
            f"The mask {field.name} lies on {dim}, and the source's sites on "
            f"{', '.join(sizes) or 'no dimension'}. Give the mask the source's coordinates."
        )
    if dim in ours.variables and dim in theirs.variables:
        found = _by_labels(ours.variables[dim].values, theirs.variables[dim].values)
        if found is None:
            raise _another_grid(field, ours)
        return xr.Variable(dim, found)
    if field.sizes[dim] != sizes[dim]:
        raise InputError(
            f"The mask {field.name} has {field.sizes[dim]:,} entries along {dim}, and the source "
            f"has {sizes[dim]:,}. Give both coordinates, or give them the same size."
        )
    is_labelled = any(dim in v.dims for g in (ours, theirs) for v in g.variables.values())
    if is_labelled and dim == next(d for d in reversed(field.dims) if d in sizes):
        warn(
            f"The mask {field.name} and the source have no coordinate in common, so they are "
            "matched by position. Give the mask coordinates if its order may differ."
        )
    return xr.Variable(dim, np.arange(sizes[dim]))
