"""One command that `srun` or `mpirun` has started many times: rank 0 leads and the others work."""

import asyncio
import socket
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict

from distributed import Client, SpecCluster

from pmdask.cluster.keys import Keys, tls_is_wanted
from pmdask.cluster.launch import Launch
from pmdask.cluster.local import LOOPBACK, NO_DASHBOARD
from pmdask.cluster.meeting import Meeting, meet
from pmdask.cluster.options import ClusterOptions
from pmdask.cluster.rank import serve
from pmdask.cluster.scratch import private_scratch
from pmdask.cluster.servers import SchedulerWithoutPages
from pmdask.cluster.workers import wait_for_workers


@contextmanager
def allocation(launch: Launch, command: Sequence[str], options: ClusterOptions) -> Iterator[bool]:
    """Whether this rank is to run the command. The others have served it by then.

    Ranks that were given different commands each run their own.
    """
    card = {"command": list(command), "host": socket.gethostname()}
    order = None
    with ExitStack() as stack:
        with meet(launch, options.worker_timeout) as meeting:
            cards = meeting.gather(card)
            if launch.rank or any(other["command"] != card["command"] for other in cards):
                order = meeting.bcast(None)
            else:
                is_one_node = all(other["host"] == card["host"] for other in cards)
                client = _lead(meeting, is_one_node, options, stack)
                # A command that ends at once would otherwise leave a slow rank looking for it.
                wait_for_workers(client, options.worker_timeout, launch.size - 1)
        if order is not None:
            try:
                with warnings.catch_warnings(action="ignore"):
                    asyncio.run(serve(order, options))
            except KeyboardInterrupt:
                # Rank 0 says so for all.
                raise SystemExit(1) from None
        yield order is None


def _lead(meeting: Meeting, is_one_node: bool, options: ClusterOptions, stack: ExitStack) -> Client:
    """Start the scheduler, and give the other ranks its address and its keys."""
    keys = Keys.new() if tls_is_wanted() else None
    security = keys.security() if keys else None
    network = {"host": LOOPBACK} if is_one_node else {"interface": options.interface}
    settings = {"protocol": "tls" if keys else "tcp", "security": security, **network}
    settings["local_directory"] = private_scratch()
    scheduler = {"cls": SchedulerWithoutPages, "options": NO_DASHBOARD | settings}
    cluster = stack.enter_context(SpecCluster(scheduler=scheduler, security=security))
    address = cluster.scheduler_address
    meeting.bcast({"address": address, "network": network, "keys": asdict(keys) if keys else None})
    return stack.enter_context(Client(cluster))
