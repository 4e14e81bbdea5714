"""CF's ragged arrays of stations: contiguous, indexed, and incomplete multidimensional."""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pmdask.common import limits
from pmdask.common.arrays import Integers
from pmdask.errors import InputError
from pmdask.sources.arranging.axes import axis_at
from pmdask.sources.arranging.dated import bounds_of, flattened, is_dated, time_variables
from pmdask.sources.arranging.forecast_parts import ForecastParts
from pmdask.sources.arranging.recoding import Recoded, common_coding, gap_value, recode
from pmdask.sources.arranging.scattering import Placement, Scattered, scattered_lazily
from pmdask.sources.arranging.series import ArrangedSeries, as_dask_array
from pmdask.sources.arranging.single_steps import scalar_time_name
from pmdask.sources.arranging.station_steps import shared_steps
from pmdask.sources.cf.record import plain_coordinate
from pmdask.sources.cf.stamps import unpacked_numbers
from pmdask.sources.cf.time_axis import TimeAxis, read_time_axis, time_names
from pmdask.sources.choosing.labels import label_texts

#: The attributes of the variables that say which readings are whose.
COUNTS, INDEX = "sample_dimension", "instance_dimension"
_READING = "reading"
_TOO_LARGE = "Split the stations among several runs, or write them as a (time, station) array."


@dataclass(frozen=True)
class _RaggedParts:
    time: str
    station_dim: str
    #: The dimensions along which the readings lie.
    dims: tuple[str, ...]
    #: The variable of counts or of station numbers. None if the station is a dimension.
    key: str | None

    @classmethod
    def find(cls, series: ArrangedSeries) -> Self | None:
        dataset = series.dataset
        for name, variable in dataset.variables.items():
            if variable.ndim != 1 or not {COUNTS, INDEX} & variable.attrs.keys():
                continue
            own = str(variable.dims[0])
            obs, station = str(variable.attrs.get(COUNTS, own)), str(variable.attrs.get(INDEX, own))
            if obs in series.dims and station not in series.dims:
                times = [series.time] if series.time else time_names(dataset, (obs,))
                if len(times) == 1 and times[0] in dataset.variables:
                    is_along = dataset.variables[times[0]].dims == (obs,)
                    return cls(times[0], station, (obs,), str(name)) if is_along else None
        time = times_by_station(dataset, series.time)
        if time is None or not set(dims := dataset.variables[time].dims) <= set(series.dims):
            return None
        # A field may give the time at which each cell was seen, beside its real time axis.
        has_time = time_names(dataset, tuple(set(series.dims) - set(dims)))
        is_field = has_time or ("featureType" not in dataset.attrs and scalar_time_name(dataset))
        if is_field and not series.time:
            return None
        # CF puts the station first, unless the readings' dimension is the unlimited one.
        described = {v.dims[0] for v in dataset.variables.values() if _describes_stations(v)}
        station, obs = map(str, dims[::-1] if described & {*dims} == {dims[1]} else dims)
        return cls(time, station, (station, obs), None)


def times_by_station(dataset: xr.Dataset, time: str | None) -> str | None:
    """The name of a time(station, obs), if the dataset has that for its only time."""
    variables = dataset.variables
    found = [
        str(name)
        for name, v in variables.items()
        if v.ndim == 2
        and (name == time if time else name == "time" or v.attrs.get("standard_name") == "time")
        and is_dated(v)
    ]
    if len(found) != 1:
        return None
    dims = variables[found[0]].dims
    return None if any(d in variables and is_dated(variables[d]) for d in dims) else found[0]


def _describes_stations(variable: xr.Variable) -> bool:
    is_place = variable.attrs.get("standard_name") == "latitude" and variable.ndim == 1
    return bool(variable.ndim) and (is_place or "cf_role" in variable.attrs)


