"""Return levels as a Dask graph that computes nothing until it is asked to."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import List, TaskRef

from pmdask.cluster.checked import CheckedLayer
from pmdask.cluster.graph import Graph, lazy_variable
from pmdask.common.arrays import Array, Arrays, add_up
from pmdask.common.boxes import Box, Index, box_shape, chunk_boxes, within
from pmdask.errors import InputError
from pmdask.extremes.accumulator import merge
from pmdask.extremes.sample import Sample
from pmdask.extremes.summary import Summary
from pmdask.extremes.timeline import Timeline
from pmdask.model.estimator import Estimator
from pmdask.model.stages import Model, SiteBlock
from pmdask.pipeline.fit import ONLY_CASE, add_fit, of_case
from pmdask.pipeline.scan import HELD_BYTES, check_months, reading_cautions, summarise
from pmdask.result import schema
from pmdask.result.kept import with_kept_draws
from pmdask.sources.archive import Archive
from pmdask.sources.cf.calendars import to_dates
from pmdask.sources.chunks import ChunkReader

#: A summary, and what was found in reading its values.
Scanned = tuple[Summary, Arrays]


@dataclass(frozen=True)
class _LazyWork:
    """A block is a list: its box, and then the box and the scan of each chunk of its members."""

    variable: str
    estimator: Estimator
    reader: ChunkReader
    times: Array

    def scan(self, box: Box, steps: range, held: Sequence[Any]) -> Scanned:
        return summarise(self.reader, self.estimator.recipe, box, [box], steps, held)

    def join(self, box: Box, scans: Sequence[Scanned]) -> Scanned:
        summaries, found = zip(*scans, strict=True)
        whole = merge(self.estimator.recipe, box, summaries[0].start, summaries[-1].stop, summaries)
        return whole, add_up(found)

    def model_of(self, case: str) -> Model:
        return self.estimator.model

    def training(self, block: list) -> Iterator[tuple[str, SiteBlock]]:
        yield ONLY_CASE, self.estimator.site_block(self._samples(*block), block[0])

    def finish(self, block: list, fitted: Arrays) -> Arrays:
        box, samples = block[0], self._samples(*block)
        arrays = self.estimator.levels(samples, box, of_case(fitted))
        arrays["top_time"] = self.times[arrays.pop("top_step")]
        return arrays | self.estimator.kept_draws(samples, box, arrays.get("trend_slope"))

    def check(self, fitted: Arrays, findings: list[Arrays], is_whole: bool) -> Iterator[str]:
        """Raise the errors of a stored job, and give its warnings, for the sites computed."""
        found = add_up(findings)
        try:
            check_months(found, self.estimator.recipe)
        except InputError as error:
            # The sites that were left out may well have the other months.
            if is_whole:
                raise
            yield error.written
        yield from reading_cautions(found, self.variable, self.estimator.recipe)
        yield from self.estimator.cautions(of_case(fitted))

    def _samples(self, box: Box, *members: tuple[Box, Scanned]) -> list[Sample]:
        if len(members) == 1:
            _, (summary, _) = members[0]
            return self.estimator.samples(summary, box)
        recipe, outer = self.estimator.recipe, self.estimator.with_members(box)
        summary = Summary.empty(recipe, 0, len(recipe.timeline), box_shape(outer))
        for member_box, (of_member, _) in members:
            summary[within(member_box, outer)] = of_member
        return self.estimator.samples(summary, box)


def lazy_levels(archive: Archive, estimator: Estimator) -> xr.Dataset:
    """Give the variables of a result, in the chunks that the archive has along its sites."""
    record, timeline, array = archive.record, archive.timeline, archive.dask_array
    options, model = estimator.recipe.options, estimator.model
    work = _LazyWork(record.name, estimator, archive.reader, _decoded_times(timeline))
    # The same call then has the same keys, so that Dask can share its work.
    described = (record, timeline, archive.reader, options.model_dump_json(), estimator.exponents)
    covariate = estimator.outlook.covariate if estimator.outlook else None
    graph = Graph(None if array is None else tokenize(array.name, *described, covariate))
    shared = graph.share(work)

    if array is None:
        chunks = da.core.normalize_chunks(archive.reader.site_chunks, record.scan_shape)
    else:
        chunks = array.chunks[1 : 1 + len(record.scan_shape)]
    sites = slice(1 if options.combine else 0, None)
    blocks: dict[Index, list] = {}
    findings: dict[Index, list[TaskRef]] = {}
    for index, box in chunk_boxes(chunks).items():
        whole = _add_scans(graph, shared, archive, index, box)
        blocks.setdefault(index[sites], [box[sites]]).append(List(box, whole))
        findings.setdefault(index[sites], []).append(graph.add(_findings, whole))
    fit = add_fit(graph, shared, len(model.stages), [List(*block) for block in blocks.values()])

    # A stage learns from all the sites, so any one block then rests on all the findings.
    checked = CheckedLayer(
        graph.token,
        results=[*fit.finished, graph.add(of_case, fit.fitted)],
        findings=[*findings.values(), []],
        check=(_LazyWork.check, shared, fit.fitted),
        needs_all=bool(model.stages),
    )
    *finished, fitted = checked.outputs()
    by_index, layers = dict(zip(blocks, finished, strict=True)), graph.to_layers(checked)

    fields, result = schema.site_fields(record, estimator), schema.frame(record, estimator)
    for name, field in fields.items():
        dtype, encoding = np.dtype(field.dtype), {}
        if name == "top_time" and timeline.is_dated:
            encoding = {key: field.attrs.pop(key) for key in ("units", "calendar")}
            dtype, encoding["dtype"] = work.times.dtype, field.dtype
        leading = list(field.leading.values())
        values = lazy_variable(layers, by_index, chunks[sites], name, leading, dtype)
        dims = (*field.leading, *schema.site_sizes(record))
        result[name] = xr.Variable(dims, values, field.attrs, encoding)
    shape = (len(estimator.factors), len(estimator.region_labels))
    learnt = {n: lazy_variable(layers, {(): fitted}, (), n, shape, "f8") for n in model.variables}
    result = result.assign(schema.fitted_variables(record, estimator, learnt))
    return with_kept_draws(result, estimator, layers, by_index)


def _add_scans(graph: Graph, work: TaskRef, archive: Archive, index: Index, box: Box) -> TaskRef:
    """Add the tasks that summarise one column of chunks over the whole record."""
    reader, array, scans = archive.reader, archive.dask_array, []
    at_once = len(reader.edges)
    if array is not None:
        at_once = max(1, HELD_BYTES // (math.prod(array.chunksize) * array.dtype.itemsize))
    starts = reader.edges[:-1:at_once].tolist()
    for start, stop in zip(starts, [*starts[1:], len(archive.timeline)], strict=True):
        held = []
        if array is not None:
            times = reader.chunks_between(start, stop)
            held = [graph.chunk_of(array, reader.held_index(t, index)) for t in times]
        scans.append(graph.add(_LazyWork.scan, work, box, range(start, stop), List(*held)))
    return graph.reduce(_LazyWork.join, scans, work, box)


def _findings(scanned: Scanned) -> Arrays:
    return scanned[1]


def _decoded_times(timeline: Timeline) -> Array:
    """Give the time of each step, and last that of step -1, as xarray would decode `top_time`."""
    absent = schema.absent_time(timeline)
    if not timeline.is_dated:
        return np.r_[timeline.ticks, absent]
    if np.isnan(absent):
        return np.r_[timeline.ticks.astype("M8[s]"), np.datetime64("NaT", "s")].astype("M8[ns]")
    return np.asarray(to_dates(np.r_[timeline.ticks, int(absent)], timeline.calendar))
