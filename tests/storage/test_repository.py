"""Icechunk repositories are found, opened and explained, on a disk and on S3."""

import os
import pickle
import subprocess
import sys
import uuid

import pytest
import s3fs
import zarr

from pmdask.errors import InputError, SetupError
from pmdask.storage.location import Location
from pmdask.storage.repository import (
    explained,
    is_repository,
    open_repository,
    resolve,
    split_version,
)

KEYS = {"key": "dummy", "secret": "dummy-secret"}


@pytest.fixture(scope="module")
def endpoint():
    """The server is a process, since Icechunk 2 holds Python's lock during some requests."""
    code = (
        "import sys; from moto.server import ThreadedMotoServer as Server; "
        "server = Server('127.0.0.1', 0, verbose=False); server.start(); "
        "print(server.get_host_and_port()[1], flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with (
        subprocess.Popen([sys.executable, "-c", code], **pipes) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        for name in ("AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE", "BOTO_CONFIG"):
            patch.setenv(name, "/nonexistent")
        yield f"http://127.0.0.1:{int(server.stdout.readline())}"


@pytest.fixture
def bucket(endpoint):
    s3fs.S3FileSystem(endpoint_url=endpoint, **KEYS).mkdir(name := f"s3://b{uuid.uuid4().hex}")
    return name


def commit(repository, number):
    session = repository.writable_session("main")
    zarr.group(session.store).attrs["number"] = number
    return session.commit(str(number))


@pytest.fixture
def place(tmp_path):
    return Location.of(tmp_path / "me@home" / "repository")


def test_only_a_repository_is_one_and_has_versions(place):
    (place / "repo").write(b"some notes")
    assert not is_repository(place)
    assert not is_repository(place / "repo")
    named = Location.of(f"{place}@v1")
    assert split_version(named) == (named, None)
    place.remove()
    open_repository(place, create=True)
    assert is_repository(place)
    assert split_version(named) == (place, "v1")
    assert split_version(place) == (place, None)


def test_each_way_to_name_a_version(place):
    repository = open_repository(place, create=True)
    first, second = commit(repository, 1), commit(repository, 2)
    repository.create_tag("v1", first)
    repository.create_branch("old", first)
    then = repository.lookup_snapshot(first).written_at.isoformat()
    for ref in ("v1", "old", first, first.lower(), then):
        assert resolve(repository, ref) == first
    for ref in (None, "main", "2999-01-01"):
        assert resolve(repository, ref) == second
    for ref in ("v2", "0" * 20, "1999-01-01"):
        with pytest.raises(InputError, match=rf"branch \(main, old\), a tag \(v1\).*{second}"):
            resolve(repository, ref)


def test_damage_is_one_line(place):
    snapshot = commit(open_repository(place, create=True), 1)
    (place / "snapshots" / snapshot).write(b"spoilt" * 20)
    with pytest.raises(InputError, match="is damaged") as raised, explained(place):
        open_repository(place).inspect_snapshot(snapshot)
    assert "\n" not in str(raised.value)


def test_icechunk_prints_nothing(place):
    script = (
        "from pmdask.storage.repository import *; "
        f"open_repository(Location.of('{place}'), create=True)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_the_missing_extra_is_named(place, monkeypatch):
    open_repository(place, create=True)
    monkeypatch.setitem(sys.modules, "icechunk", None)
    assert is_repository(place)
    with pytest.raises(SetupError, match="`icechunk` extra"):
        open_repository(place)


@pytest.mark.parametrize("way", ["options", "client_kwargs", "variables", "profile"])
def test_s3_is_reached_as_s3fs_reaches_it(bucket, endpoint, way, monkeypatch, tmp_path):
    options = {bucket: {**KEYS, "endpoint_url": endpoint}}
    if way == "client_kwargs":
        options = {**KEYS, "client_kwargs": {"endpoint_url": endpoint, "region_name": "us-east-1"}}
    elif way == "variables":
        options = None
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        s3fs.S3FileSystem.clear_instance_cache()
    elif way == "profile":
        options = {"profile": "test", "endpoint_url": endpoint}
        keys = "[test]\naws_access_key_id = dummy\naws_secret_access_key = dummy\n"
        (tmp_path / "keys").write_text(keys)
        monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    place = Location.of(f"{bucket}/repository", options)
    assert not is_repository(place)
    snapshot = commit(open_repository(place, create=True), 1)
    assert is_repository(place)
    store = open_repository(place).readonly_session(snapshot_id=snapshot).store
    assert zarr.open_group(pickle.loads(pickle.dumps(store)), mode="r").attrs["number"] == 1
    s3fs.S3FileSystem.clear_instance_cache()


def test_a_missing_bucket_is_named(endpoint):
    place = Location.of("s3://absent/repository", {**KEYS, "endpoint_url": endpoint})
    with pytest.raises(SetupError, match=r"bucket of s3://absent/repository does not exist"):
        open_repository(place, create=True)


@pytest.mark.parametrize("name", ["PanicException", "RustPanic"])
def test_a_panic_is_called_damage(name):
    # Which flipped bit causes one depends on a snapshot's random ids, so this one is a mock.
    with pytest.raises(InputError, match="is damaged"), explained("levels"):
        raise type(name, (Exception,), {})("rust future panicked: unknown error")
