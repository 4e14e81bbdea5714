"""Run a study's independent parts on a cluster, keeping each one as it finishes."""

import io
from collections.abc import Callable, Sequence

import numpy as np
from dask.task_spec import Task

from pmdask.cluster.connection import connect
from pmdask.cluster.execute import execute
from pmdask.cluster.options import ClusterOptions
from pmdask.common.arrays import Floats
from pmdask.common.graphs import unique_name
from pmdask.storage.location import Location

#: Work that gives a small array, and the same one wherever it runs.
Part = Callable[[], Floats]


def run_parts(
    parts: Sequence[Part],
    checkpoints: Location,
    cluster: ClusterOptions,
    *,
    label: str,
    quiet: bool,
    processes: bool,
) -> list[Floats]:
    """The result of each part, in order. Those already in `checkpoints` are read, not computed."""
    # Two studies may share a scheduler, which takes equal keys for the same work.
    name = unique_name(label)
    tasks = [
        Task((name, index), _recall_or_compute, part, checkpoints / f"part-{index}.npy")
        for index, part in enumerate(parts)
    ]
    with connect(cluster, processes=processes, visible=[checkpoints]) as client:
        return execute(client, tasks, [task.key for task in tasks], label=label, quiet=quiet)


def _recall_or_compute(part: Part, checkpoint: Location) -> Floats:
    if stored := checkpoint.read():
        return np.load(io.BytesIO(stored))
    result, buffer = part(), io.BytesIO()
    np.save(buffer, result)
    checkpoint.write(buffer.getvalue())
    return result
