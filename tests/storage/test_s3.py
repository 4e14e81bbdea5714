import json
import shutil
import uuid
from pathlib import Path

import pytest
import s3fs
import xarray as xr

import pmdask
from pmdask.errors import RunError
from pmdask.storage.claim import claim
from pmdask.storage.location import Location
from tests.faults.bucket import Bucket
from tests.faults.injector import Injector
from tests.moto_server import SECRET
from tests.synthetic import assert_same, rain, store


@pytest.fixture
def options(s3_options):
    return s3_options


@pytest.fixture
def s3(options):
    return s3fs.S3FileSystem(use_listings_cache=False, **options)


@pytest.fixture
def bucket(s3, request):
    """On the server, or in memory for a test whose subject is s3fs and not the protocol."""
    if getattr(request, "param", "server") == "server":
        s3.mkdir(name := f"s3://b{uuid.uuid4().hex}")
        yield name
        return
    with (in_memory := Bucket()).watched(Injector()):
        yield in_memory.root


@pytest.fixture
def command(cli, options):
    def call(*words, options=options):
        status, output, error = cli(*words, "--storage-options", json.dumps(options))
        assert SECRET not in output + error
        return status, error if status else output

    return call


def test_a_result_lives_its_whole_life_on_s3(command, s3, bucket, options, tmp_path):
    data, source, out = rain(13), f"{bucket}/rain.zarr", f"{bucket}/out.zarr"

    def upload(part):
        local = store(
            part, tmp_path / "rain.zarr", {"time": 1000}, zarr_format=3, shards=(2000, 2, 3)
        )
        s3.put(f"{local}/", source, recursive=True)
        return local

    upload(data[:-365])
    assert command("run", source, out)[0] == 0
    local = upload(data)
    assert command("update", out)[0] == 0
    expected = pmdask.run(local, tmp_path / "local.zarr", quiet=True)
    assert_same(xr.open_zarr(out, storage_options=options), expected)
    assert json.loads(command("info", out, "--json")[1])["computed"] == 6
    assert command("rarity", out, 60, f"{bucket}/rarity.zarr")[0] == 0
    assert_same(
        xr.open_zarr(f"{bucket}/rarity.zarr", storage_options=options),
        pmdask.rarity(tmp_path / "local.zarr", 60),
    )
    assert not [name for name in s3.find(bucket) if ".partial" in name]
    assert not any(SECRET.encode() in content for content in s3.cat(s3.find(out)).values())


