"""A result in an Icechunk repository, on a disk and on S3."""

import json
import sys
import uuid
from pathlib import Path

import pytest
import s3fs
import xarray as xr

import pmdask
from pmdask.storage.location import Location
from pmdask.storage.repository import open_repository
from pmdask.storage.targets.icechunk import RepositoryTarget
from tests.synthetic import assert_same, rain, store

icechunk = pytest.importorskip("icechunk")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    store(rain(13).loc[:"2001"], "rain.zarr")


@pytest.fixture(params=["disk", "s3"])
def out(request, s3_options):
    if request.param == "disk":
        return Location.of("levels.icechunk")
    s3fs.S3FileSystem(**s3_options).mkdir(bucket := f"s3://b{uuid.uuid4().hex}")
    return Location.of(f"{bucket}/levels.icechunk", s3_options)


def commits(out):
    """The ids of the commits, the latest first, without the empty one that begins a repository."""
    return [commit.id for commit in open_repository(out).ancestry(branch="main")][:-1]


def plainly_opened(out, snapshot):
    session = open_repository(out).readonly_session(snapshot_id=snapshot)
    return xr.open_zarr(session.store, consolidated=False)


def test_each_run_or_update_is_one_commit_and_earlier_ones_still_open(cli, out):
    def command(*words):
        exit_status, printed, error = cli(*words, f"--storage-options={json.dumps(options)}")
        assert exit_status == 0, error
        return printed

    options = out.storage_options or {}
    first = pmdask.run("rain.zarr", out.url, quiet=True, storage_options=options)
    assert command("run", "rain.zarr", out.url).startswith("Nothing to do")
    store(rain(13), "rain.zarr")
    command("update", out.url, "--periods=20")
    assert command("update", out.url).startswith("Nothing to do")
    new, old = commits(out)
    assert_same(plainly_opened(out, new), pmdask.return_levels(rain(13), 20))
    assert_same(plainly_opened(out, old), pmdask.return_levels(rain(13).loc[:"2001"]))
    assert_same(first, plainly_opened(out, old))
    facts = json.loads(command("info", out.url, "--json", "--verify"))
    assert list(facts["latest_commits"]) == [new, old]
    assert json.loads(command("info", f"{out.url}@{old}", "--json"))["end"] == "2001-12-31"
    assert out.parent.names() in (["levels.icechunk"], ["levels.icechunk", "rain.zarr"])


def test_every_command_that_reads_a_result_takes_it(cli):
    for out in ("levels.icechunk", "plain"):
        assert cli("run", "rain.zarr", out, "--zarr-format=3")[0] == 0
    open_repository(place := Location.of("levels.icechunk")).create_tag("june", commits(place)[0])
    assert cli("update", "levels.icechunk", "--periods=7")[0] == 0
    for command, file in [
        ("export", "a.csv"),
        ("export", "a.tif"),
        ("plot", "a.png"),
        ("report", "a.html"),
    ]:
        assert cli(command, "levels.icechunk@june", file)[0] == 0
        assert cli(command, "plain", f"plain-{file}")[0] == 0
        assert Path(file).read_bytes() == Path(f"plain-{file}").read_bytes()
    assert_same(pmdask.rarity("levels.icechunk@june", 60), pmdask.rarity("plain", 60))
    assert "inside an input" in cli("export", "levels.icechunk@june", "levels.icechunk/a.csv")[2]


def test_an_empty_repository_of_any_name_takes_a_result():
    open_repository(out := Location.of("maps"), create=True)
    pmdask.run("rain.zarr", "maps", quiet=True)
    assert len(commits(out)) == 1


def test_what_is_not_for_a_result_is_refused_untouched(cli):
    session = open_repository(other := Location.of("other"), create=True).writable_session("main")
    rain(1).to_dataset().to_zarr(session.store, consolidated=False)
    session.commit("rain")
    cli("run", "rain.zarr", "levels.icechunk")
    for words, reason in [
        (["run", "rain.zarr", "other", "--overwrite"], "not a pmdask result"),
        (["run", "rain.zarr", "other/levels"], "inside an Icechunk repository"),
        (["update", "levels.icechunk@main", "--periods=7"], "names a version"),
        (["validate", "levels.icechunk", "--overwrite"], "not a pmdask validation"),
        (["export", "other", "a.csv"], "not a result"),
        (["export", "levels.icechunk@july", "a.csv"], "no version 'july'"),
    ]:
        exit_status, _, error = cli(*words)
        assert exit_status == 2
        assert reason in error
    assert len(commits(other)) == len(commits(Location.of("levels.icechunk"))) == 1


