"""Join a covariate's parts along time, and average them by calendar year, a slab at a time."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from pmdask.common import limits
from pmdask.common.arrays import Array, Integers
from pmdask.common.boxes import Box, cells, whole_box
from pmdask.errors import InputError
from pmdask.sources.arranging.forecast_parts import is_lead
from pmdask.sources.cf.calendars import can_join, spell_tick
from pmdask.sources.cf.record import check_same_sites
from pmdask.sources.covariates.codes import MissingCodes, are_among
from pmdask.sources.covariates.series import KEPT_ATTRIBUTES
from pmdask.sources.covariates.steps import YearlySteps
from pmdask.sources.covariates.variable import CovariatePart, Holder, name_of, opened

#: About this many values are read at once, or up to `_MOST_SLABS` times as many for one chunk.
SLAB_VALUES, _MOST_SLABS = 2**22, 8


def yearly_array(
    holders: Sequence[Holder], name: str | None, time: str | None, what: str
) -> xr.DataArray:
    """The variable's yearly means. `what` opens a sentence about the covariate."""
    first = CovariatePart.of(holders[0], name, time, what)
    record = first.record
    parts = [first, *(CovariatePart.of(holder, record.name, time, what) for holder in holders[1:])]
    for part in parts[1:]:
        _check_joinable(first, part)
    parts.sort(key=lambda part: part.axis.ticks.min(initial=np.iinfo(np.int64).max))
    ticks = np.concatenate([np.sort(part.axis.ticks) for part in parts])
    _check_apart(parts, what)
    steps = YearlySteps.of(ticks, first.axis.calendar, what)
    size = len(steps.years) * math.prod(record.sites.values())
    limits.COVARIATE_VALUES.check(size, f"{what} has", "Give fewer years, members or sites.")

    codes = MissingCodes()
    means = _means(parts, steps, codes, np.empty(0, np.float32), what)
    if len(missing := codes.settle(what)):
        means = _means(parts, steps, MissingCodes(), missing, what)
    held = np.flatnonzero(~np.isnan(means).reshape(len(means), -1).all(axis=1))
    if not len(held):
        raise _no_year(steps, what)
    kept = slice(held[0], held[-1] + 1)
    labels = {
        str(label): xr.Variable(variable.dims, variable.values, _lead_units(str(label), variable))
        for label, variable in record.coords.variables.items()
        if variable.dims and set(variable.dims) <= set(record.sites) and label != "year"
    }
    attrs = {key: record.attrs[key] for key in KEPT_ATTRIBUTES if record.attrs.get(key)}
    coords = {"year": steps.years[kept], **labels}
    return xr.DataArray(means[kept], coords, ("year", *record.sites), record.name, attrs)


def _lead_units(name: str, labels: xr.Variable) -> dict[str, str]:
    """A lead is matched to the source's as a length of time, so it keeps its units."""
    is_number = labels.dtype.kind in "iuf"
    return {"units": labels.attrs["units"]} if is_number and is_lead(name, labels) else {}


def _check_apart(parts: list[CovariatePart], what: str) -> None:
    """Refuse files that share a stamp. They are in order of their first stamps."""
    for old, new in pairwise(parts):
        if len(shared := np.intersect1d(old.axis.ticks, new.axis.ticks)):
            when = spell_tick(shared[0], old.axis.calendar)
            raise InputError(
                f"{what} has more than one value for {when}, in {name_of(old.holder)} and "
                f"{name_of(new.holder)}. Remove the files that overlap. If each is a member, give "
                "`--covariate` one file with a dimension of members."
            )


def _check_joinable(first: CovariatePart, part: CovariatePart) -> None:
    names, remedy = (name_of(first.holder), name_of(part.holder)), "Give files of one covariate."
    check_same_sites(first.record, part.record, names, remedy, None)
    if not can_join(first.axis.calendar, part.axis.calendar):
        raise InputError(f"{names[1]} has another calendar than {names[0]}. {remedy}")


