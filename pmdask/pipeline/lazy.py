"""Return levels as a Dask graph that computes nothing until it is asked to."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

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
from pmdask.pipeline.omissions import change_cautions, check_running_total, survey_changes
from pmdask.pipeline.scan import HELD_BYTES, check_months, reading_cautions, summarise
from pmdask.result import schema
from pmdask.result.kept import with_kept_draws
from pmdask.sources.archive import Archive
from pmdask.sources.cf.calendars import to_dates
from pmdask.sources.cf.record import Record
from pmdask.sources.chunks import ChunkReader

#: A summary, and what was found in reading its values.
Scanned = tuple[Summary, Arrays]
#: The one finding of a block that is not a count.
_WORST = "worst_dropped"


@dataclass(frozen=True)
class _LazyWork:
    """A block is a list: its box, and then the box and the scan of each chunk of its members."""

    record: Record
    estimator: Estimator
    reader: ChunkReader
    times: Array

    def scan(self, box: Box, steps: range, held: Sequence[Any]) -> Scanned:
        return summarise(self.reader, self.estimator.recipe, box, steps, held)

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

    def findings(self, block: list) -> Arrays:
        box, *members = block
        counts, worst = survey_changes(self.estimator, self._summary(*block), box)
        found = add_up([found for _, (_, found) in members])
        return found | {name: np.array(count) for name, count in counts.items()} | {_WORST: worst}

    def check(self, fitted: Arrays, findings: list[Arrays], is_whole: bool) -> Iterator[str]:
        """Raise the errors of a stored job, and give its warnings, for the sites computed."""
        found = add_up([{n: a for n, a in each.items() if n != _WORST} for each in findings])
        check_running_total(found, self.record.name)
        try:
            check_months(found, self.estimator.recipe)
        except InputError as error:
            # The sites that were left out may well have the other months.
            if is_whole:
                raise
            yield error.written
        yield from reading_cautions(found, self.record, self.estimator.recipe)
        yield from self.estimator.cautions(of_case(fitted))
        examples = [each[_WORST] for each in findings]
        yield from change_cautions(found, examples, self.record, self.estimator)

    def _samples(self, box: Box, *members: tuple[Box, Scanned]) -> list[Sample]:
        return self.estimator.samples(self._summary(box, *members), box)

    def _summary(self, box: Box, *members: tuple[Box, Scanned]) -> Summary:
        if len(members) == 1:
            _, (summary, _) = members[0]
            return summary
        recipe, outer = self.estimator.recipe, self.estimator.with_members(box)
        summary = Summary.empty(recipe, 0, len(recipe.timeline), box_shape(outer))
        for member_box, (of_member, _) in members:
            summary[within(member_box, outer)] = of_member
        return summary


def lazy_levels(archive: Archive, estimator: Estimator) -> xr.Dataset:
    """Give the variables of a result, in the chunks that the archive has along its sites."""
    record, timeline, array = archive.record, archive.timeline, archive.dask_array
    options, model = estimator.recipe.options, estimator.model
    work = _LazyWork(record, estimator, archive.reader, _decoded_times(timeline))
    # The same call then has the same keys, so that Dask can share its work.
    described = (record, timeline, archive.reader, options.model_dump_json(), estimator.exponents)
    covariate = estimator.outlook.covariate if estimator.outlook else None
    graph = Graph(None if array is None else tokenize(array.name, *described, covariate))
    shared = graph.share(work)

    chunks = archive.reader.columns.sizes
    sites = slice(1 if options.combine else 0, None)
    blocks: dict[Index, list] = {}
    for index, box in chunk_boxes(chunks).items():
        whole = _add_scans(graph, shared, archive, box)
        blocks.setdefault(index[sites], [box[sites]]).append(List(box, whole))
    findings = [[graph.add(_LazyWork.findings, shared, List(*block))] for block in blocks.values()]
    fit = add_fit(graph, shared, len(model.stages), [List(*block) for block in blocks.values()])

    # A stage learns from all the sites, so any one block then rests on all the findings.
    checked = CheckedLayer(
        graph.token,
        results=[*fit.finished, graph.add(of_case, fit.fitted)],
        findings=[*findings, []],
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


def _add_scans(graph: Graph, work: TaskRef, archive: Archive, box: Box) -> TaskRef:
    """Add the tasks that summarise one column of chunks over the whole record."""
    reader, array, scans = archive.reader, archive.dask_array, []
    at_once = len(reader.edges)
    if array is not None:
        at_once = max(1, HELD_BYTES // (math.prod(array.chunksize) * array.dtype.itemsize))
    starts = reader.edges[:-1:at_once].tolist()
    for start, stop in zip(starts, [*starts[1:], len(archive.timeline)], strict=True):
        held = []
        if array is not None:
            indices = reader.held_indices(reader.columns.to_read(box), start, stop)
            held = [graph.chunk_of(array, index) for index in indices]
        scans.append(graph.add(_LazyWork.scan, work, box, range(start, stop), List(*held)))
    return graph.reduce(_LazyWork.join, scans, work, box)


def _decoded_times(timeline: Timeline) -> Array:
    """Give the time of each step, and last that of step -1, as xarray would decode `top_time`."""
    absent = schema.absent_time(timeline)
    if not timeline.is_dated:
        return np.r_[timeline.ticks, absent]
    if np.isnan(absent):
        return np.r_[timeline.ticks.astype("M8[s]"), np.datetime64("NaT", "s")].astype("M8[ns]")
    return np.asarray(to_dates(np.r_[timeline.ticks, int(absent)], timeline.calendar))
