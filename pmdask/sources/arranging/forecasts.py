"""Lay forecasts end to end along their valid times, unless they overlap."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from pmdask.common import limits
from pmdask.common.arrays import Array, Integers
from pmdask.errors import InputError
from pmdask.options import DAY, Options, spell
from pmdask.sources.arranging.dated import bounds_of, ticks_of, time_variables
from pmdask.sources.arranging.forecast_parts import VALID_TIME, ForecastParts, lead_seconds
from pmdask.sources.arranging.scalars import chosen_positions
from pmdask.sources.arranging.series import ArrangedSeries
from pmdask.sources.cf.calendars import spell_tick
from pmdask.sources.cf.sizes import check_series

#: Leads this far apart are different months, which `--combine` may take as further years.
_MONTH = 28 * DAY


@dataclass(frozen=True)
class _ForecastTimes:
    """Ticks and seconds on the forecast's dimensions."""

    valid: xr.Variable
    leads: xr.Variable
    bounds: xr.Variable | None
    calendar: str

    @classmethod
    def read(cls, dataset: xr.Dataset, parts: ForecastParts) -> Self:
        variables, bounds = dataset.variables, None
        if parts.start:
            start, calendar = ticks_of(parts.start, variables[parts.start])
        if parts.valid:
            valid, calendar = ticks_of(parts.valid, variables[parts.valid])
            if len(parts.dims) == 2 and (edges := bounds_of(dataset, parts.valid)) is not None:
                bounds = ticks_of(parts.valid, edges)[0]
        if parts.start and parts.valid:
            leads = valid - start
        else:
            leads = _whole(str(parts.lead), lead_seconds(variables[parts.lead]))
        if not parts.valid:
            valid = start + leads
        if bounds is None and parts.lead and (edges := bounds_of(dataset, parts.lead)) is not None:
            bounds = valid - leads + _whole(parts.lead, lead_seconds(edges))
        sizes = {dim: dataset.sizes[dim] for dim in parts.dims}
        bounds = None if bounds is None else bounds.set_dims(sizes | {"edge": 2})
        return cls(valid.set_dims(sizes), leads.set_dims(sizes), bounds, calendar)

    def at(self, chosen: dict[str, Integers]) -> Self:
        valid, leads = self.valid.isel(chosen), self.leads.isel(chosen)
        bounds = None if self.bounds is None else self.bounds.isel(chosen)
        return replace(self, valid=valid, leads=leads, bounds=bounds)

    def first_overlap(self) -> int | None:
        """The first tick of a forecast that begins before another has ended."""
        if self.valid.ndim < 2:
            return None
        valid, leads = self.valid.values, self.leads.values
        order = np.argsort(valid.min(axis=1), kind="stable")
        valid, leads = valid[order], leads[order]
        end = valid[:-1].max(axis=1, keepdims=True)
        # A step 0 may repeat the end of the forecast before it.
        overlaps = (valid[1:] < end) | ((valid[1:] == end) & (leads[1:] != 0))
        return int(valid[1:][overlaps].min()) if overlaps.any() else None


def along_valid_times(series: ArrangedSeries, options: Options) -> ArrangedSeries:
    parts = ForecastParts.find(series.dataset, series.name, options.time)
    if parts is None or not series.variable.size:
        return series
    if _is_asked_otherwise(parts, options):
        if options.time == parts.start and not series.dataset.variables[parts.start].ndim:
            _check_starts_as_time(series, parts, options)
        return series
    if parts.dims:
        check_series(series.name, series.variable, parts.dims[0])
        steps = math.prod(series.variable.sizes[dim] for dim in parts.dims)
        limits.STEPS.check(steps, f"{series.name} has", "Give a part of it.")
    try:
        times = _ForecastTimes.read(series.dataset, parts)
    except InputError:
        # A damaged start or lead does not matter where the valid times are an axis already.
        if parts.valid and len(parts.dims) < 2:
            return series
        raise
    chosen, selections = _chosen_steps(series.dataset, parts, options)
    times = times.at(chosen)
    if (overlap := times.first_overlap()) is not None:
        _check_overlapping(series, parts, times, overlap, options)
        return series
    if _are_combined_months(parts, times, options):
        return series
    leads = times.leads.values.reshape(-1)
    of_starts = series.dataset.variables[parts.start].dims if parts.start else parts.dims[:1]
    of_leads = (dim for dim in parts.dims if dim not in of_starts or dim == parts.lead)
    series = replace(series, leads=leads, absorbed=(*series.absorbed, *of_leads))
    if len(parts.dims) == 2 or chosen:
        return _folded(series, parts, times, chosen).consuming(*selections)
    return _on_own_dimension(series, parts, times, options)


def _whole(name: str, seconds: xr.Variable) -> xr.Variable:
    if not (np.abs(seconds.values) < 1e13).all():
        raise InputError(f"A value of {name} is missing or impossible. Correct it or drop it.")
    return seconds.astype(np.int64)