@pytest.mark.parametrize("step", ["_write", "settle"])
def test_an_interrupted_commit_shows_no_gap_and_is_made_once(step, monkeypatch):
    out = Location.of("levels.icechunk")
    pmdask.run("rain.zarr", out.url, quiet=True)
    step_itself = getattr(RepositoryTarget, step)

    def then_fail(*arguments, **keywords):
        step_itself(*arguments, **keywords)
        raise pmdask.RunError("interrupted")

    with monkeypatch.context() as patch, pytest.raises(pmdask.RunError):  # noqa: PT012
        patch.setattr(RepositoryTarget, step, then_fail)
        pmdask.update(out.url, periods=7, quiet=True)
    assert len(commits(out)) == (1 if step == "_write" else 2)
    assert pmdask.info(out.url, verify=True)["complete"]
    assert pmdask.update(out.url, periods=7, quiet=True)["return_period"] == [7]
    assert len(commits(out)) == 2


def test_a_creation_that_was_interrupted_is_repeated():
    open_repository(out := Location.of("levels.icechunk"), create=True)
    for name in ("refs", "repo"):
        (out / name).remove()
    pmdask.run("rain.zarr", out.url, quiet=True)
    assert len(commits(out)) == 1


def test_a_variable_of_the_users_is_kept_and_never_mislabelled():
    out = Location.of("levels.icechunk")
    levels = pmdask.run("rain.zarr", out.url, periods=[10, 100], quiet=True)["return_level"]
    mine = (2 * levels).drop_attrs(deep=False).drop_encoding().rename("mine").load()
    session = open_repository(out).writable_session("main")
    mine.to_dataset().to_zarr(session.store, mode="a", consolidated=False)
    session.commit("mine")
    xr.testing.assert_equal(pmdask.update(out.url, method="gev", quiet=True)["mine"], mine)
    with pytest.raises(pmdask.InputError, match="Your variable mine"):
        pmdask.update(out.url, periods=[20, 200], quiet=True)


def test_a_missing_extra_is_named_before_any_work(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "icechunk", None)
    assert "`icechunk` extra" in cli("run", "rain.zarr", "levels.icechunk")[2]
    assert not Path("levels.icechunk.partial").exists()


def test_a_folder_that_only_looks_like_a_new_repository_is_left_alone():
    Path("mine.icechunk/snapshots").mkdir(parents=True)
    Path("mine.icechunk/snapshots/may.png").write_text("mine")
    with pytest.raises(pmdask.InputError, match="is not a pmdask result"):
        pmdask.run("rain.zarr", "mine.icechunk", overwrite=True)
    assert Path("mine.icechunk/snapshots/may.png").read_text() == "mine"


def test_an_overwrite_mends_lost_lists_of_chunks(cli):
    expected = pmdask.run("rain.zarr", "levels.icechunk", quiet=True).load()
    for file in Path("levels.icechunk/manifests").iterdir():
        file.write_bytes(b"ICE")
    assert cli("info", "levels.icechunk", "--verify")[0] == 2
    assert_same(pmdask.run("rain.zarr", "levels.icechunk", overwrite=True, quiet=True), expected)


def test_a_cut_snapshot_is_called_damage():
    pmdask.run("rain.zarr", "levels.icechunk", quiet=True)
    Path("levels.icechunk/snapshots", commits(Location.of("levels.icechunk"))[0]).write_bytes(
        b"ICE"
    )
    with pytest.raises(pmdask.InputError, match="is damaged"):
        pmdask.info("levels.icechunk", verify=True)


def test_a_flipped_bit_in_icechunks_own_files_is_not_blamed_on_the_network():
    pmdask.run("rain.zarr", "levels.icechunk", quiet=True)
    manifest = min(Path("levels.icechunk/manifests").iterdir())
    # The version, the file's type, the compression, and the first byte of the compressed part.
    flips = [(manifest, place) for place in (36, 37, 38, 39)]
    for file, place in [*flips, (Path("levels.icechunk/refs/branch.main/ref.json"), 0)]:
        whole = file.read_bytes()
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 64]) + whole[place + 1 :])
        with pytest.raises(pmdask.InputError, match="is damaged"):
            pmdask.info("levels.icechunk", verify=True)
        file.write_bytes(whole)


def test_a_rarity_says_that_it_is_no_repository():
    result = pmdask.run("rain.zarr", "levels.zarr", quiet=True)
    with pytest.warns(pmdask.PmdaskWarning, match="will be a plain Zarr store"):
        pmdask.rarity(result, 50, "rarity.icechunk")
