"""Workers as jobs in a batch queue, through dask-jobqueue, as a cluster file describes them."""

import asyncio
import copy
import inspect
import math
import shlex
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes, parse_timedelta
from distributed.core import Status

from pmdask.cluster.batch_access import BatchAccess
from pmdask.cluster.local import grow
from pmdask.cluster.options import ClusterOptions
from pmdask.cluster.workers import NoWorkerError
from pmdask.common.jobfile import read_toml, read_yaml
from pmdask.errors import InputError, SetupError, suggestion

_CLASSES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "lsf": "LSFCluster",
    "sge": "SGECluster",
    "htcondor": "HTCondorCluster",
    "moab": "MoabCluster",
    "oar": "OARCluster",
}
_COUNTS = ("jobs", "minimum_jobs", "maximum_jobs")
_LISTS = ("job_extra_directives", "job_directives_skip", "job_script_prologue", "worker_extra_args")
_LEAST_MEMORY = 10**8


@dataclass(frozen=True)
class ClusterFile:
    kind: str
    #: The fewest and the most jobs; equal unless the cluster adapts.
    jobs: tuple[int, int]
    #: For the dask-jobqueue class.
    keywords: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "ClusterFile":
        try:
            settings = (read_yaml if path.suffix.lower() in (".yaml", ".yml") else read_toml)(path)
        except InputError as error:
            raise SetupError(error.written) from None
        try:
            return cls._of(_flattened(settings))
        except ValueError as error:
            raise SetupError(f"In the cluster file {path}, {error}") from None

    @classmethod
    def _of(cls, settings: dict[str, Any]) -> "ClusterFile":
        given = settings.pop("kind", None)
        if (kind := str(given).strip().lower().removesuffix("cluster")) not in _CLASSES:
            problem = "is missing" if given is None else f"cannot be {given!r}"
            raise ValueError(f"kind {problem}. Give one of {', '.join(_CLASSES)}.")
        settings = {name: _checked(name, value) for name, value in settings.items()}
        jobs, fewest, most = (settings.pop(name, None) for name in _COUNTS)
        if (fewest, most) == (None, None):
            fewest = most = jobs or 1
        elif jobs or most is None or (fewest or 0) > most:
            raise ValueError("give either jobs, or maximum_jobs and a minimum_jobs no larger.")
        return cls(kind, (fewest or 0, most), settings)


@contextmanager
def batch_cluster(path: Path, options: ClusterOptions) -> Iterator[tuple[Any, int]]:
    """A cluster whose first jobs are in the queue, and the most threads that it will have."""
    file = ClusterFile.read(path)
    with (
        closing(BatchAccess(path, file.kind)) as access,
        _create(path, file, options.interface, access) as cluster,
    ):
        job = cluster.job_cls("", name="", **cluster.new_spec["options"])
        fewest, most = file.jobs
        if options.workers:
            wanted = math.ceil(options.workers / job.worker_processes)
            fewest, most = wanted if fewest == most else min(fewest, wanted), wanted
        _submit(path, cluster, max(fewest, 1))
        if fewest < most:
            # The last job stays, or each pause between two stages would mean the queue again.
            cluster.adapt(minimum=max(fewest, 1) * job.worker_processes, maximum_jobs=most)
        keeper = asyncio.run_coroutine_threadsafe(_replace_lost(cluster), cluster.loop.asyncio_loop)
        try:
            yield cluster, most * job.worker_cores
        except NoWorkerError as error:
            raise NoWorkerError(error.written + access.advice()) from None
        finally:
            # The keys go first, since a slow queue can outlast the grace that follows a signal.
            access.close()
            keeper.cancel()


