"""Only a key that is truly absent is an unwritten chunk."""

# ruff: noqa: F401, F811
import json
import shutil
import sys

import numpy as np
import pytest
import zarr
from botocore.exceptions import ClientError
from s3fs.errors import translate_boto_error
from zarr.codecs import TransposeCodec
from zarr.storage import FsspecStore, LocalStore

from pmdask.errors import RunError, SetupError
from pmdask.sources.zarr_array import StoreArray, ZarrArray
from pmdask.storage import remote
from pmdask.storage.fetch import ByteRange, fetch, strict
from pmdask.storage.location import Location
from tests.storage.test_s3 import bucket, options, s3
from tests.storage.test_web import server

BOXES = [(slice(n, n + 1), slice(0, 2)) for n in range(3)]
STORES = {
    "LocalStore": lambda path: LocalStore(path, read_only=True),
    "FsspecStore": lambda path: FsspecStore.from_url(f"file://{path}", read_only=True),
}


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(remote, "PAUSES", (0,))


def make(path, **layout):
    """Three chunks, of which the last is unwritten."""
    array = zarr.create_array(path, shape=(3, 2), chunks=(1, 2), dtype="f4", **layout)
    array[:2] = 1
    return array


def written(array):
    return [chunk is not None for chunk in array.read(BOXES)]


def dangle(path):
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    path.symlink_to(path.with_name("unmounted"))


def unmount(path):
    shutil.rmtree(path)
    path.mkdir()


@pytest.mark.parametrize("way", ["fast", "other codecs", *STORES])
@pytest.mark.parametrize(
    ("damage", "name"),
    [(dangle, "c/1/0"), (dangle, "c/1"), (dangle, "c"), (unmount, ""), (shutil.rmtree, "")],
)
def test_a_lost_file_on_a_disk_is_no_unwritten_chunk(tmp_path, way, damage, name):
    path = tmp_path / "pr"
    made = make(path, filters=[TransposeCodec(order=(1, 0))] if way == "other codecs" else [])
    if way in STORES:
        array = StoreArray.of("pr", zarr.open_array(STORES[way](path), mode="r"))
    else:
        array = ZarrArray.of(Location.of(path), made)
    assert written(array) == [True, True, False]
    damage(path / name)
    with pytest.raises(RunError, match=r"link to|has gone|Cannot read"):
        written(array)


@pytest.mark.parametrize("kind", STORES)
def test_a_dangling_coordinate_is_no_fill_value(tmp_path, kind):
    make(tmp_path / "lat")
    dangle(tmp_path / "lat/c/0")
    with pytest.raises(RunError, match="link to"):
        zarr.open_array(strict(STORES[kind](tmp_path)), path="lat", mode="r")[:]


def test_a_web_server_that_has_lost_the_archive(server, tmp_path):
    server.fault = lambda *_: None
    zarr.open_group(tmp_path / "rain.zarr")
    array = ZarrArray.of(Location.of(server.url) / "pr", make(tmp_path / "rain.zarr/pr"))
    assert written(array) == [True, True, False]
    (tmp_path / "rain.zarr/pr/zarr.json").unlink()
    assert written(array) == [True, True, False]
    unmount(tmp_path / "rain.zarr")
    with pytest.raises(RunError, match="has gone"):
        written(array)


def test_a_bucket_that_has_gone(s3, bucket, options, tmp_path):
    made, url = make(tmp_path / "pr"), f"{bucket}/pr"
    s3.put(f"{tmp_path}/pr/", url, recursive=True)
    opened = zarr.open_array(FsspecStore.from_url(url, options, read_only=True), mode="r")
    arrays = [ZarrArray.of(Location.of(url, options), made), StoreArray.of(url, opened)]
    assert [written(array) for array in arrays] == [[True, True, False]] * 2
    s3.rm(bucket, recursive=True)
    for array in arrays:
        with pytest.raises(SetupError, match=r"bucket of .* does not exist"):
            written(array)


def test_a_missing_bucket_is_known_by_its_code():
    error = ClientError({"Error": {"Code": "NoSuchBucket", "Message": ""}}, "GetObject")
    with pytest.raises(SetupError, match="bucket"), remote.explained("s3://bucket/a"):
        raise translate_boto_error(error, "in other words")


def test_a_credential_helper_that_has_gone(bucket, options, tmp_path, monkeypatch):
    (tmp_path / "config").write_text(f"[profile lost]\ncredential_process = {tmp_path}/helper\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    folder = Location.of(bucket, {"profile": "lost", "endpoint_url": options["endpoint_url"]})
    for read in (
        lambda: fetch(folder, [ByteRange("0.0")]),
        (folder / "0.0").read,
        lambda: zarr.open_array(folder.zarr_store(), mode="r"),
    ):
        with pytest.raises(SetupError, match="helper, which is not there"):
            read()
