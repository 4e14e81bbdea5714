"""A cluster on this machine that keeps to loopback, says nothing and stops at once."""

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
from distributed import Client, LocalCluster, Nanny
from distributed.system import MEMORY_LIMIT

from pmdask.cluster.options import ClusterOptions

LOOPBACK = "127.0.0.1"
#: Dask always serves a few pages over HTTP, and by default to the whole network.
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
    if processes:
        _start_resource_tracker()
    with _children_ignoring_ctrl_c():
        cluster = LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=processes,
            memory_limit=parse_bytes(options.memory_limit) if options.memory_limit else share,
            host=LOOPBACK,
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs=dict(NO_DASHBOARD),
            silence_logs=logging.CRITICAL,
            **({"preload": [_SILENCE]} if processes else {}),
        )
    with cluster, Client(cluster) as client:
        try:
            with dask.config.set(_TUNING):
                cluster.sync(grow, cluster, n=count)
            yield client
        except BaseException:
            cluster.sync(_abandon_tasks, cluster)
            raise


async def grow(cluster: Any, **size: int) -> None:
    """Scale and wait, so that a failure to start is raised and not only logged."""
    cluster.scale(**size)
    await cluster


async def _abandon_tasks(cluster: LocalCluster) -> None:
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
def _children_ignoring_ctrl_c() -> Iterator[None]:
    """Hide Ctrl-C from the workers, each of which would otherwise print a traceback.

    The threads started here inherit the mask, and so do the processes that they start.
    """
    if os.name != "posix":
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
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