def _flattened(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings as one table. In Dask's own jobqueue.yaml they stand under the kind's name."""
    if isinstance(settings.get("jobqueue"), dict):
        settings = {**settings.pop("jobqueue"), **settings}
    headings = [name for name in settings if str(name).lower() in _CLASSES]
    if len(headings) == 1 and isinstance(settings[headings[0]], dict):
        settings = {"kind": headings[0], **settings.pop(headings[0]), **settings}
    return {str(n).replace("-", "_"): value for n, value in settings.items() if value is not None}


def _checked(name: str, value: Any) -> Any:
    """Check one setting. dask-jobqueue would paste it into a script that fails in the queue."""
    if name in (*_COUNTS, "cores", "processes"):
        least = 0 if name == "minimum_jobs" else 1
        if not str(value).isdecimal() or int(value) < least:
            raise ValueError(f"{name} cannot be {value!r}. Give a whole number from {least}.")
        return int(value)
    if name in _LISTS and not isinstance(value, list):
        raise ValueError(f'{name} must be a list, such as ["{value}"].')
    if name == "security" and not isinstance(value, bool | dict):
        raise ValueError(f"security cannot be {value!r}. Give true, false or a table of your keys.")
    if name == "scheduler_options" and not isinstance(value, dict):
        raise ValueError('scheduler_options must be a table, such as {interface = "ib0"}.')
    # YAML reads an unquoted 12:00:00 as 43200, which Slurm would take for minutes.
    if name == "walltime" and not isinstance(value, str):
        raise ValueError('walltime needs quotes, such as "02:00:00".')
    if name == "memory" and _bytes(value) < _LEAST_MEMORY:
        raise ValueError(f'memory cannot be {value!r}. Give a number and a unit: "4GB".')
    return value


def _bytes(size: Any) -> int:
    try:
        return int(parse_bytes(str(size)))
    except ValueError:
        return 0


def _create(path: Path, file: ClusterFile, interface: str | None, access: BatchAccess) -> Any:
    cluster_class = _load(file.kind)
    keywords = {**file.keywords, **({"interface": interface} if interface else {})}
    classes = (*cluster_class.__mro__, *cluster_class.job_cls.__mro__)
    ours = [cls for cls in classes if cls.__module__.startswith("dask_jobqueue")]
    known = {name for cls in ours for name in inspect.signature(cls.__init__).parameters}
    known -= {"self", "scheduler", "n_workers", "loop", "asynchronous", "job_cls", "silence_logs"}
    for name in keywords.keys() - known:
        remedy = suggestion(name, [*known, *_COUNTS]) or " See the manual of dask-jobqueue."
        remedy = " Give the number of jobs as `jobs`." if name.endswith("workers") else remedy
        raise SetupError(f"The cluster file {path} has {name!r}, which is no setting.{remedy}")
    for name in ("cores", "memory"):
        if not keywords.get(name, dask.config.get(f"jobqueue.{file.kind}.{name}")):
            raise SetupError(f"The cluster file {path} must give the {name} of one job. Add it.")
    try:
        job_class = _mended(cluster_class.job_cls)
        return cluster_class(job_cls=job_class, **access.restrict(keywords))
    except SetupError:
        raise
    except (ValueError, TypeError, OSError, RuntimeError) as error:
        reason = str(error.__cause__ or error).rstrip(".")
        raise SetupError(f"Cannot start the cluster of {path}: {reason}. Check the file.") from None


def _load(kind: str) -> Any:
    handler = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    except ImportError:
        raise SetupError("`--cluster` needs dask-jobqueue. Install pmdask's `hpc` extra.") from None
    # Its import makes Ctrl-C exit with status 0.
    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return getattr(dask_jobqueue, _CLASSES[kind])


def _mended(job_class: Any) -> type:
    class QueuedJob(job_class):
        def __init__(self, *arguments: Any, security: Any = None, **keywords: Any) -> None:
            """Quote the paths of the keys, which dask-jobqueue pastes into a shell script."""
            if security := copy.copy(security):
                for name in ("tls_ca_file", "tls_worker_cert", "tls_worker_key"):
                    setattr(security, name, shlex.quote(getattr(security, name)))
            super().__init__(*arguments, security=security, **keywords)

        async def close(self) -> None:
            """Record being closed, which Dask asserts and dask-jobqueue omits."""
            self.status = Status.closed
            await super().close()

    return QueuedJob


def _submit(path: Path, cluster: Any, jobs: int) -> None:
    command = shlex.split(cluster.job_cls.submit_command)[0]
    if not shutil.which(command):
        raise SetupError(
            f"The cluster of {path} needs `{command}`, which is not on PATH. "
            "Run pmdask on a node that can submit jobs, or leave out `--cluster`."
        )
    try:
        # A signal must not cut this short, or the jobs' ids would be lost and the jobs would stay.
        cluster.sync(lambda: asyncio.shield(grow(cluster, jobs=jobs)))
    except (RuntimeError, ValueError) as error:
        answer = " ".join(str(error).rpartition("stderr:")[2].split()).rstrip(".")
        raise SetupError(f"`{command}` refused a job: {answer}. Check {path}.") from None


async def _replace_lost(cluster: Any) -> None:
    """Replace each job whose workers have gone, as when its wall time ends. Dask does not."""
    patience = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
    last_seen: dict[str, float] = {}
    while True:
        now, jobs = time.monotonic(), cluster.worker_spec
        names = {str(worker.name) for worker in cluster.scheduler.workers.values()}
        # The processes of one job add a number to its name.
        names |= {name.rpartition("-")[0] for name in names}
        last_seen |= dict.fromkeys(names, now)
        last_seen = {job: seen for job, seen in last_seen.items() if job in jobs}
        if lost := [job for job, seen in last_seen.items() if now - seen > patience]:
            # In this order, or a new job would take a lost one's name and never be submitted.
            cluster.scale(jobs=len(jobs) + len(lost))
            for job in lost:
                del jobs[job]
        await asyncio.sleep(0.2)
