"""Hand a task graph to Dask and wait for it."""

import inspect
import queue
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from dask.task_spec import DataNode, Task, TaskRef
from distributed import Client, Future, KilledWorker, as_completed
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from pmdask.cluster.connection import LOST_SCHEDULER, terms_of
from pmdask.cluster.graph import Graph
from pmdask.cluster.workers import Needs, check_versions, if_fit, wait_for_workers
from pmdask.errors import InputError, RunError

#: A task that fails, perhaps on a passing read error, runs this many more times.
RETRIES = 3
# Dask does not document this mark. Without it, the work is only spread less evenly.
_MARKS_PRODUCERS = "_data_producer" in inspect.signature(Task.__init__).parameters


def execute(
    client: Client, graph: Graph, wanted: Sequence[TaskRef], *, label: str, quiet: bool
) -> list[Any]:
    """Compute tasks that give small results, with a progress bar on standard error."""
    needs, keys = terms_of(client).needs, [task.key for task in wanted]
    nodes = graph.needed_for(wanted)
    tasks = {key: _prepared(node, needs, graph.shared) for key, node in nodes.items()}
    tasks |= graph.input_tasks(nodes)
    with warnings.catch_warnings():
        # A long time axis makes one large node, which is sent once.
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = client.get(tasks, keys, sync=False, retries=RETRIES)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    results = {}
    try:
        with Progress(*columns, console=Console(stderr=True), disable=quiet) as progress:
            bar = progress.add_task(label, total=len(futures))
            for key, result in _as_finished(client, futures):
                results[key] = result
                progress.advance(bar)
    finally:
        for future in futures:
            future.release()
    return [results[key] for key in keys]


def _prepared(node: Task | DataNode, needs: Needs | None, shared: set[Any]) -> Task | DataNode:
    if not isinstance(node, Task):
        return node
    call: tuple = (node.func,) if needs is None else (if_fit, needs, node.func)
    # Unmarked, a few tasks would all go to the one worker that holds what they share.
    mark = {"_data_producer": node.dependencies <= shared} if _MARKS_PRODUCERS else {}
    return Task(node.key, *call, *node.args, **mark)


def _as_finished(client: Client, futures: list[Future]) -> Iterator[tuple[Any, Any]]:
    # Its iterators would wait for ever without workers, and they pass some errors on as results.
    finished = as_completed(futures, loop=client.loop, with_results=True)
    while not finished.is_empty():
        try:
            future, result = finished.queue.get(timeout=1)
        except queue.Empty:
            _check_cluster(client)
            continue
        if future.status == "error":
            raise _explain(client, result[1].with_traceback(result[2]))
        if isinstance(result, CancelledError):
            raise RunError(LOST_SCHEDULER)
        yield future.key, result


def _check_cluster(client: Client) -> None:
    if client.status != "running":
        raise RunError(LOST_SCHEDULER)
    wait_for_workers(client, terms_of(client).worker_timeout)


def _explain(client: Client, error: BaseException) -> BaseException:
    if not isinstance(error, InputError | RunError | OSError) and not terms_of(client).is_local:
        check_versions(client)
    if isinstance(error, KilledWorker):
        return RunError(
            f"Task {error.task} lost its worker several times, most likely for lack of memory. "
            "Give each worker more; `--dry-run` prints the need. The same command then continues."
        )
    return error
