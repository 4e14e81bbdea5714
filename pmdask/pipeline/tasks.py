"""What the workers do. Each task first looks for its own checkpoint, so a rerun resumes."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import chain

import numpy as np

from pmdask.common.arrays import Array, Arrays, Integers
from pmdask.common.boxes import Box, Index, box_shape, cell_at, cells, within
from pmdask.extremes.accumulator import Accumulator, merge
from pmdask.extremes.summary import Summary
from pmdask.model.estimator import Estimator, Priors
from pmdask.pipeline.plan import Plan
from pmdask.result.changes import compare_block
from pmdask.result.reader import SummaryReader
from pmdask.result.writer import Writer
from pmdask.sources.cf.selection import calendar_months
from pmdask.sources.chunks import ChunkReader, Findings
from pmdask.status import Status
from pmdask.storage import checkpoints as parts
from pmdask.storage.location import Location

#: Counts that add up over blocks: of sites, by what happened to them.
SiteCounts = Counter[str]


@dataclass(frozen=True)
class Context:
    """All that the tasks of one job share. It is sent to each worker once."""

    estimator: Estimator
    plan: Plan
    source: ChunkReader | None
    checkpoints: Location
    writer: Writer
    #: The summary that this job continues, and the step before which it still holds.
    earlier: SummaryReader | None
    earlier_until: int | None
    #: The result to compare with.
    previous: Location | None

    def part(self, tile: Index, start: int) -> Location:
        return self.checkpoints / "-".join(map(str, ("scan", *tile, start)))

    def without_members(self, sides: tuple) -> tuple:
        return sides[1:] if self.estimator.recipe.options.combine else sides


def scan(context: Context, index: Index, tile: Box, start: int, stop: int) -> Findings:
    """Stream one tile's chunks over one segment into a summary, and checkpoint it by block."""
    file = context.part(index, start)
    if file.exists():
        return Findings(**json.loads(parts.read_piece(file, 0)))
    findings = Findings()
    summary = _summarise(context, tile, start, stop, findings)
    boxes = [within(box, tile) for _, box in cells(tile, context.plan.block)]
    pieces = (parts.pack(summary[box]) for box in boxes)
    parts.write_pieces(file, chain([json.dumps(asdict(findings)).encode()], pieces), 1 + len(boxes))
    return findings


def survey(context: Context, block: Box) -> Integers:
    return context.estimator.survey(_whole_summary(context, block), context.without_members(block))


def finish(context: Context, index: Index, block: Box, priors: Priors | None) -> SiteCounts:
    """Merge one block's summaries, predict, and write its chunk of every array."""
    receipt = context.checkpoints / "-".join(map(str, ("block", *index)))
    if content := receipt.read():
        return Counter(json.loads(content))
    box, summary = context.without_members(block), _whole_summary(context, block)
    levels = context.estimator.levels(summary, box, priors)
    context.writer.write_block(context.without_members(index), levels, summary)
    counts = _count_flags(levels)
    if context.previous:
        counts += compare_block(context.previous, context.estimator.recipe.options, box, levels)
    receipt.write(json.dumps(counts).encode())
    return counts


def _summarise(context: Context, tile: Box, start: int, stop: int, findings: Findings) -> Summary:
    source, recipe = context.source, context.estimator.recipe
    assert source is not None
    columns = [box for _, box in cells(tile, source.site_chunks)]
    months = calendar_months(recipe.timeline, start, stop) if recipe.timeline.spacing else None
    summary = Summary.empty(recipe, start, stop, box_shape(tile)) if len(columns) > 1 else None
    with source.stream(columns, start, stop, findings, negate=recipe.options.minima) as streams:
        for column, batches in zip(columns, streams, strict=True):
            accumulator = Accumulator(recipe, column, start, stop)
            for rows in batches if months is None else _noting_months(batches, months, findings):
                accumulator.feed(rows)
            if summary is None:
                return accumulator.summary()
            summary[within(column, tile)] = accumulator.summary()
    assert summary is not None
    return summary


def _noting_months(
    batches: Iterator[Array], months: Integers, findings: Findings
) -> Iterator[Array]:
    unseen = set(np.unique(months).tolist()) - set(findings.months_with_data)
    for rows in batches:
        here, months = months[: len(rows)], months[len(rows) :]
        if unseen and not unseen.isdisjoint(here.tolist()):
            found = unseen.intersection(here[~np.isnan(rows).all(axis=1)].tolist())
            findings.months_with_data += found
            unseen -= found
        yield rows


def _whole_summary(context: Context, block: Box) -> Summary:
    recipe = context.estimator.recipe
    return merge(recipe, block, 0, len(recipe.timeline), _stretches(context, block))


def _stretches(context: Context, block: Box) -> Iterator[Summary]:
    """A block's summaries in time order, one in memory at a time."""
    recipe, plan = context.estimator.recipe, context.plan
    if context.earlier:
        earlier = context.earlier.read(recipe, block)
        yield earlier.before(context.earlier_until, recipe) if context.earlier_until else earlier
    overlaps = []
    for index, box in cells(block, plan.tile):
        in_tile = [piece for _, piece in cells(cell_at(index, plan.tile, plan.shape), plan.block)]
        overlaps.append((index, box, 1 + in_tile.index(box)))
    for start, stop in plan.segments():
        summary = Summary.empty(recipe, start, stop, box_shape(block))
        for index, box, number in overlaps:
            piece = parts.read_piece(context.part(index, start), number)
            summary[within(box, block)] = parts.unpack(piece, recipe, start, stop, box_shape(box))
        yield summary


def _count_flags(levels: Arrays) -> SiteCounts:
    status = np.bitwise_or.reduce(levels["status"], axis=0)
    counts = Counter({str(flag.name): int(np.count_nonzero(status & flag)) for flag in Status})
    counts["computed"] = int(np.isfinite(levels["return_level"]).any(axis=(0, 1)).sum())
    return counts
