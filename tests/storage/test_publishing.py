"""The rules of docs/publishing.md, each on the accident that it is for."""

import json
import os
import shutil
from pathlib import Path

import pytest
import xarray as xr

import pmdask
from pmdask.storage.claim import claim
from pmdask.storage.location import Location
from pmdask.storage.output import Output
from pmdask.storage.publish import Publication
from pmdask.storage.targets import disk
from pmdask.storage.workspace import Workspace
from tests.faults.disk import Disk
from tests.synthetic import assert_same, rain, store


class Crash(BaseException):
    """Nothing catches it, as nothing does a kill."""


def crash(*_, **__):
    raise Crash


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    return store(rain(), tmp_path / "rain.zarr", {"time": 1000})


def files_of(name):
    return Disk(".").tree(name)


def run(out="out", **options):
    return pmdask.run("rain.zarr", out, quiet=True, **options)


def interrupted(owner, name, **options):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Crash):  # noqa: PT012
        patch.setattr(owner, name, crash)
        run(**options)


@pytest.mark.parametrize("step", ["install", "settle"])
def test_a_folder_copied_during_a_commit_keeps_its_result(step, tmp_path):
    """A copy has other inodes, as the same folder can have under gcsfuse."""
    run("first/out")
    interrupted(disk.DiskTarget, step, out="first/out", periods=7, overwrite=True)
    shutil.copytree("first", "second")
    pmdask.update("second/out", quiet=True)
    run("unbroken", periods=7)
    assert files_of("second/out") == files_of("unbroken")
    assert os.listdir("second") == ["out"]


@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_new_result_that_proves_damaged_gives_way_to_the_old(can_exchange, monkeypatch):
    if not can_exchange:
        monkeypatch.setattr(disk, "_exchange", lambda *_: False)
    run()
    Path("out/notes.txt").write_text("mine")
    before = files_of("out")
    interrupted(disk.DiskTarget, "settle", periods=7, overwrite=True)
    Path("out/return_level/0.0.0").write_bytes(b"")
    with pytest.warns(pmdask.PmdaskWarning, match="put in place at .* is damaged"):
        pmdask.update("out", quiet=True)
    assert files_of("out") == before


def test_a_result_of_format_1_comes_back_too():
    shutil.unpack_archive(Path(__file__).parents[1] / "released/format-1.zip")
    before = files_of("annual.zarr")
    interrupted(disk.DiskTarget, "settle", out="annual.zarr", overwrite=True)
    Path("annual.zarr/return_level/0.0.0").write_bytes(b"")
    with (
        pytest.warns(pmdask.PmdaskWarning, match="is damaged"),
        claim(Location.of("annual.zarr"), "result"),
    ):
        assert files_of("annual.zarr") == before


@pytest.mark.filterwarnings("ignore:.*damaged")
def test_nothing_is_removed_through_a_link_of_the_users(tmp_path):
    run()
    Path("photos").mkdir()
    Path("photos/flood.jpg").write_text("mine")
    Path("out/photos").symlink_to(tmp_path / "photos")
    Path("out/project").symlink_to("..")
    # The power fails after the user's entries are linked into the new store, and before its flush.
    interrupted(disk, "_flush", periods=7, overwrite=True)
    next(Path("out.partial").glob("work-*/staged/return_level/0*")).write_bytes(b"")
    assert run(periods=7, overwrite=True)["return_period"].values.tolist() == [7]
    assert Path("out/photos/flood.jpg").read_text() == "mine"
    pmdask.export("out", "levels.csv")


def test_a_private_folder_stays_private():
    run()
    Path("out/clients/thames").mkdir(parents=True)
    Path("out/clients/thames/notes.txt").write_text("mine")
    Path("out/clients").chmod(0o700)
    run(periods=7, overwrite=True)
    assert Path("out/clients").stat().st_mode & 0o777 == 0o700


def test_an_interrupted_commit_does_not_go_on_over_another_store():
    run()
    interrupted(disk.DiskTarget, "install", periods=7, overwrite=True)
    store(rain(1), "out")
    before = files_of("out")
    with pytest.raises(pmdask.InputError, match="is not a pmdask result"):
        run(periods=7, overwrite=True)
    assert files_of("out") == before


def test_readers_find_the_result_between_two_renames(monkeypatch):
    run()
    rename = os.rename
    monkeypatch.setattr(disk, "_exchange", lambda *_: False)
    monkeypatch.setattr(os, "rename", lambda *paths: crash(rename(*paths)))
    with pytest.raises(Crash):
        run(periods=7, overwrite=True)
    assert not Path("out").exists()
    assert pmdask.info("out", verify=True)["periods"] == [7]
    monkeypatch.setattr(os, "rename", rename)
    Path("out").mkdir()
    pmdask.export("out", "levels.csv")
    Path("levels.csv").rename("out/levels.csv")
    pmdask.update("out", quiet=True)
    assert Path("out/levels.csv").exists()
    assert not Publication.pending(Location.of("out"))


