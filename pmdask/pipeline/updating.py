"""Bring a result up to date, reading only the steps that its stored summary does not cover."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmdask.cluster.options import ClusterOptions
from pmdask.errors import InputError, warn
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.sample import TooFewEventsKept
from pmdask.extremes.timeline import Timeline
from pmdask.pipeline.amending import changed_request
from pmdask.pipeline.covariates import covariate_finding
from pmdask.pipeline.job import Job, Outcome
from pmdask.pipeline.options import OutputOptions, UpdateOptions
from pmdask.pipeline.provenance import Provenance
from pmdask.pipeline.request import Request
from pmdask.pipeline.revisions import START_AGAIN, find_revision
from pmdask.result.identity import JobIdentity
from pmdask.result.reader import StoredResult, check_readable
from pmdask.result.schema import KIND
from pmdask.sources.cf.record import check_same_sites
from pmdask.sources.locating import unlisted_neighbours
from pmdask.sources.narrowing import SELECTED
from pmdask.sources.tables.source import TableSource
from pmdask.storage.claim import check_apart, claim
from pmdask.storage.location import Location


class _UpdateIdentity(JobIdentity):
    """An update's checkpoints fit only the same update of the same result."""

    start: int
    updates: JobIdentity
    #: See `SourceState.work_stamp`.
    work_stamp: str | None = None


@dataclass(frozen=True)
class _Update:
    #: None if there is nothing to do.
    job: Job | None = None
    #: The job that reads all the archive, in case the stored values do not suffice.
    whole: Job | None = None
    work_stamp: str | None = None
    finding: str | None = None

    def identity(self, job: Job, stored: StoredResult) -> _UpdateIdentity:
        return _UpdateIdentity(
            **dict(job.identity), start=job.start, updates=stored.job, work_stamp=self.work_stamp
        )

    def describe(self, cluster: ClusterOptions) -> str:
        plan = self.job.describe(cluster) if self.job else "Nothing to do."
        return f"{self.finding}\n{plan}" if self.finding else plan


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
            request = changed_request(stored, changes, update, output)
            planned = _plan_update(stored, request, update, Location.of(temporary))
            return Outcome(out, dry_run=planned.describe(cluster))
    # Checked first, so that a mistyped path leaves no folder behind.
    if not out.partial.names():
        check_readable(out)

    def carry_out(job: Job) -> Outcome:
        # What a killed update left is never worth blocking the next scheduled one for, nor worth
        # trusting if the source may have changed unseen.
        afresh = job.reader is not None and not request.source.sees_changes()
        workspace.begin(planned.identity(job, stored), overwrite=True, afresh=afresh)
        return Outcome(out, job, job.carry_out(workspace, cluster, quiet=output.quiet))

    with claim(out, KIND) as workspace:
        stored = StoredResult(out)
        request = changed_request(stored, changes, update, output)
        scratch = workspace.folder / "tables"
        scratch.remove()
        try:
            planned = _plan_update(stored, request, update, scratch)
            job, whole = planned.job, planned.whole
            if job is None:
                stored.output.verify()
                return Outcome(out)
            # Revisions are routine, so this is no warning. It comes first, to explain a long read.
            if planned.finding and not output.quiet:
                print(planned.finding, flush=True)
            if whole and workspace.holds_work_of(planned.identity(whole, stored)):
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


def _plan_update(
    stored: StoredResult, request: Request, update: UpdateOptions, scratch: Location
) -> _Update:
    planned = _plan_reading(stored, request, update, scratch)
    findings = filter(None, (planned.finding, covariate_finding(stored, request)))
    return replace(planned, finding="\n".join(findings) or None)


