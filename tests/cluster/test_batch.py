"""Cluster files, with stand-ins for the queue's commands. real_clusters.sh has the real Slurm."""

import os
import re
import signal
import time
from pathlib import Path

import dask
import pytest

from pmdask.cluster.batch import ClusterFile, batch_cluster
from pmdask.cluster.options import ClusterOptions
from pmdask.errors import SetupError
from tests.kills.processes import start_worker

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
        batch_cluster(written(SMALL), ClusterOptions()) as (cluster, _),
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
        (SMALL + "jobs: 2", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_before_any_job(queue, text, words):
    with pytest.raises(SetupError, match=words), batch_cluster(written(text), ClusterOptions()):
        pass
    assert not list(queue.iterdir())


def test_the_layout_of_dasks_own_file_is_read(queue):
    text = (
        "\ufeffjobqueue:\r\n  pbs:\r\n    cores:\xa0'2'\r\n    job-name: x\r\n    queue: null\r\n"
    )
    expected = ClusterFile("pbs", (1, 1), {"cores": 2, "job_name": "x"})
    assert ClusterFile.read(written(text, "jobqueue.yaml")) == expected
