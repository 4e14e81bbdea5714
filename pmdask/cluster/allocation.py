"""One command that `srun` or `mpirun` has started many times: rank 0 leads and the others work."""

import asyncio
import os
import socket
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from distributed import Client, Scheduler, SpecCluster, Worker

from pmdask.cluster.launch import Launch
from pmdask.cluster.local import LOOPBACK, NO_DASHBOARD
from pmdask.cluster.options import ClusterOptions
from pmdask.cluster.workers import wait_for_workers
from pmdask.errors import RunError


@contextmanager
def allocation(launch: Launch, command: Sequence[str], options: ClusterOptions) -> Iterator[bool]:
    """Whether this rank is to run the command. The others have served it by then.

    Ranks that were given different commands each run their own.
    """
    card = {"command": list(command), "host": socket.gethostname()}
    with launch.meeting(options.worker_timeout) as meeting:
        cards = meeting.gather(card)
        if launch.rank or any(other["command"] != card["command"] for other in cards):
            order = meeting.bcast(None)
        else:
            is_one_node = all(other["host"] == card["host"] for other in cards)
            network = {"host": LOOPBACK} if is_one_node else {"interface": options.interface}
            cluster = SpecCluster(scheduler={"cls": Scheduler, "options": NO_DASHBOARD | network})
            order = meeting.bcast({"address": cluster.scheduler_address, "network": network})
    if order is None:
        yield True
    elif launch.rank:
        try:
            with warnings.catch_warnings(action="ignore"):
                asyncio.run(_work(order, options))
        except KeyboardInterrupt:
            # Rank 0 says so for all.
            raise SystemExit(1) from None
        yield False
    else:
        with cluster, Client(cluster) as client:
            # A command that ends at once would otherwise leave a slow rank looking for it.
            wait_for_workers(client, options.worker_timeout, launch.size - 1)
            yield True


async def _work(order: dict[str, Any], options: ClusterOptions) -> None:
    try:
        worker = await Worker(
            order["address"],
            nthreads=int(os.environ.get("SLURM_CPUS_PER_TASK", 1)),
            memory_limit=options.memory_limit or 0,
            death_timeout=options.worker_timeout,
            **order["network"],
        )
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"A rank on {socket.gethostname()} cannot join the scheduler at {order['address']}: "
            f"{error.__cause__ or error}. Choose a network that all nodes share with `--interface`."
        ) from None
    await worker.finished()
