"""Preloaded by schedulers and workers. Each has strangers try its port, and notes who got in."""

import asyncio
import os
import runpy
from pathlib import Path

from distributed import Scheduler
from distributed.comm import get_address_host_port


async def dask_setup(node):
    # Dask runs a copy of this file, so the helper is found through a variable.
    admitted = runpy.run_path(os.environ["KNOCK_STRANGERS"])["admitted"]
    addresses = filter(None, (node.address, getattr(node, "nanny", None)))
    ports = [get_address_host_port(address) for address in addresses]
    let_in = [name for port in ports for name in await asyncio.to_thread(admitted, port)]
    role = "scheduler" if isinstance(node, Scheduler) else "worker"
    with Path(os.environ["KNOCK_NOTES"]).open("a") as notes:
        notes.write(f"{role} let in {let_in} and serves {list(node.services)}\n")
