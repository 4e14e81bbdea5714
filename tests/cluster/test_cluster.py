import json
import logging
import socket
import time
from functools import partial

import psutil
import pytest
import xarray as xr
from distributed import LocalCluster

import pmdask
from pmdask.cluster.connection import connect
from pmdask.cluster.execute import execute
from pmdask.cluster.graph import Graph
from pmdask.cluster.local import LOOPBACK, NO_DASHBOARD
from pmdask.cluster.options import ClusterOptions
from pmdask.errors import RunError, SetupError
from pmdask.storage.location import Location
from tests.kills.processes import start_worker
from tests.synthetic import assert_same, rain, store

OLD_VERSION = partial(exec, "import pmdask; pmdask.__version__ = '0.0.1'")
NO_PMDASK = partial(
    exec,
    "import sys\nfor n in list(sys.modules):\n if n.startswith('pmdask'): sys.modules[n] = None",
)


@pytest.fixture
def source(tmp_path):
    return store(rain(), tmp_path / "rain.zarr")


@pytest.fixture
def scheduler():
    """A scheduler with no workers, and `add_worker` to start one in a process of its own."""
    workers = []

    def add_worker(*preparations):
        workers.append(start_worker(cluster.scheduler_address, *preparations))
        cluster.wait_for_workers(sum(worker.is_alive() for worker in workers), timeout=300)
        return workers[-1]

    with LocalCluster(
        n_workers=0, host=LOOPBACK, scheduler_kwargs=dict(NO_DASHBOARD), silence_logs=logging.FATAL
    ) as cluster:
        cluster.add_worker = add_worker
        yield cluster
        for worker in workers:
            worker.kill()
        # Closing would look for a scheduler that a test has stopped.
        cluster.shutdown_scheduler = cluster.scheduler.status.name == "running"


def one_task(client, function, *arguments):
    graph = Graph()
    return execute(client, graph, [graph.add(function, *arguments)], label="", quiet=True)


def test_a_scheduler_file_gives_the_local_result(cli, scheduler, source, tmp_path):
    scheduler.add_worker()
    file = tmp_path / "scheduler.json"
    file.write_text(json.dumps({"address": scheduler.scheduler_address}))
    words = ("run", source, tmp_path / "far.zarr", "--quiet", "--scheduler-file", file)
    assert cli(*words) == (0, "", "")
    assert scheduler.scheduler.n_tasks > 0
    assert_same(xr.open_zarr(tmp_path / "far.zarr"), pmdask.run(source, tmp_path / "near.zarr"))


def test_an_absent_scheduler_is_named_and_blocks_no_other_job(cli, source, tmp_path):
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        address = "tcp://{}:{}".format(*closed.getsockname())
        for flag, value in (("--scheduler", address), ("--scheduler-file", tmp_path / "none")):
            words = ("run", source, tmp_path / "out.zarr", flag, value, "--worker-timeout=0.2")
            status, _, message = cli(*words)
            assert (status, message.count("\n")) == (2, 1)
            assert str(value) in message
    assert list(tmp_path.iterdir()) == [source]


def test_no_worker_arrives(cli, scheduler, source, tmp_path):
    words = ("--scheduler", scheduler.scheduler_address, "--worker-timeout=0.3")
    status, _, message = cli("run", source, tmp_path / "out.zarr", *words)
    assert status == 1
    assert "No worker" in message
    assert "--worker-timeout" in message


@pytest.mark.parametrize(
    ("fault", "words"), [(OLD_VERSION, "version 0.0.1"), (NO_PMDASK, "cannot import pmdask")]
)
def test_a_worker_with_another_installation_is_refused(scheduler, source, tmp_path, fault, words):
    scheduler.add_worker(fault)
    with pytest.raises(SetupError, match=words):
        pmdask.run(source, tmp_path / "out.zarr", scheduler=scheduler.scheduler_address)


def test_a_worker_that_cannot_see_a_path_is_refused(scheduler):
    scheduler.add_worker(partial(exec, "import pmdask.cluster.workers as w; w._PAUSES = ()"))
    private = Location.of("memory://only-in-this-process/file")
    private.write(b"x")
    options = ClusterOptions(scheduler=scheduler.scheduler_address)
    with pytest.raises(SetupError, match="cannot see memory"), connect(options, visible=[private]):
        pass


def test_workers_that_all_leave_and_a_wrong_one_that_comes_late(scheduler):
    first = scheduler.add_worker()
    with connect(ClusterOptions(scheduler=scheduler.scheduler_address, worker_timeout=1)) as client:
        first.kill()
        first.join()
        with pytest.raises(RunError, match="No worker"):
            one_task(client, time.sleep, 0)
        scheduler.add_worker(OLD_VERSION)
        with pytest.raises(SetupError, match=r"version 0\.0\.1"):
            one_task(client, abs, -1)


def test_a_scheduler_that_stops_is_reported(scheduler):
    scheduler.add_worker()
    options = ClusterOptions(scheduler=scheduler.scheduler_address)
    with pytest.raises(RunError, match="scheduler was lost"), connect(options) as client:  # noqa: PT012
        scheduler.loop.add_callback(scheduler.loop.call_later, 0.3, scheduler.scheduler.close)
        one_task(client, time.sleep, 60)


def test_one_failure_among_many_results_is_raised(client):
    graph = Graph()
    tasks = [graph.add(divmod, 1, i - 25) for i in range(50)]
    with pytest.raises(ZeroDivisionError):
        execute(client, graph, tasks, label="", quiet=True)


def test_a_worker_that_stays_silent_does_not_hold_up_the_client(scheduler, monkeypatch):
    monkeypatch.setattr("pmdask.cluster.workers._PATIENCE", 0.2)
    scheduler.add_worker()
    psutil.Process(scheduler.add_worker().pid).suspend()
    with connect(ClusterOptions(scheduler=scheduler.scheduler_address)) as client:
        # The client has not waited until the scheduler gave that worker up.
        assert len(client.nthreads()) == 2


@pytest.mark.parametrize("word", ["--memory-limit=4", "--memory-limit=lots", "--interface=ib99"])
def test_a_bad_cluster_option_is_refused(cli, source, tmp_path, word):
    status, _, message = cli("run", source, tmp_path / "out.zarr", word)
    assert status == 2
    assert word.split("=")[0] in message
