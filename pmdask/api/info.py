"""Say what a store is: a source, a result, a study, or unfinished work."""

import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, Literal

import xarray as xr

from pmdask.api.inputs import GivenSource, find_result
from pmdask.api.inspection import Description, describe_reading, list_variables
from pmdask.api.keywords import Counts, Day, Lengths, Numbers, PathLike, Texts, public
from pmdask.errors import InputError, Message, SetupError, warn
from pmdask.options import Options
from pmdask.pipeline.masks import take_mask
from pmdask.pipeline.options import OutputOptions
from pmdask.pipeline.plan import Plan
from pmdask.pipeline.request import Request
from pmdask.present.climates import climates_of, covariate_name
from pmdask.present.slopes import regional_slopes, slope_units
from pmdask.result import interpolated, schema
from pmdask.result.reader import StoredResult, count_flags, open_store
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.source import TableSource
from pmdask.status import Status
from pmdask.storage import repository
from pmdask.storage.checkpoints import DamagedWork, read_checkpoint
from pmdask.storage.location import Location
from pmdask.storage.lock import Lock
from pmdask.storage.manifest import DamagedOutput
from pmdask.storage.output import Output
from pmdask.storage.publish import Publication
from pmdask.storage.workspace import work_folders

_COMMITS_LISTED = 12


@public(Options, TableOptions, OutputOptions)
def info(
    store: GivenSource,
    *,
    verify: bool = False,
    var: str | None = None,
    time: str | None = None,
    sample: Literal["annual", "peaks", "values"] = "annual",
    durations: Lengths = (),
    duration_dim: str | None = None,
    accumulate: Literal["sum", "mean"] = "sum",
    start: Day | None = None,
    end: Day | None = None,
    year_start: int | None = None,
    months: Counts = (),
    minima: bool = False,
    min_coverage: float = 0.9,
    combine: Texts | None = None,
    bbox: Numbers | None = None,
    mask: PathLike | xr.DataArray | None = None,
    select: Mapping[str, Any] | Texts | None = None,
    to_units: str | None = None,
    deaccumulate: bool = False,
    missing_as: float | None = None,
    stations: PathLike | None = None,
    layout: Literal["auto", "long", "wide"] = "auto",
    station_column: str | None = None,
    columns: Texts = (),
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto",
    decimal: str = "auto",
    encoding: str | None = None,
    missing: Sequence[str | float] | str | float = (),
    duplicates: Literal["refuse", "merge", "max", "min"] = "refuse",
    last_year: int | None = None,
    max_gap: int = 150,
    units: str | None = None,
    format: str | None = None,
    skip_lines: int = 0,
    sheet: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Description:
    """Say how a source would be read, or describe a result, a study or unfinished work.

    For a source, the options are those of `run`, and a sample of the values is read.

    Parameters
    ----------
    store
        Any source that `run` takes, or the path or URL of anything that pmdask wrote.
    verify
        Read every file that pmdask wrote there, and raise an error that names any damaged one.

    Returns
    -------
    A dictionary of what the command prints, with the key `kind`. That of a source also has
    `reading` and `cautions`, and `problem` if a run would stop.
    """
    return describe(spell=str, **locals())


def describe(
    store: Any, spell: Callable[[Message], str], *, verify: bool = False, **given: Any
) -> Description:
    """Do what `info` does. `spell` puts any problem or caution into words."""
    storage_options = OutputOptions.take(given).storage_options
    if isinstance(store, list | tuple) and len(store) == 1:
        (store,) = store
    if not isinstance(store, str | os.PathLike):
        if verify:
            raise InputError("`--verify` checks one store that pmdask wrote. Give its path alone.")
        return _source(store, given, storage_options, spell)
    location = Location.of(store, storage_options)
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
        facts = _source(store, given, storage_options, spell)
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


def _result(location: Location, spell: Callable[[Message], str]) -> Description:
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


def _source(
    source: Any, given: dict[str, Any], storage_options: Any, spell: Callable[[Message], str]
) -> Description:
    mask, tables = take_mask(given), TableOptions.take(given)
    request = Request.of(source, Options.parse(**given), tables, storage_options, mask=mask)
    if isinstance(request.source, TableSource):
        files = len(request.source.locations())
        return {"kind": "tables", "files": files, **describe_reading(request, spell)}
    facts: Description = {"kind": "archive"}
    places = [place for place in request.source.datasets() if not isinstance(place, xr.Dataset)]
    # The reading says what is wrong with any file that cannot be listed.
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        facts |= {"files": len(places), "variables": list_variables(places)} if places else {}
    try:
        return facts | describe_reading(request, spell)
    except InputError as error:
        if not facts.get("variables") or isinstance(error, SetupError):
            raise
        return facts | {"problem": spell(error)}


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
