"""Find when a running total starts from zero, by looking at a part of some sites' series.

A fall alone does not show every restart: the first hour of a wet day may pass the whole of the day
before. Each site's summary then shows whether it keeps to the times that were found.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.common.boxes import Box, box_shape, whole_box
from pmdask.extremes.timeline import Restarts, Timeline
from pmdask.extremes.totals import fall_tolerance, has_fallen
from pmdask.options import DAY
from pmdask.sources.archive import Archive
from pmdask.sources.cf.calendars import month_starts, to_dates
from pmdask.sources.chunk_memory import ChunkMemory
from pmdask.sources.findings import Findings

#: This much of what is looked at is handed to the scans, which then do not read it again.
_REMEMBERED_BYTES = 2**26
#: The search gives up after this many columns at each of these shares of the record.
_MOST_COLUMNS, _STARTS = 32, (0.0, 0.5, 0.8)
#: Nor does it begin a column after it has decompressed this much.
_MOST_BYTES = 2**31
_MOST_SITES = 512
#: The days that are looked at, until they decide.
_SPANS = (8, 16, 32, 64, 128, 256, 512, 1024, 2048)
#: A time is one of restarts if most positive totals fall at it, on so many steps and so often.
_FALLING_SHARE, _FEWEST_STEPS, _FEWEST_FALLS = 0.6, 3, 10
#: A column with no value in this many days is left.
_DAYS_FOR_EMPTY = 32
#: Without restarts in this many days, on half of which a total was positive, there are none.
_DAYS_FOR_NONE = 512


def with_restarts(archive: Archive, known: Restarts | None) -> Archive:
    """Mark the steps at which the total restarts. An update gives those that its result found."""
    if archive.timeline.restarts is not None:
        return archive
    if known is None:
        memory = ChunkMemory(_REMEMBERED_BYTES)
        archive = replace(archive, reader=replace(archive.reader, memory=memory))
        period, times = _find_schedule(archive)
        memory.room = 0
    else:
        period, times = known.period, known.times
    steps = np.isin(_times_within(period, archive.timeline), times)
    timeline = replace(archive.timeline, restarts=Restarts(steps, period, times))
    return replace(archive, timeline=timeline)


def _find_schedule(archive: Archive) -> tuple[str, tuple[int, ...]]:
    timeline, record, columns = archive.timeline, archive.record, archive.reader.columns
    tolerance = fall_tolerance(record.packing_step, record.attrs.get("units"))
    periods = ["day"] if timeline.spacing < DAY else []
    periods += ["month"] if timeline.spacing < 15 * DAY else []
    phases = {period: _times_within(period, timeline) for period in periods}
    follows, room = timeline.unbroken_run() > 1, _MOST_BYTES
    for share, box in product(_STARTS, _spread_columns(archive) if periods else ()):
        start, values = int(share * len(timeline)), np.empty(0)
        for days, values in _ever_longer(archive, box, start):
            if np.isnan(values).all() and days >= _DAYS_FOR_EMPTY:
                break
            before, after, steps = values[:-1], values[1:], slice(start + 1, start + len(values))
            is_wet = (before > tolerance) & ~np.isnan(after) & follows[steps, None]
            wet = is_wet.sum(axis=1)
            fallen = (is_wet & has_fallen(before, after, tolerance)).sum(axis=1)
            for period, phase in phases.items():
                if times := _restart_times(phase[steps], wet, fallen):
                    return period, times
            # Totals that have not fallen in four months restart neither daily nor monthly.
            is_long = days >= (_DAYS_FOR_NONE if fallen.any() else _DAYS_FOR_NONE // 4)
            if is_long and np.mean(wet > 0) > 0.5:
                return "none", ()
        room -= len(values) * columns.sites_per_chunk * values.itemsize
        if room < 0:
            break
    return "none", ()


def _restart_times(phase: Integers, wet: Integers, fallen: Integers) -> tuple[int, ...]:
    """The times at which most positive totals fall, once each such time has shown it enough."""
    times, number = np.unique(phase, return_inverse=True)
    falls, steps = np.bincount(number, fallen), np.bincount(number, fallen > 0)
    is_restart = falls > _FALLING_SHARE * np.bincount(number, wet)
    is_sure = ((steps >= _FEWEST_STEPS) & (falls >= _FEWEST_FALLS))[is_restart].all()
    # Values that are not totals may fall at every time.
    return tuple(times[is_restart].tolist()) if is_sure and not is_restart.all() else ()


def _times_within(period: str, timeline: Timeline) -> Integers:
    """The seconds from the start of each step's day, or of its month."""
    if period != "month":
        return timeline.ticks % DAY
    first, last = (date.year for date in to_dates(timeline.ticks[[0, -1]], timeline.calendar))
    starts = month_starts(np.arange(12 * first, 12 * (last + 1)), timeline.calendar)
    return timeline.ticks - starts[np.searchsorted(starts, timeline.ticks, side="right") - 1]


def _spread_columns(archive: Archive) -> list[Box]:
    """Some columns, starting in the middle, in an order in which any few lie far apart."""
    columns = archive.reader.columns.to_read(whole_box(archive.record.scan_shape))
    if len(columns) <= _MOST_COLUMNS:
        return columns[len(columns) // 2 :] + columns[: len(columns) // 2]
    golden_steps = (0.5 + 0.618034 * np.arange(_MOST_COLUMNS)) % 1
    return [columns[int(share * len(columns))] for share in golden_steps]


def _ever_longer(archive: Archive, box: Box, start: int) -> Iterator[tuple[int, Array]]:
    """Give some of a column's series from that step, as (step, site), for each of `_SPANS`."""
    edges, ticks = archive.reader.edges, archive.timeline.ticks
    first = read_until = int(edges[np.searchsorted(edges, start, side="right") - 1])
    parts = []
    for days in _SPANS:
        stop = int(np.searchsorted(ticks, ticks[start] + days * DAY))
        if stop > read_until:
            edge = int(edges[np.searchsorted(edges, stop)])
            parts += _read(archive, box, read_until, edge)
            read_until = edge
        yield days, np.concatenate(parts)[start - first : stop - first]
        if stop == len(ticks):
            return


def _read(archive: Archive, box: Box, start: int, stop: int) -> list[Array]:
    reader = archive.reader_for(box, start, stop)
    sites = np.arange(math.prod(box_shape(box)))
    if (outside := reader.columns.outside(box)) is not None:
        sites = np.delete(sites, outside)
    sites = sites[:: -(-len(sites) // _MOST_SITES)]
    with reader.stream([box], start, stop, Findings(), negate=False) as streams:
        taken = (rows[:, sites] for rows in next(streams))
        return [np.where(np.isinf(rows), np.nan, rows) for rows in taken]
