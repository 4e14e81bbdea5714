"""Ranks, with the variables that srun sets. real_clusters.sh has the real srun and mpirun."""

from functools import partial

import pytest
import xarray as xr

import pmdask
from pmdask.cluster.launch import Launch
from tests.kills.processes import finish, start_command
from tests.synthetic import assert_same, rain, store

SBATCH = {"SLURM_JOB_ID": "7", "SLURM_PROCID": "0", "SLURM_NTASKS": "4"}
SRUN = {**SBATCH, "SLURM_PROCID": "3", "SLURM_STEP_ID": "1", "SLURM_STEP_NUM_TASKS": "4"}


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, None),
        (SBATCH, None),
        ({**SBATCH, "SLURM_STEP_NUM_TASKS": "1"}, None),
        ({"PMI_RANK": "0", "PMI_SIZE": "1"}, None),
        ({**SRUN, "PMDASK_SEPARATE_RANKS": "1"}, None),
        (SRUN, Launch(3, 4, "7.1.0")),
        ({**SRUN, "PMI_RANK": "3", "PMI_SIZE": "4"}, Launch(3, 4, "7.1.0")),
        ({**SRUN, "PMI_RANK": "9", "PMI_SIZE": "16"}, Launch(9, 16, None)),
        ({"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "2"}, Launch(1, 2, None)),
    ],
)
def test_only_a_launcher_of_several_processes_makes_ranks(environment, expected):
    assert Launch.find(environment) == expected


@pytest.fixture
def srun(tmp_path):
    """Run one command a rank, and give the exit statuses and all that was printed."""
    store(rain(), tmp_path / "rain.zarr")

    def launch(*commands, size=None):
        started = []
        for rank, command in enumerate(commands):
            step = {"SLURM_PROCID": str(rank), "SLURM_STEP_NUM_TASKS": str(size or len(commands))}
            enter = f"import os; os.environ.update({SRUN | step}); os.chdir({str(tmp_path)!r})"
            enter += f"; import socket; socket.gethostname = lambda: 'node{rank // 2}'"
            said = tmp_path / f"said-{rank}"
            started.append((start_command(command.split(), said, partial(exec, enter)), said))
        statuses = [finish(process) for process, _ in started]
        assert not list(tmp_path.glob(".*"))
        return statuses, "".join(said.read_text() for _, said in started)

    return launch


def test_ranks_on_two_nodes_compute_one_result_in_silence(client, srun, tmp_path):
    assert srun(*["run rain.zarr out.zarr --quiet --interface=lo"] * 3) == ([0, 0, 0], "")
    local = pmdask.run(tmp_path / "rain.zarr", tmp_path / "local.zarr")
    assert_same(xr.open_zarr(tmp_path / "out.zarr"), local)


def test_bad_usage_is_reported_once(srun):
    statuses, said = srun(*["run rain.zarr out.zarr --no-such-flag"] * 2)
    assert (statuses, said.count("\n")) == ([2, 0], 1)


def test_ranks_with_different_commands_each_run_their_own(srun):
    statuses, said = srun("info rain.zarr", "info absent.zarr")
    assert statuses == [0, 2]
    assert "kind: archive" in said


def test_a_rank_that_never_comes_is_not_awaited_for_ever(srun):
    statuses, said = srun("run rain.zarr out.zarr --worker-timeout=0.2", size=2)
    assert statuses == [1]
    assert "did not meet" in said
