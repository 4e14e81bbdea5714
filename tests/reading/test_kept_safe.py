"""The files that lie around a source neither change how it is read, nor get written over."""

import netCDF4
import pytest

import pmdask
from pmdask.errors import InputError
from tests.reading.helpers import cautions, matching
from tests.synthetic import rain, store


def test_tables_are_still_read_beside_an_export_and_a_map(client, tmp_path):
    (folder := tmp_path / "gauges").mkdir()
    rain(12, (1,), freq="YS")[:, 0].to_pandas().rename("rain").to_csv(folder / "a.csv")
    pmdask.run(folder, tmp_path / "o", quiet=True)
    pmdask.export(tmp_path / "o", folder / "levels.nc")
    rain()[0].drop_vars("time").to_netcdf(folder / "heights.nc")
    (folder / "dem.tif").write_bytes(b"II*\0")
    assert pmdask.info(folder)["kind"] == "tables"
    rain().to_netcdf(folder / "rain.nc")
    assert pmdask.info(folder)["kind"] == "archive"


def test_an_export_does_not_replace_the_file_behind_a_group(client, tmp_path):
    netCDF4.Dataset(file := tmp_path / "a.nc", "w").close()
    rain(freq="YS").to_netcdf(file, mode="a", group="Grid")
    pmdask.run(tmp_path / "*.nc/Grid", tmp_path / "o", quiet=True)
    with pytest.raises(InputError, match="is an input"):
        pmdask.export(tmp_path / "o", file)


def test_unwritten_chunks_are_counted_behind_combined_dimensions(tmp_path):
    data = rain(12, (2, 3), freq="YS").rename(lat="number", lon="lead")
    source = store(data, tmp_path / "a", {"number": 1, "lead": 1}, zarr_format=3, fill_value=0)
    (source / "pr/c/0/1/2").unlink()
    with cautions() as told:
        result = pmdask.return_levels(source, combine="number,lead")
    assert matching(told, "1 chunks of pr were never written")
    assert result["record_length"] == 72