def _plan_reading(
    stored: StoredResult, request: Request, update: UpdateOptions, scratch: Location
) -> _Update:
    old, out, source, steps = stored.job, stored.location, request.source, len(stored.timeline)
    same_values = request.identity(old.source_stamp)
    is_changed = same_values.model_dump() != old.model_dump() or stored.has_misread_units
    try:
        check_apart(out, request.locations())
        archive = request.open(scratch, stored.timeline.restarts)
    except InputError as error:
        if not is_changed or update.model_fields_set or request.options.end != stored.options.end:
            raise
        warn(
            f"Only the stored values are used, since the archive cannot be opened. {error.written}"
        )
        # The stored values are those of the mask as it was.
        same_values = same_values.model_copy(update={"mask_stamp": old.mask_stamp})
        record, timeline = stored.record, stored.timeline
        estimator = request.estimator_of(record, timeline)
        job = Job(same_values, record, estimator, None, start=steps, read_from=stored.read_from)
        provenance = Provenance.kept(stored.source_versions)
        return _Update(replace(job, earlier=stored.summaries, previous=out, provenance=provenance))

    names = str(out), "The archive"
    earlier = stored.record
    if isinstance(source, TableSource):
        # Releases before 0.6.0 did not know an agency's units. Rows whose values differ are seen.
        earlier = replace(earlier, attrs=archive.record.attrs | earlier.attrs)
    check_same_sites(earlier, archive.record, names, START_AGAIN, stored.options.regions)
    if SELECTED in archive.record.coords and SELECTED not in stored.record.coords:
        raise InputError(f"The mask no longer holds all the sites of {out}. {START_AGAIN}")
    if source.is_expression and (name := archive.record.name) != stored.record.name:
        raise InputError(
            f"The data is {name}, and the result is of {stored.record.name}. {START_AGAIN}"
        )
    if update.source is None and (unlisted := unlisted_neighbours(source.names)):
        warn(
            f"The result was made from a fixed list of files, which lacks {unlisted[0]}. To take "
            "in new files, give `--source` their folder or a quoted glob."
        )
    state = source.state(archive)
    revision = find_revision(stored, source, state, archive, update.since)
    first, timeline = revision.first_step, archive.timeline
    has_no_steps = first == len(timeline)
    if has_no_steps and revision.is_recorded and not is_changed:
        return _Update()

    whole = Job.whole(request, archive, request.identity(state.stamp))
    whole = replace(whole, previous=out, provenance=Provenance.of(request, state, archive))
    recipe = whole.estimator.recipe
    start, until = _restart(stored.timeline, recipe, first) if first < steps else (first, None)
    if start <= 0 or not _is_summarised_alike(stored, recipe, min(first, steps)):
        return _Update(whole, whole, state.work_stamp, revision.finding)
    job = replace(
        whole,
        start=start,
        read_from=stored.read_from if has_no_steps else first,
        # An archive that has lost steps can be shorter than the summary, whose end is cut off.
        earlier=replace(stored.summaries, steps=min(steps, len(timeline))),
        earlier_until=until,
        provenance=Provenance.of(request, state, archive, revision.unchecked),
    )
    return _Update(job, whole, state.work_stamp, revision.finding)


def _is_summarised_alike(stored: StoredResult, recipe: Recipe, steps: int) -> bool:
    """Whether a full run would summarise those first steps as the result did."""
    old, new, record = stored.timeline, recipe.timeline, stored.record
    was = (old.spacing, stored.reach, record.dtype, record.has_range)
    is_alike = was == (new.spacing, recipe.reach, recipe.dtype, recipe.source.has_range)
    # The packing decides which falls of a running total are mere rounding.
    if recipe.options.deaccumulate:
        is_alike &= stored.estimator.recipe.fall_tolerance == recipe.fall_tolerance
    return is_alike and np.array_equal(old.years[old.year[:steps]], new.years[new.year[:steps]])


def _restart(old: Timeline, recipe: Recipe, first_revised: int) -> tuple[int, int]:
    """Give the step at which to start reading, and the step before which the summary holds."""
    new = recipe.timeline
    # Steps that were lost may have ended the year before that of the step which has their place.
    is_displaced = old.ticks[first_revised] != new.ticks[first_revised]
    # The summary holds whole years, so a revision takes it back to the start of one.
    year = new.year[max(first_revised - int(is_displaced) - recipe.reach, 0)]
    until = int(np.searchsorted(new.year, year))
    return until - recipe.back, until