@pytest.mark.parametrize("bucket", ["memory"], indirect=True)
def test_an_overwrite_that_fails_as_it_copies_is_readable_and_completed(
    command, s3, bucket, options, tmp_path, monkeypatch
):
    source, out = store(rain(), tmp_path / "rain.zarr"), f"{bucket}/out.zarr"
    assert command("run", source, out, "--zarr-format=3")[0] == 0
    s3.pipe(f"{out}/notes.txt", b"mine")
    copy = s3fs.S3FileSystem._cp_file

    async def failing(self, origin, target, **keywords):
        if target.endswith("status/.zarray"):
            raise ConnectionError("reset")
        await copy(self, origin, target, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(s3fs.S3FileSystem, "_cp_file", failing)
        with pytest.raises(RunError, match="same command"):
            pmdask.run(
                source, out, periods=[7], overwrite=True, quiet=True, storage_options=options
            )
    assert Location.of(out, options).zarr_attributes() is None
    facts = json.loads(command("info", out, "--json")[1])
    assert (facts["complete"], facts["periods"]) == (True, [7])
    expected = pmdask.run(source, tmp_path / "local.zarr", periods=[7])
    whole = facts["unfinished"]["copying_from"]
    assert_same(xr.open_zarr(whole, storage_options=options), expected)

    assert command("update", out)[0] == 0
    files = Location.of(tmp_path / "local.zarr").files()
    assert Location.of(out, options).files().keys() == {*files, "notes.txt"}
    assert_same(xr.open_zarr(out, storage_options=options), expected)


@pytest.mark.parametrize(
    ("name", "bucket"),
    [("run[1].zarr", "memory"), ("run?.zarr", "server"), ("*.zarr", "memory")],
    indirect=["bucket"],
)
def test_a_name_is_never_a_pattern(command, s3, bucket, tmp_path, name):
    source = store(rain(12, (2,)), tmp_path / "rain.zarr")
    neighbours = [
        f"{bucket}/run1.zarr{file}"
        for file in ("/.zmetadata", "/zarr.json", "/lat/0", ".partial/lock", ".partial/work/a")
    ]
    s3.pipe(dict.fromkeys(neighbours, b"mine"))
    assert command("run", source, f"{bucket}/{name}")[0] == 0
    assert command("run", source, f"{bucket}/{name}", "--zarr-format=3", "--overwrite")[0] == 0
    assert command("info", f"{bucket}/{name}", "--verify")[0] == 0
    others = [f"s3://{file}" for file in s3.find(bucket) if f"/{name}/" not in file]
    assert others == sorted(neighbours)


@pytest.mark.parametrize("bucket", ["memory"], indirect=True)
def test_a_copy_that_release_0_1_0_left_half_done_is_completed(command, s3, bucket, tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "released/format-1.zip", tmp_path)
    old, out, work = tmp_path / "peaks.zarr", f"{bucket}/out.zarr", "work-0123456789abcdef"
    s3.put(f"{old}/", f"{out}.partial/{work}/staged", recursive=True)
    s3.pipe({f"{out}.partial/committing": work.encode(), f"{out}/status/0.0": b"an older one"})
    assert "There is nothing at" in command("update", out, "--source", tmp_path / "absent")[1]
    assert command("export", out, tmp_path / "now.csv")[0] == 0
    pmdask.export(old, tmp_path / "then.csv")
    assert (tmp_path / "now.csv").read_text() == (tmp_path / "then.csv").read_text()
    assert not s3.find(f"{out}.partial")


def test_a_second_writer_is_refused_and_a_dead_one_replaced(command, s3, bucket, options):
    out = Location.of(f"{bucket}/study.zarr", options)
    words = ("validate", out, "--trials=2000", "--top=7", "--shape=0", "--ratio=2")
    with claim(out, "validation") as workspace:
        assert command(*words)[1].startswith(f"pmdask: error: {out} is locked")
        lock = workspace.folder / workspace.folder.names()[0]
        holder = json.loads(lock.read())
    lock.write(json.dumps(holder | {"process_table": "elsewhere", "heartbeat": 0}).encode())
    assert command(*words)[0] == 0
    assert out.parent.names() == ["study.zarr"]


def test_the_source_and_the_result_can_have_different_options(options):
    given = {**options, "s3://public": {"anon": True}, "headers": {"X": "y"}}
    assert Location.of("s3://public/rain.zarr", given).filesystem.anon
    assert not Location.of("s3://public-not/out.zarr", given).filesystem.anon
    assert Location.of("http://127.0.0.1/a", given).filesystem.kwargs == {"headers": {"X": "y"}}


def test_each_fault_names_its_remedy(command, bucket, options, tmp_path):
    source, out = store(rain(), tmp_path / "rain.zarr"), f"{bucket}/out.zarr"
    keyless = {"endpoint_url": options["endpoint_url"]}
    for paths, given, words in [
        ((source, "s3://no-such-bucket/out.zarr"), options, "does not exist. Create it"),
        (("s3://no-such-bucket/rain.zarr", tmp_path / "out.zarr"), options, "bucket of"),
        ((f"{bucket}/absent.zarr", tmp_path / "out.zarr"), options, "no Zarr store"),
        ((source, out), keyless, "AWS_ACCESS_KEY_ID"),
        ((f"{bucket}/rain.zarr", tmp_path / "out.zarr"), keyless, '{"anon": true}'),
        ((source, out.replace("//", f"//key:{SECRET}/+@")), keyless, "cannot hold credentials"),
        ((source, out), {**options, "sekret": SECRET}, "--storage-options"),
    ]:
        status, message = command("run", *paths, options=given)
        assert (status, message.count("\n")) == (2, 1), message
        assert words in message
