"""An Icechunk repository as a source: one snapshot for a job, and its history for an update."""

import shutil
import subprocess
import sys
import warnings
from datetime import UTC, datetime

import numpy as np
import pytest
import xarray as xr
import zarr

import pmdask
from pmdask.sources.zarr_array import StoreArray
from pmdask.storage.location import Location
from pmdask.storage.repository import open_repository
from tests.pipeline.archives import first_step_read
from tests.pipeline.test_rewritten_source import kill, meanwhile  # noqa: F401
from tests.storage.test_repository import KEYS, bucket, endpoint  # noqa: F401
from tests.synthetic import assert_same, rain, store

# The fixtures above are named again as arguments.
# ruff: noqa: F811

pytestmark = pytest.mark.usefixtures("client")

YEAR = 365
DATA = rain(14, (2,), calendar="noleap").round(1)


class Provider:
    def __init__(self, location, group=None):
        self.path, self.group = location.url, group
        self.repository = open_repository(location, create=True)
        self.first = self.rewrite(DATA[:-YEAR])

    def commit(self, change):
        session = self.repository.writable_session("main")
        with warnings.catch_warnings(action="ignore"):
            change(session.store)
        return session.commit("a change")

    def rewrite(self, data):
        layout = {"zarr_format": 3, "consolidated": False, "group": self.group}
        return self.commit(lambda place: store(data, place, {"time": YEAR}, **layout))

    def append(self):
        later = DATA[-YEAR:].to_dataset()
        how = {"append_dim": "time", "consolidated": False, "group": self.group}
        return self.commit(lambda place: later.to_zarr(place, **how))

    def correct(self, year, value=900):
        def change(place):
            zarr.open_group(place, path=self.group)["pr"][year * YEAR + 9, 0] = value

        return self.commit(change)

    def add_another_variable(self):
        other = xr.Dataset({"height": ("lat", [1.0, 2.0])})
        return self.commit(lambda place: other.to_zarr(place, mode="a", consolidated=False))

    def assert_current(self, out):
        place = self.repository.readonly_session("main").store
        data = xr.open_zarr(place, group=self.group, consolidated=False, chunks=None)["pr"].load()
        assert_same(xr.open_zarr(out), pmdask.return_levels(data))


@pytest.fixture
def provider(tmp_path):
    return Provider(Location.of(tmp_path / "repository"))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


def test_an_update_follows_the_branch_and_reads_what_changed(provider, out, cli):
    assert pmdask.run(provider.path, out, quiet=True).attrs["source_snapshot"] == provider.first
    provider.add_another_variable()
    assert cli("run", provider.path, out)[1].startswith("Nothing to do")
    assert first_step_read(out) is None
    provider.append()
    assert "the source has changed" in cli("run", provider.path, out)[2]
    assert first_step_read(out) == 13 * YEAR
    provider.correct(5)
    latest = provider.correct(9)
    assert "has changed from 1995-01-01 on" in cli("update", out)[1]
    provider.assert_current(out)
    shutil.rmtree(provider.path)
    with pytest.warns(pmdask.PmdaskWarning, match="Only the stored values"):
        assert pmdask.update(out, periods=7, quiet=True).attrs["source_snapshot"] == latest


def test_info_describes_a_snapshot(provider):
    latest = provider.append()
    for version, steps in ((provider.first, len(DATA) - YEAR), ("main", len(DATA))):
        facts = pmdask.info(f"{provider.path}@{version}")
        assert facts["variables"]["pr"]["dimensions"]["time"] == steps
    assert facts["snapshot"] == latest


def test_a_tag_stays_pinned_in_a_group(tmp_path, out):
    provider = Provider(Location.of(tmp_path / "repository"), group="daily/rain")
    provider.repository.create_tag("v1", provider.first)
    pmdask.run(f"{provider.path}/daily/rain@v1", out, quiet=True)
    latest = provider.correct(3)
    assert first_step_read(out) is None
    assert first_step_read(out, source=f"{provider.path}@{latest}/daily/rain") == 3 * YEAR
    provider.assert_current(out)
    with pytest.raises(pmdask.InputError, match="holds only groups"):
        pmdask.return_levels(provider.path)
    with pytest.raises(pmdask.InputError, match=r"no version 'v2'.*a tag \(v1\)"):
        pmdask.return_levels(f"{provider.path}@v2")


def test_what_a_reset_undid_is_read_again(provider, out):
    provider.correct(4)
    pmdask.run(provider.path, out, quiet=True)
    provider.repository.reset_branch("main", provider.first)
    provider.correct(8)
    assert first_step_read(out) == 4 * YEAR
    provider.assert_current(out)


@pytest.mark.parametrize("accident", ["expired", "collected", "rewritten", "rescaled"])
def test_where_history_cannot_say_all_is_read(provider, out, accident):
    pmdask.run(provider.path, out, quiet=True)
    provider.correct(4)
    moment = datetime.now(UTC)
    provider.append()
    if accident == "rewritten":
        provider.rewrite(DATA.where(DATA.time.dt.year > 1990))
    elif accident == "rescaled":
        provider.commit(lambda place: zarr.open_group(place)["pr"].attrs.update(scale_factor=2.0))
    else:
        provider.repository.expire_snapshots(moment)
    if accident == "collected":
        provider.repository.garbage_collect(moment)
    assert first_step_read(out) == 0
    provider.assert_current(out)


