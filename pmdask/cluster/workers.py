"""Make sure that a cluster has workers, and that they can do this job."""

import asyncio
import pkgutil
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from distributed import Client

import pmdask
from pmdask.errors import RunError, SetupError
from pmdask.storage.location import Location

#: A network file system can take a moment to show a new folder to another node.
_PAUSES = (0.5, 2.0)
#: Seconds to wait for the workers' answers. One that is cut off may be listed for minutes more.
_PATIENCE = 10


class NoWorkerError(RunError):
    """Too few workers came in time."""


@dataclass(frozen=True)
class Needs:
    """What a job needs of each worker."""

    version: str
    paths: tuple[Location, ...]
    #: Makes each job's needs unique, so that workers do not reuse an earlier job's answer.
    _job: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, visible: Sequence[Location]) -> "Needs":
        paths = (_existing_part(path) for path in visible if path.can_list)
        return cls(pmdask.__version__, tuple(paths))

    def check(self, client: Client) -> None:
        """Raise unless the scheduler and the present workers will do."""
        # A worker that leaves meanwhile is no fault, and each task checks its own worker again.
        answers = _ask_workers(client, _fault, self).values()
        if any(isinstance(answer, Exception) for answer in answers):
            check_versions(client)
        for answer in answers:
            if isinstance(answer, str):
                raise SetupError(answer)


def if_fit(needs: Needs, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call `function`, unless this worker, which may have joined late, cannot do the job."""
    if fault := _fault(needs):
        raise SetupError(fault)
    return function(*arguments, **keywords)


def check_versions(client: Client) -> None:
    """Refuse other versions of pmdask. The question needs only the standard library."""
    question = (pkgutil.resolve_name, "pmdask:__version__")
    workers = _ask_workers(client, *question)
    answers = {f"The worker at {address}": answer for address, answer in workers.items()}
    try:
        answers["The scheduler"] = client.run_on_scheduler(*question)
    except ImportError as error:
        answers["The scheduler"] = error
    for name, answer in answers.items():
        if isinstance(answer, str | ImportError) and answer != pmdask.__version__:
            version = answer if isinstance(answer, str) else None
            raise SetupError(_other_version(name, version, pmdask.__version__))


def wait_for_workers(client: Client, timeout: float, count: int = 1) -> None:
    if len(client.nthreads()) >= count:
        return
    deadline = time.monotonic() + timeout
    # An adaptive cluster starts no worker until it has a task.
    demand = client.submit(int, pure=False)
    try:
        while (present := len(client.nthreads())) < count:
            if time.monotonic() > deadline:
                came = f"Only {present} of {count} workers" if present else "No worker"
                raise NoWorkerError(
                    f"{came} reached the scheduler at {client.scheduler.address} in {timeout:g} "
                    "seconds. Check the queue, the workers' logs and the network (`--interface`), "
                    "or raise `--worker-timeout`. The same command then continues."
                )
            time.sleep(0.05)
    finally:
        demand.release()


def _ask_workers(client: Client, question: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Each worker's answer or error, by its address; nothing if one of them stays silent."""

    async def ask() -> dict[str, Any]:
        # In the client's own loop, its methods give awaitables.
        answers = client.run(question, *arguments, on_error="return")
        try:
            return await asyncio.wait_for(answers, _PATIENCE)
        except TimeoutError:
            return {}

    return client.sync(ask)


@lru_cache(maxsize=16)
def _fault(needs: Needs) -> str | None:
    if pmdask.__version__ != needs.version:
        return _other_version("A worker", pmdask.__version__, needs.version)
    for path in needs.paths:
        try:
            if not _appears(path):
                return (
                    f"A worker cannot see {path}. Keep the source and the output on a file system "
                    "that every node mounts at the same path, or on S3."
                )
        except SetupError as error:
            return f"A worker cannot see {path}. {error.written}"
    return None


def _appears(path: Location) -> bool:
    for pause in _PAUSES:
        if path.exists():
            return True
        time.sleep(pause)
    return path.exists()


def _existing_part(path: Location) -> Location:
    """The path, or its parent: a folder for checkpoints exists only once it holds one."""
    return path if path.exists() else path.parent


def _other_version(who: str, version: str | None, wanted: str) -> str:
    has = f"has pmdask version {version}" if version else "cannot import pmdask"
    return (
        f"{who} {has}, and this command is version {wanted}. "
        "Install the same version for the scheduler and every worker."
    )
