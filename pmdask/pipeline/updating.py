"""Bring a result up to date, reading only the steps that its stored summary does not cover."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pmdask.cluster.options import ClusterOptions
from pmdask.errors import InputError, warn
from pmdask.extremes.sample import TooFewEventsKept
from pmdask.extremes.timeline import Timeline
from pmdask.model.estimator import Estimator
from pmdask.options import METHOD_OPTIONS, Options
from pmdask.pipeline.job import Job, Outcome
from pmdask.pipeline.options import OutputOptions, UpdateOptions
from pmdask.pipeline.request import Request
from pmdask.result.identity import JobIdentity
from pmdask.result.reader import StoredResult, check_readable
from pmdask.result.schema import KIND
from pmdask.sources.cf.calendars import first_tick, spell_tick
from pmdask.sources.cf.record import check_same_sites
from pmdask.sources.kinds import find_source
from pmdask.storage.location import Location
from pmdask.storage.workspace import check_apart, claim

START_AGAIN = "To start again, use `pmdask run --overwrite`."


class _UpdateIdentity(JobIdentity):
    """An update's checkpoints fit only the same update of the same result."""

    start: int
    updates: JobIdentity

    @classmethod
    def of(cls, job: Job, stored: StoredResult) -> "_UpdateIdentity":
        return cls(**dict(job.identity), start=job.start, updates=stored.job)


def update_result(
    out: Location,
    changes: Mapping[str, Any],
    update: UpdateOptions,
    cluster: ClusterOptions,
    output: OutputOptions,
) -> Outcome:
    if output.dry_run:
        with tempfile.TemporaryDirectory() as temporary:
            stored = StoredResult(out)
            request = _changed_request(stored, changes, update, output)
            job, _ = _next_job(stored, request, update, Location.of(temporary))
            return Outcome(out, dry_run=job.describe(cluster) if job else "Nothing to do.")
    # Checked first, so that a mistyped path leaves no folder behind.
    if not out.partial.names():
        check_readable(out)

    def carry_out(job: Job) -> Outcome:
        # What a killed update left is never worth blocking the next scheduled one for.
        workspace.begin(_UpdateIdentity.of(job, stored), overwrite=True)
        return Outcome(out, job, job.carry_out(workspace, cluster, quiet=output.quiet))

    with claim(out, KIND) as workspace:
        stored = StoredResult(out)
        request = _changed_request(stored, changes, update, output)
        scratch = workspace.folder / "tables"
        scratch.remove()
        try:
            job, whole = _next_job(stored, request, update, scratch)
            if job is None:
                return Outcome(out)
            if whole and workspace.holds_work_of(_UpdateIdentity.of(whole, stored)):
                job = whole
            try:
                return carry_out(job)
            except TooFewEventsKept:
                if not whole:
                    raise InputError(
                        f"{out} keeps too few values for these options, and its archive cannot be "
                        "opened. Give `--source`, or choose longer periods."
                    ) from None
                warn("The stored values do not suffice, so the whole archive is read again.")
                return carry_out(whole)
        finally:
            scratch.remove()


def _changed_request(
    stored: StoredResult, changes: Mapping[str, Any], update: UpdateOptions, output: OutputOptions
) -> Request:
    changes = {name: value for name, value in changes.items() if value is not None}
    old, storage = stored.job, output.storage_options
    kept = old.options.model_dump(mode="json")
    if changes.get("method", kept["method"]) != kept["method"]:
        kept |= dict.fromkeys(METHOD_OPTIONS)
    options = Options.parse(**{**kept, **changes})
    given = old.source if update.source is None else update.source
    if "exponents" in changes:
        return Request.of(given, options, old.tables, storage)
    exponents = old.exponents if options.exponents else None
    return Request(find_source(given, old.tables, storage), options, old.tables, exponents)


