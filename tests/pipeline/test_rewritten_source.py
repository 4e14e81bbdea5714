"""A source that is written to during a job never gives a mixture of old and new values."""

import os

import pytest
import xarray as xr
import zarr

import pmdask
from pmdask.pipeline import job
from pmdask.sources import files
from pmdask.sources.tables import write
from tests.synthetic import assert_same, rain, store

pytestmark = [
    pytest.mark.usefixtures("client"),
    pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning"),
]

DATA = rain(14, (2,), calendar="noleap").round(1)
CHANGED = "changed while it was being read.*Repeat the command"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def source(tmp_path):
    return store(DATA[:-365], tmp_path / "a.zarr", {"time": 365}, compressors=None)


@pytest.fixture
def meanwhile(monkeypatch):
    """Do something once, just before a function is next called. By default, after the scans."""

    def arrange(action, module=job, name="add_fit"):
        original = getattr(module, name)

        def interrupted(*arguments, **keywords):
            monkeypatch.setattr(module, name, original)
            action()
            return original(*arguments, **keywords)

        monkeypatch.setattr(module, name, interrupted)

    return arrange


def correct(source):
    zarr.open_array(source / "pr", mode="r+")[400, 0] = 900


def append(source):
    DATA[-365:].to_dataset().to_zarr(source, append_dim="time")


def kill():
    raise KeyboardInterrupt


@pytest.mark.parametrize("opener", [str, xr.open_zarr])
def test_a_run_publishes_nothing_and_can_be_repeated(source, out, meanwhile, opener):
    meanwhile(lambda: correct(source))
    with pytest.raises(pmdask.InputError, match=CHANGED):
        pmdask.run(opener(source), out, quiet=True)
    assert not out.exists()
    assert pmdask.run(opener(source), out, quiet=True).top_value.max() == 900


def test_an_update_leaves_the_old_result(source, out, meanwhile):
    before = pmdask.run(source, out, quiet=True).load()
    append(source)
    meanwhile(lambda: correct(source))
    with pytest.raises(pmdask.InputError, match=CHANGED):
        pmdask.update(out, quiet=True)
    assert_same(xr.open_zarr(out), before)


def test_a_backtest_changed_before_its_run_begins(source, out, meanwhile):
    meanwhile(lambda: correct(source), files, "open_files")
    with pytest.raises(pmdask.InputError, match=CHANGED):
        pmdask.backtest(source, out, train=9, repeats=1, method="gev", quiet=True)


def test_metadata_changed_between_opening_and_listing(source, out, meanwhile):
    def rescale():
        zarr.open_array(source / "pr", mode="r+").attrs["scale_factor"] = 2.0

    meanwhile(rescale, files.FileSource, "state")
    with pytest.raises(pmdask.InputError, match=CHANGED):
        pmdask.run(source, out, quiet=True)


def test_a_netcdf_file_changed_between_opening_and_listing(tmp_path, out, meanwhile):
    DATA.to_netcdf(file := tmp_path / "a.nc")
    meanwhile(lambda: DATA.assign_attrs(scale_factor=2).to_netcdf(file), files.FileSource, "state")
    with pytest.raises(pmdask.InputError, match=CHANGED):
        pmdask.run(file, out, quiet=True)


@pytest.mark.parametrize("command", [pmdask.run, pmdask.ingest])
def test_a_table_changed_as_it_is_parsed(tmp_path, out, meanwhile, command):
    table, file = rain(12, (2,)).to_pandas().set_axis(["a", "b"], axis=1), tmp_path / "t.csv"
    table.to_csv(file)
    meanwhile(lambda: (table * 2).to_csv(file), write, "check_gaps")
    with pytest.raises(pmdask.InputError, match=CHANGED):
        command(file, out, quiet=True)
    assert not out.exists()


def test_an_append_of_whole_chunks_does_no_harm(source, out, meanwhile):
    meanwhile(lambda: append(source))
    assert_same(pmdask.run(source, out, quiet=True), pmdask.return_levels(DATA[:-365]))
    assert_same(pmdask.update(out, quiet=True), pmdask.return_levels(DATA))


def test_a_killed_run_does_not_resume_over_a_disguised_change(source, out, meanwhile):
    meanwhile(kill)
    with pytest.raises(KeyboardInterrupt):
        pmdask.run(source, out, quiet=True)
    times = (source / "pr/1.0").stat()
    correct(source)
    os.utime(source / "pr/1.0", ns=(times.st_atime_ns, times.st_mtime_ns))
    with pytest.raises(pmdask.InputError, match="the source has changed"):
        pmdask.run(source, out, quiet=True)
    assert pmdask.run(source, out, quiet=True, overwrite=True).top_value.max() == 900
