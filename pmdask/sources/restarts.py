"""Find when a running total starts from zero, by looking at the start of a few sites' series.

A fall alone does not show every restart: the first hour of a wet day may pass the whole of the day
before. The sites and steps that are looked at do not depend on the chunks, so neither does the
answer.
"""

from collections.abc import Iterator
from dataclasses import replace

import dask
import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.common.boxes import Box, box_shape, cells_between, within
from pmdask.extremes.preparing import fall_tolerance, has_fallen
from pmdask.extremes.timeline import Restarts, Timeline
from pmdask.options import DAY
from pmdask.sources.archive import Archive
from pmdask.sources.cf.calendars import month_starts, to_dates
from pmdask.sources.chunks import ChunkMemory
from pmdask.sources.findings import Findings

#: This much of what is looked at is handed to the scans, which then do not read it again.
_REMEMBERED_BYTES = 2**26
#: Each place that is tried lies this far through the sites, and is a row of this many of them.
_PLACES, _SITES = (0.5, 0.25, 0.75, 0.1, 0.9, 0.4, 0.6, 0.0), 16
#: The days of the record that are looked at, until they decide.
_SPANS = (8, 16, 32, 64, 128, 256, 512, 1024, 2048)
#: A time is one of restarts if, on this many steps, most positive totals fall at it.
_FEWEST_STEPS, _FALLING_SHARE = 3, 0.6
#: Without restarts in this many days, on half of which a total was positive, there are none.
_DAYS_FOR_NONE = 128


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
    timeline, tolerance = archive.timeline, fall_tolerance(archive.record.packing_step)
    periods = ["day"] if timeline.spacing < DAY else []
    periods += ["month"] if timeline.spacing < 15 * DAY else []
    phases = {period: _times_within(period, timeline) for period in periods}
    follows = timeline.unbroken_run() > 1
    for box in _places(archive) if periods else ():
        for days, values in _ever_longer(archive, box):
            if np.isnan(values).all() and days >= _DAYS_FOR_NONE:
                break
            before, after = values[:-1], values[1:]
            is_wet = (before > tolerance) & ~np.isnan(after) & follows[1 : len(values), None]
            wet = is_wet.sum(axis=1)
            fallen = (is_wet & has_fallen(before, after, tolerance)).sum(axis=1)
            for period, phase in phases.items():
                if times := _restart_times(phase[1 : len(values)], wet, fallen):
                    return period, times
            if days >= _DAYS_FOR_NONE and np.mean(wet > 0) > 0.5:
                return "none", ()
    return "none", ()


def _restart_times(phase: Integers, wet: Integers, fallen: Integers) -> tuple[int, ...]:
    """The times at which most positive totals fall, once each such time has shown it enough."""
    times, number = np.unique(phase, return_inverse=True)
    is_restart = np.bincount(number, fallen) > _FALLING_SHARE * np.bincount(number, wet)
    steps = np.bincount(number, fallen > 0)[is_restart]
    # Values that are not totals fall at every time.
    is_sure = not is_restart.all() and (steps >= _FEWEST_STEPS).all()
    return tuple(times[is_restart].tolist()) if is_sure else ()


def _times_within(period: str, timeline: Timeline) -> Integers:
    """The seconds from the start of each step's day, or of its month."""
    if period != "month":
        return timeline.ticks % DAY
    first, last = (date.year for date in to_dates(timeline.ticks[[0, -1]], timeline.calendar))
    starts = month_starts(np.arange(12 * first, 12 * (last + 1)), timeline.calendar)
    return timeline.ticks - starts[np.searchsorted(starts, timeline.ticks, side="right") - 1]


def _places(archive: Archive) -> list[Box]:
    shape, inside = archive.record.scan_shape, archive.reader.columns.inside
    if not shape:
        return [()]
    chosen = None if inside is None else np.flatnonzero(np.broadcast_to(inside, shape))
    boxes: list[Box] = []
    for share in _PLACES:
        if chosen is None:
            corner = [int(share * size) for size in shape]
        else:
            corner = list(map(int, np.unravel_index(chosen[int(share * len(chosen))], shape)))
        first = corner[-1] // _SITES * _SITES
        box = (
            *(slice(i, i + 1) for i in corner[:-1]),
            slice(first, min(first + _SITES, shape[-1])),
        )
        if box not in boxes:
            boxes.append(box)
    return boxes


def _ever_longer(archive: Archive, box: Box) -> Iterator[tuple[int, Array]]:
    """Give the first days of the box's series, as (step, site), for each of `_SPANS`."""
    reader, ticks = archive.reader, archive.timeline.ticks
    values = np.empty((0, *box_shape(box)), reader.dtype)
    for days in _SPANS:
        steps = int(np.searchsorted(ticks, ticks[0] + days * DAY))
        if steps > len(values):
            stop = int(reader.edges[np.searchsorted(reader.edges, steps)])
            values = np.concatenate([values, _read(archive, box, len(values), stop)])
        yield days, values[:steps].reshape(steps, -1)
        if steps == len(ticks):
            return


def _read(archive: Archive, box: Box, start: int, stop: int) -> Array:
    reader, edges = archive.reader, archive.reader.columns.edges
    values = np.full((stop - start, *box_shape(box)), np.nan, reader.dtype)
    for index, part in cells_between(box, edges):
        whole = tuple(slice(*at[i : i + 2].tolist()) for i, at in zip(index, edges, strict=True))
        if not reader.columns.to_read(whole):
            continue
        if (array := archive.dask_array) is not None:
            wanted = archive.reader.held_indices([whole], start, stop)
            reader = archive.reader.holding(dask.compute(*(array.blocks[i] for i in wanted)))
        with reader.stream([whole], start, stop, Findings(), negate=False) as streams:
            taken = [
                rows.reshape(-1, *box_shape(whole))[:, *within(part, whole)].copy()
                for rows in next(streams)
            ]
        values[:, *within(part, box)] = np.concatenate(taken)
    values[np.isinf(values)] = np.nan
    return values
