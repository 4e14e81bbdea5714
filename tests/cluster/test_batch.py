"""Cluster files, with stand-ins for the queue's commands. real_clusters.sh has the real Slurm."""

import os
import re
import shlex
import signal
import subprocess
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Client

from pmdask.cluster.batch import ClusterFile, batch_cluster
from pmdask.cluster.connection import connect
from pmdask.cluster.keys import ROLES, Keys
from pmdask.cluster.options import ClusterOptions
from pmdask.errors import RunError, SetupError
from tests.cluster.strangers import admitted, answers, context_of, family, listening
from tests.kills.processes import finish, start_command, start_worker

DEPLOY = Path(__file__).parents[2] / "deploy"
SMALL = 'kind = "slurm"\ncores = 1\nmemory = "1GB"\ninterface = "lo"\n'


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """A folder with the script of each job that has been submitted and not cancelled."""
    jobs = tmp_path / "jobs"
    jobs.mkdir()
    submit, cancel = f'cp "$1" {jobs}/$$ && echo $$', f'rm {jobs}/"$1"'
    for name, body in {"sbatch": submit, "qsub": submit, "scancel": cancel, "qdel": cancel}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    return jobs


def written(text, name="cluster.toml"):
    Path(name).write_text(text)
    return Path(name)


def key_folders(parent=Path()):
    return list(parent.glob(".pmdask-keys-*"))


@contextmanager
def running(script):
    """Run a job, as the queue would."""
    job = subprocess.Popen(["bash", script], start_new_session=True)
    try:
        yield job
    finally:
        os.killpg(job.pid, signal.SIGKILL)
        job.wait()


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(
    ("name", "workers", "jobs", "threads", "line"),
    [
        ("slurm/cluster.toml", None, 4, 32, "#SBATCH -t 02:00:00"),
        ("slurm/cluster.toml", 9, 2, 16, "#SBATCH --cpus-per-task=8"),
        ("slurm/adaptive.yaml", None, 1, 160, "#SBATCH -t 02:00:00"),
        ("pbs/cluster.toml", None, 4, 32, "#PBS -l select=1:ncpus=8:mem=16gb"),
    ],
)
def test_the_deployment_files_submit_and_cancel_their_jobs(
    queue, name, workers, jobs, threads, line
):
    handler = signal.getsignal(signal.SIGINT)
    with batch_cluster(DEPLOY / name, ClusterOptions(workers=workers, interface="lo")) as started:
        scripts = [file.read_text() for file in queue.iterdir()]
    assert (len(scripts), started[1]) == (jobs, threads)
    assert line in scripts[0].splitlines()
    assert not list(queue.iterdir())
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_job_whose_workers_have_gone_is_replaced(queue):
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "100ms"}),
        batch_cluster(written(SMALL + "security = false"), ClusterOptions()) as (cluster, _),
    ):
        (first,) = queue.iterdir()
        name = re.search(r"--name (\S+)", first.read_text())[1]
        worker = start_worker(cluster.scheduler_address, name=f"{name}-0")
        cluster.wait_for_workers(1, timeout=300)
        time.sleep(0.5)
        assert list(queue.iterdir()) == [first]
        worker.kill()
        eventually(lambda: len(jobs := list(queue.iterdir())) == 1 and jobs != [first])


def test_a_refused_job_gives_the_reason_of_the_queue(queue):
    Path("sbatch").write_text("#!/bin/sh\necho 'invalid partition' >&2\nexit 1\n")
    with (
        pytest.raises(SetupError, match="refused a job: invalid partition"),
        batch_cluster(written(SMALL), ClusterOptions()),
    ):
        pass


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("cores = 1", "kind is missing"),
        (SMALL.replace("slurm", "slrum"), "Give one of slurm, pbs"),
        (SMALL.replace("slurm", "oar"), "needs `oarsub`"),
        (SMALL.replace('"1GB"', "16"), "a number and a unit"),
        (SMALL.replace("cores = 1", ""), "must give the cores"),
        (SMALL.replace('"lo"', '"ib99"'), "ib99"),
        (SMALL + 'wall_time = "1:00"', "Did you mean 'walltime'"),
        (SMALL + "walltime = 02:00:00", "needs quotes"),
        (SMALL + "n_workers = 4", "as `jobs`"),
        (SMALL + "jobs = 0", "whole number from 1"),
        (SMALL + "jobs = 2\nmaximum_jobs = 4", "either jobs, or"),
        (SMALL + 'job_script_prologue = "module load x"', "must be a list"),
        (SMALL + 'security = "no"', "Give true, false or a table"),
        (SMALL + 'security = {tls_ca_file = "absent"}', "tls_ca_file under security names no file"),
        (SMALL + 'security = {tls_ca = "x"}', "Unknown parameters"),
        (SMALL + 'protocol = "ucx://"', "add `security = false`"),
        (SMALL + "scheduler_options = 1", "must be a table"),
        (SMALL + 'shared_temp_directory = "absent"', "Cannot keep the cluster's TLS keys"),
        (SMALL + "jobs: 2", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_before_any_job(queue, text, words):
    with pytest.raises(SetupError, match=words), batch_cluster(written(text), ClusterOptions()):
        pass
    assert not list(queue.iterdir())
    assert not key_folders()


def test_the_layout_of_dasks_own_file_is_read(queue):
    text = (
        "\ufeffjobqueue:\r\n  pbs:\r\n    cores:\xa0'2'\r\n    job-name: x\r\n    queue: null\r\n"
    )
    expected = ClusterFile("pbs", (1, 1), {"cores": 2, "job_name": "x"})
    assert ClusterFile.read(written(text, "jobqueue.yaml")) == expected


def test_a_job_joins_with_keys_that_only_its_owner_has(queue, monkeypatch):
    Path("it's my folder").mkdir(0o755)
    monkeypatch.chdir("it's my folder")
    before = listening(psutil.Process())
    with (
        batch_cluster(written(SMALL), ClusterOptions()) as (cluster, _),
        Client(cluster) as client,
        running(script := next(queue.iterdir())) as job,
    ):
        assert client.submit(abs, -1).result(timeout=300) == 1
        # The scheduler, the nanny and the worker; and no web server.
        ports = listening(psutil.Process(), *family(job.pid)) - before
        assert [admitted(port) for port in ports] == [[]] * 3
        assert all(answers(port, context_of(client.security)) for port in ports)
        (folder,) = key_folders()
        modes = [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())]
        assert modes == [0o700, 0o600, 0o600]
        assert "PRIVATE KEY" not in script.read_text()
    assert not key_folders()


