"""Carry out one stored job on a cluster: scan, fit, and commit."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import dask.array as da
import xarray as xr
from dask.system import CPU_COUNT
from dask.task_spec import List, TaskRef
from dask.utils import format_bytes
from distributed import Client

from pmdask.cluster.connection import connect, thread_count
from pmdask.cluster.execute import execute
from pmdask.cluster.graph import Graph
from pmdask.cluster.options import ClusterOptions
from pmdask.common.arrays import Arrays, Floats, add_up
from pmdask.errors import InputError, for_terminal, warn
from pmdask.model.climate.notice import trend_notice
from pmdask.model.estimator import Estimator
from pmdask.pipeline.fit import add_fit, block_name, of_case
from pmdask.pipeline.omissions import change_cautions, check_running_total
from pmdask.pipeline.plan import Plan, bytes_to_read, make_plan, memory_per_thread
from pmdask.pipeline.provenance import Provenance
from pmdask.pipeline.request import Request
from pmdask.pipeline.scan import check_months, reading_cautions
from pmdask.pipeline.stored import CHECKSUMS, TREND_EVIDENCE, WORST_DROPPED, StoredWork
from pmdask.result import schema
from pmdask.result.identity import JobIdentity
from pmdask.result.reader import SummaryReader, format_1_arrays, state_to_store
from pmdask.result.writer import Writer
from pmdask.sources.archive import Archive
from pmdask.sources.arranging.views import innermost
from pmdask.sources.cf.record import Record
from pmdask.sources.chunks import ChunkReader
from pmdask.sources.containers.grib_messages import GribArray
from pmdask.sources.netcdf import NetcdfArray
from pmdask.storage.checkpoints import recall_or_compute
from pmdask.storage.location import Location
from pmdask.storage.output import Output
from pmdask.storage.workspace import DamagedFiles, Workspace

#: Worker processes take seconds to start, and threads do as well below these sizes. The libraries
#: for NetCDF and GRIB let only one thread read at a time.
_ZARR_BYTES_FOR_PROCESSES, _LOCKED_BYTES_FOR_PROCESSES = 2**32, 2**29
_FIT = "levels"


@dataclass(frozen=True)
class Job:
    """Read from step `start` on, and join that to what is known of the earlier steps."""

    identity: JobIdentity
    record: Record
    estimator: Estimator
    reader: ChunkReader | None
    #: See `Archive.dask_array`.
    dask_array: da.Array | None = None
    start: int = 0
    #: The first step that is new or revised. Windows that reach it start at `start`.
    read_from: int = 0
    earlier: SummaryReader | None = None
    earlier_until: int | None = None
    previous: Location | None = None
    provenance: Provenance = field(default_factory=Provenance)

    @classmethod
    def whole(cls, request: Request, archive: Archive, identity: JobIdentity) -> "Job":
        """The job that reads the archive from its start."""
        estimator = request.estimator(archive)
        return cls(identity, archive.record, estimator, archive.reader, archive.dask_array)

    def plan(self, threads: int) -> Plan:
        return make_plan(self.record, self.estimator.recipe, self.reader, self.start, threads)

    def describe(self, cluster: ClusterOptions) -> str:
        plan, recipe = self.plan(cluster.workers or CPU_COUNT), self.estimator.recipe
        lines = {
            "variable": self.record.name,
            "sites": f"{math.prod(self.record.sites.values()):,}",
            "time steps to read": f"{len(recipe.timeline) - self.start:,}",
            "bytes to read": f"{format_bytes(self._bytes)} when decompressed",
            "tasks": f"{plan.task_count():,}",
            "memory a worker": "about "
            + format_bytes(memory_per_thread(plan, recipe, self.reader)),
        }
        return "\n".join(f"{name + ':':20}{value}" for name, value in lines.items())

    def carry_out(
        self, workspace: Workspace, cluster: ClusterOptions, *, quiet: bool
    ) -> Counter[str]:
        """Compute and commit the result, and count its sites by what happened to them."""
        variables = self.reader.variables if self.reader else ()
        is_locked = any(isinstance(innermost(v.array), NetcdfArray | GribArray) for v in variables)
        large = _LOCKED_BYTES_FOR_PROCESSES if is_locked else _ZARR_BYTES_FOR_PROCESSES
        processes = self._bytes >= large or bool(cluster.memory_limit)
        visible = [workspace.folder, *(self.reader.locations()[:1] if self.reader else ())]
        with connect(cluster, processes=processes, visible=visible) as client:
            counted = workspace.redoing_damage(partial(self._stage, workspace, client, quiet))
        self.provenance.confirm()
        counts = Counter({name: int(count) for name, count in counted.items()})
        if counts["shorter"] and self._bytes:
            _check_shorter_records(counts)
        workspace.commit(partial(format_1_arrays, workspace.out))
        counts["sites"] = math.prod(self.record.sites.values())
        if not counts["computed"]:
            warn(
                "No site has a level; `pmdask info` says why. For short or gappy records, see "
                "`--min-years` and `--min-coverage`."
            )
        return counts

    @property
    def _bytes(self) -> int:
        return bytes_to_read(self.reader, self.start)

    def _stage(self, workspace: Workspace, client: Client, quiet: bool) -> Arrays:
        """Compute whatever the staged store still lacks, seal it, and count its sites."""
        work = self._work(workspace, thread_count(client))
        graph = Graph(checkpoints=workspace.checkpoints)
        shared = graph.share(work)
        if scans := self._add_scans(graph, shared, work.plan):
            self._check_findings(
                add_up(execute(client, graph, scans, label="Reading", quiet=quiet))
            )
        stages, blocks = len(self.estimator.model.stages), list(work.plan.blocks())
        fit = add_fit(graph, shared, stages, blocks, name=_FIT)
        wanted = [*fit.finished, fit.fitted]
        *receipts, fitted = execute(client, graph, wanted, label="Fitting", quiet=quiet)
        uncounted = (CHECKSUMS, TREND_EVIDENCE, WORST_DROPPED)
        counts = add_up(
            [{n: a for n, a in each.items() if n not in uncounted} for each in receipts]
        )
        check_running_total(counts, self.record.name)
        written = list(map(work.files_of, blocks, receipts))
        chunks = {name: checksum for files in written for name, checksum in files.items()}
        try:
            workspace.seal(self._other_files(workspace, work.writer, of_case(fitted)), chunks)
        except DamagedFiles as damage:
            for number, files in enumerate(written):
                if not damage.names.isdisjoint(files):
                    (workspace.checkpoints / block_name(_FIT, number)).remove()
            raise
        self._tell_of_trend([each[TREND_EVIDENCE] for each in receipts if TREND_EVIDENCE in each])
        examples = [each[WORST_DROPPED] for each in receipts]
        for caution in change_cautions(counts, examples, self.record, self.estimator):
            warn(caution)
        return counts

    def _tell_of_trend(self, evidence: list[Floats]) -> None:
        estimator = self.estimator
        names = [str(label) for label in estimator.region_labels]
        if notice := trend_notice(
            evidence, estimator.recipe, estimator.factors[0], estimator.units, names
        ):
            warn(notice)

    def _other_files(
        self, workspace: Workspace, writer: Writer, fitted: Arrays
    ) -> dict[str, bytes]:
        recipe, versions = self.estimator.recipe, self.provenance.versions
        state = state_to_store(self.record, recipe, self.identity, self.read_from, versions)
        consolidated = workspace.target.takes_consolidated_metadata
        return writer.other_files(
            self._frame(fitted), self.record, recipe.timeline, state, consolidated=consolidated
        )

    def _work(self, workspace: Workspace, threads: int) -> StoredWork:
        # A resumed job keeps its plan on any cluster, or it could not use its checkpoints.
        kept = recall_or_compute(
            workspace.checkpoints / "plan", lambda: self.plan(threads).arrays()
        )
        plan = Plan.from_arrays(kept)
        block = plan.block[1:] if self.record.members else plan.block
        if (reader := self.reader) and reader.memory.chunks:
            reader = replace(
                reader, memory=reader.memory.saved_in(workspace.checkpoints / "chunks")
            )
        return StoredWork(
            estimator=self.estimator,
            plan=plan,
            reader=reader,
            checkpoints=workspace.checkpoints,
            writer=Writer.of(workspace.staged, self.record, self.estimator, block),
            earlier=self.earlier,
            earlier_until=self.earlier_until,
            previous=Output.open(self.previous) if self.previous else None,
        )

    def _add_scans(self, graph: Graph, work: TaskRef, plan: Plan) -> list[TaskRef]:
        if self.reader is None:
            return []
        array, scans = self.dask_array, []
        for index, tile in plan.tiles():
            for start, stop in plan.segments():
                held = []
                if array is not None:
                    indices = self.reader.held_indices(
                        self.reader.columns.to_read(tile), start, stop
                    )
                    held = [graph.chunk_of(array, at) for at in indices]
                arguments = (work, tile, range(start, stop), List(*held))
                scans.append(
                    graph.add(StoredWork.scan, *arguments, checkpoint=plan.scan_name(index, start))
                )
        return scans

    def _check_findings(self, found: Arrays) -> None:
        if not self.earlier:
            check_months(found, self.estimator.recipe)
        for caution in reading_cautions(found, self.record, self.estimator.recipe):
            warn(caution)

    def _frame(self, fitted: Arrays) -> xr.Dataset:
        frame = schema.frame(self.record, self.estimator)
        frame.attrs["pmdask_kind"] = schema.KIND
        frame.attrs["source"] = ", ".join(self.identity.source)
        frame.attrs.update(self.provenance.attributes)
        frame.attrs["history"] = self.identity.command_line()
        if cautions := self.estimator.cautions(fitted):
            frame.attrs["comment"] = for_terminal("\n".join(cautions))
        for caution in cautions:
            warn(caution)
        return frame.assign(schema.fitted_variables(self.record, self.estimator, fitted))


def _check_shorter_records(counts: Counter[str]) -> None:
    """Chunks that were deleted read as missing values, so only their effect shows them."""
    if not counts["computed"]:
        raise InputError(
            "The records have become shorter, and no site would have a level, so the result is "
            "left as it was. Restore the archive's values, or start again with "
            "`pmdask run --overwrite`."
        )
    warn(
        f"The record has become shorter at {counts['shorter']:,} of the sites. Unless you raised "
        "`--min-coverage`, the archive has lost values: check that this was meant."
    )


@dataclass(frozen=True)
class Outcome:
    """What a run or an update did. With no job, it changed nothing."""

    out: Location
    job: Job | None = None
    #: The sites, counted by what happened to them.
    counts: Counter[str] = field(default_factory=Counter)
    #: For a dry run, what would be done.
    dry_run: str | None = None