def test_a_file_saved_just_before_the_swap_is_kept(monkeypatch):
    run()
    exchange = disk._exchange

    def save_and_exchange(*paths):
        Path("out/late.txt").write_text("mine")
        return exchange(*paths)

    monkeypatch.setattr(disk, "_exchange", save_and_exchange)
    pmdask.update("out", periods=7, quiet=True)
    assert Path("out/late.txt").read_text() == "mine"


def test_a_draft_of_a_worker_that_was_cut_off_is_not_kept():
    run()
    draft = Path(f"out/status/.{'0' * 32}.draft")
    draft.touch()
    pmdask.update("out", periods=7, quiet=True)
    assert not draft.exists()


def test_only_work_folders_of_pmdask_are_removed():
    Path("out.partial/work-in-progress").mkdir(parents=True)
    run()
    assert os.listdir("out.partial") == ["work-in-progress"]


def empty(pattern):
    for file in Path("out.partial").glob(f"work-*/{pattern}"):
        file.write_bytes(b"")


def cut_last_byte(pattern):
    for file in Path("out.partial").glob(f"work-*/{pattern}"):
        file.write_bytes(file.read_bytes()[:-1])


DAMAGE = {
    "an empty chunk": lambda: empty("staged/return_level/0*"),
    "no staged store": lambda: shutil.rmtree(next(Path("out.partial").glob("work-*/staged"))),
    "a cut plan": lambda: cut_last_byte("checkpoints/plan"),
    "empty receipts": lambda: empty("checkpoints/block*"),
    "cut scans": lambda: (cut_last_byte("checkpoints/scan*"), empty("staged/status/0*")),
    "a cut identity": lambda: cut_last_byte("job.json"),
}


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_work_is_redone_in_one_run(damage, overwrite):
    interrupted(Workspace, "commit")
    DAMAGE[damage]()
    assert pmdask.info("out")["complete"] is False
    with pytest.warns(pmdask.PmdaskWarning, match="damaged"):
        run(overwrite=overwrite)
    run("unbroken")
    assert files_of("out") == files_of("unbroken")
    assert not Path("out.partial").exists()


def test_damaged_work_of_a_study_is_redone():
    options = {"top": 7, "shape": 0, "trials": 2000, "quiet": True}
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Crash):  # noqa: PT012
        patch.setattr(Workspace, "commit", crash)
        pmdask.validate("out", **options)
    empty("checkpoints/*")
    with pytest.warns(pmdask.PmdaskWarning, match="damaged"):
        redone = pmdask.validate("out", **options)
    assert_same(redone, pmdask.validate("unbroken", **options))


def test_a_full_disk_elsewhere_is_not_blamed_on_the_output(monkeypatch):
    def fill(*_, **__):
        raise OSError(28, "No space left on device", "/scratch/spill")

    monkeypatch.setattr(Workspace, "begin", fill)
    with pytest.raises(pmdask.RunError, match="Cannot write /scratch/spill: No space"):
        run()


@pytest.mark.parametrize("moved_away", [True, False])
def test_a_commit_that_release_0_1_0_left_on_a_disk_loses_nothing(moved_away):
    shutil.unpack_archive(Path(__file__).parents[1] / "released/format-1.zip")
    shutil.copytree("peaks.zarr", "out.partial/committing/staged")
    if not moved_away:
        shutil.copytree("peaks.zarr", "out")
    with pytest.raises(pmdask.InputError, match="There is nothing at"):
        pmdask.update("out", source="absent")
    assert files_of("out") == files_of("peaks.zarr")
    assert not Path("out.partial").exists()


def test_a_dataset_outlives_the_copy_that_it_was_opened_from():
    run()
    interrupted(disk.DiskTarget, "install", periods=7, overwrite=True)
    during = xr.open_zarr(Output.open(Location.of("out")).store)
    assert_same(during, pmdask.update("out", quiet=True))
    assert json.loads(during.attrs["pmdask_options"])["periods"] == [7]


def test_an_unbroken_commit_does_not_depend_on_reading_its_list_of_old_arrays(monkeypatch):
    announce = Publication.announce

    def announce_and_cut_the_list(publication, arrays):
        announce(publication, arrays)
        (publication.work / "old-arrays.json").write(b'["ret')

    run(durations="1D")
    run("unbroken")
    monkeypatch.setattr(Publication, "announce", announce_and_cut_the_list)
    run(overwrite=True)
    assert files_of("out") == files_of("unbroken")


def test_a_resumed_commit_says_when_old_variables_may_remain():
    run(durations="1D")
    interrupted(disk.DiskTarget, "install", overwrite=True)
    (listed,) = Path("out.partial").glob("work-*/old-arrays.json")
    listed.write_bytes(b'["ret')
    with pytest.warns(pmdask.PmdaskWarning, match="only the earlier result had may remain"):
        resumed = pmdask.update("out", quiet=True)
    assert_same(resumed, run("unbroken"))
