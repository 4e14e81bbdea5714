"""Return levels of a DataArray, as a Dask graph that computes nothing until it is asked to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from numpy.typing import ArrayLike

from pmdask.cluster.execute import reduce_tree
from pmdask.common import graphs
from pmdask.common.arrays import Array, Arrays, Integers
from pmdask.common.boxes import Box, box_shape, within
from pmdask.errors import InputError, warn
from pmdask.extremes.accumulator import Accumulator, merge
from pmdask.extremes.summary import Summary
from pmdask.extremes.timeline import Timeline
from pmdask.methods.mcrobie.method import read_exponents
from pmdask.model.estimator import Estimator, Priors
from pmdask.options import DEFAULT_PERIODS, Options
from pmdask.result import schema
from pmdask.sources.cf.calendars import to_dates
from pmdask.sources.cf.coding import Coding
from pmdask.sources.cf.record import describe
from pmdask.sources.cf.selection import calendar_months, check_season, select_steps
from pmdask.sources.cf.time_axis import read_time_axis
from pmdask.sources.chunks import Findings

#: Dask hands a task all its chunks at once, so a task takes only this much.
_TASK_BYTES = 2**26
_BATCH_VALUES = 2**20


@dataclass(frozen=True)
class _Context:
    name: str
    estimator: Estimator
    coding: Coding
    #: The `top_time` of each step, and last that of step -1.
    times: Array


def return_levels(
    data: xr.DataArray, periods: ArrayLike = DEFAULT_PERIODS, **options: Any
) -> xr.Dataset:
    """Return levels at each site of `data`: lazily if it is backed by Dask, in any chunks.

    Parameters
    ----------
    data
        A series at each site, with a time axis.
    periods
        Return periods, in years (in draws, for `sample="values"`).
    **options
        As for `run`: `method`, `sample`, `durations` and so on. `regions` is the name of a
        coordinate, or a DataArray of labels.

    Returns
    -------
    The variables that `run` stores, with the same values.

    Examples
    --------
    >>> rain = xr.open_zarr("rain.zarr")["pr"]  # doctest: +SKIP
    >>> pmdask.return_levels(rain, [10, 100])["return_level"].compute()  # doctest: +SKIP
    """
    if not isinstance(data, xr.DataArray):
        raise InputError(
            "return_levels takes a DataArray, such as dataset['pr']. See also predict."
        )
    if isinstance(labels := options.get("regions"), xr.DataArray):
        options["regions"] = str(labels.name or "region_label")
        data = data.assign_coords({options["regions"]: labels})
    parsed = Options.parse(periods=periods, **options)
    stacked: dict[Any, Any] = {
        d: list(i.names) for d, i in data.indexes.items() if d in data.dims and i.nlevels > 1
    }
    data = _in_numpy_types(data.reset_index(list(stacked)))
    name = "values" if data.name is None or data.name in data.coords else str(data.name)
    dataset = data.to_dataset(name=name)
    axis = read_time_axis(dataset, name, parsed.time)
    coding = Coding.of(data.dtype, data.attrs, data.encoding)
    record = describe(dataset, name, axis.dim, parsed, coding.dtype, coding.packing_step)
    timeline, positions = select_steps(axis, parsed)
    exponents = parsed.exponents and read_exponents(parsed.exponents)
    estimator = Estimator.build(record, timeline, parsed, exponents)

    ordered = data.transpose(axis.dim, *([parsed.combine] if parsed.combine else []), ...)
    if not np.array_equal(positions, np.arange(len(axis.ticks))):
        ordered = ordered.isel({axis.dim: positions})
    is_lazy = isinstance(ordered.data, da.Array)
    if not is_lazy and timeline.spacing:
        has_data = ordered.notnull().values.reshape(len(timeline), -1).any(axis=1)
        months = calendar_months(timeline, 0, len(timeline))[has_data]
        check_season(timeline, parsed, np.unique(months).tolist())
    array = ordered.data if is_lazy else da.from_array(ordered.values, chunks=-1, name=False)
    context = _Context(name, estimator, coding, _decoded_times(timeline))
    graph, blocks, priors = _graph(array, context)

    chunks = array.chunks[2 if parsed.combine else 1 :]
    result = schema.frame(record, estimator)
    for variable, field in schema.site_fields(record, estimator).items():
        is_date = variable == "top_time" and timeline.is_dated
        dtype = context.times.dtype if is_date else field.dtype
        values = graphs.unpack(graph, blocks, chunks, variable, (*field.leading.values(),), dtype)
        encoding = {key: field.attrs.pop(key) for key in ("units", "calendar") if is_date}
        encoding |= {"dtype": field.dtype} if is_date else {}
        dims = (*field.leading, *schema.site_sizes(record))
        result[variable] = xr.Variable(dims, values, field.attrs, encoding)
    if priors:
        shape = (len(estimator.factors), len(estimator.region_labels))
        names = getattr(estimator.method, "prior_variables", ())
        arrays = {name: graphs.unpack(graph, priors, (), name, shape, "f8") for name in names}
        result = result.assign(schema.prior_variables(record, estimator, arrays))
    result = result.set_index(stacked)
    return result if is_lazy else result.compute(scheduler="synchronous")


def _in_numpy_types(data: xr.DataArray) -> xr.DataArray:
    if data.encoding.get("_FillValue") == 0 and "chunks" in data.encoding:
        warn(
            "The data's Zarr fill value is 0, so xarray has made every zero missing. If zeros "
            "are readings, open it with mask_and_scale=False and drop _FillValue, or use `run`."
        )
    if isinstance(data.dtype, np.dtype):
        return data
    return data.copy(data=data.data.to_numpy(np.float64, na_value=np.nan))


def _graph(array: Any, context: _Context) -> tuple[HighLevelGraph, str, str | None]:
    """The graph, and the names of its tasks that give a block's variables and the priors."""
    name, combined = graphs.unique_name("levels"), bool(context.estimator.recipe.options.combine)
    shared = DataNode(graphs.unique_name("context"), context)
    nodes: list[Any] = [shared]
    starts = np.r_[0, np.cumsum(array.chunks[0])].tolist()
    at_once = max(1, _TASK_BYTES // (int(np.prod(array.chunksize)) * array.dtype.itemsize))
    blocks: dict[tuple, tuple[Box, list]] = {}
    for index, box in graphs.chunk_boxes(array.chunks[1:]).items():
        if 0 in box_shape(box):
            raise InputError("The data has a chunk with no sites in it. Rechunk it first.")
        scans = []
        for first in range(0, array.numblocks[0], at_once):
            last = min(first + at_once, array.numblocks[0])
            if starts[first] < starts[last]:
                chunks = List(*(TaskRef((array.name, t, *index)) for t in range(first, last)))
                steps = starts[first], starts[last]
                key = (f"scan-{name}", first, *index)
                scans.append(Task(key, _scan, shared.ref(), box, *steps, chunks))
        joins, whole = reduce_tree([task.key for task in scans], _join, shared.ref(), box)
        nodes += [*scans, *joins]
        members = blocks.setdefault(index[combined:], (box[combined:], []))[1]
        members.append(List(box, TaskRef(whole)))

    priors = None
    if context.estimator.pools:
        surveys = [
            Task((f"survey-{name}", *index), _survey, shared.ref(), box, List(*members))
            for index, (box, members) in blocks.items()
        ]
        sums, evidence = reduce_tree([task.key for task in surveys], sum)
        priors = f"priors-{name}"
        nodes += [*surveys, *sums, Task((priors,), _fit, shared.ref(), TaskRef(evidence))]
    fitted = priors and TaskRef((priors,))
    nodes += [
        Task((name, *index), _finish, shared.ref(), box, List(*members), fitted)
        for index, (box, members) in blocks.items()
    ]
    layer = {node.key: node for node in nodes}
    return HighLevelGraph.from_collections(name, layer, [array]), name, priors


def _scan(context: _Context, box: Box, start: int, stop: int, chunks: Sequence[Any]) -> Summary:
    recipe, findings = context.estimator.recipe, Findings()
    accumulator, sites = Accumulator(recipe, box, start, stop), int(np.prod(box_shape(box)))
    batch, outside = max(1, _BATCH_VALUES // sites), 0
    for chunk in chunks:
        for first in range(0, len(chunk), batch):
            stored = np.asarray(chunk[first : first + batch])
            rows = np.empty((len(stored), sites), recipe.dtype)
            found = context.coding.decode(stored, rows, negate=recipe.options.minima)
            findings.undeclared_codes += found
            outside += context.coding.outside_range(stored)
            accumulator.feed(rows)
    if outside:
        warn(
            f"{outside:,} values of {context.name} lie outside its valid range, and count as "
            "missing. If arithmetic has outdated that attribute, drop it."
        )
    findings.warn(f"A chunk of {context.name}")
    return accumulator.summary()


def _join(context: _Context, box: Box, parts: Sequence[Summary]) -> Summary:
    return merge(context.estimator.recipe, box, parts[0].start, parts[-1].stop, parts)


def _all_members(context: _Context, box: Box, members: Sequence[Any]) -> Summary:
    if len(members) == 1:
        return members[0][1]
    recipe, outer = context.estimator.recipe, context.estimator.with_members(box)
    summary = Summary.empty(recipe, 0, len(recipe.timeline), box_shape(outer))
    for member_box, part in members:
        summary[within(member_box, outer)] = part
    return summary


def _survey(context: _Context, box: Box, members: Sequence[Any]) -> Integers:
    return context.estimator.survey(_all_members(context, box, members), box)


def _fit(context: _Context, evidence: Integers) -> Priors:
    priors = context.estimator.fit(evidence)
    for caution in context.estimator.cautions(priors):
        warn(caution)
    return priors


def _finish(context: _Context, box: Box, members: Sequence[Any], priors: Priors | None) -> Arrays:
    arrays = context.estimator.levels(_all_members(context, box, members), box, priors)
    return {**arrays, "top_time": context.times[arrays["top_step"]]}


def _decoded_times(timeline: Timeline) -> Array:
    """What xarray makes of the stored `top_time`."""
    absent = schema.absent_time(timeline)
    if not timeline.is_dated:
        return np.r_[timeline.ticks, absent]
    if np.isnan(absent):
        return np.r_[timeline.ticks.astype("M8[s]"), np.datetime64("NaT", "s")].astype("M8[ns]")
    return np.asarray(to_dates(np.r_[timeline.ticks, int(absent)], timeline.calendar))
