"""Connect to a Dask cluster, or start one."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from distributed import Client, LocalCluster, default_client
from distributed.comm import CommClosedError

from pmdask.cluster.batch import batch_cluster
from pmdask.cluster.local import local_cluster
from pmdask.cluster.options import ClusterOptions
from pmdask.cluster.running import join_scheduler
from pmdask.cluster.workers import Needs, check_versions, wait_for_workers
from pmdask.errors import RunError
from pmdask.storage.location import Location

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

    With no cluster named, this is the active client, or else a private local cluster. Its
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
        return stack.enter_context(join_scheduler(options)), Terms()
    if options.cluster:
        cluster, threads = stack.enter_context(batch_cluster(options.cluster, options))
        return stack.enter_context(Client(cluster)), Terms(threads=threads)
    with suppress(ValueError):
        active = default_client()
        is_in_process = isinstance(active.cluster, LocalCluster) and not active.cluster.processes
        return active, Terms(is_local=True) if is_in_process else terms_of(active)
    return stack.enter_context(local_cluster(options, processes=processes)), Terms(is_local=True)
