"""Build a Dask graph task by task, to execute on a cluster or to wrap in lazy arrays."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph, Layer
from dask.task_spec import DataNode, List, Task, TaskRef

from pmdask.common.arrays import Array, Arrays
from pmdask.common.boxes import Chunks, Index
from pmdask.storage.checkpoints import read_checkpoint, recall_or_compute
from pmdask.storage.location import Location

_FAN_IN = 8


class Graph:
    """Tasks whose keys end in `token`. Without a token, the keys are unique to this graph."""

    def __init__(self, token: str | None = None, checkpoints: Location | None = None) -> None:
        # Two jobs may share a scheduler, which takes equal keys for the same work.
        self.token = token or uuid.uuid4().hex
        self.nodes: dict[Any, Any] = {}
        #: The keys of small values that many tasks need.
        self.shared: set[Any] = set()
        self._inputs: dict[str, Any] = {}
        self._checkpoints = checkpoints
        self._finished = set(checkpoints.names()) if checkpoints else set()

    def share(self, value: Any) -> TaskRef:
        """Add a value that is sent to each worker once."""
        key = (f"context-{self.token}", len(self.nodes))
        self.nodes[key] = DataNode(key, value)
        self.shared.add(key)
        return TaskRef(key)

    def add(self, function: Callable[..., Any], *arguments: Any, checkpoint: str = "") -> TaskRef:
        """Add a call. If the graph keeps checkpoints, a finished one of that name replaces it."""
        key = (f"{function.__name__.strip('_')}-{self.token}", len(self.nodes))
        if not checkpoint or self._checkpoints is None:
            task = Task(key, function, *arguments)
        elif checkpoint in self._finished:
            # With no arguments, the tasks that would have fed this one are not run either.
            task = Task(key, read_checkpoint, self._checkpoints / checkpoint)
        else:
            task = Task(
                key, recall_or_compute, self._checkpoints / checkpoint, function, *arguments
            )
        self.nodes[key] = task
        return TaskRef(key)

    def reduce(
        self, function: Callable[..., Any], tasks: Sequence[TaskRef], *arguments: Any
    ) -> TaskRef:
        """Join `tasks` in their order, through a tree of calls to `function(*arguments, some)`."""
        while len(tasks) > 1:
            groups = [tasks[first : first + _FAN_IN] for first in range(0, len(tasks), _FAN_IN)]
            tasks = [self.add(function, *arguments, List(*group)) for group in groups]
        return tasks[0]

    def chunk_of(self, array: da.Array, index: Index) -> TaskRef:
        """Refer to one chunk of a Dask array, whose own tasks then join this graph."""
        self._inputs[array.name] = array
        return TaskRef((array.name, *index))

    def input_tasks(self, nodes: Mapping[Any, Any]) -> dict[Any, Any]:
        """The tasks of the Dask arrays that give the chunks which `nodes` refer to."""
        wanted = {key for node in nodes.values() for key in node.dependencies} - set(nodes)
        if not wanted:
            return {}
        graphs = [array.dask for array in self._inputs.values()]
        return dict(da.optimize(HighLevelGraph.merge(*graphs), sorted(wanted)))

    def needed_for(self, results: Sequence[TaskRef]) -> dict[Any, Any]:
        """This graph's own nodes on which those results depend."""
        nodes, waiting = {}, [result.key for result in results]
        while waiting:
            if (key := waiting.pop()) in self.nodes and key not in nodes:
                nodes[key] = self.nodes[key]
                waiting += nodes[key].dependencies
        return nodes

    def to_layers(self, last: Layer | None = None) -> HighLevelGraph:
        """The graph as Dask's collections hold one, with perhaps one more layer at its end."""
        name = f"pmdask-{self.token}"
        layers = HighLevelGraph.from_collections(name, self.nodes, list(self._inputs.values()))
        return layers if last is None else _extended(layers, f"last-{self.token}", last)


def lazy_variable(
    layers: HighLevelGraph,
    blocks: Mapping[Index, TaskRef],
    chunks: Chunks,
    name: str,
    leading: Sequence[int],
    dtype: Any,
) -> da.Array:
    """Make a Dask array of one variable, from tasks that each give several for a block of sites.

    `leading` has the sizes of its dimensions before those of the sites, which are not chunked.
    """
    array_name = f"{name}-{tokenize(next(iter(blocks.values())).key)}"
    tasks = {}
    for index, block in blocks.items():
        key = (array_name, *(0,) * len(leading), *index)
        tasks[key] = Task(key, _pick, block, name, tuple(leading), len(index), dtype)
    all_chunks = (*((size,) for size in leading), *map(tuple, chunks))
    meta = np.empty((0,) * len(all_chunks), dtype)
    return da.Array(_extended(layers, array_name, tasks), array_name, all_chunks, meta=meta)


def _extended(layers: HighLevelGraph, name: str, layer: Any) -> HighLevelGraph:
    ends = {end for end, users in layers.dependents.items() if not users}
    return HighLevelGraph({**layers.layers, name: layer}, {**layers.dependencies, name: ends})


def _pick(arrays: Arrays, name: str, leading: Index, site_dims: int, dtype: Any) -> Array:
    array = arrays[name]
    return array.reshape(leading + array.shape[array.ndim - site_dims :]).astype(dtype, copy=False)
