"""The stores that zarr-python writes for pmdask, and those that a job keeps among its work."""

import pandas as pd
import pytest
import xarray as xr
from zarr.storage import LocalStore

import pmdask
from pmdask.errors import RunError
from pmdask.storage.workspace import Workspace
from pmdask.validation.backtest.splits import Splits
from tests.synthetic import assert_same, rain, store

pytestmark = pytest.mark.usefixtures("client")


@pytest.fixture
def table(tmp_path):
    data = rain(12, ())
    pd.DataFrame({"date": data["time"], "rain": data}).to_csv(tmp_path / "rain.csv", index=False)
    return tmp_path / "rain.csv"


def interrupt(monkeypatch, owner, method, call):
    def fail(*_, **__):
        raise RunError("interrupted")

    with monkeypatch.context() as patch:
        patch.setattr(owner, method, fail)
        with pytest.raises(RunError, match="interrupted"):
            call()


@pytest.mark.parametrize("lost", ["values", "metadata", "receipt"])
def test_a_damaged_copy_of_the_tables_is_written_again(table, tmp_path, monkeypatch, lost):
    def run(name="out.zarr"):
        return pmdask.run(table, tmp_path / name, quiet=True)

    interrupt(monkeypatch, Workspace, "redoing_damage", run)
    (work,) = tmp_path.glob("out.zarr.partial/work-*/checkpoints")
    if lost == "values":
        next(work.glob("archive.zarr/*/0.0")).unlink()
    else:
        (work / ("archive-receipt" if lost == "receipt" else "archive.zarr/.zattrs")).write_bytes(
            b"\xff"
        )
    with pytest.warns(pmdask.PmdaskWarning, match="the tables are read again"):
        assert_same(run(), run("unbroken.zarr"))


@pytest.mark.filterwarnings("ignore:.*(few|only).*:pmdask.PmdaskWarning")
def test_a_backtest_reads_the_archive_again_if_its_run_is_damaged(tmp_path, monkeypatch):
    source = store(rain(30), tmp_path / "rain.zarr")

    def backtest(name="out.zarr"):
        options = {"train": 15, "repeats": 2, "method": "gev", "periods": 10}
        return pmdask.backtest(source, tmp_path / name, quiet=True, **options)

    interrupt(monkeypatch, Splits, "score", backtest)
    next(tmp_path.glob("out.zarr.partial/work-*/checkpoints/run.zarr/status/0*")).unlink()
    with pytest.warns(pmdask.PmdaskWarning, match="the archive is read again"):
        assert_same(backtest(), backtest("unbroken.zarr"))


@pytest.mark.parametrize("drops", [1, 100])
def test_a_write_that_the_storage_drops_replaces_no_archive(table, tmp_path, monkeypatch, drops):
    out, write, dropped = tmp_path / "archive.zarr", LocalStore.set, []
    before = pmdask.ingest(table, out, quiet=True).load()

    async def drop_values(self, key, value):
        if key.endswith("/0.0") and len(dropped) < drops:
            return dropped.append(key)
        await write(self, key, value)

    monkeypatch.setattr(LocalStore, "set", drop_values)
    if drops == 1:
        pmdask.ingest(table, out, overwrite=True, quiet=True)
    else:
        with pytest.raises(RunError, match="does not hold what was written"):
            pmdask.ingest(table, out, overwrite=True, quiet=True)
    assert dropped
    assert_same(xr.open_zarr(out), before)
