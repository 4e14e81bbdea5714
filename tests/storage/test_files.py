# ruff: noqa: F401, F811
import errno
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import s3fs

import pmdask
from pmdask.errors import RunError
from pmdask.sources.tables import spill
from pmdask.storage import remote
from pmdask.storage.files import replacing
from pmdask.storage.location import Location
from tests.storage import full_disks
from tests.storage.test_s3 import bucket, options, s3
from tests.synthetic import rain

BY_PYTHON = ["a.csv", "a.geojson", "a.html", "a.jpg", "a.pdf", "a.png", "a.svg"]
BY_C_LIBRARIES = ["a.nc", "a.tif", "rarity.nc"]


@pytest.fixture(scope="module")
def result(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("full") / "levels.zarr"
    pmdask.run(rain(12, (10, 10)), path, periods=10, quiet=True)
    return path


@pytest.mark.parametrize(
    ("way", "points", "names"),
    [("file_size_limit", 1, BY_PYTHON + BY_C_LIBRARIES), ("small_disk", 4, BY_C_LIBRARIES)],
    ids=["size limit", "tmpfs"],
)
def test_a_full_disk_keeps_the_old_file_and_gives_one_message(result, tmp_path, way, points, names):
    private = ["unshare", "-rm"] if way == "small_disk" else []
    trial = " ".join([*private, "mount -t tmpfs none", str(tmp_path)])
    if private and subprocess.run(trial, shell=True, capture_output=True).returncode:
        pytest.skip("no tmpfs can be mounted here")
    words = [sys.executable, "-m", full_disks.__name__, result, tmp_path, way, str(points), *names]
    done = subprocess.run(
        [*private, *words], cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    # What a C library prints goes past Python's own streams.
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout) == [[], sorted(names)]


def write(file, content):
    with replacing(file, []) as draft:
        draft.write_bytes(content)


def test_a_disk_that_fails_only_when_flushed_keeps_the_old_file(tmp_path, monkeypatch):
    def over_quota(_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    write(file := Location.of(tmp_path / "a.csv"), b"old")
    monkeypatch.setattr(os, "fsync", over_quota)
    with pytest.raises(RunError, match="quota"):
        write(file, b"new")
    assert file.read() == b"old"


def test_a_fault_with_room_to_spare_is_not_called_a_full_disk(tmp_path):
    with pytest.raises(KeyError), replacing(Location.of(tmp_path / "a.csv"), []):
        raise KeyError
    assert not os.listdir(tmp_path)


def test_an_upload_has_a_literal_name(s3, bucket, options):
    names = ["a1.csv", "a[1].csv", "a*.csv", "a?.csv", "a#1.csv"]
    for name in names:
        write(Location.of(f"{bucket}/{name}", options), name.encode())
    assert [s3.cat_file(f"{bucket}/{name}").decode() for name in names] == names
    assert len(s3.ls(bucket)) == len(names)


@pytest.mark.parametrize("kept", [None, 1], ids=["skipped", "cut"])
def test_an_upload_is_checked(s3, bucket, options, monkeypatch, kept):
    async def faulty(self, source, target, **_):
        if kept:
            await self._pipe_file(target, Path(source).read_bytes()[:kept])

    monkeypatch.setattr(remote, "PAUSES", (0,))
    s3.pipe_file(f"{bucket}/a.csv", b"old")
    # The file system binds its methods as it is made, so this one must be new.
    monkeypatch.setattr(s3fs.S3FileSystem, "_put_file", faulty)
    with pytest.raises(RunError, match="does not hold what was sent"):
        write(Location.of(f"{bucket}/a.csv", options | {"skip_instance_cache": True}), b"new")


def test_a_full_temporary_folder_is_named(bucket, options, tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "SLAB_RECORDS", 10)
    table = tmp_path / "t.csv"
    table.write_text("year,rain\n" + "".join(f"{year},1\n" for year in range(1800, 2000)))
    named = f"temporary folder {tempfile.gettempdir()} is full.*TMPDIR"

    def fill(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "rollover", fill)
    with pytest.raises(RunError, match=named):
        pmdask.ingest(table, tmp_path / "out.zarr")
    with pytest.raises(RunError, match=named), replacing(Location.of(f"{bucket}/a", options), []):
        fill()
