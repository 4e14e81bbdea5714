"""Say what a store is: an archive, a result, a study, or unfinished work."""

import json
import math
from collections.abc import Mapping
from typing import Any

from pmdask.errors import InputError
from pmdask.pipeline.plan import Plan
from pmdask.result import schema
from pmdask.result.reader import IncompleteResult, StoredResult, count_flags
from pmdask.sources.archive import locate, open_undecoded
from pmdask.sources.cf.calendars import spell_tick
from pmdask.sources.cf.record import series_names
from pmdask.sources.cf.time_axis import read_time_axis
from pmdask.sources.tables.options import is_table
from pmdask.status import Status
from pmdask.storage.location import Location
from pmdask.storage.workspace import Workspace

Facts = dict[str, Any]


def inspect(path: str, storage_options: Mapping[str, Any] | None) -> Facts:
    if is_table(path):
        raise InputError(f"{path} is a table. `pmdask ingest` says how it reads one.")
    location = Location.of(path, storage_options)
    attrs = location.published().zarr_attributes() or {}
    kind, unfinished = attrs.get("pmdask_kind"), _unfinished(location)
    if kind == schema.KIND:
        facts = _result(location)
    elif kind not in (None, "archive"):
        options = json.loads(attrs["pmdask_options"])
        facts = {"kind": kind, "complete": True, "options": options}
    elif unfinished and not attrs:
        facts = {"kind": schema.KIND, "complete": False}
    else:
        facts = _archive(locate([path], storage_options))
    return {"path": str(location), **facts, **({"unfinished": unfinished} if unfinished else {})}


def _result(location: Location) -> Facts:
    try:
        stored = StoredResult(location)
    except IncompleteResult as error:
        return {"kind": schema.KIND, "complete": False, "problem": str(error)}
    dataset = stored.dataset
    counts = count_flags(dataset["return_level"], dataset["status"])
    return {
        "kind": schema.KIND,
        "complete": not counts[str(Status.NOT_COMPUTED.name)],
        "format_version": dataset.attrs["pmdask_format"],
        "made_by": f"pmdask {dataset.attrs['pmdask_version']}",
        "command": dataset.attrs["history"],
        "variable": stored.record.name,
        "units": stored.estimator.units,
        "method": stored.options.method,
        "sample": stored.options.sample,
        "periods": list(stored.options.periods),
        "start": dataset.attrs["time_coverage_start"],
        "end": dataset.attrs["time_coverage_end"],
        "sites": counts["sites"],
        "computed": counts["computed"],
        "status_counts": {str(flag.name).lower(): counts[str(flag.name)] for flag in Status},
    }


def _archive(locations: list[Location]) -> Facts:
    variables: Facts = {}
    ticks: dict[str, list[int]] = {}
    for location in locations:
        with open_undecoded(location) as (dataset, _):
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
                facts["dimensions"][axis.dim] += len(axis.ticks)
                if len(axis.ticks):
                    ticks.setdefault(name, []).extend([axis.ticks.min(), axis.ticks.max()])
                    facts["start"] = spell_tick(min(ticks[name]), axis.calendar)
                    facts["end"] = spell_tick(max(ticks[name]), axis.calendar)
    return {"kind": "archive", "files": len(locations), "variables": variables}


def _unfinished(location: Location) -> Facts | None:
    if not location.can_list or not (work := (workspace := Workspace(location)).work_folders()):
        return None
    holder = workspace.lock.rival()
    facts: Facts = {"running": holder and f"process {holder['pid']} on {holder['host']}"}
    if (whole := location.published()) != location:
        return facts | {
            "copying_from": str(whole),
            "note": "Until a run or update ends this copy, other programs must read it there.",
        }
    if content := (work[0] / "parts" / "plan.json").read():
        done = [name for name in (work[0] / "parts").names() if name.startswith(("scan", "block"))]
        facts |= {"tasks_done": len(done), "tasks": Plan.from_json(content).task_count()}
    return facts
