"""Connect to a Dask cluster, or start one."""

import json
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from weakref import WeakKeyDictionary

from distributed import Client, LocalCluster, default_client
from distributed.comm import CommClosedError
from distributed.versions import VersionMismatchWarning

from pmdask.cluster.batch import batch_cluster
from pmdask.cluster.local import local_cluster
from pmdask.cluster.options import ClusterOptions
from pmdask.cluster.workers import Needs, check_versions, wait_for_workers
from pmdask.errors import RunError, SetupError
from pmdask.storage.location import Location

#: Seconds to wait for a scheduler, which a script may have started a moment ago.
_SCHEDULER_TIMEOUT = 20

LOST_SCHEDULER = (
    "The connection to the scheduler was lost. The same command continues from the finished work."
)


@dataclass(frozen=True)
class Terms:
    """How a job uses its cluster."""

    worker_timeout: float = ClusterOptions.model_fields["worker_timeout"].default
    #: The threads that a batch cluster has asked for.
    threads: int = 0
    #: None on a local cluster, whose workers share this machine and this installation.
    needs: Needs | None = None
    is_local: bool = False


_terms: WeakKeyDictionary[Client, Terms] = WeakKeyDictionary()


@contextmanager
def connect(
    options: ClusterOptions, *, processes: bool = False, visible: Sequence[Location] = ()
) -> Iterator[Client]:
    """A client with at least one worker, each of which can see the paths in `visible`.

    With no cluster named, this is the active client, or else a local cluster on loopback. Its
    workers are threads, unless the job asks for `processes` and `options.may_spawn` allows them.
    """
    with ExitStack() as stack:
        client, terms = _open(options, processes and options.may_spawn, stack)
        if "worker_timeout" in options.model_fields_set:
            terms = replace(terms, worker_timeout=options.worker_timeout)
        try:
            wait_for_workers(client, terms.worker_timeout)
            if not terms.is_local:
                needs = Needs.of(visible)
                if client.cluster is None:
                    check_versions(client)
                needs.check(client)
                terms = replace(terms, needs=needs)
            stack.callback(_terms.__setitem__, client, terms_of(client))
            _terms[client] = terms
            yield client
        except CommClosedError:
            raise RunError(LOST_SCHEDULER) from None


def terms_of(client: Client) -> Terms:
    return _terms.get(client, Terms())


def thread_count(client: Client) -> int:
    """The threads to plan for: those that the cluster has, or has asked for."""
    return max(1, terms_of(client).threads, sum(client.nthreads().values()))


def _open(options: ClusterOptions, processes: bool, stack: ExitStack) -> tuple[Client, Terms]:
    if options.scheduler or options.scheduler_file:
        return stack.enter_context(_join(options)), Terms()
    if options.cluster:
        cluster, threads = stack.enter_context(batch_cluster(options.cluster, options))
        return stack.enter_context(Client(cluster)), Terms(threads=threads)
    with suppress(ValueError):
        active = default_client()
        is_in_process = isinstance(active.cluster, LocalCluster) and not active.cluster.processes
        return active, Terms(is_local=True) if is_in_process else terms_of(active)
    return stack.enter_context(local_cluster(options, processes=processes)), Terms(is_local=True)


def _join(options: ClusterOptions) -> Client:
    is_given = "worker_timeout" in options.model_fields_set
    timeout = options.worker_timeout if is_given else _SCHEDULER_TIMEOUT
    file = options.scheduler_file
    address = _address_in(file.expanduser(), timeout) if file else options.scheduler
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            return Client(address, timeout=timeout)
    except (OSError, ValueError, TypeError) as error:
        reason = f"no answer in {timeout:g} seconds" if isinstance(error, OSError) else error
        raise SetupError(
            f"Cannot reach a Dask scheduler at {address}: {reason}. Check that it is running, and "
            f"that {file or '`--scheduler`'} gives its address, such as tcp://HOST:8786."
        ) from None


def _address_in(file: Path, timeout: float) -> str:
    deadline = time.monotonic() + timeout
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > deadline:
                reason = error.strerror if isinstance(error, OSError) else "it holds no address"
                raise SetupError(
                    f"Cannot use the scheduler file {file}: {reason}. Give the file that "
                    "`dask scheduler --scheduler-file` writes."
                ) from None
        time.sleep(0.1)
