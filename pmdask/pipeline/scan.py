"""Stream some sites over some steps into a summary. Both scans, stored and lazy, do it here."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from pmdask.common.arrays import Array, Arrays
from pmdask.common.boxes import Box, box_shape, within
from pmdask.extremes.accumulator import Accumulator
from pmdask.extremes.order import RISES_AND_FALLS, count_rises_and_falls, order_cautions
from pmdask.extremes.plausibility import GLIMPSE, Glimpse, plausibility_cautions
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.summary import Summary
from pmdask.sources.cf.record import Record
from pmdask.sources.cf.selection import check_season
from pmdask.sources.chunks import ChunkReader
from pmdask.sources.findings import Findings

#: Dask hands a task all its chunks at once, so a task takes only this much of a Dask array.
HELD_BYTES = 2**26


def summarise(
    reader: ChunkReader,
    recipe: Recipe,
    tile: Box,
    steps: range,
    held: Sequence[Any],
) -> tuple[Summary, Arrays]:
    """Give a tile's summary, and what was found in reading it as counts that add up.

    `held` has the chunks to read, if Dask made them.
    """
    start, stop, findings = steps.start, steps.stop, Findings()
    reader = reader.holding(held) if held else reader
    months = None if recipe.timeline.months is None else recipe.timeline.months[start:stop]
    has_data = np.zeros(13, bool)
    columns = reader.columns.to_read(tile)
    glimpse = Glimpse(recipe.options.sign, start, len(columns))
    summary = None if columns == [tile] else Summary.empty(recipe, start, stop, box_shape(tile))
    with reader.stream(columns, start, stop, findings, negate=recipe.options.minima) as streams:
        for column, batches in zip(columns, streams, strict=True):
            accumulator = Accumulator(recipe, column, start, stop)
            batches = glimpse.watching(batches)
            if months is not None:
                batches = _noting_months(batches, months, has_data)
            for rows in batches:
                accumulator.feed(rows)
            if summary is None:
                summary = accumulator.summary()
            else:
                summary[within(column, tile)] = accumulator.summary()
    assert summary is not None
    counts = {name: np.array(count) for name, count in asdict(findings).items()}
    if recipe.options.duration_dim:
        counts[RISES_AND_FALLS] = count_rises_and_falls(summary, recipe.options)
    return summary, {**counts, "month_has_data": has_data, GLIMPSE: glimpse.counts}


def check_months(found: Arrays, recipe: Recipe) -> None:
    """Refuse a record that has data in only a part of each year."""
    if recipe.options.missing_as is None:
        months = np.flatnonzero(found["month_has_data"]).tolist()
        check_season(recipe.timeline, recipe.options, months)


def reading_cautions(found: Arrays, record: Record, recipe: Recipe) -> Iterator[str]:
    variable = record.name
    findings = Findings(**{name: int(found[name]) for name in asdict(Findings())})
    yield from findings.cautions(variable)
    yield from plausibility_cautions(found[GLIMPSE], variable, record.attrs.get("units"), recipe)
    if RISES_AND_FALLS in found:
        yield from order_cautions(found[RISES_AND_FALLS], variable, recipe.options)


def _noting_months(batches: Iterator[Array], months: Array, has_data: Array) -> Iterator[Array]:
    for rows in batches:
        here, months = months[: len(rows)], months[len(rows) :]
        if not has_data[here].all():
            has_data[here[~np.isnan(rows).all(axis=1)]] = True
        yield rows
