"""Hand a task graph to Dask and wait for it."""

import queue
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from dask.task_spec import DataNode, List, Task, TaskRef
from distributed import Client, Future, KilledWorker, as_completed
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from pmdask.cluster.connection import LOST_SCHEDULER, terms_of
from pmdask.cluster.workers import Needs, check_versions, if_fit, wait_for_workers
from pmdask.common.graphs import unique_name
from pmdask.errors import InputError, RunError

#: A task that fails, perhaps on a passing read error, runs this many more times.
RETRIES = 3
_FAN_IN = 8


def execute(
    client: Client,
    tasks: Iterable[Task | DataNode],
    keys: Sequence[Any],
    *,
    label: str,
    quiet: bool,
) -> list[Any]:
    """Compute `keys`, which must give small results, with a progress bar on standard error."""
    needs = terms_of(client).needs
    nodes = list(tasks)
    shared = {node.key for node in nodes if isinstance(node, DataNode)}
    graph = {node.key: _prepared(node, needs, shared) for node in nodes}
    with warnings.catch_warnings():
        # A long time axis makes one large node, which is sent once.
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = client.get(graph, list(keys), sync=False, retries=RETRIES)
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
    starts_work = node.dependencies <= shared
    return Task(node.key, *call, *node.args, _data_producer=starts_work, **node.kwargs)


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
            "Give each worker more; --dry-run prints the need. The same command then continues."
        )
    return error


def reduce_tree(
    keys: Sequence[Any], function: Callable[..., Any], *arguments: Any
) -> tuple[list[Task], Any]:
    """Tasks that join `keys` in order, by `function(*arguments, parts)`, and the last one's key."""
    name, tasks = unique_name("join"), list[Task]()
    while len(keys) > 1:
        done = len(tasks)
        for first in range(0, len(keys), _FAN_IN):
            parts = List(*map(TaskRef, keys[first : first + _FAN_IN]))
            tasks.append(Task((name, len(tasks)), function, *arguments, parts))
        keys = [task.key for task in tasks[done:]]
    return tasks, keys[0]
