import pytest
import xarray as xr

from pmdask.cli.main import main


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "peaks.csv"
    path.write_text("site,lat,lon,year,flow_cfs\n01,50,4,1990,7\n01,50,4,1991,8\n")
    return path


def ingest(*words):
    return main(["ingest", *map(str, words)])


def test_writes_a_time_series_archive_and_says_how(table, tmp_path, capsys):
    assert ingest(table, tmp_path / "out") == 0
    assert "time in 'year'; stations in 'site'; values in 'flow_cfs'" in capsys.readouterr().out
    archive = xr.open_zarr(tmp_path / "out", consolidated=True)
    assert (archive.featureType, archive.pmdask_kind) == ("timeSeries", "archive")
    assert archive.station.cf_role == "timeseries_id"
    assert archive.flow_cfs.units == "ft3 s-1"
    assert archive.flow_cfs.sel(station="01").values.tolist() == [7, 8]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "peaks.csv"]


def test_an_archive_is_replaced_only_on_request_and_only_by_a_whole_one(table, tmp_path, capsys):
    out = tmp_path / "out"
    ingest(table, out)
    assert ingest(table, out) == 2
    assert "--overwrite" in capsys.readouterr().err
    table.write_text("year,q\n1990,1\n1990,2\n")
    assert ingest(table, out, "--overwrite") == 2
    assert list(xr.open_zarr(out)) == ["flow_cfs"]
    assert ingest(table, out, "--overwrite", "--duplicates", "max") == 0
    assert list(xr.open_zarr(out)) == ["q"]


def test_a_refused_table_leaves_nothing(table, tmp_path):
    table.write_text("year,q\n1990,1\n1990,2\n")
    assert ingest(table, tmp_path / "out") == 2
    assert list(tmp_path.iterdir()) == [table]


@pytest.mark.parametrize("out", ["peaks.csv", "forgotten.csv", "thesis", "."])
def test_never_writes_over_anything_else(table, tmp_path, out):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.tex").write_text("mine")
    before = {path: path.is_dir() or path.read_text() for path in tmp_path.rglob("*")}
    assert ingest(table, tmp_path / out, "--overwrite") == 2
    assert {path: path.is_dir() or path.read_text() for path in tmp_path.rglob("*")} == before
