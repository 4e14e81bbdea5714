"""A backtest's work on the fit graph. A split of the years is a mask, and each has its own fit.

The blocks and the order of every sum depend only on the archive's shape and the options, so any
cluster gives the same numbers.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from dask.task_spec import TaskRef
from distributed import Client
from numpy.typing import NDArray

from pmdask.cluster.execute import execute
from pmdask.cluster.graph import Graph
from pmdask.common.arrays import Array, Arrays, Floats, add_up
from pmdask.common.boxes import Box, cells, grown, whole_box
from pmdask.errors import InputError
from pmdask.methods.whereabouts import Whereabouts
from pmdask.model.estimator import Estimator
from pmdask.model.priors import PriorStage
from pmdask.model.stages import History, Model, SiteBlock
from pmdask.pipeline.fit import add_fit, of_case
from pmdask.result.reader import SummaryReader
from pmdask.storage.checkpoints import read_checkpoint
from pmdask.storage.location import Location
from pmdask.validation.backtest.climates import history_at, history_by_year
from pmdask.validation.backtest.holdout import AnnualExtremes, Holdout, Tally, random_order
from pmdask.validation.backtest.joined import JoinedHoldout
from pmdask.validation.options import BacktestOptions

_BLOCK_SITES = 2048
_SPLITS_PER_TASK = 8
#: A task's evidence covers at most about this many regions for each horizon.
_REGIONS_PER_TASK = 512
#: Tallies are added on the workers until there are no more than this for a duration.
_MOST_RETURNED = 256
#: Evidence may be a sample of about so many sites, with all their years and durations. Where the
#: durations are joined, a fit takes only as many horizons as keep that within so many values.
_SAMPLED_SITES, _MOST_SAMPLED_VALUES = 4096, 2**22


class _SomeSplits(NamedTuple):
    """One block of the fit graph: some splits of one duration, in one box of sites."""

    box_number: int
    duration: int
    splits: range
    #: For each of those splits, the horizons that any box uses.
    horizons: list[list[int]]


class _SomeHorizons(NamedTuple):
    """One block where the durations are joined: some horizons of one split, in one box of sites."""

    box_number: int
    split: int
    #: For each of those horizons, the durations that use it in any box.
    durations: dict[int, list[int]]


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

    @property
    def is_joined(self) -> bool:
        """Whether any model must see all the durations together."""
        return any(model.order for model in self.models.values())

    @property
    def stage_count(self) -> int:
        return max(len(model.stages) for model in self.models.values())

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
        if self.is_joined:
            tallies = _JoinedSplits(self).add_fits(graph, used, len(saved), math.prod(sites))
            whole = add_up(execute(client, graph, tallies, label="Scoring", quiet=quiet))
            return [Tally(**{name: a[i] for name, a in whole.items()}) for i in range(len(used))]
        wanted, size = [], self._splits_per_task()
        for duration in range(len(used)):
            tallies = []
            for first in range(0, self.count, size):
                splits = range(self.count)[first : first + size]
                horizons = [np.flatnonzero(used[duration, split]).tolist() for split in splits]
                blocks = [_SomeSplits(box, duration, splits, horizons) for box in range(len(saved))]
                name = f"{duration}-{first}"
                tallies += add_fit(graph, work, self.stage_count, blocks, name).finished
            wanted += _few_sums(graph, tallies)
        found = execute(client, graph, wanted, label="Scoring", quiet=quiet)
        each = len(found) // len(used)
        return [Tally(**add_up(found[i : i + each])) for i in range(0, len(found), each)]

    def _splits_per_task(self) -> int:
        stages = [stage for model in self.models.values() for stage in model.stages]
        # Only a prior's evidence is known to be small. A slope's, for one, holds every year of
        # some thousands of sites.
        if not all(isinstance(stage, PriorStage) for stage in stages):
            return 1
        return min(max(_REGIONS_PER_TASK // len(self.estimator.region_labels), 1), _SPLITS_PER_TASK)

    def save_extremes(self, box: Box) -> list[Arrays]:
        """Give the horizons that a box uses, and then the extremes of its sites by duration."""
        estimator, outlook = self.estimator, self.estimator.outlook
        summary = self.summaries.read(estimator.recipe, estimator.with_members(box))
        extremes = estimator.annual_extremes(summary, box).swapaxes(1, 2)
        region = np.zeros(extremes.shape[1], np.int32)
        region = region if estimator.region is None else estimator.region[box].ravel()
        used = np.zeros((len(extremes), self.count, extremes.shape[2] + 1), bool)
        sections = [{"horizon_is_used": used}]
        is_long = np.isfinite(extremes).sum(axis=2) >= estimator.recipe.options.min_years
        extremes[~is_long] = np.nan
        for duration, values in enumerate(extremes):
            # Joined durations must have the same rows.
            kept = (is_long.any(axis=0) if self.is_joined else is_long[duration]) & (region >= 0)
            sites = estimator.whereabouts(box).at(kept)
            sections.append({"values": values[kept], "region": region[kept], **vars(sites)})
            if outlook:
                history = history_at(history_by_year(outlook, box), kept)
                # The stage itself sees only the training years.
                outlook.stage.check(values[kept], history.covariate, history.years, sites.number)
                sections[-1] |= vars(history)
            for split in range(self.count):
                holdout = self.holdout(duration, split, **sections[-1])
                used[duration, split, holdout.horizons_used] = True
        return sections

    def model_of(self, case: str) -> Model:
        return self.models[case.split()[0]]

    def training(self, block: _SomeSplits) -> Iterator[tuple[str, SiteBlock]]:
        saved = self.saved(block.box_number, block.duration)
        for split, horizons in zip(block.splits, block.horizons, strict=True):
            holdout = self.holdout(block.duration, split, **saved)
            for name, model in self.models.items():
                for horizon in horizons if model.stages else ():
                    yield f"{name} {split} {horizon}", holdout.training(horizon, model.method)

    def finish(self, block: _SomeSplits, fitted: Arrays) -> Arrays:
        periods = np.array(self.options.periods)
        saved = self.saved(block.box_number, block.duration)

        def tally(split: int) -> Tally:
            return self.holdout(block.duration, split, **saved).tally(
                self.models,
                periods,
                lambda name, horizon: of_case(fitted, f"{name} {split} {horizon}"),
            )

        return add_up([vars(tally(split)) for split in block.splits])

    def saved(self, box_number: int, duration: int) -> Arrays:
        return read_checkpoint(self.checkpoints / f"extremes-{box_number}", 1 + duration)

    def holdout(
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


@dataclass(frozen=True)
class _JoinedSplits:
    """The work where a model joins the durations. Any other still fits each of them alone."""

    splits: Splits

    def add_fits(
        self, graph: Graph, used: NDArray[np.bool_], box_count: int, site_count: int
    ) -> list[TaskRef]:
        """Add the tasks whose tallies make up the whole. `used` is (duration, split, horizon)."""
        work, tallies = graph.share(self), []
        sampled_values = min(site_count, _SAMPLED_SITES) * used[:, 0].size
        size = max(_MOST_SAMPLED_VALUES // sampled_values, 1)
        for split in range(self.splits.count):
            horizons = np.flatnonzero(used[:, split].any(axis=0)).tolist()
            for first in range(0, len(horizons), size):
                durations = {
                    horizon: np.flatnonzero(used[:, split, horizon]).tolist()
                    for horizon in horizons[first : first + size]
                }
                blocks = [_SomeHorizons(box, split, durations) for box in range(box_count)]
                name = f"joined-{split}-{'+'.join(map(str, durations))}"
                tallies += add_fit(graph, work, self.splits.stage_count, blocks, name).finished
        return _few_sums(graph, tallies)

    def model_of(self, case: str) -> Model:
        return self.splits.model_of(case)

    def training(self, block: _SomeHorizons) -> Iterator[tuple[str, SiteBlock]]:
        joined = self._holdout(block)
        for name, model in self.splits.models.items():
            for horizon, durations in block.durations.items() if model.stages else ():
                for duration in [None] if model.order else durations:
                    holdout = joined if duration is None else joined.by_duration[duration]
                    yield f"{name} {duration} {horizon}", holdout.training(horizon, model.method)

    def finish(self, block: _SomeHorizons, fitted: Arrays) -> Arrays:
        return self._holdout(block).tally(
            self.splits.models,
            np.array(self.splits.options.periods),
            lambda name, duration, horizon: of_case(fitted, f"{name} {duration} {horizon}"),
            block.durations,
        )

    def _holdout(self, block: _SomeHorizons) -> JoinedHoldout:
        splits = self.splits
        return JoinedHoldout(
            tuple(
                splits.holdout(duration, block.split, **splits.saved(block.box_number, duration))
                for duration in range(len(splits.estimator.factors))
            )
        )


def _few_sums(graph: Graph, tallies: list[TaskRef]) -> list[TaskRef]:
    step = math.ceil(len(tallies) / _MOST_RETURNED)
    return [graph.reduce(add_up, tallies[i : i + step]) for i in range(0, len(tallies), step)]
