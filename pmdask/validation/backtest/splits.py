"""A backtest's work on the fit graph. A split of the years is a mask, and each has its own fit.

The blocks and the order of every sum depend only on the archive's shape and the options, so any
cluster gives the same numbers.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from distributed import Client

from pmdask.cluster.execute import execute
from pmdask.cluster.graph import Graph
from pmdask.common.arrays import Array, Arrays, Floats, add_up
from pmdask.common.boxes import Box, cells, grown, whole_box
from pmdask.errors import InputError
from pmdask.methods.whereabouts import Whereabouts
from pmdask.model.estimator import Estimator
from pmdask.model.stages import History, Model, SiteBlock
from pmdask.pipeline.fit import add_fit, of_case
from pmdask.result.reader import SummaryReader
from pmdask.storage.checkpoints import read_checkpoint
from pmdask.storage.location import Location
from pmdask.validation.backtest.climates import history_at, history_by_year
from pmdask.validation.backtest.holdout import AnnualExtremes, Holdout, Tally, random_order
from pmdask.validation.options import BacktestOptions

_BLOCK_SITES = 2048
_SPLITS_PER_TASK = 8
#: A task's evidence covers at most about this many regions for each horizon.
_REGIONS_PER_TASK = 512
#: Tallies are added on the workers until there are no more than this for a duration.
_MOST_RETURNED = 256


class _SomeSplits(NamedTuple):
    """One block of the fit graph: some splits of one duration, in one box of sites."""

    box_number: int
    duration: int
    splits: range
    #: For each of those splits, the horizons that any box uses.
    horizons: list[list[int]]


@dataclass(frozen=True)
class Splits:
    """All that a task needs to know. A case is a method, a split and a horizon."""

    options: BacktestOptions
    models: Mapping[str, Model]
    count: int
    #: These describe the run that read the archive.
    estimator: Estimator
    summaries: SummaryReader
    checkpoints: Location

    def score(self, client: Client, sites: tuple[int, ...], *, quiet: bool) -> list[Tally]:
        """Give the tally of each duration, summed over sites and splits."""
        graph = Graph(checkpoints=self.checkpoints)
        work = graph.share(self)
        boxes = cells(whole_box(sites), grown([1] * len(sites), sites, _BLOCK_SITES))
        saved = [
            graph.add(Splits.save_extremes, work, box, checkpoint=f"extremes-{number}")
            for number, (_, box) in enumerate(boxes)
        ]
        total = graph.reduce(add_up, saved)
        used = execute(client, graph, [total], label="Splitting", quiet=quiet)[0]["horizon_is_used"]
        if not used.any(axis=(1, 2)).all():
            raise InputError(
                f"No site has more than `--train {self.options.train}` usable years and at least "
                f"`--min-years {self.estimator.recipe.options.min_years}`, so there is nothing to "
                "test. Lower them."
            )
        stages = max(len(model.stages) for model in self.models.values())
        size = min(max(_REGIONS_PER_TASK // len(self.estimator.region_labels), 1), _SPLITS_PER_TASK)
        if self.estimator.outlook:
            # The evidence about a slope holds every year of some thousands of sites.
            size = 1
        wanted = []
        for duration in range(len(used)):
            tallies = []
            for first in range(0, self.count, size):
                splits = range(self.count)[first : first + size]
                horizons = [np.flatnonzero(used[duration, split]).tolist() for split in splits]
                blocks = [_SomeSplits(box, duration, splits, horizons) for box in range(len(saved))]
                tallies += add_fit(graph, work, stages, blocks, f"{duration}-{first}").finished
            step = math.ceil(len(tallies) / _MOST_RETURNED)
            wanted += [
                graph.reduce(add_up, tallies[i : i + step]) for i in range(0, len(tallies), step)
            ]
        found = execute(client, graph, wanted, label="Scoring", quiet=quiet)
        each = len(found) // len(used)
        return [Tally(**add_up(found[i : i + each])) for i in range(0, len(found), each)]

    def save_extremes(self, box: Box) -> list[Arrays]:
        """Give the horizons that a box uses, and then the extremes of its sites by duration."""
        estimator, outlook = self.estimator, self.estimator.outlook
        summary = self.summaries.read(estimator.recipe, estimator.with_members(box))
        extremes = estimator.annual_extremes(summary, box).swapaxes(1, 2)
        region = np.zeros(extremes.shape[1], np.int32)
        region = region if estimator.region is None else estimator.region[box].ravel()
        used = np.zeros((len(extremes), self.count, extremes.shape[2] + 1), bool)
        sections = [{"horizon_is_used": used}]
        for duration, values in enumerate(extremes):
            is_long = np.isfinite(values).sum(axis=1) >= estimator.recipe.options.min_years
            kept = is_long & (region >= 0)
            sites = estimator.whereabouts(box).at(kept)
            sections.append({"values": values[kept], "region": region[kept], **vars(sites)})
            if outlook:
                history = history_at(history_by_year(outlook, box), kept)
                # The stage itself sees only the training years.
                outlook.stage.check(values[kept], history.covariate, history.years, sites.number)
                sections[-1] |= vars(history)
            for split in range(self.count):
                holdout = self._holdout(duration, split, **sections[-1])
                used[duration, split, holdout.horizons_used] = True
        return sections

    def model_of(self, case: str) -> Model:
        return self.models[case.split()[0]]

    def training(self, block: _SomeSplits) -> Iterator[tuple[str, SiteBlock]]:
        saved = self._saved(block)
        for split, horizons in zip(block.splits, block.horizons, strict=True):
            holdout = self._holdout(block.duration, split, **saved)
            for name, model in self.models.items():
                for horizon in horizons if model.stages else ():
                    yield f"{name} {split} {horizon}", holdout.training(horizon, model.method)

    def finish(self, block: _SomeSplits, fitted: Arrays) -> Arrays:
        periods, saved = np.array(self.options.periods), self._saved(block)

        def tally(split: int) -> Tally:
            return self._holdout(block.duration, split, **saved).tally(
                self.models,
                periods,
                lambda name, horizon: of_case(fitted, f"{name} {split} {horizon}"),
            )

        return add_up([vars(tally(split)) for split in block.splits])

    def _saved(self, block: _SomeSplits) -> Arrays:
        file = self.checkpoints / f"extremes-{block.box_number}"
        return read_checkpoint(file, 1 + block.duration)

    def _holdout(
        self,
        duration: int,
        split: int,
        values: Floats,
        region: Array,
        number: Array,
        position: Floats,
        **history: Array,
    ) -> Holdout:
        estimator, options = self.estimator, self.options
        factor, resolution = estimator.factors[duration], estimator.recipe.options.resolution
        extremes = AnnualExtremes(
            values,
            region,
            region_count=len(estimator.region_labels),
            resolution=resolution and resolution * factor,
            packing_step=estimator.packing_step and estimator.packing_step * factor,
            noise=estimator.recipe.noise,
            history=History(**history) if history else None,
            whereabouts=Whereabouts(number, position),
        )
        order = np.arange(values.shape[1])
        if options.split == "random":
            order = random_order(len(order), options.train, options.seed, split)
        return Holdout(extremes, order, options.train, options.top, options.seed + split)
