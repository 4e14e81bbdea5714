"""Compute a result from the start of its archive, unless it is there already."""

import re
import tempfile
from dataclasses import replace

from pmdask.cluster.options import ClusterOptions
from pmdask.errors import InputError, warn
from pmdask.pipeline.job import Job, Outcome
from pmdask.pipeline.options import OutputOptions
from pmdask.pipeline.provenance import Provenance
from pmdask.pipeline.request import Request
from pmdask.result.identity import JobIdentity
from pmdask.result.reader import StoredResult
from pmdask.result.schema import KIND
from pmdask.sources.archive import Archive
from pmdask.sources.base import Source
from pmdask.sources.versions import SourceState, Versions
from pmdask.storage.claim import check_apart, check_kind, claim, is_vacant
from pmdask.storage.location import Location
from pmdask.storage.workspace import Workspace, work_folders

_UNSTABLE_NAMES = (
    " If nothing has changed, xarray may have named the data anew, as it does after `.chunk()`. "
    "Open files with `chunks=`, or save the data to Zarr first."
)


def run_request(
    request: Request, out: Location, cluster: ClusterOptions, output: OutputOptions
) -> Outcome:
    """Compute a result from the start of its archive, or continue doing so."""
    source = request.source
    if output.dry_run:
        check_apart(out, request.locations())
        check_kind(out, KIND)
        with tempfile.TemporaryDirectory() as scratch:
            planned = Job.whole(request, request.open(Location.of(scratch)), request.identity(None))
            return Outcome(out, dry_run=planned.describe(cluster))

    afresh = distrust_earlier_work(source, out, output)
    with claim(out, KIND, request.locations()) as workspace:
        archive = request.open(workspace.folder) if source.opens_quickly else None
        request = request.naming(archive.record.name) if archive else request
        state = source.state(archive)
        # A mistake in the options must show before an overwrite discards anything.
        job = Job.whole(request, archive, request.identity(state.stamp)) if archive else None
        if not output.overwrite and not is_vacant(out, KIND):
            stored = StoredResult(out)
            _check_same_job(stored, request, state)
            stored.output.verify()
            return Outcome(out)
        if begun := _as_begun(workspace, request, state, overwrite=output.overwrite):
            request, archive, state = begun
            job = None
        identity = request.identity(state.stamp)
        # An earlier release knew its work by the stamp alone. That work is simply done again.
        replaces = output.overwrite or workspace.holds_work_of(identity)
        workspace.begin(_work_identity(request, state), overwrite=replaces, afresh=afresh)
        if archive is None:
            archive = request.open(workspace.checkpoints)
            state = replace(request.source.state(archive), stamp=state.stamp)
        job = job or Job.whole(request, archive, identity)
        job = replace(job, provenance=Provenance.of(request, state, archive))
        return Outcome(out, job, job.carry_out(workspace, cluster, quiet=output.quiet))


def _check_same_job(stored: StoredResult, request: Request, state: SourceState) -> None:
    out, versions = stored.location, Versions.restore(stored.source_versions)
    change = request.identity(state.stamp).difference_from(stored.job.model_dump(mode="json"))
    if not change and not versions.agree_with(state):
        change = "the source has changed, or its files have been copied or touched"
    if change:
        raise InputError(
            f"{out} holds the result of another job: {change}. Use `pmdask update` for "
            "new data, periods, methods or climates, or add `--overwrite` to replace it."
            + (_UNSTABLE_NAMES if request.source.is_expression else "")
        )
    if stored.has_misread_units:
        raise InputError(
            f"{out} was made by a release that misread the units {stored.record.attrs['units']}. "
            "Mend it with `pmdask update OUT`, or add `--overwrite` to replace it."
        )
    if versions.unchecked:
        raise InputError(
            f"{out} keeps values that may have been revised since they were read. Say from when "
            "with `pmdask update OUT --since …`, or add `--overwrite` to replace it."
        )


def _work_identity(request: Request, state: SourceState) -> JobIdentity:
    """Unfinished work is known by all that shows a write, and it names any snapshot."""
    return request.identity(state.work_stamp + (f"@{state.snapshot}" if state.snapshot else ""))


def _as_begun(
    workspace: Workspace, request: Request, state: SourceState, *, overwrite: bool
) -> tuple[Request, Archive, SourceState] | None:
    """If this job was begun on an earlier snapshot, give it as it was then, to continue it.

    Otherwise a job that is often interrupted could never finish on a branch that often moves.
    """
    for folder in work_folders(workspace.out) if state.snapshot else ():
        named = re.search(rb'"source_stamp": "[^"]*@(\w+)"', (folder / "job.json").read() or b"")
        snapshot = named[1].decode() if named else state.snapshot
        if snapshot == state.snapshot or not (source := request.source.as_it_was(str(snapshot))):
            continue
        earlier = replace(request, source=source)
        try:
            archive = earlier.open(workspace.folder)
        except InputError:
            # The work is another job's, whose snapshot does not suit these options.
            continue
        then = source.state(archive)
        is_behind = then.stamp != state.stamp
        if workspace.holds_work_of(_work_identity(earlier, then)) and not (is_behind and overwrite):
            if is_behind:
                warn(
                    f"The job continues on snapshot {snapshot}, on which it began. The source has "
                    "had commits since then: take them in with `pmdask update`."
                )
            return earlier, archive, then
    return None


def distrust_earlier_work(source: Source, out: Location, output: OutputOptions) -> bool:
    """If the source can change unseen, warn of earlier work, or say to discard it on overwrite."""
    if source.sees_changes():
        return False
    if not output.overwrite and (out.partial.names() or not is_vacant(out, KIND)):
        warn(
            f"{out} holds earlier work, and this source does not show whether its values have "
            "changed since. If they may have, add `--overwrite`."
        )
    return output.overwrite
