import json
import os
from pathlib import Path

import pytest

from pmdask.common.holder import LEASE
from pmdask.errors import InputError, RunError, SetupError
from pmdask.storage.claim import claim
from pmdask.storage.location import Location
from pmdask.storage.targets import disk
from pmdask.storage.workspace import OneOffJob


@pytest.fixture
def out(tmp_path):
    return Location.of(tmp_path / "out.zarr")


def stage(workspace, label):
    workspace.begin(OneOffJob(job=label), overwrite=True)
    attributes = {"pmdask_kind": "test", "label": label}
    (workspace.staged / "zarr.json").write(json.dumps({"attributes": attributes}).encode())


def write(out, label):
    with claim(out, "test") as workspace:
        stage(workspace, label)
        workspace.commit()


def test_a_second_writer_is_refused_and_the_first_is_unharmed(out):
    with claim(out, "test") as workspace:
        stage(workspace, "first")
        with pytest.raises(InputError, match=f"locked: process {os.getpid()}"):
            write(out, "second")
        workspace.commit()
    assert out.zarr_attributes()["label"] == "first"
    assert out.parent.names() == ["out.zarr"]


def test_a_writer_on_another_machine_holds_its_lock_for_the_lease(out, monkeypatch):
    monkeypatch.setattr("pmdask.storage.lock.WATCH", 0.1)

    def move_elsewhere(lock, age):
        holder = json.loads(lock.read_text())
        elsewhere = {"process_table": "elsewhere", "boot_clock": "elsewhere"}
        lock.write_text(json.dumps(holder | elsewhere | {"heartbeat": holder["heartbeat"] - age}))

    with claim(out, "test") as suspended:
        stage(suspended, "stale")
        (lock,) = Path(suspended.folder.url).glob("lock-*")
        move_elsewhere(lock, LEASE / 2)
        with pytest.raises(InputError, match="locked"):
            write(out, "early")
        move_elsewhere(lock, LEASE / 2)
        write(out, "successor")
        with pytest.raises(RunError, match="took over"):
            suspended.commit()
    assert out.zarr_attributes()["label"] == "successor"


@pytest.mark.parametrize("fatal", [0, 1])
def test_a_commit_by_two_renames_is_rolled_forward(out, monkeypatch, fatal):
    write(out, "old")
    rename, calls = os.rename, iter(range(3))

    def rename_and_die(source, target):
        rename(source, target)
        if next(calls, None) == fatal:
            raise SystemExit

    # Network file systems cannot exchange two folders in one step.
    monkeypatch.setattr(disk, "_exchange", lambda *_: False)
    monkeypatch.setattr(os, "rename", rename_and_die)
    with pytest.raises(SystemExit):
        write(out, "new")
    with claim(out, "test"):
        assert out.zarr_attributes()["label"] == "new"
    assert out.parent.names() == ["out.zarr"]


@pytest.mark.parametrize(("error", "kept"), [(SetupError, True), (InputError, False)])
def test_a_fault_of_the_cluster_keeps_the_finished_work(out, error, kept):
    with pytest.raises(error), claim(out, "test") as workspace:  # noqa: PT012
        stage(workspace, "job")
        (workspace.checkpoints / "part-0").write(b"hours of work")
        raise error
    assert (workspace.checkpoints / "part-0").exists() == kept


@pytest.mark.parametrize("path", ["memory://bucket", "http://127.0.0.1/out.zarr"])
def test_a_place_that_cannot_take_a_result_is_refused_at_once(path):
    with pytest.raises(InputError, match=r"whole disk or bucket|only reads"):
        write(Location.of(path), "job")
