"""The one graph that fits a model: for each stage survey, add up and fit; then finish each block.

A run, `return_levels`, a backtest and a validation differ only in their `Work`: where a block's
draws come from, and what becomes of its levels.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from dask.task_spec import TaskRef

from pmdask.cluster.graph import Graph
from pmdask.common.arrays import Arrays, add_up
from pmdask.model.stages import Model, SiteBlock

#: The case of work that fits one model to all the years.
ONLY_CASE = "all"


class Work(Protocol):
    """What to fit. A *case* is one model on one choice of years, and has a name without a slash."""

    def model_of(self, case: str) -> Model: ...

    def training(self, block: Any) -> Iterator[tuple[str, SiteBlock]]:
        """Give a block's sites as each case with stages may see them. All give the same cases."""

    def finish(self, block: Any, fitted: Arrays) -> Arrays:
        """Use what was fitted on one block. `of_case` picks out one case's arrays."""


class Fit(NamedTuple):
    fitted: TaskRef
    #: What `Work.finish` gives for each block.
    finished: list[TaskRef]


def add_fit(
    graph: Graph, work: TaskRef, stage_count: int, blocks: Sequence[Any], name: str | None = None
) -> Fit:
    """Add the tasks of one fit. With a name, each stage's fit and each block is a checkpoint.

    A block is whatever tells the work where to find some sites. It may refer to other tasks.
    """
    fitted = graph.share({})
    for stage in range(stage_count):
        surveys = [graph.add(_survey, work, stage, block, fitted) for block in blocks]
        evidence = graph.reduce(add_up, surveys)
        checkpoint = f"fit-{name}-{stage}" if name else ""
        fitted = graph.add(_fit, work, stage, evidence, fitted, checkpoint=checkpoint)
        graph.shared.add(fitted.key)
    finished = [
        graph.add(_finish, work, block, fitted, checkpoint=block_name(name, i) if name else "")
        for i, block in enumerate(blocks)
    ]
    return Fit(fitted, finished)


def block_name(fit: str, number: int) -> str:
    """Name the checkpoint of one finished block."""
    return f"block-{fit}-{number}"


def of_case(fitted: Arrays, case: str = ONLY_CASE) -> Arrays:
    prefix = f"{case}/"
    return {name.removeprefix(prefix): a for name, a in fitted.items() if name.startswith(prefix)}


def _survey(work: Work, stage: int, block: Any, fitted: Arrays) -> Arrays:
    return {
        case: work.model_of(case).survey(stage, sites, of_case(fitted, case))
        for case, sites in work.training(block)
        if stage < len(work.model_of(case).stages)
    }


def _fit(work: Work, stage: int, evidence: Arrays, fitted: Arrays) -> Arrays:
    return fitted | {
        f"{case}/{name}": values
        for case, total in evidence.items()
        for name, values in work.model_of(case).stages[stage].fit(total).items()
    }


def _finish(work: Work, block: Any, fitted: Arrays) -> Arrays:
    return work.finish(block, fitted)
