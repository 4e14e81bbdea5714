"""Put arrays and colour classes in the forms that the report's script reads."""

import base64
import math
from typing import Any

import numpy as np
import xarray as xr

from pmdask.common.arrays import Array
from pmdask.present.colours import Classes
from pmdask.present.view import View


def flat(view: View, variable: xr.Variable) -> Array:
    """Give the values as (row, duration, site). A row is one entry of all other dimensions."""
    places, durations = view.places, view.dataset.sizes.get("duration", 1)
    rows = [dim for dim in variable.dims if dim not in ("duration", *places.dims)]
    # A row at a time, so that no more than one map is ever read whole.
    indices = np.ndindex(*(variable.sizes[dim] for dim in rows))
    parts = (variable.isel(dict(zip(rows, index, strict=True))) for index in indices)
    values = [part.compute().transpose(..., *places.dims).values for part in parts]
    return np.reshape(values, (len(values), durations, math.prod(places.shape)))


def packed(values: Array, dtype: str) -> dict[str, str]:
    with np.errstate(over="ignore"):
        content = np.asarray(values).astype(f"<{dtype}").tobytes()
    return {"type": dtype, "base64": base64.b64encode(content).decode()}


def described(classes: list[list[Classes]]) -> list[list[dict[str, Any]]]:
    return [[{**vars(one), "labels": one.labels} for one in row] for row in classes]
