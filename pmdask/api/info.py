"""Say what a store is: an archive, a result, a study, or unfinished work."""

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import xarray as xr

from pmdask.api.inputs import find_result
from pmdask.api.keywords import PathLike, public
from pmdask.errors import InputError, warn
from pmdask.pipeline.options import OutputOptions
from pmdask.pipeline.plan import Plan
from pmdask.present.climates import climates_of, covariate_name
from pmdask.present.slopes import regional_slopes, slope_units
from pmdask.result import interpolated, schema
from pmdask.result.reader import StoredResult, count_flags, open_store
from pmdask.sources.cf.calendars import spell_tick
from pmdask.sources.cf.record import series_names
from pmdask.sources.cf.time_axis import read_time_axis
from pmdask.sources.kinds import find_places
from pmdask.sources.opening import Place, open_undecoded
from pmdask.sources.tables.options import is_table
from pmdask.status import Status
from pmdask.storage import repository
from pmdask.storage.checkpoints import DamagedWork, read_checkpoint
from pmdask.storage.location import Location
from pmdask.storage.lock import Lock
from pmdask.storage.manifest import DamagedOutput
from pmdask.storage.output import Output
from pmdask.storage.publish import Publication
from pmdask.storage.workspace import work_folders

Description = dict[str, Any]

_COMMITS_LISTED = 12


@public(OutputOptions)
def info(
    store: PathLike, *, verify: bool = False, storage_options: Mapping[str, Any] | None = None
) -> Description:
    """Describe an archive, a result, a study, or unfinished work.

    Parameters
    ----------
    store
        Its path or URL.
    verify
        Read every file that pmdask wrote there, and raise an error that names any damaged one.

    Returns
    -------
    A dictionary of what the command prints, with the key `kind`.
    """
    return describe_store(store, storage_options, str, verify=verify)


def describe_store(
    store: PathLike,
    storage_options: Any,
    spell: Callable[[InputError], str],
    *,
    verify: bool = False,
) -> Description:
    """Do what `info` does. `spell` puts any problem into words."""
    storage_options = OutputOptions.parse(storage_options=storage_options).storage_options
    location, path = Location.of(store, storage_options), os.fsdecode(store)
    if is_table(path):
        raise InputError(f"{path} is a table. `pmdask ingest` says how it reads one.")
    output, unfinished = Output.open(location), _unfinished(location)
    attrs, kind = output.attributes, output.kind
    verified = _verify(output) if verify else {}
    facts: Description
    if isinstance(copy := find_result(store, storage_options), xr.Dataset):
        facts = {"kind": "copy of a result", "options": json.loads(copy.attrs["pmdask_options"])}
        facts = _interpolation(copy) if interpolated.is_interpolated(copy) else facts
    elif kind == schema.KIND:
        facts = _result(location, spell)
    elif kind == interpolated.KIND:
        output.check_present()
        facts = _interpolation(open_store(output))
    elif kind not in (None, "archive"):
        options = json.loads(attrs["pmdask_options"])
        facts = {"kind": kind, "complete": True, "options": options}
    elif unfinished and not attrs:
        facts = {"kind": schema.KIND, "complete": False}
    else:
        facts = _archive(find_places(path, storage_options))
    facts |= _history(output) if output.snapshot else {}
    facts |= {"unfinished": unfinished} if unfinished else {}
    return {"path": str(location), **facts, **verified}


def _verify(output: Output) -> Description:
    if output.kind == schema.KIND:
        output = StoredResult(output.location).output
    elif output.kind is None:
        raise InputError(
            f"{output.location} has no checksums, since it is not a store that pmdask has "
            "finished. Check the path, or leave out `--verify`."
        )
    count = output.verify()
    if output.manifest:
        return {"verified": f"all {count:,} files match their checksums"}
    warn(
        f"{output.location} has no checksums, so a changed bit could pass unseen. "
        "It gains them when it is next computed."
    )
    return {"verified": f"all {count:,} files can be read, but they have no checksums"}


