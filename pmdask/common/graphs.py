"""Lazy arrays from tasks that each give several variables for one block of sites."""

import uuid
from collections.abc import Mapping, Sequence
from itertools import accumulate, product
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from pmdask.common.boxes import Box, Index

Chunks = Sequence[Sequence[int]]


def unique_name(prefix: str) -> str:
    return f"{prefix}-{uuid.uuid4().hex}"


def chunk_boxes(chunks: Chunks) -> dict[Index, Box]:
    """The box of each block of a Dask array with those chunks."""
    sides = [
        [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]
        for sizes in chunks
    ]
    indices = product(*(range(len(sizes)) for sizes in chunks))
    return dict(zip(indices, product(*sides), strict=True))


def unpack(
    graph: HighLevelGraph, prefix: str, chunks: Chunks, name: str, leading: Index, dtype: Any
) -> da.Array:
    """One variable, from the dictionaries that the tasks `(prefix, *index)` give."""
    array_name = unique_name(name)
    tasks = {}
    for index in chunk_boxes(chunks):
        key = (array_name, *(0,) * len(leading), *index)
        tasks[key] = Task(key, _pick, TaskRef((prefix, *index)), name, leading, len(index), dtype)
    last_layers = {layer for layer, users in graph.dependents.items() if not users}
    layers: dict[str, Any] = {**graph.layers, array_name: tasks}
    joined = HighLevelGraph(layers, {**graph.dependencies, array_name: last_layers})
    all_chunks = (*((size,) for size in leading), *map(tuple, chunks))
    return da.Array(joined, array_name, all_chunks, meta=np.empty((0,) * len(all_chunks), dtype))


def _pick(arrays: Mapping[str, Any], name: str, leading: Index, site_dims: int, dtype: Any) -> Any:
    array = arrays[name]
    return array.reshape(leading + array.shape[array.ndim - site_dims :]).astype(dtype, copy=False)