def _means(
    parts: list[CovariatePart], steps: YearlySteps, codes: MissingCodes, missing: Array, what: str
) -> Array:
    shape = (len(steps.years), *parts[0].record.sites.values())
    is_yearly = steps.is_yearly
    totals, counts = np.zeros(shape), np.zeros(shape, np.uint8 if is_yearly else np.int32)
    start = 0
    for part in parts:
        places = steps.place[start : start + len(part.axis.ticks)]
        start += len(places)
        for (rows, *sites), values in _slabs(part, codes, what):
            codes.watch(values)
            is_held = ~(np.isnan(values) | are_among(values, missing))
            values = np.where(is_held, values, 0).astype(np.float64, copy=False)
            if is_yearly:
                totals[:, *sites][places[rows]] = values
                counts[:, *sites][places[rows]] = is_held
            else:
                _add(totals[:, *sites], counts[:, *sites], places[rows], values, is_held)
    is_complete = counts >= steps.needed.reshape(-1, *[1] * (len(shape) - 1))
    np.divide(totals, counts, out=totals, where=is_complete)
    totals[~is_complete] = np.nan
    return totals


def _add(totals: Array, counts: Array, places: Integers, values: Array, is_held: Array) -> None:
    years, starts = np.unique(places, return_index=True)
    for year, start, stop in zip(years, starts, [*starts[1:], len(places)], strict=True):
        # A running sum, step by step, is the same to the bit however the steps were stored.
        values[start] += totals[year]
        totals[year] = np.add.accumulate(values[start:stop])[-1]
        counts[year] += is_held[start:stop].sum(axis=0)


def _slabs(part: CovariatePart, codes: MissingCodes, what: str) -> Iterator[tuple[Box, Array]]:
    """Decoded values with time first and ascending, each with its place in the sorted part."""
    dims, order = (part.axis.dim, *part.record.sites), np.argsort(part.axis.ticks, kind="stable")
    is_sorted = bool((np.diff(order) == 1).all())
    with opened(part.holder) as (dataset, _):
        variable = dataset.variables[part.record.name].to_base_variable()
        shape = tuple(variable.sizes[dim] for dim in dims)
        for _, box in cells(whole_box(shape), _slab_shape(variable, dims)):
            rows = box[0] if is_sorted else order[box[0]]
            slab = _loaded(variable.isel(dict(zip(dims, (rows, *box[1:]), strict=True))), what)
            stored = _as_numpy(slab).transpose(slab.get_axis_num(dims))
            if (infinite := np.isinf(stored)).any():
                tick = part.axis.ticks[rows][np.nonzero(infinite)[0][0]]
                raise InputError(
                    f"{what} is infinite in {spell_tick(tick, part.axis.calendar)}. Correct the "
                    "value, or mark it as missing."
                )
            values = np.empty(stored.shape, part.coding.dtype)
            codes.certain += part.coding.decode(stored, values).codes
            yield box, values


def _loaded(slab: xr.Variable, what: str) -> xr.Variable:
    try:
        return slab.compute()
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise InputError(
            f"{what} is truncated or corrupt ({error}). Restore its file, then run the command "
            "again."
        ) from None


def _as_numpy(slab: xr.Variable) -> Array:
    if not isinstance(slab.dtype, np.dtype):
        return np.asarray(slab.data.to_numpy(np.float64, na_value=np.nan))
    if isinstance(slab.data, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(slab.data.astype(np.float64), np.nan))
    return slab.values


def _slab_shape(variable: xr.Variable, dims: tuple[str, ...]) -> tuple[int, ...]:
    """Whole stored chunks, so that none is decompressed twice unless it is very large."""
    stored = variable.encoding.get("preferred_chunks") or {}
    if variable.chunks is not None:
        stored = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
    shape = [max(1, min(int(np.max(stored.get(dim, 1))), variable.sizes[dim])) for dim in dims]
    shape[0] = max(1, min(shape[0], _MOST_SLABS * SLAB_VALUES // math.prod(shape[1:])))
    for axis in reversed(range(len(dims))):
        times = max(SLAB_VALUES // math.prod(shape), 1)
        shape[axis] = max(1, min(variable.sizes[dims[axis]], shape[axis] * times))
    return tuple(shape)


def _no_year(steps: YearlySteps, what: str) -> InputError:
    if steps.needed.max() == 1:
        return InputError(f"{what} has only missing values. Give another `--covariate`.")
    return InputError(
        f"{what} has no complete year, which needs every month, or nine tenths of shorter steps. "
        "For a season's mean, give one value a year."
    )
