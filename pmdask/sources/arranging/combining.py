"""Give a series the one dimension of members that `--combine` names."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from pmdask.common import limits
from pmdask.errors import InputError, suggestion
from pmdask.options import Options
from pmdask.sources.arranging.expver import EXPVER
from pmdask.sources.arranging.forecast_parts import is_lead, lead_seconds
from pmdask.sources.arranging.scalars import chosen_positions
from pmdask.sources.arranging.series import ArrangedSeries
from pmdask.sources.cf.record import plain_coordinate
from pmdask.sources.cf.time_axis import time_names
from pmdask.sources.choosing.labels import label_texts

#: Stands in a member's label for a dimension that has become part of the series.
_WHOLE = "all"


def with_member_dimension(series: ArrangedSeries, options: Options) -> ArrangedSeries:
    combined = options.combine
    if not combined or (combined in series.dims and combined not in series.absorbed):
        return series
    names = combined.split(",")
    if combined in series.dims:
        # The dimension of a single forecast's steps is the time axis, and its name is needed.
        series = _with_time_renamed(series, combined)
    dims = []
    for name in names:
        if name in series.absorbed or (name == EXPVER and name not in series.dims):
            continue
        if name in series.scalars:
            label = series.scalars[name].set_dims(name)
            series = series.with_axis(name).with_coords({name: label})
        elif name not in (known := _combinable(series, options)):
            if len(names) == 1:
                return series
            raise InputError(
                f"{series.name} in {series.label} has no dimension {name!r} to combine. Give "
                f"`--combine` some of: {', '.join(known) or 'none'}." + suggestion(name, known)
            )
        dims.append(name)
    if not dims:
        label = xr.Variable(combined, [",".join(_WHOLE for _ in names)])
        return series.with_axis(combined).with_coords({combined: label})
    return series if dims == [combined] else _folded(series, dims, combined, options)


def _with_time_renamed(series: ArrangedSeries, dim: str) -> ArrangedSeries:
    dataset = series.dataset.drop_vars(dim, errors="ignore").rename_dims({dim: f"{dim} as time"})
    return replace(series, dataset=dataset)


def _combinable(series: ArrangedSeries, options: Options) -> list[str]:
    variables = series.dataset.variables
    times = [series.time] if series.time else time_names(series.dataset, series.dims)[:1]
    taken = {
        dim for name in times for dim in (variables[name].dims if name in variables else [name])
    }
    taken.add((options.duration_dim or "").partition(":")[0])
    return [dim for dim in series.dims if dim not in taken]


def _folded(
    series: ArrangedSeries, dims: list[str], combined: str, options: Options
) -> ArrangedSeries:
    count = math.prod(series.variable.sizes[dim] for dim in dims)
    limits.MEMBERS.check(count, f"{series.name} has", "Check `--combine`.")
    if not count:
        raise InputError(f"{series.name} has no members along {combined}. Check the source.")
    labels = {dim: series.dataset[dim].variable for dim in dims}
    selected = [dim for dim in dims if dim in options.select and dim not in series.scalars]
    chosen = {dim: chosen_positions(labels[dim], dim, options) for dim in selected}
    texts = (
        member_texts(dim, labels[dim])[chosen.get(dim, slice(None))] if dim in dims else [_WHOLE]
        for dim in combined.split(",")
    )
    members = xr.Variable(combined, np.array(list(map(",".join, product(*texts)))))
    return series.folded(dims, combined, chosen).with_coords({combined: members}).consuming(*chosen)


def member_texts(dim: str, labels: xr.Variable) -> np.ndarray:
    """One dimension's part of the members' labels, which commas join."""
    labels = plain_coordinate(dim, labels, is_mapping=False)
    if is_lead(dim, labels):
        # A file holds numbers where xarray has made lengths of time, and both must be one label.
        labels = xr.Variable(dim, lead_seconds(labels).values.astype("m8[s]"))
    return np.char.replace(label_texts(labels.values), ",", ";")
