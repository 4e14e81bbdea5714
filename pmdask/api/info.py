"""Say what a store is: an archive, a result, a study, or unfinished work."""

import json
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from pmdask.api.inputs import find_result
from pmdask.api.keywords import PathLike, public
from pmdask.errors import InputError
from pmdask.pipeline.options import OutputOptions
from pmdask.pipeline.plan import Plan
from pmdask.result import schema
from pmdask.result.reader import IncompleteResult, StoredResult, count_flags
from pmdask.sources.cf.calendars import spell_tick
from pmdask.sources.cf.record import series_names
from pmdask.sources.cf.time_axis import read_time_axis
from pmdask.sources.files import locate, open_undecoded
from pmdask.sources.tables.options import is_table
from pmdask.status import Status
from pmdask.storage.checkpoints import read_checkpoint
from pmdask.storage.location import Location
from pmdask.storage.workspace import Workspace

Description = dict[str, Any]


@public(OutputOptions)
def info(store: PathLike, *, storage_options: Mapping[str, Any] | None = None) -> Description:
    """Describe an archive, a result, a study, or unfinished work.

    Parameters
    ----------
    store
        Its path or URL.

    Returns
    -------
    A dictionary of what the command prints, with the key `kind`.
    """
    return describe_store(store, storage_options, str)


def describe_store(
    store: PathLike, storage_options: Any, spell: Callable[[InputError], str]
) -> Description:
    """Do what `info` does. `spell` puts any problem into words."""
    storage_options = OutputOptions.parse(storage_options=storage_options).storage_options
    location, path = Location.of(store, storage_options), os.fsdecode(store)
    if is_table(path):
        raise InputError(f"{path} is a table. `pmdask ingest` says how it reads one.")
    attrs = location.published().zarr_attributes() or {}
    kind, unfinished = attrs.get("pmdask_kind"), _unfinished(location)
    facts: Description
    if isinstance(copy := find_result(store, storage_options), xr.Dataset):
        facts = {"kind": "copy of a result", "options": json.loads(copy.attrs["pmdask_options"])}
    elif kind == schema.KIND:
        facts = _result(location, spell)
    elif kind not in (None, "archive"):
        options = json.loads(attrs["pmdask_options"])
        facts = {"kind": kind, "complete": True, "options": options}
    elif unfinished and not attrs:
        facts = {"kind": schema.KIND, "complete": False}
    else:
        facts = _archive(locate([path], storage_options))
    return {"path": str(location), **facts, **({"unfinished": unfinished} if unfinished else {})}


def _result(location: Location, spell: Callable[[InputError], str]) -> Description:
    try:
        stored = StoredResult(location)
    except IncompleteResult as error:
        return {"kind": schema.KIND, "complete": False, "problem": spell(error)}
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


def _archive(locations: list[Location]) -> Description:
    variables: Description = {}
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


def _unfinished(location: Location) -> Description | None:
    if not location.can_list or not (work := (workspace := Workspace(location)).work_folders()):
        return None
    holder = workspace.lock.rival()
    facts: Description = {"running": holder and f"process {holder['pid']} on {holder['host']}"}
    if (whole := location.published()) != location:
        return facts | {
            "copying_from": str(whole),
            "note": "Until a run or update ends this copy, other programs must read it there.",
        }
    if "plan" in (names := (work[0] / "checkpoints").names()):
        plan = Plan.from_arrays(read_checkpoint(work[0] / "checkpoints" / "plan"))
        done = sum(name.startswith(("scan", "block")) for name in names)
        facts |= {"tasks_done": done, "tasks": plan.task_count()}
    return facts
