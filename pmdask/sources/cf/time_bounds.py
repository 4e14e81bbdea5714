"""Use time bounds to find a moment inside each step, where its stamp does not lie in it."""

import numpy as np
import pandas as pd
import xarray as xr

from pmdask.common.arrays import Array, Floats, Integers
from pmdask.errors import InputError
from pmdask.options import DAY
from pmdask.sources.cf import calendars
from pmdask.sources.cf.sizes import check_coordinate
from pmdask.sources.cf.stamps import Stamps, holds_dates, read_stamps, unpacked_numbers

#: Ticks inside the steps, unless the stamps are such ticks; and what the user should hear.
Placed = tuple[Integers | None, tuple[str, ...]]


def place_steps(dataset: xr.Dataset, name: str, stamps: Stamps) -> Placed:
    """Follow the bounds of the time variable `name`. Those of a climatology are not followed."""
    time = dataset.variables[name]
    described = {**time.encoding, **time.attrs}
    linked = str(described.get("bounds") or "")
    if not linked or "climatology" in described or not stamps.are_dates or not len(stamps.ticks):
        return None, ()
    if linked not in dataset.variables:
        lost = (
            f"{name} names the bounds {linked}, which are not there, and its stamps may be the "
            "ends of their steps. Each step counts in the month of its stamp; to follow the "
            "bounds, give the whole Dataset or the original files."
        )
        return None, (lost,) if _may_be_ends(stamps) else ()
    check_coordinate(linked, dataset.variables[linked])
    inside = _ticks_inside(time, dataset.variables[linked], stamps)
    is_known = np.isfinite(inside)
    ticks = np.where(is_known, inside, stamps.ticks).astype(np.int64)
    keeps_order = (np.diff(ticks[np.argsort(stamps.ticks, kind="stable")]) >= 0).all()
    is_usable = keeps_order and is_known.mean() > 0.5
    unfit = (
        f"Some bounds in {linked} are missing or do not fit the stamps of {name}, so "
        f"{'those steps count' if is_usable else 'every step counts'} in the month of the stamp. "
        "Check which of the two is right."
    )
    moves = is_usable and (ticks != stamps.ticks).any()
    return ticks if moves else None, () if is_usable and is_known.all() else (unfit,)


def _ticks_inside(time: xr.Variable, bounds: xr.Variable, stamps: Stamps) -> Floats:
    """A tick inside each step, or NaN where its bounds are of no use."""
    count, dim = len(stamps.ticks), time.dims[0]
    unknown = np.full(count, np.nan)
    if bounds.ndim != 2 or bounds.sizes.get(dim) != count or bounds.size != 2 * count:
        return unknown
    values = bounds.transpose(dim, ...).values.reshape(-1)
    own = xr.Variable("edge", values, bounds.attrs)
    if values.dtype.kind in "iuf":
        values = unpacked_numbers(own)
    described = {**time.encoding, **time.attrs}
    units = str((own.attrs if holds_dates(own) else described).get("units", ""))
    is_known = ~pd.isna(values)
    if values.dtype.kind == "f":
        is_known &= np.abs(values) < 1e30
    attrs = {"units": units, "calendar": stamps.calendar} if values.dtype.kind in "iuf" else {}

    def decoded(numbers: Array, known: Array) -> Floats:
        found = read_stamps("bounds", xr.Variable("edge", numbers[known], attrs))
        ticks = np.full(len(numbers), np.nan)
        if found.are_dates and calendars.can_join(found.calendar, stamps.calendar):
            ticks[known] = found.ticks
        return ticks

    try:
        if calendars.counts_months(units) and time.dtype.kind in "iuf" and attrs:
            # Such ticks are whole months, which would hide where in its month a stamp lies.
            edges = np.where(is_known, values, np.nan).reshape(-1, 2)
            numbers = _inside(unpacked_numbers(time), edges)
            return decoded(numbers, np.isfinite(numbers))
        return _inside(stamps.ticks, decoded(values, is_known).reshape(-1, 2))
    except InputError:
        return unknown


def _inside(stamps: Array, edges: Floats) -> Floats:
    start, end = np.minimum(*edges.T), np.maximum(*edges.T)
    length = end - start
    fits = (stamps >= start - length) & (stamps <= end + length)
    gaps = np.diff(np.sort(end[fits]))
    gap = np.median(gaps) if len(gaps) else np.inf
    if gap == 0:
        return np.full(len(stamps), np.nan)
    # The intervals of running totals overlap. A step's own part is what it adds at the end.
    overlap = len(gaps) and np.median(length[fits]) > 1.5 * gap
    own = np.minimum(length, gap) if overlap else length
    inside = np.where(stamps < start, start + length / 2, stamps)
    return np.where(fits, np.where(stamps >= end, end - own / 2, inside), np.nan)


def _may_be_ends(stamps: Stamps) -> bool:
    """Whether the record looks as if it held whole months or years, stamped as they end."""
    ticks = np.sort(stamps.ticks)
    if len(ticks) < 2:
        return False
    first, last = calendars.to_dates(ticks[[0, -1]], stamps.calendar)
    opens, closes = ((d.day, d.hour, d.minute, d.second) == (1, 0, 0, 0) for d in (first, last))
    if np.median(np.diff(ticks)) < 28 * DAY:
        return closes and not opens
    return opens and closes and not (first.month == 1 and last.month != 1)
