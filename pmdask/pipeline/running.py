"""Compute a result from the start of its archive, or continue doing so."""

import tempfile
from collections import Counter
from dataclasses import dataclass, field

from pmdask._version import __version__
from pmdask.cluster.options import ClusterOptions, OutputOptions
from pmdask.errors import InputError
from pmdask.model.estimator import Estimator
from pmdask.options import Options
from pmdask.pipeline.job import Job
from pmdask.pipeline.request import Request
from pmdask.pipeline.tasks import SiteCounts
from pmdask.result.reader import StoredResult
from pmdask.result.schema import KIND
from pmdask.sources.archive import Archive
from pmdask.storage.location import Location
from pmdask.storage.workspace import check_apart, check_kind, claim, difference


@dataclass(frozen=True)
class Outcome:
    """What a command did. With no counts, it changed nothing."""

    options: Options
    counts: SiteCounts = field(default_factory=Counter)
    steps_read: int = 0
    #: For a dry run, what would be done.
    plan: str | None = None


def run_request(
    request: Request,
    out: Location,
    cluster: ClusterOptions,
    output: OutputOptions,
    *,
    may_spawn: bool,
) -> Outcome:
    sources = request.locations()
    if output.dry_run:
        check_apart(out, sources)
        check_kind(out, KIND)
        with tempfile.TemporaryDirectory() as scratch:
            planned = whole_job(request, request.open(Location.of(scratch)), {})
            return Outcome(request.options, plan=planned.describe(cluster))

    with claim(out, KIND, sources) as workspace:
        archive = None if request.is_table else request.open(workspace.folder)
        request = request.naming(archive.record.name) if archive else request
        identity = request.identity(request.stamp(archive))
        # A mistake in the options must show before --overwrite discards anything.
        job = whole_job(request, archive, identity) if archive else None
        if out.names() and not output.overwrite:
            stored = StoredResult(out).job
            if change := difference({name: stored[name] for name in identity}, identity):
                raise InputError(
                    f"{out} holds the result of another job: {change}. Use `pmdask update` for "
                    "new data, periods or methods, or add --overwrite to replace it."
                )
            return Outcome(request.options)
        workspace.begin({**identity, "version": __version__}, overwrite=output.overwrite)
        job = job or whole_job(request, request.open(workspace.parts), identity)
        counts = job.carry_out(workspace, cluster, quiet=output.quiet, may_spawn=may_spawn)
        return Outcome(request.options, counts, len(job.estimator.recipe.timeline))


def whole_job(request: Request, archive: Archive, identity: dict) -> Job:
    record, timeline = archive.record, archive.timeline
    estimator = Estimator.build(record, timeline, request.options, request.exponents)
    return Job({**identity, "read_from": 0}, record, estimator, archive.source)
