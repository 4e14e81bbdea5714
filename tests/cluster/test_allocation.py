"""Ranks, with the variables that srun sets. real_clusters.sh has the real srun and mpirun."""

import os
import pty
import shlex
import subprocess
import sys
from functools import partial

import pytest
import xarray as xr

import pmdask
from pmdask.cluster.launch import Launch
from pmdask.cluster.meeting import meet
from pmdask.errors import SetupError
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

    def launch(*commands, size=None, leader="", **variables):
        started = []
        for rank, command in enumerate(commands):
            step = {"SLURM_PROCID": str(rank), "SLURM_STEP_NUM_TASKS": str(size or len(commands))}
            step |= variables
            enter = f"import os; os.environ.update({SRUN | step}); os.chdir({str(tmp_path)!r})"
            enter += f"; import socket; socket.gethostname = lambda: 'node{rank // 2}'"
            enter += "" if rank else f"; {leader}"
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


def test_a_rank_does_not_wait_for_a_leader_that_was_killed(srun):
    die = "import pmdask.cli.commands as c; c.run = lambda **_: __import__('os')._exit(9)"
    command = "run rain.zarr out.zarr --worker-timeout=100000"
    assert srun(command, command, leader=die) == ([9, 0], "")


@pytest.mark.parametrize(("switch", "scheme"), [("", "tls"), ("off", "tcp")])
def test_ranks_use_tls_unless_it_is_off(srun, switch, scheme):
    tell = "c.run = lambda **_: print(__import__('distributed').get_client().scheduler.address)"
    leader = f"import pmdask.cli.commands as c; {tell}"
    statuses, said = srun(*["run rain.zarr out.zarr"] * 2, leader=leader, PMDASK_TLS=switch)
    assert (statuses, said.partition(":")[0]) == ([0, 0], scheme)


@pytest.mark.parametrize("words", ["--version", "--help", "run --help --worker-timeout=0.2"])
def test_help_and_the_version_wait_for_no_other_rank(srun, words):
    statuses, said = srun(words, words, size=3)
    assert statuses == [0, 0]
    assert said.count("usage:") + said.count(pmdask.__version__) == 1


FIND = shlex.join(
    [sys.executable, "-c", "from pmdask.cluster.launch import *; print(Launch.find())"]
)
PMI = {"PMI_RANK": "0", "PMI_SIZE": "4"}


@pytest.mark.parametrize(
    ("task", "typed", "variables", "is_alone"),
    [
        ("bash --norc", f"{FIND} > found", {}, True),
        ("bash --norc", f"{FIND} > found", PMI, True),
        ("bash --norc", f"echo $({FIND}) > found", {}, True),
        ("bash --rcfile /dev/null", f"{FIND} > found", {}, True),
        # These are mpirun in the shell, `srun --pty pmdask`, and `srun --pty bash script`.
        ("bash --norc", f"{FIND} > found", PMI | {"MPI_LOCALNRANKS": "4"}, False),
        (f"{FIND} > found", "", {}, False),
        (f"bash -c {shlex.quote(f'{FIND} > found; true')}", "", {}, False),
        # A further srun in the shell gives its tasks the variables, but no terminal.
        ("bash --norc", None, {}, False),
    ],
    ids=["typed", "pmi", "captured", "rcfile", "mpirun", "direct", "script", "further"],
)
def test_a_command_typed_in_a_shell_of_srun_runs_alone(tmp_path, task, typed, variables, is_alone):
    slurm = SRUN | {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "1", "HISTFILE": os.devnull} | variables
    keyboard, terminal = pty.openpty()
    os.write(keyboard, f"{typed}\nexit\n".encode())
    (tmp_path / "script").write_text(f"{FIND} > found\n")
    # The first terminal that the leader of a session opens becomes its own.
    source = "script" if typed is None else os.ttyname(terminal)
    subprocess.run(
        ["bash", "-c", f"export SLURM_TASK_PID=$$; exec 0<> {source} 2>&0; exec {task}"],
        env=os.environ | slurm,
        cwd=tmp_path,
        start_new_session=True,
        timeout=300,
    )
    os.close(keyboard)
    os.close(terminal)
    expected = None if is_alone else Launch(0, 4, "7.1.0")
    assert (tmp_path / "found").read_text() == f"{expected}\n"


@pytest.fixture
def meeting_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / ".pmdask-7"


def test_only_the_owner_can_read_an_order_and_an_unread_one_is_removed(meeting_folder):
    with meet(Launch(1, 2, "7"), 1) as guest:
        guest.gather("card")
        with pytest.raises(KeyboardInterrupt), meet(Launch(0, 2, "7"), 1) as leader:  # noqa: PT012
            assert leader.gather("own") == ["own", "card"]
            leader.bcast("keys")
            paths = (meeting_folder, *meeting_folder.iterdir())
            assert [path.stat().st_mode & 0o777 for path in paths] == [0o700, 0o600, 0o600]
            raise KeyboardInterrupt
        assert not meeting_folder.exists()


@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.parametrize("fault", ["open", "another's", "link"])
def test_a_meeting_folder_that_others_control_is_refused(meeting_folder, monkeypatch, fault, rank):
    planted = meeting_folder.with_name("planted") if fault == "link" else meeting_folder
    planted.mkdir(0o755 if fault == "open" else 0o700)
    (planted / "1-planted.card").write_text("{}")
    if fault == "link":
        meeting_folder.symlink_to(planted)
    if fault == "another's":
        monkeypatch.setattr(os, "geteuid", lambda: planted.stat().st_uid + 1)
    with pytest.raises(SetupError, match="Start in a folder"), meet(Launch(rank, 2, "7"), 1) as m:
        m.gather("card")
    assert [file.name for file in planted.iterdir()] == ["1-planted.card"]


def test_an_order_in_a_folder_that_was_swapped_is_not_followed(meeting_folder):
    with meet(Launch(1, 2, "7"), 1) as guest:
        guest.gather("card")
        (card,) = meeting_folder.iterdir()
        meeting_folder.rename("moved")
        meeting_folder.mkdir()
        meeting_folder.chmod(0o777)
        card.with_suffix(".order").write_text('"go elsewhere"')
        with pytest.raises(SetupError, match="other users own or can enter"):
            guest.bcast(None)
