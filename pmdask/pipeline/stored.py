"""What the workers do in a stored job: scan into checkpoints, and finish into the result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmdask.common.arrays import Arrays
from pmdask.common.boxes import Box, Index, box_shape, cells, cells_between, within
from pmdask.extremes.accumulator import merge
from pmdask.extremes.summary import Summary
from pmdask.model.climate.notice import survey_trend
from pmdask.model.estimator import Estimator
from pmdask.model.stages import Model, SiteBlock
from pmdask.pipeline.fit import ONLY_CASE, of_case
from pmdask.pipeline.omissions import survey_changes
from pmdask.pipeline.plan import Plan
from pmdask.pipeline.scan import summarise
from pmdask.result.changes import compare_block
from pmdask.result.reader import SummaryReader
from pmdask.result.writer import Writer
from pmdask.sources.chunks import ChunkReader
from pmdask.status import Status
from pmdask.storage.checkpoints import read_checkpoint
from pmdask.storage.location import Location
from pmdask.storage.output import Output

#: The entries of a block's receipt that are not counts: its files' checksums, `survey_trend`,
#: and the example from `survey_changes`.
CHECKSUMS, TREND_EVIDENCE, WORST_DROPPED = "checksums", "trend_evidence", "worst_dropped"


@dataclass(frozen=True)
class StoredWork:
    """All that the tasks of one job share. A block is one of `plan.blocks()`."""

    estimator: Estimator
    plan: Plan
    reader: ChunkReader | None
    checkpoints: Location
    writer: Writer
    #: The summary that this job continues, and the step before which it still holds.
    earlier: SummaryReader | None
    earlier_until: int | None
    #: The result to compare with.
    previous: Output | None

    def scan(self, tile: Box, steps: range, held: Sequence[Any]) -> list[Arrays]:
        """Give the sections of a checkpoint: the findings, and then each block's summary."""
        assert self.reader is not None
        summary, found = summarise(self.reader, self.estimator.recipe, tile, steps, held)
        boxes = [within(box, tile) for _, box in cells(tile, self.plan.block)]
        return [found, *(dict(summary[box].arrays()) for box in boxes)]

    def model_of(self, case: str) -> Model:
        return self.estimator.model

    def training(self, block: tuple[Index, Box]) -> Iterator[tuple[str, SiteBlock]]:
        summary, box = self._whole_summary(block[1]), self._without_members(block[1])
        yield ONLY_CASE, self.estimator.site_block(self.estimator.samples(summary, box), box)

    def finish(self, block: tuple[Index, Box], fitted: Arrays) -> Arrays:
        """Write the block's chunk of every array, and give a receipt.

        That holds the checksums of the files, and counts the sites by what happened to them.
        """
        index, box = map(self._without_members, block)
        estimator, summary = self.estimator, self._whole_summary(block[1])
        samples = estimator.samples(summary, box)
        levels = estimator.levels(samples, box, of_case(fitted))
        checksums = self.writer.write_block(index, levels, summary)
        status = np.bitwise_or.reduce(levels["status"], axis=0)
        counts: dict[str, Any] = {
            str(flag.name): np.count_nonzero(status & flag) for flag in Status
        }
        counts["computed"] = (
            np.isfinite(levels["return_level"]).reshape(-1, status.size).any(0).sum()
        )
        if self.previous:
            counts |= compare_block(self.previous, estimator, box, levels)
        changes, counts[WORST_DROPPED] = survey_changes(estimator, summary, box)
        counts |= changes
        counts[CHECKSUMS] = checksums
        if estimator.outlook is None:
            counts[TREND_EVIDENCE] = survey_trend(samples[0], estimator.recipe)
        return {name: np.array(value) for name, value in counts.items()}

    def files_of(self, block: tuple[Index, Box], receipt: Arrays) -> dict[str, str]:
        """Give the checksum of each file of a finished block, by name."""
        names = self.writer.chunk_names(self._without_members(block[0]))
        return dict(zip(names, receipt[CHECKSUMS].tolist(), strict=True))

    def _without_members(self, sides: tuple) -> tuple:
        return sides[1:] if self.estimator.recipe.options.combine else sides

    def _whole_summary(self, block: Box) -> Summary:
        recipe = self.estimator.recipe
        return merge(recipe, block, 0, len(recipe.timeline), self._summaries_in_order(block))

    def _summaries_in_order(self, block: Box) -> Iterator[Summary]:
        """Give a block's summaries in time order, with one in memory at a time."""
        recipe, plan = self.estimator.recipe, self.plan
        if self.earlier:
            earlier = self.earlier.read(recipe, block)
            yield earlier.before(self.earlier_until, recipe) if self.earlier_until else earlier
        overlaps = []
        for index, box in cells_between(block, plan.tile_edges):
            tile = plan.tile_at(index)
            section = 1 + [piece for _, piece in cells(tile, plan.block)].index(box)
            overlaps.append((index, box, section))
        for start, stop in plan.segments():
            summary = Summary.empty(recipe, start, stop, box_shape(block))
            for index, box, section in overlaps:
                arrays = read_checkpoint(self.checkpoints / plan.scan_name(index, start), section)
                summary[within(box, block)] = Summary(start, stop, **arrays)
            yield summary
