"""A file that holds one step, whose time is a scalar."""

from dataclasses import replace

import xarray as xr

from pmdask.sources.arranging.dated import bounds_of, flattened, is_dated
from pmdask.sources.arranging.forecast_parts import VALID_TIME, is_lead
from pmdask.sources.arranging.series import ArrangedSeries
from pmdask.sources.cf.stamps import YEAR_NAMES
from pmdask.sources.cf.time_axis import time_names


def scalar_time_name(dataset: xr.Dataset) -> str | None:
    scalars = {str(name): v for name, v in dataset.variables.items() if not v.ndim}
    dated = [name for name, variable in scalars.items() if is_dated(variable)]
    tiers = (
        [name for name in dated if name == VALID_TIME],
        [name for name in dated if scalars[name].attrs.get("standard_name") == "time"],
        [name for name in dated if name.lower() == "time"],
        dated,
        [name for name in scalars if name.lower() in ("time", "date", *YEAR_NAMES)],
    )
    best = next((tier for tier in tiers if tier), [])
    return best[0] if len(best) == 1 else None


def with_time_dimension(series: ArrangedSeries) -> ArrangedSeries:
    dataset, name = series.dataset, series.time
    if name is None and (name := scalar_time_name(dataset)) and time_names(dataset, series.dims):
        return series
    if name is None or name not in dataset.variables or dataset.variables[name].ndim:
        return series
    stamp = flattened(name, dataset.variables[name])
    attrs = {key: value for key, value in stamp.attrs.items() if key != "bounds"}
    coords = {}
    if (bounds := bounds_of(dataset, name)) is not None:
        attrs["bounds"] = f"{name}_bounds"
        dims = (name, f"{name}_edge")
        coords[attrs["bounds"]] = xr.Variable(dims, bounds.values[None], bounds.attrs)
    coords[name] = xr.Variable(name, stamp.values, attrs)
    # These describe the one step, and would be false of the result.
    of_step = [
        str(other)
        for other, variable in dataset.variables.items()
        if other != series.name
        and (not variable.ndim or other == VALID_TIME)
        and (is_dated(variable) or is_lead(str(other), variable))
    ]
    return replace(series.with_axis(name).with_coords(coords, of_step), time=name)