def _next_job(
    stored: StoredResult, request: Request, update: UpdateOptions, scratch: Location
) -> tuple[Job | None, Job | None]:
    """Give the job, or None if there is nothing to do, and a job that reads all the archive."""
    old, out, source, steps = stored.job, stored.location, request.source, len(stored.timeline)
    same_values = request.identity(old.source_stamp)
    is_changed = same_values.model_dump() != old.model_dump()
    try:
        check_apart(out, source.locations())
        archive = request.open(scratch)
    except InputError as error:
        if not is_changed or update.model_fields_set or request.options.end != stored.options.end:
            raise
        warn(
            f"Only the stored values are used, since the archive cannot be opened. {error.written}"
        )
        record, timeline = stored.record, stored.timeline
        estimator = Estimator.build(record, timeline, request.options, request.exponents)
        job = Job(same_values, record, estimator, None, start=steps, read_from=stored.read_from)
        return replace(job, earlier=stored.summaries, previous=out), None

    names = str(out), "The archive"
    check_same_sites(stored.record, archive.record, names, START_AGAIN, stored.options.regions)
    timeline = archive.timeline
    first_new = _first_new_step(stored.timeline, timeline, update.since)
    identity = request.identity(source.version(archive))
    is_same = identity.source_stamp == old.source_stamp
    if source.is_expression and (name := archive.record.name) != stored.record.name:
        raise InputError(
            f"The data is {name}, and the result is of {stored.record.name}. {START_AGAIN}"
        )
    if is_same and source.sees_changes() and first_new >= stored.read_from:
        # The source is unchanged and those steps were read last time, so nothing is to be redone.
        first_new = steps
    elif source.is_expression and not update.since:
        first_new = 0
    read_from = first_new
    if first_new == len(timeline):
        if not is_same:
            warn(
                "The archive's files have changed, but it has no new time steps. "
                "If values were revised, say from when with `--since`."
            )
        if not is_changed:
            return None, None
        identity, read_from = same_values, stored.read_from

    whole = replace(Job.whole(request, archive, identity), previous=out)
    recipe, until = whole.estimator.recipe, None
    start = first_new
    if first_new < steps:
        # The table holds whole years, so a revision takes the summary back to the start of one.
        year = timeline.year[max(first_new - recipe.reach, 0)]
        until = int(np.searchsorted(timeline.year, year))
        start = until - recipe.back
    was = (stored.timeline.spacing, stored.reach, stored.record.dtype)
    if start <= 0 or was != (timeline.spacing, recipe.reach, archive.record.dtype):
        return whole, whole
    job = replace(whole, start=start, read_from=read_from)
    return replace(job, earlier=stored.summaries, earlier_until=until), whole


def _first_new_step(old: Timeline, new: Timeline, since: str | None) -> int:
    """Find the first step that must be read. All before it must be what they were."""

    def spelt(tick: int) -> str:
        return spell_tick(tick, old.calendar)

    if len({old.calendar, new.calendar} - {"proleptic_gregorian"}) > 1:
        raise InputError(
            f"The archive's calendar is {new.calendar}, not {old.calendar}. {START_AGAIN}"
        )
    if new.ticks[-1] < old.ticks[-1] or new.ticks[0] > old.ticks[0]:
        raise InputError(
            f"The archive is shorter than it was: it runs from {spelt(new.ticks[0])} to "
            f"{spelt(new.ticks[-1])}, and the result from {spelt(old.ticks[0])} to "
            f"{spelt(old.ticks[-1])}. Restore it, or give no earlier `--end`. {START_AGAIN}"
        )
    revised = first_tick(since, old.calendar) if since else old.ticks[-1] + 1
    kept = old.ticks[old.ticks < revised]
    differing = np.setxor1d(kept, new.ticks[new.ticks < min(revised, old.ticks[-1] + 1)])
    if differing.size:
        raise InputError(
            f"The archive has gained or lost time steps within the stored record, the first at "
            f"{spelt(differing[0])}. Use `--since {spelt(differing[0])}` to read it again from "
            "there."
        )
    return len(kept)