def as_station_table(series: ArrangedSeries) -> ArrangedSeries:
    parts = _RaggedParts.find(series)
    if parts is None or (not parts.key and ForecastParts.find(series.dataset, series.name, None)):
        return series
    feature = str(series.dataset.attrs.get("featureType", "timeSeries"))
    if feature.lower() != "timeseries":
        raise InputError(
            f"{series.label} is a ragged array of the featureType {feature}, and only timeSeries "
            "has a series at each fixed site. Write the values as a (time, station) array."
        )
    opening = f"The ragged array {series.name} in {series.label} has"
    count = math.prod(series.variable.sizes[dim] for dim in parts.dims)
    limits.RAGGED_READINGS.check(count, opening, _TOO_LARGE)
    station = _station_numbers(series, parts, count)
    position, axis = _dated_readings(series, parts, station >= 0)
    # Readings that the counts or the index give to a station are meant to have a time.
    if parts.key and (undated := np.count_nonzero(station >= 0) - len(position)):
        series = series.saying(f"{opening} {undated:,} readings with no time, which are left out.")
    homes = axis.ticks if axis.inside is None else axis.inside
    order = np.lexsort((axis.ticks, station[position]))
    position, stamps, homes = position[order], axis.ticks[order], homes[order]
    station = station[position]
    shared = shared_steps(
        station, stamps, homes, axis.calendar, lambda number: _named(series, parts, number)
    )
    ticks, first, step = np.unique(shared.ticks, return_index=True, return_inverse=True)
    shape = (len(ticks), series.dataset.sizes.get(parts.station_dim, int(station.max()) + 1))
    limits.CELLS.check(math.prod(shape), opening, _TOO_LARGE)
    table = _scattered(series, parts, Placement.of(shape, position, step, station))
    table = table.with_coords(time_variables(parts.time, ticks, shared.calendar))
    inside = None if axis.inside is None or shared.interval else homes[first]
    cautions = table.cautions + axis.cautions
    table = replace(table, time=parts.time, inside=inside, folded_from=(None, 1), cautions=cautions)
    if shared.interval is None:
        return table
    return table.saying(
        f"The stations of {series.name} are read at different times, and at most once in each "
        f"{shared.interval}. They share one axis with that step, and their own times are dropped."
    )


def _station_numbers(series: ArrangedSeries, parts: _RaggedParts, count: int) -> Integers:
    """The station of each stored reading, or -1 for room that is not yet used."""
    stations = series.dataset.sizes.get(parts.station_dim)
    limits.STATIONS.check(stations or 0, f"{series.label} has", _TOO_LARGE)
    if parts.key is None:
        return np.repeat(np.arange(stations or 0), series.dataset.sizes[parts.dims[1]])
    key = series.dataset.variables[parts.key]
    numbers = unpacked_numbers(key) if key.dtype.kind in "iuf" else np.full(key.size, -1)
    is_missing = np.isnan(numbers)
    numbers = np.where(is_missing, 0, numbers).astype(np.int64)
    if COUNTS in key.attrs:
        if numbers.min(initial=0) < 0 or numbers.sum() > count:
            raise InputError(
                f"The counts in {parts.key} of {series.label} do not fit its {count:,} readings: "
                "one is negative, or they add up to more. Correct them, or take no part of "
                f"{parts.dims[0]} before pmdask reads it."
            )
        station = np.repeat(np.arange(len(numbers)), numbers)
        if len(station) < count and len(_dated(series, parts)[len(station) :].nonzero()[0]):
            raise InputError(
                f"The counts in {parts.key} of {series.label} add up to {len(station):,}, but more "
                "readings have a time. Correct them, or choose stations with `--select` instead."
            )
        return np.r_[station, np.full(count - len(station), -1)]
    if numbers.min(initial=0) < 0 or numbers.max(initial=0) >= (stations or limits.STATIONS.most):
        raise InputError(
            f"{parts.key} in {series.label} points outside {parts.station_dim}. CF numbers the "
            "stations from 0. Correct it, or choose stations with `--select` instead."
        )
    return np.where(is_missing, -1, numbers)


