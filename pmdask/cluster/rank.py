"""The life of a rank that works: join the scheduler, and join again after being cut off."""

import asyncio
import os
import socket
import time
from typing import Any

from distributed.comm import get_address_host_port

from pmdask.cluster.keys import Keys
from pmdask.cluster.options import ClusterOptions
from pmdask.cluster.scratch import private_scratch
from pmdask.cluster.servers import WorkerWithoutPages
from pmdask.errors import RunError

#: Seconds for one attempt to get back to the scheduler, and between two attempts.
_ATTEMPT, _PAUSE = 10, 1


class _RankWorker(WorkerWithoutPages):
    is_dismissed = False

    async def close(self, *arguments: Any, **keywords: Any) -> Any:  # type: ignore[override]
        # Should Dask reword this reason, the rank finds out a moment later that nobody listens.
        self.is_dismissed |= keywords.get("reason") == "scheduler-close"
        # Whatever task is still running has been given to another worker, or is not wanted.
        keywords["executor_wait"] = False
        return await super().close(*arguments, **keywords)


async def serve(order: dict[str, Any], options: ClusterOptions) -> None:
    """Work until the scheduler ends. A Dask worker that loses its connection never returns."""
    try:
        worker: _RankWorker | None = await _start(order, options, options.worker_timeout)
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"A rank on {socket.gethostname()} cannot join the scheduler at {order['address']}: "
            f"{error.__cause__ or error}. Choose a network that all nodes share with `--interface`."
        ) from None
    while worker:
        await worker.finished()
        worker = None if worker.is_dismissed else await _return(order, options)


async def _start(order: dict[str, Any], options: ClusterOptions, timeout: float) -> _RankWorker:
    return await _RankWorker(
        order["address"],
        nthreads=int(os.environ.get("SLURM_CPUS_PER_TASK", 1)),
        memory_limit=options.memory_limit or 0,
        death_timeout=timeout,
        local_directory=private_scratch(),
        security=Keys(**order["keys"]).security() if order["keys"] else None,
        **order["network"],
    )


async def _return(order: dict[str, Any], options: ClusterOptions) -> _RankWorker | None:
    """A new worker, or None if the scheduler has ended or stays out of reach."""
    host, port = get_address_host_port(order["address"])
    deadline = time.monotonic() + options.worker_timeout
    while time.monotonic() < deadline:
        await asyncio.sleep(_PAUSE)
        try:
            # Dask would keep trying a port that refuses, and so keep the allocation from ending.
            _, probe = await asyncio.wait_for(asyncio.open_connection(host, port), _ATTEMPT)
            probe.close()
            return await _start(order, options, _ATTEMPT)
        except ConnectionRefusedError:
            break
        except (OSError, RuntimeError):
            continue
    return None
