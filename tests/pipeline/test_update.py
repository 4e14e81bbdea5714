"""An update equals a full run, bit for bit, or is refused."""

import shutil

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.sources.zarr_array import ZarrArray
from tests.pipeline.archives import publish
from tests.synthetic import assert_same, rain

pytestmark = [
    pytest.mark.usefixtures("client"),
    pytest.mark.filterwarnings("ignore:.*(prior|sites).*:pmdask.PmdaskWarning"),
]

DATA = rain(14).round()
# One storm that the first update cuts in two.
DATA.loc["2001-07-30":"2001-08-02"] = np.array([90, 100, 120, 80])[:, None, None]
JOBS = [
    {},
    {"method": "gev", "year_start": 10, "durations": "1D,4D", "minima": True},
    {"method": "pooled", "sample": "peaks", "durations": "3D"},
    {"sample": "peaks", "combine": "lat", "months": "6,7,8", "zarr_format": 3},
    {"sample": "values", "periods": [500, 50000]},
]


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def archive(tmp_path):
    """Writes the chunks of the archive that differ. Each holds 200 days."""
    return lambda data: publish(data, tmp_path / "a.zarr", {"time": 200})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def chunks_read(monkeypatch):
    """The chunks along time that have been read since this set was last cleared."""
    chunks, read = set(), ZarrArray.read

    def noting(array, boxes):
        chunks.update(box[0].start // 200 for box in boxes)
        return read(array, boxes)

    monkeypatch.setattr(ZarrArray, "read", noting)
    return chunks


@pytest.mark.parametrize("options", JOBS)
def test_new_steps_alone_are_read(archive, out, chunks_read, options):
    pmdask.run(archive(DATA.loc[:"2001-07-31"]), out, quiet=True, **options)
    for end in ("2001-08-01", "2003"):
        archive(DATA.loc[:end])
        chunks_read.clear()
        assert_same(pmdask.update(out, quiet=True), pmdask.return_levels(DATA.loc[:end], **options))
        # The append rewrote chunk 21, and reading starts with the year in which that does.
        assert min(chunks_read) >= 18


@pytest.mark.parametrize("options", JOBS)
def test_data_revised_downward(archive, out, chunks_read, options):
    pmdask.run(archive(DATA.loc[:"2002-03"]), out, quiet=True, **options)
    revised = DATA.copy()
    revised.loc["2001-08-01":] = (revised.loc["2001-08-01":] / 2).round()
    archive(revised)
    chunks_read.clear()
    result = pmdask.update(out, since="2001-08-01", quiet=True)
    assert min(chunks_read) >= 18
    assert_same(result, pmdask.return_levels(revised, **options))
    before = files(out)
    pmdask.update(out, since="2001-08-01", quiet=True)
    assert files(out) == before


def test_a_revision_that_empties_the_stored_top_reads_everything(archive, out):
    inflated = DATA.copy()
    inflated.loc["2002":] += 1000
    pmdask.run(archive(inflated), out, quiet=True, sample="peaks")
    archive(DATA)
    with pytest.warns(pmdask.PmdaskWarning, match="whole archive is read again"):
        result = pmdask.update(out, since="2002", quiet=True)
    assert_same(result, pmdask.return_levels(DATA, sample="peaks"))


def test_the_store_is_the_same_as_a_full_runs(archive, out, tmp_path):
    pmdask.run(archive(DATA.loc[:"2001"]), out, quiet=True)
    full = pmdask.run(archive(DATA), tmp_path / "full.zarr", quiet=True)
    xr.testing.assert_identical(pmdask.update(out, quiet=True), full)


def test_no_new_data_changes_nothing(archive, out, cli):
    source = archive(DATA)
    pmdask.run(source, out, quiet=True)
    before = files(out)
    assert cli("update", out)[:2] == (0, f"Nothing to do: {out} is up to date.\n")
    assert files(out) == before


def test_it_says_what_changed(archive, out, cli):
    pmdask.run(archive(DATA[:4800]), out, quiet=True)
    data = DATA.copy()
    data[-5, 0, :2] = 500
    source = archive(data)
    printed = cli("update", out)[1]
    assert printed.startswith("Read 313 time steps")
    assert "New records set at 2 sites" in printed
    assert "Levels moved at 6 sites" in printed
    assert "Nothing to do" in cli("run", source, out)[1]


def test_new_periods_and_methods_need_no_archive(archive, out, chunks_read):
    source = archive(DATA)
    pmdask.run(source, out, quiet=True)
    chunks_read.clear()
    for changes in ({"periods": [3, 300]}, {"periods": 50, "method": "pooled"}):
        assert_same(
            pmdask.update(out, quiet=True, **changes), pmdask.return_levels(DATA, **changes)
        )
    assert not chunks_read
    shutil.rmtree(source)
    with pytest.warns(pmdask.PmdaskWarning, match="Only the stored values"):
        result = pmdask.update(out, method="gev", quiet=True)
    assert_same(result, pmdask.return_levels(DATA, 50, method="gev"))
    with pytest.raises(pmdask.InputError, match="nothing at"):
        pmdask.update(out)


def test_new_files_of_a_glob_and_new_rows_of_a_table(tmp_path, out):
    DATA.loc[:"2001"].to_netcdf(tmp_path / "1.nc")
    pmdask.run(tmp_path / "*.nc", out, quiet=True)
    DATA.loc["2002":].to_netcdf(tmp_path / "2.nc")
    assert_same(pmdask.update(out, quiet=True), pmdask.return_levels(DATA))

    table, out = DATA[:, 0].to_pandas().set_axis(["a", "b", "c"], axis=1), tmp_path / "t.zarr"
    table[:"2001"].to_csv(tmp_path / "t.csv")
    pmdask.run(tmp_path / "t.csv", out, quiet=True)
    table.to_csv(tmp_path / "t.csv")
    expected = pmdask.return_levels(DATA[:, 0]).return_level
    np.testing.assert_array_equal(pmdask.update(out, quiet=True).return_level, expected)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA[:, ::-1], "coordinate lat has other values, or another order"),
        (DATA[:, :1], "its sites are"),
        (DATA.loc[:"2000"], "shorter than it was"),
        (DATA.loc["1991":], "shorter than it was"),
        (DATA.assign_attrs(units="in"), "units are 'in', not 'mm'"),
    ],
)
def test_another_archive_is_refused(archive, out, data, message):
    pmdask.run(archive(DATA.loc[:"2001"]), out, quiet=True)
    before = files(out)
    archive(data)
    with pytest.raises(pmdask.InputError, match=message):
        pmdask.update(out)
    assert files(out) == before


def test_a_failed_update_leaves_the_result_whole(archive, out):
    pmdask.run(archive(DATA.loc[:"2001"]), out, quiet=True)
    before = files(out)
    (archive(DATA) / "pr/24.0.0").write_bytes(b"spoilt")
    with pytest.raises(pmdask.InputError, match="corrupt"):
        pmdask.update(out, quiet=True)
    assert files(out) == before
