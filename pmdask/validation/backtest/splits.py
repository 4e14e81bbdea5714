"""A backtest's work as Dask tasks, each for one block of sites and a few splits.

The blocks and the order of every sum depend only on the archive's shape and the options, so any
cluster gives the same numbers. Only horizons, priors and tallies come back to the client.
"""

import io
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Any

import dask.array
import numpy as np
import zarr
from dask.task_spec import DataNode, Task, TaskRef
from distributed import Client

from pmdask.cluster.execute import execute, reduce_tree
from pmdask.common.arrays import Array, Floats, Integers
from pmdask.common.boxes import Box, cells, grown, whole_box
from pmdask.common.graphs import unique_name
from pmdask.errors import InputError
from pmdask.extremes.accumulator import close
from pmdask.extremes.sample import take_sample
from pmdask.methods.base import Method
from pmdask.methods.pooled import Pooled
from pmdask.result.reader import StoredResult
from pmdask.storage.location import Location
from pmdask.validation.backtest.holdout import Block, Holdout, Tally, random_order

_BLOCK_SITES = 2048
_SPLITS_PER_TASK = 8
#: A task's evidence covers at most about this many regions for each horizon.
_REGIONS_PER_TASK = 512
#: Tallies are added on the workers until there are no more than this for a duration.
_MOST_RETURNED = 256

#: A duration and some splits.
Batch = tuple[int, range]
#: A split and a horizon, which together name a prior.
PriorKey = tuple[int, int]
Evidence = dict[PriorKey, Integers]


@dataclass(frozen=True)
class Splits:
    """All that a task needs to know. Tasks read their extremes from `checkpoints`."""

    checkpoints: Location
    #: The sizes of year, duration and the site dimensions.
    shape: tuple[int, ...]
    #: For each duration, a block that has no sites yet.
    blanks: tuple[Block, ...]
    labelled: bool
    min_years: int
    methods: Sequence[Method]
    periods: Sequence[float]
    train: int
    #: The number of random splits, or None for the one split in time.
    repeats: int | None
    top: int | None
    seed: int

    @classmethod
    def stage(
        cls, stored: StoredResult, client: Client, checkpoints: Location, **design: Any
    ) -> "Splits":
        """Have the workers store a run's annual extremes and regions, in the tasks' blocks."""
        region, options = stored.estimator.region, stored.options
        extremes = stored.annual_extremes().data * (-1 if options.minima else 1)
        extremes = extremes if options.durations else extremes[:, None]
        block = _block_shape(extremes.shape[2:])
        if not (checkpoints / "staged").exists():
            arrays = {"extremes": extremes.rechunk((-1, 1, *block), method="tasks")}
            if region is not None:
                arrays["region"] = dask.array.from_array(region, block)
            for name, array in arrays.items():
                store = (checkpoints / name).zarr_store(read_only=False)
                layout = {"shape": array.shape, "chunks": array.chunksize, "dtype": array.dtype}
                target: Any = zarr.create_array(store, **layout, overwrite=True)
                dask.array.store(array, target, lock=False, scheduler=client)
            (checkpoints / "staged").write(b"yes")
        blanks, labelled = _blanks(stored), region is not None
        return cls(checkpoints, extremes.shape, blanks, labelled, options.min_years, **design)

    @property
    def count(self) -> int:
        return self.repeats or 1

    def score(self, client: Client, *, quiet: bool) -> list[Tally]:
        """The tally of each duration, summed over sites and splits."""
        graph = _Graph(self, client, quiet)
        keys = graph.find_prior_keys()
        if any(isinstance(method, Pooled) for method in self.methods):
            graph.fit_priors(keys)
        return graph.tally()

    def checkpoint(self, kind: str, batch: Batch, box: Box = ()) -> Location:
        duration, group = batch
        numbers = (duration, group.start, *(side.start for side in box))
        return self.checkpoints / kind / f"{'-'.join(map(str, numbers))}.npz"

    def holdouts(self, batch: Batch, box: Box) -> Iterator[tuple[int, Holdout]]:
        duration, group = batch
        years, blank = self.shape[0], self.blanks[duration]
        values = self._read("extremes", (slice(None), duration, *box)).reshape(years, -1).T
        region = self._read("region", box).ravel() if self.labelled else np.zeros(len(values), "i4")
        kept = (region >= 0) & (np.isfinite(values).sum(axis=1) >= self.min_years)
        block = replace(blank, values=values[kept], region=region[kept])
        for split in group:
            order = np.arange(years)
            if self.repeats:
                order = random_order(years, self.train, self.seed, split)
            yield split, Holdout(block, order, self.train, self.top, self.seed + split)

    def _read(self, name: str, index: tuple[Any, ...]) -> Array:
        return np.asarray(zarr.open_array((self.checkpoints / name).zarr_store(), mode="r")[index])


def _block_shape(sites: Sequence[int]) -> tuple[int, ...]:
    return grown([1] * len(sites), sites, _BLOCK_SITES)


def _blanks(stored: StoredResult) -> tuple[Block, ...]:
    """What breaks ties in each duration, as the run itself has it for its first site."""
    estimator = stored.estimator
    recipe, box = (
        estimator.recipe,
        estimator.with_members(whole_box([1] * len(stored.record.sites))),
    )
    summary = close(recipe, box, stored.summaries.read(recipe, box))
    blanks = []
    for duration, factor in enumerate(estimator.factors):
        units: dict[str, Any] = {"factor": factor, "packing_step": estimator.packing_step}
        draws = take_sample(summary, recipe, duration, estimator.method, **units).draws
        nothing = np.empty((0, 0)), np.empty(0, np.int32)
        regions = len(estimator.region_labels)
        blanks.append(Block(*nothing, regions, draws.resolution, draws.packing_step, draws.noise))
    return tuple(blanks)


