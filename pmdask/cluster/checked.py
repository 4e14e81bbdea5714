"""A layer of a lazy graph that raises and warns once, about the blocks that are computed."""

import pickle
from collections.abc import Callable, Collection, Sequence
from typing import Any

from dask.base import tokenize
from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import List, Task, TaskRef
from distributed import get_worker

from pmdask.errors import PmdaskWarning, warn


class CheckedLayer(MaterializedLayer):
    """Pass each block's result on, once the findings of all the wanted blocks are checked.

    A plain task that checked every block would make Dask read all the data for the sake of one
    site. Dask culls a graph to the keys that are wanted, and this layer then narrows its check.

    `check` is a function and its first arguments. It also gets a list of the findings and whether
    they are all there are. It raises an error, or gives the texts of warnings.
    """

    def __init__(
        self,
        token: str,
        results: Sequence[TaskRef],
        findings: Sequence[Sequence[TaskRef]],
        check: tuple[Any, ...],
        needs_all: bool,
    ) -> None:
        self._results = {(f"checked-{token}", i): result for i, result in enumerate(results)}
        self._findings = dict(zip(self._results, findings, strict=True))
        self._check, self._needs_all = check, needs_all
        super().__init__(self._tasks(self._results))

    def outputs(self) -> list[TaskRef]:
        return [TaskRef(key) for key in self._results]

    def cull(self, keys: Any, all_hlg_keys: Any) -> tuple[MaterializedLayer, dict[Any, Any]]:
        wanted = [key for key in self._results if key in keys]
        tasks = self._tasks(wanted) if wanted else {}
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks), needs

    def _tasks(self, wanted: Collection[Any]) -> dict[Any, Task]:
        checked = self._results if self._needs_all else wanted
        findings = [found for key in checked for found in self._findings[key]]
        is_whole = len(findings) == sum(map(len, self._findings.values()))
        check = f"check-{tokenize(list(checked))}"
        tasks = {key: Task(key, _after, TaskRef(check), self._results[key]) for key in wanted}
        return {check: Task(check, _tell, *self._check, List(*findings), is_whole), **tasks}


def _after(_: None, result: Any) -> Any:
    return result


def _tell(check: Callable[..., Any], *arguments: Any) -> None:
    for caution in check(*arguments):
        try:
            worker = get_worker()
        except ValueError:
            warn(caution)
        else:
            # A client shows this event as a warning of its own.
            event = {"message": pickle.dumps(caution), "category": pickle.dumps(PmdaskWarning)}
            worker.log_event("warn", event)
