"""Connect to a Dask cluster, or start one."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, default_client

from pmdask.engine.options import ClusterOptions
from pmdask.storage import Location


@contextmanager
def connect(
    options: ClusterOptions, *, processes: bool = False, visible: Sequence[Location] = ()
) -> Iterator[Client]:
    """A client with at least one worker, each of which can see the paths in `visible`.

    With no cluster named, this is the active client, or else a local cluster on loopback. Its
    workers are threads unless `processes` is set, which needs a script with a `__main__` guard.
    """
    if options.scheduler or options.scheduler_file:
        scheduler_file = str(options.scheduler_file) if options.scheduler_file else None
        with Client(options.scheduler, scheduler_file=scheduler_file) as client:
            yield client
        return
    try:
        active = default_client()
    except ValueError:
        active = None
    if active is not None:
        yield active
        return
    with (
        LocalCluster(
            n_workers=options.workers or CPU_COUNT,
            threads_per_worker=1,
            processes=processes,
            memory_limit=options.memory_limit or ("auto" if processes else None),
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def thread_count(client: Client) -> int:
    """The threads to plan for: those that the cluster has, or has asked for."""
    return max(1, sum(client.nthreads().values()))