def _history(output: Output) -> Description:
    place, _ = repository.split_version(output.location)
    with repository.explained(place):
        ancestry = repository.open_repository(place).ancestry(snapshot_id=output.snapshot)
        # The first snapshot of every repository is empty.
        commits = [commit for commit in islice(ancestry, _COMMITS_LISTED) if commit.parent_id]
    times = {commit.id: f"{commit.written_at:%Y-%m-%dT%H:%M:%SZ}" for commit in commits}
    return {"snapshot": output.snapshot, "latest_commits": times}


def _result(location: Location, spell: Callable[[InputError], str]) -> Description:
    try:
        return _whole_result(StoredResult(location))
    except DamagedOutput as error:
        return {"kind": schema.KIND, "complete": False, "problem": spell(error)}


def _whole_result(stored: StoredResult) -> Description:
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
        **(_climate_facts(stored) if stored.options.covariate else {}),
        "start": dataset.attrs["time_coverage_start"],
        "end": dataset.attrs["time_coverage_end"],
        "sites": counts["sites"],
        "computed": counts["computed"],
        "status_counts": {str(flag.name).lower(): counts[str(flag.name)] for flag in Status},
    }


def _interpolation(dataset: xr.Dataset) -> Description:
    counts = count_flags(dataset["return_level"], dataset["status"])
    skills = {
        skill.subject or "all": _rounded(skill.model_dump(mode="json", exclude={"subject"}))
        | {"is_poor": skill.is_poor}
        for skill in interpolated.skills_of(dataset.attrs)
    }
    return {
        "kind": interpolated.KIND,
        "complete": True,
        "made_by": f"pmdask {dataset.attrs['pmdask_version']}",
        "command": dataset.attrs["history"],
        "units": dataset["return_level"].attrs.get("units"),
        "periods": dataset["return_period"].values.ravel().tolist(),
        "dimensions": dict(dataset["return_level"].sizes),
        "sites": counts["sites"],
        "computed": counts["computed"],
        "status_counts": {str(flag.name).lower(): counts[str(flag.name)] for flag in Status},
        "skill": skills,
        "cautions": dataset.attrs.get("comment"),
    }


def _rounded(figures: Any) -> Any:
    """The skill's figures are estimates, which four digits say in full."""
    if isinstance(figures, dict):
        return {name: _rounded(figure) for name, figure in figures.items()}
    if isinstance(figures, list):
        return [_rounded(figure) for figure in figures]
    return float(f"{figures:.4g}") if isinstance(figures, float) else figures


def _climate_facts(stored: StoredResult) -> Description:
    dataset, options = stored.dataset, stored.options
    slopes = {
        found.subject or "all": {"slope": found.slope, "standard_error": found.error}
        for found in regional_slopes(dataset)
    }
    return {
        "covariate": covariate_name(dataset),
        "covariate_source": options.covariate,
        "trend": options.trend,
        "climates": {climate.name: climate.value for climate in climates_of(dataset)},
        **({"design_life": options.design_life} if options.design_life else {}),
        "slope_units": slope_units(dataset),
        "region_slope": slopes,
    }


def _archive(places: Sequence[Place]) -> Description:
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
                facts["dimensions"][axis.dim] += len(axis.ticks)
                if len(axis.ticks):
                    ticks.setdefault(name, []).extend([axis.ticks.min(), axis.ticks.max()])
                    facts["start"] = spell_tick(min(ticks[name]), axis.calendar)
                    facts["end"] = spell_tick(max(ticks[name]), axis.calendar)
    return {"kind": "archive", "files": len(places), "variables": variables}


def _unfinished(location: Location) -> Description | None:
    if not location.can_list or not (work := work_folders(location)):
        return None
    holder = Lock(location.partial, location).rival()
    facts: Description = {"running": holder and f"process {holder['pid']} on {holder['host']}"}
    if (pending := Publication.pending(location)) and pending.manifest_at(pending.staged):
        return facts | {
            "copying_from": str(pending.staged),
            "note": "Until a run or update puts the new result in place, it is whole there.",
        }
    names = (work[0] / "checkpoints").names()
    with suppress(DamagedWork):
        plan = Plan.from_arrays(read_checkpoint(work[0] / "checkpoints" / "plan"))
        done = sum(name.startswith(("scan", "block")) for name in names)
        facts |= {"tasks_done": done, "tasks": plan.task_count()}
    return facts
