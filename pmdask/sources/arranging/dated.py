"""Read variables of dates that have any number of dimensions, and write ticks as a variable."""

import numpy as np
import xarray as xr

from pmdask.common.arrays import Integers
from pmdask.extremes.timeline import YEAR_NUMBERS
from pmdask.sources.cf.calendars import TICK_UNITS
from pmdask.sources.cf.sizes import check_coordinate
from pmdask.sources.cf.stamps import holds_dates, read_stamps


def is_dated(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O" and variable.ndim != 1 and variable.size:
        variable = variable[(0,) * variable.ndim].set_dims("stamp")
    return holds_dates(variable)


def flattened(name: str, variable: xr.Variable) -> xr.Variable:
    check_coordinate(name, variable)
    return xr.Variable("stamp", variable.values.reshape(-1), variable.attrs, variable.encoding)


def ticks_of(name: str, variable: xr.Variable) -> tuple[xr.Variable, str]:
    """The ticks on the variable's own dimensions, and their calendar."""
    stamps = read_stamps(name, flattened(name, variable))
    return xr.Variable(variable.dims, stamps.ticks.reshape(variable.shape)), stamps.calendar


def bounds_of(dataset: xr.Dataset, name: str) -> xr.Variable | None:
    """The variable's bounds, in its units unless they have their own."""
    variable = dataset.variables[name]
    described = {**variable.encoding, **variable.attrs}
    bounds = dataset.variables.get(str(described.get("bounds")))
    if bounds is None or bounds.dims[:-1] != variable.dims or bounds.shape[-1:] != (2,):
        return None
    inherited = {key: described[key] for key in ("units", "calendar") if key in described}
    attrs = inherited | bounds.attrs if bounds.dtype.kind in "iuf" else {}
    return xr.Variable((*variable.dims, "edge"), bounds.values, attrs)


def time_variables(
    dim: str, ticks: Integers, calendar: str, bounds: Integers | None = None
) -> dict[str, xr.Variable]:
    """A time coordinate that is named for its dimension, with any bounds."""
    attrs = {"units": "year" if calendar == YEAR_NUMBERS else TICK_UNITS, "calendar": calendar}
    if bounds is None:
        return {dim: xr.Variable(dim, ticks, attrs)}
    name = f"{dim}_bounds"
    edges = xr.Variable((dim, f"{dim}_edge"), np.reshape(bounds, (-1, 2)))
    return {dim: xr.Variable(dim, ticks, attrs | {"bounds": name}), name: edges}
