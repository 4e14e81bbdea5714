"""Kill one job once, and check what is left and how it ends."""

import logging
import random
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from multiprocessing.process import BaseProcess
from pathlib import Path

from distributed import LocalCluster

from pmdask.cluster.local import LOOPBACK, NO_DASHBOARD
from tests.kills.jobs import Job, read_tree, use_threads
from tests.kills.processes import Watch, finish, start_command, start_worker

#: Everything, as at a job's wall time; the client, whose workers carry on; one of two workers.
VICTIMS = ("all", "client", "worker")
_PARTS = ("scan-", "fit-", "block-", "part-")


@dataclass(frozen=True)
class Outcome:
    stage: str
    #: Checkpoints that the kill left and that were not computed again.
    reused: int
    faults: list[str]


def kill_once(job: Job, victim: str, chance: random.Random) -> Outcome | None:
    """None if the job ended before the moment came."""
    job.reset()
    folder = job.out.parent.parent
    watch, output = Watch(job.out.parent, folder / "changes.log"), folder / "said"
    watch.log.unlink(missing_ok=True)
    delay = chance.choice([0, chance.uniform(0, 0.02)])
    fatal = replace(watch, fatal=_moment(job, victim, chance), delay=delay)
    if victim == "all":
        status = finish(start_command(job.words, output, fatal.install, use_threads))
        return _resume(job, watch, output) if status == -signal.SIGKILL else None
    with _cluster(fatal if victim == "worker" else watch, watch) as (address, first):
        words = [*job.words, f"--scheduler={address}"]
        client = start_command(words, output, watch.install)
        if victim == "client":
            while client.is_alive() and len(watch.changes()) <= (fatal.fatal or 0):
                time.sleep(0.001)
            client.kill()
            return _resume(job, watch, output) if finish(client) == -signal.SIGKILL else None
        status = finish(client)
        if first.exitcode != -signal.SIGKILL:
            return None
        return Outcome("in a task", 0, _check_end(job, status, output))


def _moment(job: Job, victim: str, chance: random.Random) -> int:
    """The change at which the victim dies. Each stage is as likely as another."""
    saves = [i for i, change in enumerate(job.changes) if _is_checkpoint(change)]
    first, last, end = saves[0], saves[-1], len(job.changes)
    if victim == "worker":
        return chance.randrange(max((last - first) // 2, 2))
    commit = next(i for i, change in enumerate(job.changes) if ".partial/publishing-" in change)
    stages = [(0, first), (first, last), (first, last), (last, commit), (commit - 2, commit + 5)]
    start, stop = chance.choice([*stages, (commit, end)])
    return chance.randint(start, stop)


def _resume(job: Job, watch: Watch, output: Path) -> Outcome:
    scratch, left = Path(f"{job.out}.partial"), read_tree(job.out)
    faults = [] if left in (job.before, job.after) else ["OUT was neither the old nor the new one"]
    kept = {str(file) for name in _PARTS for file in scratch.glob(f"work-*/checkpoints/{name}*")}
    is_committing = left == job.after or any(scratch.glob("publishing-*"))
    stage = "committing" if is_committing else "with work saved" if kept else "before any save"
    again = replace(watch, log=watch.log.with_suffix(".again"))
    again.log.unlink(missing_ok=True)
    status = finish(start_command(job.words, output, again.install, use_threads))
    saved = {change.split(" ", 1)[1] for change in again.changes() if _is_checkpoint(change)}
    # Once an overwrite has taken effect, the same command is a new overwrite.
    is_new_job = is_committing and job.operation == "overwrite"
    redone = saved if is_committing else kept & saved
    if redone and not is_new_job:
        faults.append("finished work was done again")
    return Outcome(stage, len(kept - saved), faults + _check_end(job, status, output))


def _check_end(job: Job, status: int, output: Path) -> list[str]:
    checks = {
        f"exit status {status}: {output.read_text()}": status == 0,
        "the result differs from the unbroken one": read_tree(job.out) == job.after,
        "something is left beside OUT": list(job.out.parent.iterdir()) == [job.out],
    }
    return [fault for fault, holds in checks.items() if not holds]


def _is_checkpoint(change: str) -> bool:
    return change.startswith("os.rename") and Path(change).name.startswith(_PARTS)


@contextmanager
def _cluster(*watches: Watch) -> Iterator[tuple[str, BaseProcess]]:
    """A scheduler's address, and the first of its workers."""
    with LocalCluster(
        n_workers=0,
        host=LOOPBACK,
        scheduler_kwargs=dict(NO_DASHBOARD),
        silence_logs=logging.CRITICAL,
    ) as cluster:
        workers = [start_worker(cluster.scheduler_address, watch.install) for watch in watches]
        try:
            cluster.wait_for_workers(len(workers), timeout=300)
            yield cluster.scheduler_address, workers[0]
        finally:
            for worker in workers:
                worker.kill()
                worker.join()
