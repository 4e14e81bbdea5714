"""Preloaded for cut.py. The scheduler notes what happens, and the workers wait at set tasks."""

import itertools
import json
import os
import socket
import time
from pathlib import Path

from distributed import Scheduler, SchedulerPlugin, get_worker

FOLDER = Path(os.environ["GATE_FOLDER"])
_tasks = itertools.count()


def _note(event: str, worker: str, key: object = "") -> None:
    with (FOLDER / "events").open("a") as file:
        file.write(json.dumps([event, worker, str(key)]) + "\n")


class _Diary(SchedulerPlugin):
    def add_worker(self, scheduler, worker):
        _note("joined", worker)

    def remove_worker(self, scheduler, worker, **_):
        _note("dropped", worker)

    def transition(self, key, start, finish, *_, worker=None, **__):
        if (start, finish) == ("processing", "memory") and key[0].startswith("scan-"):
            _note("finished", worker, key)


def _wait_for(name: str) -> None:
    while not (FOLDER / name).exists():
        time.sleep(0.05)


def dask_setup(node):
    if isinstance(node, Scheduler):
        node.add_plugin(_Diary())
        return
    from pmdask.cluster import workers

    # Every task of a job on another host goes through this function.
    if_fit = getattr(workers.if_fit, "ungated", workers.if_fit)

    def gated(*arguments, **keywords):
        worker = get_worker()
        if socket.gethostname() == "steady":
            # Otherwise this worker could finish the job before the other is back.
            _wait_for("back")
        elif next(_tasks) == 1 and not (FOLDER / "cut").exists():
            _note("held", worker.address, worker.get_current_task())
            _wait_for("cut")
        return if_fit(*arguments, **keywords)

    gated.ungated = if_fit
    workers.if_fit = gated
