"""A cluster on this machine that lets nobody else in, says nothing and stops at once."""

import logging
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed import Client, Nanny, SpecCluster
from distributed.comm import inproc
from distributed.system import MEMORY_LIMIT
from distributed.utils import silence_logging_cmgr

from pmdask.cluster.keys import Keys, tls_is_wanted
from pmdask.cluster.options import ClusterOptions
from pmdask.cluster.scratch import private_scratch
from pmdask.cluster.servers import SchedulerWithoutPages, WorkerWithoutPages
from pmdask.errors import SetupError

#: A worker holds more than this before it has read anything.
_LEAST_MEMORY = 10**8
LOOPBACK = "127.0.0.1"
#: Keeps the web pages of a scheduler that serves them to this machine.
NO_DASHBOARD: dict[str, Any] = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
_SILENCE = "import logging, warnings; logging.disable(); warnings.simplefilter('ignore')"

#: Dask's default has malloc return each large array to the system, to be faulted in again.
_KEPT_BYTES = {"MALLOC_MMAP_THRESHOLD_": 2**25, "MALLOC_TRIM_THRESHOLD_": 2**26}
_TUNING = {
    **{f"distributed.nanny.pre-spawn-environ.{name}": size for name, size in _KEPT_BYTES.items()},
    # Only a dashboard would show these.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextmanager
def local_cluster(options: ClusterOptions, *, processes: bool) -> Iterator[Client]:
    count = options.workers or CPU_COUNT
    share = MEMORY_LIMIT // min(count, CPU_COUNT) if processes else None
    limit = parse_bytes(options.memory_limit) if options.memory_limit else share
    if processes and options.memory_limit and limit is not None and limit < _LEAST_MEMORY:
        raise SetupError(
            f"No worker can start in {options.memory_limit} of memory. Raise `--memory-limit`; "
            "`--dry-run` says how much this job needs."
        )
    # A cluster's own silence ends as it closes, a moment before its connections log their end.
    with (
        silence_logging_cmgr(logging.CRITICAL),
        (_of_processes if processes else _of_threads)(limit) as cluster,
        Client(cluster) as client,
    ):
        try:
            with dask.config.set(_TUNING):
                cluster.sync(grow, cluster, n=count)
            yield client
        except BaseException:
            cluster.sync(_abandon_tasks, cluster)
            raise


def _of_threads(memory_limit: int | None) -> SpecCluster:
    """Its parts talk through queues in this process, so no port is open."""
    # The address in their names is only a label. Dask would look one up, and warn if offline.
    if getattr(inproc.global_manager, "_ip", LOOPBACK) is None:
        inproc.global_manager._ip = LOOPBACK
    return _without_workers({"protocol": "inproc"}, WorkerWithoutPages, memory_limit=memory_limit)


def _of_processes(memory_limit: int | None) -> SpecCluster:
    """Each worker gets the keys through the pipe that starts it."""
    security = Keys.new().security() if tls_is_wanted() else None
    with _children_ignoring_the_terminal():
        _start_resource_tracker()
    # Starting the tracker unblocks Ctrl-C, so it is blocked anew.
    with _children_ignoring_the_terminal():
        return _without_workers(
            {"host": LOOPBACK, "protocol": "tls" if security else "tcp", "security": security},
            Nanny,
            worker_class=WorkerWithoutPages,
            memory_limit=memory_limit,
            preload=[_SILENCE],
            silence_logs=logging.CRITICAL,
        )


def _without_workers(network: dict[str, Any], kind: type, **worker: Any) -> SpecCluster:
    shared = {**network, "local_directory": private_scratch()}
    return SpecCluster(
        scheduler={"cls": SchedulerWithoutPages, "options": {"port": 0, **NO_DASHBOARD, **shared}},
        worker={"cls": kind, "options": {"nthreads": 1, **shared, **worker}},
        security=network.get("security"),
    )


async def grow(cluster: Any, **size: int) -> None:
    """Scale and wait, so that a failure to start is raised and not only logged."""
    cluster.scale(**size)
    await cluster


async def _abandon_tasks(cluster: SpecCluster) -> None:
    """Stop the workers without waiting for their tasks, which is safe as each write is atomic."""
    for worker in list(cluster.workers.values()):
        if not isinstance(worker, Nanny):
            await worker.close(executor_wait=False)
        elif pid := worker.pid:
            # A nanny that is closing does not replace its process.
            worker.close_gracefully()
            with suppress(psutil.NoSuchProcess):
                psutil.Process(pid).kill()


@contextmanager
def _children_ignoring_the_terminal() -> Iterator[None]:
    """Hide Ctrl-C and a hang-up from the workers, so that the command can stop them quietly.

    The threads started here inherit the mask, and so do the processes that they start.
    """
    if os.name != "posix":
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _start_resource_tracker() -> None:
    """Start Python's tracker silenced, or it would report each semaphore freed after a kill."""
    if os.name != "posix":
        return
    previous = os.environ.get("PYTHONWARNINGS")
    os.environ["PYTHONWARNINGS"] = "ignore"
    try:
        resource_tracker.ensure_running()
    finally:
        del os.environ["PYTHONWARNINGS"]
        if previous is not None:
            os.environ["PYTHONWARNINGS"] = previous
