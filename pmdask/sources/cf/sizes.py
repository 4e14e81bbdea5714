"""Refuse absurd sizes by what a source declares, before anything of that size is made."""

import math

import xarray as xr

from pmdask.common import limits

_CHECK = "Check the source's metadata, or give a part of it."


def check_series(name: str, variable: xr.Variable, time_dim: str) -> None:
    opening = f"{name}, of shape {' × '.join(f'{size:,}' for size in variable.shape)}, has"
    sites = math.prod(size for dim, size in variable.sizes.items() if dim != time_dim)
    limits.STEPS.check(variable.sizes[time_dim], opening, _CHECK)
    limits.SITES.check(sites, opening, _CHECK)
    limits.VALUES.check(math.prod(variable.shape), opening, _CHECK)
    _check_chunks(name, variable)


def check_coordinate(name: str, variable: xr.Variable) -> None:
    size = math.prod(variable.shape) * _item_bytes(variable)
    limits.COORDINATE_BYTES.check(size, f"{name} has", _CHECK)
    _check_chunks(name, variable)


def _check_chunks(name: str, variable: xr.Variable) -> None:
    if variable.chunks is None:
        chunk = variable.encoding.get("chunks") or variable.encoding.get("chunksizes") or ()
    else:
        chunk = tuple(map(max, variable.chunks))
    # xarray keeps an encoding that no longer fits, as after a dimension is selected.
    if len(chunk) == variable.ndim and all(isinstance(side, int) and side for side in chunk):
        opening, remedy = f"{name}, in chunks of {tuple(chunk)}, has", "Give it other chunks."
        limits.CHUNK_BYTES.check(math.prod(chunk) * _item_bytes(variable), opening, remedy)
        count = math.prod(-(-n // side) for n, side in zip(variable.shape, chunk, strict=True))
        limits.CHUNKS.check(count, opening, remedy)


def _item_bytes(variable: xr.Variable) -> int:
    # Some of pandas' types do not say.
    return int(getattr(variable.dtype, "itemsize", 8))
