import io
import os
import signal
import time
from functools import partial

import psutil
import pytest

from pmdask.cli.main import main
from pmdask.cli.stopping import stoppable
from tests.kills.processes import finish, start_command


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.killpg, signal.SIGHUP), (os.kill, signal.SIGKILL)],
)
def test_a_signal_leaves_no_worker_and_no_noise(tmp_path, send, number):
    said, out = tmp_path / "said", tmp_path / "out.zarr"
    words = ["validate", out, "--trials=20000000", "--workers=1", "--quiet"]
    # The tests themselves may be running under nohup.
    heed_hang_up = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    command, deadline = start_command(words, said, os.setsid, heed_hang_up), time.monotonic() + 600
    while not list(tmp_path.glob("*.partial/work-*/checkpoints/part-*")):
        assert command.is_alive(), said.read_text()
        assert time.monotonic() < deadline
        time.sleep(0.05)
    children = psutil.Process(command.pid).children(recursive=True)
    assert children
    send(command.pid, number)
    status = finish(command)
    while any(map(is_running, children)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    if number == signal.SIGKILL:
        assert (status, said.read_text()) == (-number, "")
    else:
        assert (status, said.read_text().count("\n")) == (1, 1)
        assert not list(tmp_path.glob("*.partial/lock-*"))


def test_a_hang_up_stays_ignored_under_nohup():
    previous = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with stoppable(is_program=False):
            assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, previous)


def test_a_terminal_that_has_gone_does_not_change_the_exit_status(monkeypatch):
    class Gone(io.StringIO):
        def write(self, _):
            raise OSError("Input/output error")

    monkeypatch.setattr("sys.stderr", Gone())
    assert main(["no-such-command"]) == 2
