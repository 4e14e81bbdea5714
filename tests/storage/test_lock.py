import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from pmdask.common import holder as holders
from pmdask.common.holder import Holder
from pmdask.errors import InputError, RunError
from pmdask.storage import lock as locks
from pmdask.storage.location import Location
from pmdask.storage.lock import LEASE, Lock

#: What the first release wrote.
RELEASED = {"host", "process_table", "pid", "started", "heartbeat"}
ELSEWHERE = {"process_table": "elsewhere", "boot_clock": "elsewhere"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "WATCH", 0.25)
    monkeypatch.setattr(locks, "_ATTEMPTS", 2)
    return Location.of(tmp_path)


def lock(folder):
    return Lock(folder, folder / "out")


def put_up(folder, fields=None, **changes):
    """Another writer's lock. Unless `changes` say otherwise, its process is this one."""
    content = Holder.now().model_dump(include=fields) | changes
    (folder / "lock-other").write(json.dumps(content).encode())


def is_free(folder):
    try:
        with lock(folder).held():
            assert len(folder.names()) == 1
    except InputError as error:
        assert "is locked: process" in str(error)  # noqa: PT017
        return False
    return True


def replace_in_time(patch, name, stand_in):
    """Spare other threads: on a stepped clock, the shared cluster's timers would wait an hour."""
    real, here = getattr(time, name), threading.get_ident()
    patch.setattr(time, name, lambda *a: (stand_in if threading.get_ident() == here else real)(*a))


def step_clock(monkeypatch, seconds):
    now, created = time.time, psutil.Process.create_time
    replace_in_time(monkeypatch, "time", lambda: now() + seconds)
    monkeypatch.setattr(psutil.Process, "create_time", lambda self: created(self) + seconds)


def hide_processes(monkeypatch):
    """As /proc does under hidepid, to all but the asker's own processes."""
    process, ticks = psutil.Process, holders._start_ticks

    def visible(pid=None):
        if pid not in (None, os.getpid()):
            raise psutil.NoSuchProcess(pid)
        return process()

    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(psutil, "Process", visible)
    monkeypatch.setattr(holders, "_start_ticks", lambda pid: ticks(pid) * (pid == os.getpid()))
    monkeypatch.setattr(os, "kill", refuse)


@pytest.mark.parametrize("step", [-3600, 3600])
@pytest.mark.parametrize("where", [{}, {"process_table": "a container"}], ids=["here", "container"])
def test_a_clock_step_kills_no_holder_on_this_machine(folder, monkeypatch, step, where):
    put_up(folder, **where)
    step_clock(monkeypatch, step)
    assert not is_free(folder)
    assert lock(folder).rival()["pid"] == os.getpid()


@pytest.mark.parametrize("fields", [None, RELEASED], ids=["current", "released"])
def test_a_hidden_holder_lives_by_its_heartbeat(folder, monkeypatch, fields):
    hide_processes(monkeypatch)
    put_up(folder, fields, pid=os.getpid() + 1)
    assert not is_free(folder)
    old = {"heartbeat": time.time() - LEASE, "heartbeat_uptime": time.monotonic() - LEASE}
    put_up(folder, fields, pid=os.getpid() + 1, **old)
    assert is_free(folder)


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_a_holder_whose_clock_is_wrong_lives_while_it_beats(folder, monkeypatch, skew):
    def beat(_):
        put_up(folder, **ELSEWHERE, heartbeat=time.time() + skew)

    beat(0)
    with monkeypatch.context() as patch:
        replace_in_time(patch, "sleep", beat)
        assert not is_free(folder)
    assert is_free(folder)


@pytest.mark.parametrize("fields", [None, RELEASED], ids=["current", "released"])
def test_a_killed_writer_is_replaced_at_once(folder, fields):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as child:
        facts = {"pid": child.pid, "started": psutil.Process(child.pid).create_time()}
        facts |= {} if fields else {"start_ticks": holders._start_ticks(child.pid)}
        put_up(folder, fields, **facts)
        assert not is_free(folder)
        child.kill()
        os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
        assert Holder.read((folder / "lock-other").read()).verdict() is holders.Verdict.DEAD
    assert Holder.read((folder / "lock-other").read()).verdict() is holders.Verdict.DEAD
    assert is_free(folder)


def test_a_later_process_with_the_holders_number_is_not_the_holder(folder):
    put_up(folder, start_ticks=1)
    assert is_free(folder)


@pytest.mark.parametrize("content", [b"", b'{"host": "a', b"[]", b"{}", b"\xff", b'{"pid": -1}'])
def test_a_damaged_lock_is_replaced_if_nobody_mends_it(folder, monkeypatch, content):
    (folder / "lock-other").write(content)
    assert lock(folder).rival() is None
    with monkeypatch.context() as patch:
        replace_in_time(patch, "sleep", lambda _: put_up(folder))
        assert not is_free(folder)
    monkeypatch.setattr(locks, "WATCH", 0.01)
    (folder / "lock-other").write(content)
    assert is_free(folder)


@pytest.mark.parametrize("kept", [None, 20], ids=["skipped", "cut"])
def test_a_write_that_fails_in_silence_is_noticed(folder, monkeypatch, kept):
    write = Location.write
    with monkeypatch.context() as patch:
        patch.setattr(Location, "write", lambda file, data: kept and write(file, data[:kept]))
        with pytest.raises(RunError, match="does not keep"):
            is_free(folder)
    assert is_free(folder)


def test_a_listing_that_fails_in_silence_hides_no_rival(folder, monkeypatch):
    put_up(folder)
    monkeypatch.setattr(Location, "names", lambda _: [])
    with pytest.raises(RunError, match="does not list"):
        is_free(folder)


def test_a_lapsed_lock_must_really_go(folder, monkeypatch):
    put_up(folder, start_ticks=1)
    monkeypatch.setattr(Location, "remove", lambda _: None)
    with pytest.raises(RunError, match="keeps lock-other"):
        is_free(folder)


def test_a_lock_that_this_process_left_behind_does_not_block_it(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Location, "remove", lambda _: None)
        assert is_free(folder)
    assert folder.names()
    assert is_free(folder)
    assert not folder.names()


def test_threads_exclude_each_other(folder):
    with lock(folder).held(), ThreadPoolExecutor(1) as pool:
        assert not pool.submit(is_free, folder).result()


def test_a_heartbeat_that_hung_does_not_take_the_lock_back(folder, monkeypatch):
    monkeypatch.setattr(locks, "_HEARTBEAT", 0.01)
    write, remove, gave_way = Location.write, Location.remove, threading.Event()

    def hang(file, content):
        patch.setattr(Location, "write", write)
        patch.setattr(Location, "remove", lambda file: (remove(file), gave_way.set()))
        time.sleep(0.3)
        put_up(folder)
        write(file, content)

    with (held := lock(folder)).held(), monkeypatch.context() as patch:
        patch.setattr(Location, "write", hang)
        assert gave_way.wait(30)
        with pytest.raises(RunError, match="took over"):
            held.confirm()
