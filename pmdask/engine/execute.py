"""Hand a task graph to Dask and wait for it."""

import uuid
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from dask.task_spec import DataNode, List, Task, TaskRef
from distributed import Client, KilledWorker, as_completed
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from pmdask.errors import RunError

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
    with warnings.catch_warnings():
        # A long time axis makes one large node, which is sent once.
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = client.get({t.key: t for t in tasks}, list(keys), sync=False, retries=RETRIES)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    results = {}
    try:
        with Progress(*columns, console=Console(stderr=True), disable=quiet) as progress:
            bar = progress.add_task(label, total=len(futures))
            for batch in as_completed(futures, loop=client.loop, with_results=True).batches():
                results.update({future.key: result for future, result in batch})
                progress.advance(bar, len(batch))
    except KilledWorker as error:
        raise RunError(
            f"Task {error.task} lost its worker several times, most likely for lack of memory. "
            "Give each worker more; --dry-run prints the need. The same command then continues."
        ) from None
    finally:
        for future in futures:
            future.release()
    return [results[key] for key in keys]


def reduce_tree(
    keys: Sequence[Any], function: Callable[..., Any], *arguments: Any
) -> tuple[list[Task], Any]:
    """Tasks that join `keys` in order, by `function(*arguments, parts)`, and the last one's key."""
    name, tasks = f"join-{uuid.uuid4().hex}", list[Task]()
    while len(keys) > 1:
        done = len(tasks)
        for first in range(0, len(keys), _FAN_IN):
            parts = List(*map(TaskRef, keys[first : first + _FAN_IN]))
            tasks.append(Task((name, len(tasks)), function, *arguments, parts))
        keys = [task.key for task in tasks[done:]]
    return tasks, keys[0]