@pytest.mark.parametrize(
    ("text", "switch", "let_in"),
    [
        ("security = true", "", []),
        ('protocol = "tcp://"', "", []),
        ('protocol = "tls://"', "", []),
        ("security = false", "", ["plain"]),
        ("", "off", ["plain"]),
    ],
)
def test_tls_is_off_only_when_that_is_asked_for(queue, monkeypatch, text, switch, let_in):
    monkeypatch.setenv("PMDASK_TLS", switch)
    before = listening(psutil.Process())
    with batch_cluster(written(SMALL + text), ClusterOptions()):
        assert [admitted(port) for port in listening(psutil.Process()) - before] == [let_in]
        assert ("--tls-key" in next(queue.iterdir()).read_text()) == (not let_in)


@pytest.mark.parametrize("is_in_the_file", [True, False])
def test_a_users_own_keys_are_used(queue, is_in_the_file):
    keys = Keys.new()
    pem = str(written(keys.certificate + keys.key, "own.pem").absolute())
    if is_in_the_file:
        names = ("tls_ca_file", *(f"tls_{role}_cert" for role in ROLES))
        text, settings = "[security]\n" + "".join(f'{name} = "{pem}"\n' for name in names), {}
    else:
        names = ("ca-file", *(f"{role}.cert" for role in ROLES))
        text, settings = 'protocol = "tls://"', {f"distributed.comm.tls.{n}": pem for n in names}
    before = listening(psutil.Process())
    with dask.config.set(settings), batch_cluster(written(SMALL + text), ClusterOptions()):
        (port,) = listening(psutil.Process()) - before
        assert answers(port, context_of(keys.security()))
        assert not admitted(port)
        assert not key_folders()


def test_a_dashboard_that_is_asked_for_is_served(queue):
    text = SMALL + 'scheduler_options = {dashboard_address = "127.0.0.1:0"}'
    with batch_cluster(written(text), ClusterOptions()) as (cluster, _):
        assert answers(("127.0.0.1", cluster.scheduler_info["services"]["dashboard"]), None)


def test_the_workers_keep_their_configured_arguments_and_preloads(queue):
    settings = {
        "jobqueue.slurm.worker-extra-args": ["--lifetime", "1h"],
        "distributed.worker.preload": ["site_setup"],
    }
    with dask.config.set(settings), batch_cluster(written(SMALL), ClusterOptions()):
        words = shlex.split(next(queue.iterdir()).read_text(), comments=True)
    assert {"--lifetime", "site_setup"} <= set(words)


def test_keys_are_not_kept_where_others_could_swap_them(queue, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    tmp_path.chmod(0o770)
    with batch_cluster(written(SMALL), ClusterOptions()):
        assert (len(key_folders(home)), key_folders()) == (1, [])


def test_when_no_worker_comes_the_place_of_the_keys_is_named(queue, tmp_path):
    (shared := tmp_path / "shared").mkdir()
    file = written(SMALL + f'shared_temp_directory = "{shared}"')
    with (
        pytest.raises(RunError, match=f"No worker.* TLS keys in {shared}"),
        connect(ClusterOptions(cluster=file, worker_timeout=0.1)),
    ):
        pass


@pytest.mark.parametrize(("number", "pause"), [(signal.SIGTERM, 1), (signal.SIGHUP, 0)])
def test_a_signal_cancels_the_jobs_and_removes_the_keys(queue, tmp_path, number, pause):
    # With a pause, the signal comes while the queue has the jobs but has not yet given their ids.
    Path("sbatch").write_text(Path("sbatch").read_text().replace("&&", f"&& sleep {pause} &&"))
    # Writing to this pipe fails, as writing to a terminal that has hung up does.
    enter = f"""
import os, signal
os.environ["PATH"] = {os.environ["PATH"]!r}
os.chdir({str(tmp_path)!r})
signal.signal(signal.SIGHUP, signal.SIG_DFL)
reader, writer = os.pipe()
os.dup2(writer, 2)
os.close(reader)
"""
    words = ["validate", "out.zarr", "--cluster", written(SMALL + "jobs = 2")]
    command = start_command(words, tmp_path / "said", partial(exec, enter))
    eventually(lambda: len(list(queue.iterdir())) == 2)
    assert key_folders()
    os.kill(command.pid, number)
    assert finish(command) == 1
    assert (list(queue.iterdir()), key_folders()) == ([], [])
