"""Bring a result up to date, reading only the steps that its stored summary does not cover."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pmdask._version import __version__
from pmdask.cluster.options import ClusterOptions, OutputOptions, UpdateOptions
from pmdask.common.settings import flag
from pmdask.errors import InputError, warn
from pmdask.extremes.sample import TooFewEventsKept
from pmdask.extremes.timeline import Timeline
from pmdask.model.estimator import Estimator
from pmdask.options import CHANGEABLE, Options
from pmdask.pipeline.job import Job
from pmdask.pipeline.request import Request, absolute
from pmdask.pipeline.running import Outcome, whole_job
from pmdask.result.reader import StoredResult, check_readable
from pmdask.result.schema import KIND
from pmdask.sources.cf.calendars import first_tick, spell_tick
from pmdask.sources.cf.record import check_same_sites
from pmdask.sources.tables.options import TableOptions
from pmdask.storage.location import Location
from pmdask.storage.workspace import Workspace, check_apart, claim

_AFRESH = "To start again, use `pmdask run --overwrite`."


def update_result(
    out: Location,
    changes: Mapping[str, Any],
    update: UpdateOptions,
    cluster: ClusterOptions,
    output: OutputOptions,
    *,
    may_spawn: bool,
) -> Outcome:
    if output.dry_run:
        with tempfile.TemporaryDirectory() as temporary:
            stored = StoredResult(out)
            request = _changed_request(stored, changes, update, output)
            job, _ = _next_job(stored, request, update, Location.of(temporary))
            return Outcome(request.options, plan=job.describe(cluster) if job else "Nothing to do.")
    # Checked first, so that a mistyped path leaves no folder behind.
    if not out.partial.names():
        check_readable(out)

    with claim(out, KIND) as workspace:
        stored = StoredResult(out)
        request = _changed_request(stored, changes, update, output)
        scratch = workspace.folder / "tables"
        scratch.remove()
        try:
            job, afresh = _next_job(stored, request, update, scratch)
            if job is None:
                return Outcome(request.options)
            if afresh and _checkpoint_name(afresh, stored) in workspace.unfinished():
                job = afresh
            try:
                return _carry_out(job, stored, workspace, cluster, output, may_spawn)
            except TooFewEventsKept:
                if not afresh:
                    raise InputError(
                        f"{out} keeps too few values for these options, and its archive cannot be "
                        "opened. Give --source, or choose longer periods."
                    ) from None
                warn("The stored values do not suffice, so the whole archive is read again.")
                return _carry_out(afresh, stored, workspace, cluster, output, may_spawn)
        finally:
            scratch.remove()


def _carry_out(
    job: Job,
    stored: StoredResult,
    workspace: Workspace,
    cluster: ClusterOptions,
    output: OutputOptions,
    may_spawn: bool,
) -> Outcome:
    # What a killed update left is never worth blocking the next scheduled one for.
    workspace.begin(_checkpoint_name(job, stored), overwrite=True)
    counts = job.carry_out(workspace, cluster, quiet=output.quiet, may_spawn=may_spawn)
    recipe = job.estimator.recipe
    return Outcome(recipe.options, counts, len(recipe.timeline) - job.start)


def _checkpoint_name(job: Job, stored: StoredResult) -> dict[str, Any]:
    return {**job.identity, "version": __version__, "start": job.start, "updates": stored.job}


def _changed_request(
    stored: StoredResult, changes: Mapping[str, Any], update: UpdateOptions, output: OutputOptions
) -> Request:
    changes = {name: value for name, value in changes.items() if value is not None}
    if fixed := [name for name in changes if name in Options.model_fields.keys() - CHANGEABLE]:
        raise InputError(f"An update cannot change {flag(fixed[0])}. {_AFRESH}")
    kept = dict(stored.job["options"])
    if changes.get("method", kept["method"]) != kept["method"]:
        kept |= {"regions": None, "exponents": None}
    options = Options.parse(**{**kept, **changes})
    paths = absolute(update.source or stored.job["source"])
    tables = TableOptions.parse(**stored.job["tables"])
    if "exponents" in changes:
        return Request.of(paths, options, tables, output.storage_options)
    exponents = stored.job["exponents"] if options.exponents else None
    return Request(paths, options, tables, exponents, output.storage_options)


def _next_job(
    stored: StoredResult, request: Request, update: UpdateOptions, scratch: Location
) -> tuple[Job | None, Job | None]:
    """The job, or None if there is nothing to do; and one that reads it all, to fall back on."""
    old, out = stored.job, stored.location
    is_changed = any(value != old[name] for name, value in request.identity(None).items() if value)
    try:
        check_apart(out, sources := request.locations())
        archive = request.open(scratch)
    except InputError as error:
        if not is_changed or update.model_fields_set or request.options.end != stored.options.end:
            raise
        warn(f"Only the stored values are used, since the archive cannot be opened. {error}")
        estimator = Estimator.build(
            stored.record, stored.timeline, request.options, request.exponents
        )
        identity = {**old, **request.identity(old["source_stamp"])}
        steps = len(stored.timeline)
        return Job(
            identity, stored.record, estimator, None, steps, stored.summaries, None, out
        ), None

    names = str(out), "The archive"
    check_same_sites(stored.record, archive.record, names, _AFRESH, stored.options.regions)
    timeline, steps = archive.timeline, len(stored.timeline)
    first_new = _first_new_step(stored.timeline, timeline, update.since)
    source_stamp = request.stamp(archive)
    is_same = source_stamp == old["source_stamp"]
    if is_same and sources[0].can_list and first_new >= old["read_from"]:
        first_new = steps
    identity = {**request.identity(source_stamp), "read_from": first_new}
    if first_new == len(timeline):
        if not is_same:
            warn(
                "The archive's files have changed, but it has no new time steps. "
                "If values were revised, say from when with --since."
            )
        if not is_changed:
            return None, None
        identity |= {name: old[name] for name in ("source_stamp", "read_from")}

    afresh = replace(whole_job(request, archive, identity), previous=out)
    recipe, until = afresh.estimator.recipe, None
    start = first_new
    if first_new < steps:
        # The table holds whole years, so a revision takes the summary back to the start of one.
        year = timeline.year[max(first_new - recipe.reach, 0)]
        until = int(np.searchsorted(timeline.year, year))
        start = until - recipe.back
    was = (stored.timeline.spacing, stored.reach, stored.record.dtype)
    if start <= 0 or was != (timeline.spacing, recipe.reach, archive.record.dtype):
        return afresh, afresh
    job = replace(afresh, identity=identity, start=start)
    return replace(job, earlier=stored.summaries, earlier_until=until), afresh


def _first_new_step(old: Timeline, new: Timeline, since: str | None) -> int:
    """The first step that must be read. All before it must be what they were."""

    def spelt(tick: int) -> str:
        return spell_tick(tick, old.calendar)

    if len({old.calendar, new.calendar} - {"proleptic_gregorian"}) > 1:
        raise InputError(f"The archive's calendar is {new.calendar}, not {old.calendar}. {_AFRESH}")
    if new.ticks[-1] < old.ticks[-1] or new.ticks[0] > old.ticks[0]:
        raise InputError(
            f"The archive is shorter than it was: it runs from {spelt(new.ticks[0])} to "
            f"{spelt(new.ticks[-1])}, and the result from {spelt(old.ticks[0])} to "
            f"{spelt(old.ticks[-1])}. Restore it, or give no earlier --end. {_AFRESH}"
        )
    revised = first_tick(since, old.calendar) if since else old.ticks[-1] + 1
    kept = old.ticks[old.ticks < revised]
    differing = np.setxor1d(kept, new.ticks[new.ticks < min(revised, old.ticks[-1] + 1)])
    if differing.size:
        raise InputError(
            f"The archive has gained or lost time steps within the stored record, the first at "
            f"{spelt(differing[0])}. Use --since {spelt(differing[0])} to read it again from there."
        )
    return len(kept)
