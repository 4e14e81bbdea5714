"""Carry out one job on a cluster: scan, pool if the method does, finish, and commit."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import xarray as xr
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef
from dask.utils import format_bytes
from distributed import Client

from pmdask.cluster.connection import connect, thread_count
from pmdask.cluster.execute import execute, reduce_tree
from pmdask.cluster.options import ClusterOptions
from pmdask.common.graphs import unique_name
from pmdask.errors import warn
from pmdask.model.estimator import Estimator, Priors
from pmdask.pipeline import tasks
from pmdask.pipeline.plan import Plan, bytes_to_read, make_plan, memory_per_thread
from pmdask.pipeline.request import command_line
from pmdask.result import schema
from pmdask.result.reader import SummaryReader, state_to_store
from pmdask.result.writer import Writer
from pmdask.sources.cf.record import Record
from pmdask.sources.cf.selection import check_season
from pmdask.sources.chunks import ChunkReader, Findings
from pmdask.sources.netcdf import NetcdfArray
from pmdask.storage.location import Location
from pmdask.storage.workspace import Workspace

#: Worker processes take seconds to start, and threads do as well below these sizes.
_ZARR_BYTES_FOR_PROCESSES, _NETCDF_BYTES_FOR_PROCESSES = 2**32, 2**29


@dataclass(frozen=True)
class Job:
    """Read `source` from step `start` on, and join that to what is known of the earlier steps."""

    #: What makes the result: see `Request.identity`.
    identity: dict[str, Any]
    record: Record
    estimator: Estimator
    source: ChunkReader | None
    start: int = 0
    earlier: SummaryReader | None = None
    earlier_until: int | None = None
    previous: Location | None = None

    def plan(self, threads: int) -> Plan:
        return make_plan(self.record, self.estimator.recipe, self.source, self.start, threads)

    def describe(self, cluster: ClusterOptions) -> str:
        plan, recipe = self.plan(cluster.workers or CPU_COUNT), self.estimator.recipe
        lines = {
            "variable": self.record.name,
            "sites": f"{math.prod(self.record.sites.values()):,}",
            "time steps to read": f"{len(recipe.timeline) - self.start:,}",
            "bytes to read": f"{format_bytes(self._bytes)} when decompressed",
            "tasks": f"{plan.task_count():,}",
            "memory a worker": "about "
            + format_bytes(memory_per_thread(plan, recipe, self.source)),
        }
        return "\n".join(f"{name + ':':20}{value}" for name, value in lines.items())

    def carry_out(
        self, workspace: Workspace, cluster: ClusterOptions, *, quiet: bool, may_spawn: bool
    ) -> tasks.SiteCounts:
        """`may_spawn` says that the program can start worker processes, as a command can."""
        pieces = self.source.pieces if self.source else ()
        is_netcdf = any(isinstance(piece.array, NetcdfArray) for piece in pieces)
        large = _NETCDF_BYTES_FOR_PROCESSES if is_netcdf else _ZARR_BYTES_FOR_PROCESSES
        processes = may_spawn and (self._bytes >= large or bool(cluster.memory_limit))
        visible = [workspace.folder, *(piece.array.location for piece in pieces[:1])]
        with connect(cluster, processes=processes, visible=visible) as client:
            context = self._context(workspace, thread_count(client))
            graph = _Graph(client, context, quiet)
            self._report(graph.scan())
            priors = graph.pool() if self.estimator.pools else None
            counts = graph.finish(priors)
        recipe = self.estimator.recipe
        state = state_to_store(self.record, recipe, self.identity)
        context.writer.write_metadata(self._frame(priors), self.record, recipe.timeline, state)
        workspace.commit()
        counts["sites"] = math.prod(self.record.sites.values())
        if not counts["computed"]:
            warn(
                "No site has a level; `pmdask info` says why. For short or gappy records, see "
                "--min-years and --min-coverage."
            )
        return counts

    @property
    def _bytes(self) -> int:
        return bytes_to_read(self.record, self.source, self.start)

    def _context(self, workspace: Workspace, threads: int) -> tasks.Context:
        # A resumed job keeps its plan on any cluster, or its checkpoints would not fit.
        if content := (workspace.parts / "plan.json").read():
            plan = Plan.from_json(content)
        else:
            plan = self.plan(threads)
            (workspace.parts / "plan.json").write(plan.to_json())
        block = plan.block[1:] if self.record.members else plan.block
        return tasks.Context(
            estimator=self.estimator,
            plan=plan,
            source=self.source,
            checkpoints=workspace.parts,
            writer=Writer.of(workspace.staged, self.record, self.estimator, block),
            earlier=self.earlier,
            earlier_until=self.earlier_until,
            previous=self.previous,
        )

    def _report(self, findings: list[Findings]) -> None:
        recipe = self.estimator.recipe
        if not self.earlier:
            months = {month for found in findings for month in found.months_with_data}
            check_season(recipe.timeline, recipe.options, months)
        Findings(
            sum(found.undeclared_codes for found in findings),
            sum(found.unwritten_chunks for found in findings),
        ).warn(self.record.name)

    def _frame(self, priors: Priors | None) -> xr.Dataset:
        frame = schema.frame(self.record, self.estimator)
        frame.attrs["pmdask_kind"] = schema.KIND
        frame.attrs["source"] = ", ".join(self.identity["source"])
        frame.attrs["history"] = command_line(self.identity)
        if priors is not None:
            frame = frame.assign(schema.prior_variables(self.record, self.estimator, priors))
            if cautions := self.estimator.cautions(priors):
                frame.attrs["comment"] = "\n".join(cautions)
            for caution in cautions:
                warn(caution)
        return frame


class _Graph:
    """The three waves of tasks. Only counts and a region's evidence come back to the client."""

    def __init__(self, client: Client, context: tasks.Context, quiet: bool) -> None:
        self._client, self._plan, self._quiet = client, context.plan, quiet
        self._estimator = context.estimator
        self._context = DataNode(unique_name("context"), context)

    def scan(self) -> list[Findings]:
        segments = self._plan.segments()
        calls = [(*tile, *segment) for tile in self._plan.tiles() for segment in segments]
        return self._execute(self._tasks(tasks.scan, calls), "Reading") if calls else []

    def pool(self) -> Priors:
        surveys = self._tasks(tasks.survey, [(box,) for _, box in self._plan.blocks()])
        sums, total = reduce_tree([task.key for task in surveys], sum)
        return self._estimator.fit(self._execute([*surveys, *sums], "Pooling", [total])[0])

    def finish(self, priors: Priors | None) -> tasks.SiteCounts:
        shared = DataNode(unique_name("priors"), priors)
        blocks = self._tasks(tasks.finish, [(*b, TaskRef(shared.key)) for b in self._plan.blocks()])
        keys = [task.key for task in blocks]
        return sum(self._execute([shared, *blocks], "Predicting", keys), Counter())

    def _tasks(self, function: Callable[..., Any], calls: Iterable[tuple]) -> list[Task]:
        name, context = unique_name(function.__name__), TaskRef(self._context.key)
        return [Task((name, i), function, context, *call) for i, call in enumerate(calls)]

    def _execute(self, nodes: list[Any], label: str, keys: list[Any] | None = None) -> list[Any]:
        keys = keys or [node.key for node in nodes]
        return execute(self._client, [self._context, *nodes], keys, label=label, quiet=self._quiet)