def _is_asked_otherwise(parts: ForecastParts, options: Options) -> bool:
    """Whether the leads are named as durations, or some other axis as the time."""
    if options.duration_dim and options.duration_dim.partition(":")[0] in (parts.lead, *parts.dims):
        return True
    known = (None, VALID_TIME, parts.valid, *([parts.start] if len(parts.dims) != 1 else []))
    return options.time not in (*known, *(parts.dims[:1] if len(parts.dims) == 2 else ()))


def _chosen_steps(
    dataset: xr.Dataset, parts: ForecastParts, options: Options
) -> tuple[dict[str, Integers], list[str]]:
    """The positions that `--select` keeps along the leads, and the names by which it does."""
    named = (name for name in options.select if name in (parts.lead, *parts.dims[1:]))
    labels = {name: dataset[name].variable for name in named if dataset[name].ndim == 1}
    chosen: dict[str, Integers] = {}
    for name, variable in labels.items():
        dim, kept = str(variable.dims[0]), chosen_positions(variable, name, options)
        chosen[dim] = np.intersect1d(kept, chosen.get(dim, kept))
    return chosen, list(labels)


def _check_overlapping(
    series: ArrangedSeries, parts: ForecastParts, times: _ForecastTimes, tick: int, options: Options
) -> None:
    """Each lead may have a map of its own, but the forecasts' starts are not a series."""
    valid = parts.valid or VALID_TIME
    if options.time == valid:
        harm = "cannot be one time axis"
    elif options.durations and not options.duration_dim:
        harm = "is no series to take `--durations` from"
    elif options.deaccumulate:
        harm = "is no series to take differences from"
    else:
        return
    leads = np.unique(times.leads.values[0])
    example = ",".join(map(spell, leads[leads > 0][:1].tolist())) or "0"
    raise InputError(
        f"The forecasts in {series.label} overlap, first at {spell_tick(tick, times.calendar)}, so "
        f"{valid} {harm}. Keep steps that do not overlap, as with "
        f"`--select {parts.lead or parts.dims[1]}={example}`."
    )


def _check_starts_as_time(series: ArrangedSeries, parts: ForecastParts, options: Options) -> None:
    """The starts of files that each hold one forecast are not a series either."""
    if options.deaccumulate or (options.durations and not options.duration_dim):
        raise InputError(
            f"{parts.start} in {series.label} is the start of a forecast, so durations and "
            f"differences must follow {parts.valid or VALID_TIME}. Leave out `--time`, and keep "
            f"steps that do not overlap with `--select {parts.lead or parts.dims[0]}=…`."
        )


def _are_combined_months(parts: ForecastParts, times: _ForecastTimes, options: Options) -> bool:
    """Whether a seasonal hindcast's months are wanted as further draws, and not as a series."""
    combined = set((options.combine or "").split(","))
    if len(parts.dims) < 2 or parts.dims[1] not in combined or options.durations:
        return False
    gaps: Array = np.diff(np.sort(times.valid.values[0]))
    return bool(len(gaps) and gaps.min() >= _MONTH) and options.time in (None, parts.start)


def _folded(
    series: ArrangedSeries, parts: ForecastParts, times: _ForecastTimes, chosen: dict[str, Integers]
) -> ArrangedSeries:
    valid, bounds = parts.valid or VALID_TIME, None if times.bounds is None else times.bounds.values
    coords = time_variables(valid, times.valid.values.reshape(-1), times.calendar, bounds)
    series = replace(series.folded(parts.dims, valid, chosen).with_coords(coords), time=valid)
    if len(parts.dims) < 2:
        return replace(series, folded_from=(None, 1))
    return replace(series, folded_from=(parts.dims[0], times.valid.shape[1])).saying(
        f"{series.name} holds forecasts along {' and '.join(parts.dims)}. They do not overlap, so "
        f"they are read as one series along {valid}."
    )


def _on_own_dimension(
    series: ArrangedSeries, parts: ForecastParts, times: _ForecastTimes, options: Options
) -> ArrangedSeries:
    """Make the valid times the time, where there is only one start or only one lead."""
    variables, valid = series.dataset.variables, parts.valid or VALID_TIME
    has_starts = parts.start is not None and variables[parts.start].dims == (parts.start,)
    if has_starts and not times.leads.values.any() and not options.time:
        return series
    if not parts.valid:
        attrs = time_variables(valid, times.valid.values.reshape(-1), times.calendar)[valid].attrs
        series = series.with_coords({valid: xr.Variable(parts.dims, times.valid.values, attrs)})
    if has_starts and not options.time:
        series = series.saying(
            f"{series.name} holds forecasts, so each value is dated by its {valid}, and not by "
            f"its start in {parts.start}."
        )
    return replace(series, time=valid)
