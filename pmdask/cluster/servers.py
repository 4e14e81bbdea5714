"""Dask's scheduler and worker, without the web pages that Dask serves to anyone who asks."""

from typing import Any

from distributed import Scheduler, Worker

#: A worker's preload that does the same in a batch job. It runs before any request is answered.
#: It needs no pmdask, so a worker that lacks pmdask still joins, and the client can say so.
STOP_WEB_PAGES = (
    "def dask_setup(worker): 'dashboard' in worker.services and "
    "worker.services.pop('dashboard').stop()"
)


class SchedulerWithoutPages(Scheduler):
    def start_http_server(self, *_: Any, **__: Any) -> None:
        """Dask has no setting for this: even with no dashboard, it serves its logs and tasks."""


class WorkerWithoutPages(Worker):
    def start_http_server(self, *_: Any, **__: Any) -> None:
        """As for the scheduler."""