@pytest.mark.skipif(sys.version_info < (3, 12), reason="only Icechunk 2 can shift an array")
def test_a_shifted_array(provider, out):
    pmdask.run(provider.path, out, quiet=True)
    provider.commit(lambda place: place.session.shift_array("/pr", (1, 0)))
    pmdask.update(out, quiet=True)
    provider.assert_current(out)


def test_a_writer_cannot_disturb_a_run(provider, out, meanwhile):
    meanwhile(lambda: provider.correct(4), StoreArray, "read")
    assert_same(pmdask.run(provider.path, out, quiet=True), pmdask.return_levels(DATA[:-YEAR]))


def test_a_killed_run_continues_on_its_own_snapshot(provider, out, meanwhile, monkeypatch):
    meanwhile(kill)
    with pytest.raises(KeyboardInterrupt):
        pmdask.run(provider.path, out, quiet=True)
    provider.correct(4)
    with monkeypatch.context() as patch:
        patch.delattr(StoreArray, "read")
        with pytest.warns(pmdask.PmdaskWarning, match=f"continues on snapshot {provider.first}"):
            result = pmdask.run(provider.path, out, quiet=True)
    assert result.attrs["source_snapshot"] == provider.first
    assert first_step_read(out) == 4 * YEAR


def test_an_overwrite_starts_again_at_the_tip(provider, out, meanwhile):
    meanwhile(kill)
    with pytest.raises(KeyboardInterrupt):
        pmdask.run(provider.path, out, quiet=True)
    provider.correct(4)
    assert pmdask.run(provider.path, out, quiet=True, overwrite=True).top_value.max() == 900


def test_objects(provider, out):
    repository = provider.repository
    pmdask.run(repository, out, quiet=True)
    provider.correct(6)
    assert first_step_read(out, source=repository) == 6 * YEAR
    provider.correct(2)
    assert first_step_read(out, source=repository.readonly_session("main").store) == 0
    provider.assert_current(out)
    session = repository.writable_session("main")
    assert pmdask.run(session, out, overwrite=True, quiet=True).top_value.max() == 900
    zarr.open_group(session.store)["pr"][0, 0] = 1000
    with pytest.raises(pmdask.InputError, match="uncommitted changes"):
        pmdask.run(session, out)


def test_xarray_data_is_known_by_its_snapshot(provider, out):
    def doubled():
        place = provider.repository.readonly_session("main").store
        return 2 * xr.open_zarr(place, consolidated=False)["pr"]

    pmdask.run(data := doubled(), out, quiet=True)
    with warnings.catch_warnings(action="error", category=pmdask.PmdaskWarning):
        pmdask.run(data, out)
    provider.correct(4)
    with pytest.raises(pmdask.InputError, match="the source has changed"):
        pmdask.run(doubled(), out)


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_a_backtest(provider, out):
    options = {"train": 10, "repeats": 1, "method": "gev", "quiet": True}
    assert pmdask.backtest(provider.path, out, **options).attrs["source_snapshot"] == provider.first
    provider.correct(4)
    with pytest.raises(pmdask.InputError, match="the source has changed"):
        pmdask.backtest(provider.path, out, **options)


def test_what_is_refused(provider, tmp_path):
    with pytest.raises(pmdask.InputError, match="lies inside"):
        pmdask.run(f"{provider.path}@main", f"{provider.path}/out")
    with pytest.raises(pmdask.InputError, match="Give its path alone"):
        pmdask.return_levels(tmp_path / "repo*")
    shutil.rmtree(tmp_path / "repository/manifests")
    with pytest.raises(pmdask.InputError, match="is damaged"):
        pmdask.return_levels(provider.path)


def test_a_result_is_no_archive(provider):
    provider.commit(lambda place: zarr.open_group(place).attrs.update(pmdask_kind="result"))
    with pytest.raises(pmdask.InputError, match="an output of pmdask"):
        pmdask.return_levels(provider.path)


def test_on_s3(bucket, endpoint, out):
    options = {**KEYS, "endpoint_url": endpoint}
    provider = Provider(Location.of(f"{bucket}/repository", options), group="rain")
    pmdask.run(f"{provider.path}/rain@main", out, quiet=True, storage_options=options)
    provider.correct(7)
    assert first_step_read(out, storage_options=options) == 7 * YEAR
    provider.assert_current(out)


def test_worker_processes_read_the_snapshot_in_silence(provider, out):
    provider.correct(4)
    words = ["run", f"{provider.path}@{provider.first}", out, "--workers=1", "--memory-limit=2GB"]
    done = subprocess.run([sys.executable, "-m", "pmdask", *words, "--quiet"], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    np.testing.assert_array_equal(xr.open_zarr(out).top_value[0], DATA[:-YEAR].max("time"))
