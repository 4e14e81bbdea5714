"""Say how a job would read a source, from its metadata and a sample of its values."""

import math
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pmdask.common.arrays import add_up
from pmdask.common.boxes import Box, box_shape, whole_box
from pmdask.errors import InputError, Message, PmdaskWarning
from pmdask.extremes.accumulator import close
from pmdask.extremes.summary import Summary
from pmdask.extremes.timeline import UNDATED, Timeline
from pmdask.extremes.years import is_usable
from pmdask.model.estimator import Estimator
from pmdask.options import spell
from pmdask.pipeline.omissions import change_cautions, check_running_total, survey_changes
from pmdask.pipeline.request import Request
from pmdask.pipeline.scan import check_months, reading_cautions, summarise
from pmdask.sources.archive import Archive
from pmdask.sources.cf.calendars import spell_tick
from pmdask.sources.cf.positions import grid_axis, latitude_longitude
from pmdask.sources.cf.record import Record, series_names
from pmdask.sources.cf.time_axis import read_time_axis
from pmdask.sources.opening import Place, open_undecoded
from pmdask.storage.location import Location

Description = dict[str, Any]

#: The sample of values is about this large when decompressed, in at most this many chunks.
_SAMPLE_BYTES, _SAMPLE_CHUNKS = 2**28, 2000
_MEMBER_NAMES = {"member", "members", "member_id", "number", "realization", "ensemble", "ens"}


