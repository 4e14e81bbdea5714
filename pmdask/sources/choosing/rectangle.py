"""The smallest part of a grid or a list that holds the chosen sites, across a seam if need be."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from pmdask.common.arrays import Array, Floats, Integers
from pmdask.common.boxes import as_slice
from pmdask.common.earth import unit_axes
from pmdask.sources.cf.coordinates import RANGE_ATTRIBUTES
from pmdask.sources.choosing.geography import ROUNDING, Geography, spread


def enclosing(inside: xr.Variable, geography: Geography) -> dict[str, Integers]:
    """The positions to keep along each dimension of `inside`, in the order that they then have."""
    kept = {}
    for dim in map(str, inside.dims):
        wanted = np.flatnonzero(inside.any([other for other in inside.dims if other != dim]).values)
        is_axis = geography.is_grid and dim in geography.horizontal_dims
        kept[dim] = _run(wanted, inside.sizes[dim], dim, geography) if is_axis else wanted
    return kept


def cut(dataset: xr.Dataset, indices: Mapping[str, Integers], geography: Geography) -> xr.Dataset:
    """Take those positions. Longitudes that would jump at a seam are moved by a whole turn."""
    part = dataset.isel({dim: as_slice(at) for dim, at in indices.items()}, missing_dims="ignore")
    if not (geography.is_grid and geography.degree_names):
        return part
    name = geography.degree_names[1]
    lon = part.variables[name].to_base_variable()
    for dim in (str(dim) for dim in lon.dims if dim in indices):
        if geography.has_degree_axes or (np.diff(indices[dim]) < 0).any():
            turns = xr.Variable(lon.dims, _turns(lon.values, lon.get_axis_num(dim)))
            if turns.values.any():
                moved = [n for n in (name, lon.attrs.get("bounds")) if n in part.variables]
                return part.assign_coords({n: _moved(part.variables[n], turns) for n in moved})
    return part


def _run(wanted: Integers, size: int, dim: str, geography: Geography) -> Integers:
    stored = np.arange(wanted[0], wanted[-1] + 1)
    if len(wanted) in (size, len(stored)) or not geography.degree_names:
        return stored
    lon = geography.degrees[1]
    if geography.has_degree_axes:
        around = _along_parallel(wanted, lon.values.astype(float)) if lon.dims == (dim,) else None
    else:
        around = _around(wanted, size) if _closes(dim, geography) else None
    return around if around is not None and len(around) < len(stored) else stored


def _around(wanted: Integers, size: int) -> Integers:
    """The shortest run that holds the ascending positions, where the last is beside the first."""
    gaps = np.diff(wanted, prepend=wanted[-1] - size)
    return (wanted[gaps.argmax()] + np.arange(size - gaps.max() + 1)) % size


def _along_parallel(wanted: Integers, lon: Floats) -> Integers | None:
    """The shortest run of neighbouring meridians, unless the grid has a gap within it."""
    if np.isnan(lon).any():
        return None
    steps = (np.diff(lon) + 180) % 360 - 180
    # The turn starts just before the first column, in the direction in which the columns run.
    angles = ((lon - lon[0]) * np.sign(np.median(steps)) + 2 * ROUNDING) % 360
    order = np.argsort(angles, kind="stable")
    # Some global grids repeat their first meridian at the end.
    is_new = np.diff(angles[order], prepend=-1) > 2 * ROUNDING
    ranks = np.empty(len(lon), np.int64)
    ranks[order] = np.cumsum(is_new) - 1
    meridians = np.minimum.reduceat(order, np.flatnonzero(is_new))
    run = meridians[_around(np.unique(ranks[wanted]), len(meridians))]
    strides = np.diff(angles[run]) % 360
    usual = np.sort(np.abs(steps))[-2:][0]
    return run if (strides <= 1.5 * usual).all() else None


def _closes(dim: str, geography: Geography) -> bool:
    """Whether a curvilinear grid goes right round the globe along that dimension."""
    lat, lon = spread(*geography.degrees)
    own = (v for v in geography.variables.values() if v.dims == (dim,))
    # An axis of distances or of rotated degrees must stay in order.
    if dim not in lat.dims or lat.sizes[dim] < 8 or any(v.dtype.kind == "f" for v in own):
        return False

    def distance(first: int, second: int) -> float:
        ends = [
            np.array(unit_axes(lat[{dim: i}].data, lon[{dim: i}].data)) for i in (first, second)
        ]
        return float(np.median(np.nan_to_num(np.linalg.norm(ends[0] - ends[1], axis=0), nan=2)))

    return distance(0, -1) <= 1.5 * distance(0, 1) < 2


def _turns(lon: Array, axis: int) -> Array:
    """The whole turns that make longitudes continuous along an axis."""
    lon = np.asarray(lon, np.float64)
    jumps = np.diff(lon, axis=axis, prepend=lon.take([0], axis))
    turns = -np.cumsum(np.nan_to_num(np.round(jumps / 360)), axis)
    if turns.any():
        moved = lon + 360 * turns
        if np.nanmax(moved) > 360:
            return np.asarray(turns - 1)
        if np.nanmin(moved) < -180 and np.nanmax(moved) <= 0:
            return np.asarray(turns + 1)
    return np.asarray(turns)


def _moved(variable: xr.Variable, turns: xr.Variable) -> xr.Variable:
    dtype = np.result_type(variable.dtype, np.int16)
    moved = (variable.to_base_variable() + 360 * turns).astype(dtype)
    attrs = {key: value for key, value in variable.attrs.items() if key not in RANGE_ATTRIBUTES}
    return xr.Variable(moved.dims, moved.values, attrs)