class _Graph:
    """The three waves of tasks."""

    def __init__(self, splits: Splits, client: Client, quiet: bool) -> None:
        self._splits, self._client, self._quiet = splits, client, quiet
        self._context = DataNode(unique_name("splits"), splits)
        _, durations, *sites = splits.shape
        self._durations = range(durations)
        self._boxes = [box for _, box in cells(whole_box(sites), _block_shape(sites))]
        size = min(max(_REGIONS_PER_TASK // splits.blanks[0].region_count, 1), _SPLITS_PER_TASK)
        self._groups = [range(splits.count)[i : i + size] for i in range(0, splits.count, size)]
        self._batches = list(product(self._durations, self._groups))

    def find_prior_keys(self) -> dict[Batch, set[PriorKey]]:
        trees = [_joined(self._tasks(_prior_keys, batch), _union) for batch in self._batches]
        keys = dict(zip(self._batches, self._execute("Splitting", trees), strict=True))
        if {duration for (duration, _), found in keys.items() if found} != set(self._durations):
            raise InputError(
                f"No site has more than --train {self._splits.train} usable years and at least "
                f"--min-years {self._splits.min_years}, so there is nothing to test. Lower them."
            )
        return keys

    def fit_priors(self, keys: dict[Batch, set[PriorKey]]) -> None:
        trees = []
        for batch in self._batches:
            if not self._splits.checkpoint("priors", batch).exists():
                wanted = np.array(sorted(keys[batch]), np.int64).reshape(-1, 2)
                tree = _joined(self._tasks(_survey, batch, wanted), _add_evidence)
                context, total = TaskRef(self._context.key), TaskRef(tree[-1].key)
                trees.append([*tree, Task(unique_name("fit"), _fit, context, batch, total)])
        self._execute("Pooling", trees)

    def tally(self) -> list[Tally]:
        trees = []
        for duration in self._durations:
            tasks = [t for group in self._groups for t in self._tasks(_tally, (duration, group))]
            size = math.ceil(len(tasks) / _MOST_RETURNED)
            trees += [
                _joined(tasks[i : i + size], _add_tallies) for i in range(0, len(tasks), size)
            ]
        found = self._execute("Scoring", trees)
        each = len(found) // len(self._durations)
        return [_add_tallies(found[i : i + each]) for i in range(0, len(found), each)]

    def _tasks(self, function: Callable[..., Any], batch: Batch, *arguments: Any) -> list[Task]:
        name, context = unique_name(function.__name__), TaskRef(self._context.key)
        return [
            Task((name, i), function, context, batch, box, *arguments)
            for i, box in enumerate(self._boxes)
        ]

    def _execute(self, label: str, trees: list[list[Task]]) -> list[Any]:
        """The result of the last task of each tree."""
        nodes: list[Any] = [self._context, *(task for tree in trees for task in tree)]
        keys = [tree[-1].key for tree in trees]
        return execute(self._client, nodes, keys, label=label, quiet=self._quiet) if keys else []


def _joined(tasks: list[Task], function: Callable[..., Any]) -> list[Task]:
    return [*tasks, *reduce_tree([task.key for task in tasks], function)[0]]


def _prior_keys(splits: Splits, batch: Batch, box: Box) -> set[PriorKey]:
    return {
        (split, horizon)
        for split, holdout in splits.holdouts(batch, box)
        for horizon in holdout.horizons_used
    }


def _union(parts: list[set[PriorKey]]) -> set[PriorKey]:
    return set().union(*parts)


def _survey(splits: Splits, batch: Batch, box: Box, wanted: Integers) -> Evidence:
    return {
        (split, horizon): holdout.survey(horizon)
        for split, holdout in splits.holdouts(batch, box)
        for horizon in wanted[wanted[:, 0] == split, 1].tolist()
    }


def _add_evidence(parts: list[Evidence]) -> Evidence:
    return {key: np.sum([part[key] for part in parts], axis=0) for key in parts[0]}


def _fit(splits: Splits, batch: Batch, evidence: Evidence) -> None:
    arrays = {
        f"{split}-{horizon}-{name}": values
        for (split, horizon), total in evidence.items()
        for name, values in Pooled().fit(total).items()
    }
    _save(splits.checkpoint("priors", batch), arrays)


def _tally(splits: Splits, batch: Batch, box: Box) -> Tally:
    checkpoint = splits.checkpoint("tallies", batch, box)
    if finished := _load(checkpoint):
        return Tally(**finished)
    priors: dict[int, dict[int, dict[str, Floats]]] = {split: {} for split in batch[1]}
    for key, values in _load(splits.checkpoint("priors", batch)).items():
        split, horizon, name = key.split("-")
        priors[int(split)].setdefault(int(horizon), {})[name] = values
    periods = np.array(splits.periods)
    holdouts = splits.holdouts(batch, box)
    total = _add_tallies([h.tally(splits.methods, periods, priors[i]) for i, h in holdouts])
    _save(checkpoint, vars(total))
    return total


def _add_tallies(parts: list[Tally]) -> Tally:
    return reduce(operator.add, parts)


def _save(location: Location, arrays: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    location.write(buffer.getvalue())


def _load(location: Location) -> dict[str, Floats]:
    content = location.read()
    return dict(np.load(io.BytesIO(content))) if content else {}