def describe_reading(request: Request, spell_message: Callable[[Message], str]) -> Description:
    """Give the facts and cautions of a job's reading. Raise if it could not open the source."""
    facts: Description = {}
    with (
        tempfile.TemporaryDirectory() as scratch,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", PmdaskWarning)
        archive = request.open(Location.of(scratch))
        reading = facts["reading"] = _facts(archive, request.options.min_coverage)
        cautions = list(_layout_cautions(archive.record))
        try:
            estimator = request.estimator(archive)
            reading["result_units"] = estimator.units
            reading["conversions"] = " ".join(estimator.conversions) or None
            reading["sample"], found = _sample(archive, estimator)
            cautions += found
        except InputError as error:
            facts["problem"] = spell_message(error)
    told = [each.message for each in caught if isinstance(each.message, PmdaskWarning)]
    told += map(PmdaskWarning, cautions)
    return facts | {"cautions": list(dict.fromkeys(map(spell_message, told)))}


def list_variables(places: Sequence[Place]) -> Description:
    """Describe each series of the files as it is stored."""
    variables: Description = {}
    ticks: dict[str, list[int]] = {}
    for place in places:
        with open_undecoded(place) as (dataset, _):
            for name in series_names(dataset):
                variable, axis = dataset.variables[name], read_time_axis(dataset, name, None)
                chunks = variable.encoding.get("chunks") or variable.encoding.get("chunksizes")
                facts = {
                    "units": variable.attrs.get("units"),
                    "dimensions": {**variable.sizes, axis.dim: 0},
                    "chunks": chunks and list(chunks),
                    "sites": math.prod(n for dim, n in variable.sizes.items() if dim != axis.dim),
                    "calendar": axis.calendar,
                }
                facts = variables.setdefault(name, facts)
                sizes = facts["dimensions"]
                sizes[axis.dim] = sizes.get(axis.dim, 0) + len(axis.ticks)
                if len(axis.ticks):
                    ticks.setdefault(name, []).extend([axis.ticks.min(), axis.ticks.max()])
                    facts["start"] = spell_tick(min(ticks[name]), axis.calendar)
                    facts["end"] = spell_tick(max(ticks[name]), axis.calendar)
    return variables


def _facts(archive: Archive, min_coverage: float) -> Description:
    record, timeline = archive.record, archive.timeline
    steps = np.bincount(timeline.year, minlength=len(timeline.years))
    complete = int(is_usable(steps, timeline.expected, min_coverage).sum())
    has_years = timeline.calendar != UNDATED
    return {
        "variable": record.name,
        "units": record.attrs.get("units"),
        "step": _step(timeline),
        "steps": len(timeline),
        "start": spell_tick(timeline.ticks[0], timeline.calendar),
        "end": spell_tick(timeline.ticks[-1], timeline.calendar),
        "years": len(timeline.years) if has_years else None,
        "years_with_enough_steps": complete if has_years else None,
        "sites": math.prod(record.sites.values()),
        "site_dimensions": record.sites or None,
        "members": len(record.members) or None,
        "durations": list(record.durations) or None,
        "extent": _extent(record),
    }


def _step(timeline: Timeline) -> str | None:
    if timeline.calendar == UNDATED:
        return None
    return spell(timeline.step_seconds) if timeline.spacing else "1 year"


def _extent(record: Record) -> str | None:
    """The box of all the sites, as `bbox` takes one."""
    lat, lon = latitude_longitude(record.coords.variables)
    if not (lat and lon and record.coords[lat].count() and record.coords[lon].count()):
        return None
    north, east = record.coords[lat], record.coords[lon]
    edges = (east.min(), north.min(), east.max(), north.max())
    return ",".join(f"{float(edge):g}" for edge in edges)


def _layout_cautions(record: Record) -> Iterator[str]:
    variables = record.coords.variables
    if not record.attrs.get("units"):
        yield f"{record.name} has no units. Name them with `--units`."
    is_placed = all(latitude_longitude(variables)) or all(grid_axis(variables, a) for a in "XY")
    if math.prod(record.sites.values()) > 1 and not is_placed:
        yield "The sites have no coordinates, so there can be no map. For tables, see `--stations`."
    for dim, size in record.sites.items():
        if size > 1 and dim.lower() in _MEMBER_NAMES:
            yield f"Each {dim} gets its own levels. For one map of all, add `--combine {dim}`."
        elif size > 1 and dim.lower() in ("duration", "durations"):
            yield f"Each {dim} counts as a site, unless you add `--duration-dim {dim}`."


def _sample(archive: Archive, estimator: Estimator) -> tuple[Description, list[str]]:
    """Scan some columns as a job would, and give the range of their extremes and any cautions."""
    recipe, record = estimator.recipe, archive.record
    columns, stop = _sampled(archive)
    is_whole_time = stop == len(recipe.timeline)
    findings, changes, examples, extremes = [], [], [], []
    for box in columns:
        summary, found = summarise(archive.reader_for(box, 0, stop), recipe, box, range(stop), ())
        findings.append(found)
        sites = box[1:] if record.members else box
        # A site's years can be judged only with all its steps and members.
        if is_whole_time and estimator.with_members(sites) == box:
            counts, example = survey_changes(estimator, summary, sites)
            changes.append({name: np.array(count) for name, count in counts.items()})
            examples.append(example)
        extremes.append(_extreme(summary, estimator, box))
    found = add_up(findings)
    series = sum(math.prod(box_shape(box)) for box in columns)
    is_whole = is_whole_time and columns == _all_columns(archive)
    if is_whole:
        check_months(found, recipe)
    cautions = list(reading_cautions(found, record, recipe))
    if changes:
        check_running_total(add_up(changes), record.name)
        cautions += change_cautions(add_up(changes), examples, record, estimator)
    if not np.isfinite(extreme := max(extremes)):
        cautions.append("The sample holds no valid value. Check the variable, and `--var`.")
    sample = {
        "of": "all the values" if is_whole else f"{stop:,} steps of {series:,} series",
        "lowest" if recipe.options.minima else "highest": (
            float(f"{recipe.options.sign * extreme:.6g}") if np.isfinite(extreme) else None
        ),
    }
    return sample, cautions


def _all_columns(archive: Archive) -> list[Box]:
    return archive.reader.columns.to_read(whole_box(archive.record.scan_shape))


def _sampled(archive: Archive) -> tuple[list[Box], int]:
    """Choose columns that are spread over the sites, and the step before which to read them."""
    reader, columns = archive.reader, _all_columns(archive)
    row_bytes = reader.columns.sites_per_chunk * reader.duration_count * reader.dtype.itemsize
    slab_cost = np.maximum(reader.rows_read * row_bytes, _SAMPLE_BYTES // _SAMPLE_CHUNKS)
    cost = np.cumsum(slab_cost)
    count = int(np.clip(_SAMPLE_BYTES // cost[-1], 1, len(columns)))
    slabs = max(int(np.searchsorted(cost, _SAMPLE_BYTES, side="right")), 1)
    chosen = ((np.arange(count) + 0.5) * len(columns) / count).astype(int)
    return [columns[number] for number in chosen], int(reader.edges[slabs])


def _extreme(summary: Summary, estimator: Estimator, box: Box) -> float:
    """The largest window of a summary, in the result's units. A minimum stays negated."""
    recipe = estimator.recipe
    if summary.stop == len(recipe.timeline):
        summary = close(recipe, box, summary)
    by_duration = np.moveaxis(summary.annual_value, 1, 0).reshape(len(estimator.factors), -1)
    largest = (by_duration.max(axis=1) * np.array(estimator.factors)).max()
    return float(largest + recipe.options.sign * estimator.offset)
