import os
import signal
import time

import psutil
import pytest

from tests.kills.processes import finish, start_command


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("send", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGKILL)]
)
def test_a_signal_leaves_no_worker_and_no_noise(tmp_path, send, number):
    said, out = tmp_path / "said", tmp_path / "out.zarr"
    words = ["validate", out, "--trials=20000000", "--workers=1", "--quiet"]
    command, deadline = start_command(words, said, os.setsid), time.monotonic() + 600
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