def _stamps(series: ArrangedSeries, parts: _RaggedParts) -> xr.Variable:
    return flattened(parts.time, series.dataset.variables[parts.time].transpose(*parts.dims))


def _dated(series: ArrangedSeries, parts: _RaggedParts) -> np.ndarray:
    stamps = _stamps(series, parts)
    if stamps.dtype.kind not in "iuf":
        return np.asarray(~pd.isna(stamps.values))
    numbers = unpacked_numbers(stamps)
    # xarray writes a missing date as the lowest integer, and declares no fill value.
    return np.asarray(np.isfinite(numbers) & (numbers != np.iinfo(np.int64).min))


def _dated_readings(
    series: ArrangedSeries, parts: _RaggedParts, has_station: np.ndarray
) -> tuple[Integers, TimeAxis]:
    """The positions of the readings that have a station and a time, and those times."""
    position = np.flatnonzero(has_station & _dated(series, parts))
    if not len(position):
        raise InputError(f"{series.label} has no reading with a time. Check that it was written.")
    stamps = _stamps(series, parts)
    attrs = {key: value for key, value in stamps.attrs.items() if key != "bounds"}
    codes, distinct = pd.factorize(stamps.values[position], sort=True)
    variables = {}
    if (bounds := bounds_of(series.dataset, parts.time)) is not None:
        edges = bounds.transpose(*parts.dims, ...).values.reshape(-1, 2)
        edges = edges[position[np.unique(codes, return_index=True)[1]]]
        attrs["bounds"] = f"{parts.time}_bounds"
        variables[attrs["bounds"]] = xr.Variable((_READING, "edge"), edges, bounds.attrs)
    variables[parts.time] = xr.Variable(_READING, distinct, attrs)
    axis = read_time_axis(xr.Dataset(variables), parts.time, parts.time)
    return position, axis_at(axis, codes)


def _named(series: ArrangedSeries, parts: _RaggedParts, number: int) -> str:
    variables = series.dataset.variables
    names = [str(n) for n, v in variables.items() if "cf_role" in v.attrs] + [parts.station_dim]
    for name in names:
        if name in variables and variables[name].dims[:1] == (parts.station_dim,):
            labels = plain_coordinate(name, variables[name], is_mapping=False).values
            return f"Station {label_texts(labels[[number]])[0]} in {series.label}"
    return f"Station number {number + 1} in {series.label}"


def _scattered(series: ArrangedSeries, parts: _RaggedParts, placement: Placement) -> ArrangedSeries:
    # Folding drops all that lies along the stations, which the result needs.
    of_stations = series.dataset.drop_dims(parts.dims[-1]).drop_vars([parts.key], errors="ignore")
    if series.dims[: len(parts.dims)] != parts.dims or len(parts.dims) > 1:
        series = series.folded(parts.dims, _READING, {})
    values: Any
    readings: Any = as_dask_array(series.variable) if series.array is None else series.array
    if (gap := gap_value(readings.dtype, series.coding)) is None:
        coding, gap = series.coding, np.nan
        if series.array is None:
            readings = readings.map_blocks(recode, coding, meta=np.empty(0, coding.dtype))
        else:
            readings = Recoded(series.array, coding)
        series = replace(series, coding=common_coding([coding]), changes=(coding.spelt(),))
    if series.array is None:
        values = scattered_lazily(readings, placement, gap)
    else:
        values = Scattered(readings, placement, gap)
    digest = hashlib.sha256(b"".join(a.tobytes() for a in (placement.position, *placement.cell)))
    dims = (parts.time, parts.station_dim, *series.dims[1:])
    kept = of_stations.assign({series.name: series.variable})
    change = ("scattered", digest.hexdigest())
    return replace(series, dataset=kept).with_values(values, dims, series.dims[:1], change)
