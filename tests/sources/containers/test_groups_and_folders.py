"""Synthetic NetCDF and Zarr: groups, folders, and files that are cut or locked."""

import fcntl
import json

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal
from zarr.codecs import BytesCodec, Crc32cCodec, ShardingCodec

from pmdask.errors import InputError
from pmdask.sources.locating import is_read_by
from pmdask.storage.files import replacing
from pmdask.storage.location import Location
from tests.sources.containers.making import geotiff, grib, maxima, opened, read, references
from tests.synthetic import store

DATA = maxima()


def grouped(path, data, *groups):
    """The coordinates are in the root."""
    tree = {"/": data.coords.to_dataset()}
    tree |= {group: xr.Dataset({"pr": data.variable + n}) for n, group in enumerate(groups)}
    xr.DataTree.from_dict(tree).to_netcdf(path, engine="netcdf4")


def test_the_only_group_of_many_files_is_named_once(tmp_path):
    grouped(tmp_path / "a.HDF5", DATA[:6], "model/day")
    grouped(tmp_path / "b.HDF5", DATA[6:], "model/day")
    archive, said = opened(tmp_path)
    assert said == ["The group model/day is read, since no other holds a series."]
    assert_array_equal(archive.record.coords["lat"], DATA["lat"])
    assert_array_equal(read(tmp_path), DATA)
    assert_array_equal(read(tmp_path / "*.HDF5/model/day"), DATA)


def test_several_groups_are_named(tmp_path):
    grouped(path := tmp_path / "a.nc", DATA, "past", "future")
    with pytest.raises(InputError, match=r"several groups \(past, future\)"):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'future'"):
        read(path / "futur")
    assert_array_equal(read(path / "future"), DATA + 1)
    assert_array_equal(read(tmp_path / "future"), DATA + 1)


def test_the_file_behind_a_group_or_references_is_known_as_an_input(tmp_path):
    grouped(path := tmp_path / "g.nc", DATA, "Grid")
    for source in ("g.nc/Grid", "*.nc/Grid", "Grid"):
        assert is_read_by(Location.of(path), str(tmp_path / source), None)
    with pytest.raises(InputError, match="is an input"):
        replacing(Location.of(path), [Location.of(path / "Grid")]).__enter__()
    assert is_read_by(Location.of(tmp_path / "a.nc"), str(references(tmp_path)), None)
    assert not is_read_by(Location.of(path), str(tmp_path / "refs.json"), None)


def test_a_zarr_store_with_one_group(tmp_path):
    store(DATA, tmp_path / "a.zarr", group="day")
    assert_array_equal(read(tmp_path / "a.zarr"), DATA)
    assert "The group day is read" in opened(tmp_path / "a.zarr")[1][0]


def test_files_with_no_ending_and_those_passed_over(tmp_path):
    DATA[:6].to_netcdf(tmp_path / "wrfout_d01_2001", format="NETCDF3_64BIT")
    DATA[6:].to_netcdf(tmp_path / "wrfout_d01_2007")
    (tmp_path / "namelist.input").write_text("&time_control")
    assert opened(tmp_path)[1] == []
    assert_array_equal(read(tmp_path), DATA)
    (tmp_path / "wrfout_d01_2013").touch()
    (tmp_path / "wrfout_d01_2014.gz").touch()
    (said,) = opened(tmp_path)[1]
    assert "wrfout_d01_2013, wrfout_d01_2014.gz" in said


def test_netcdf_comes_first_in_a_mixed_folder(tmp_path):
    (tmp_path / "a.grib").write_bytes(grib(DATA[:2]))
    geotiff(tmp_path / "dem.tif", DATA[0])
    with pytest.raises(InputError, match="several kinds of gridded file"):
        read(tmp_path)
    DATA.to_netcdf(tmp_path / "a.nc")
    assert "a.grib, dem.tif" in opened(tmp_path)[1][0]
    (tmp_path / "b.nc").write_text("<html>Not found</html>")
    with pytest.raises(InputError, match=r"Cannot open .*b\.nc"):
        read(tmp_path)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("sites", [3, 30_000])
@pytest.mark.parametrize("records", [None, 12])
def test_netcdf_3_that_lacks_its_last_value(tmp_path, form, sites, records):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=form) as file:
        file.history = "A long header. " * 500
        file.createDimension("year", records)
        file.createDimension("site", sites)
        file.createVariable("year", "i4", "year")[:] = np.arange(2001, 2013)
        file.createVariable("pr", "f4", ("year", "site"))[:] = np.full((12, sites), 0.1)
    assert (read(path) == np.float32(0.1)).all()
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="is truncated"):
        read(path)


def test_a_locked_file(tmp_path, monkeypatch):
    DATA.to_netcdf(path := tmp_path / "a.nc")
    with open(path, "r+b") as writer:
        fcntl.flock(writer, fcntl.LOCK_EX)
        with pytest.raises(InputError, match="locked by a program that has it open for writing"):
            read(path)


def test_a_big_endian_shard_index(tmp_path):
    store(DATA, path := tmp_path / "a.zarr", zarr_format=3, consolidated=False)
    codec = ShardingCodec(
        chunk_shape=(2, 3, 2), index_codecs=[BytesCodec(endian="big"), Crc32cCodec()]
    )
    layout = {"chunks": (4, 3, 4), "serializer": codec, "compressors": None, "overwrite": True}
    zarr.create_array(path / "pr", data=DATA.values, dimension_names=DATA.dims, **layout)
    assert_array_equal(read(path), DATA)


def test_rectilinear_chunks_are_refused_by_name(tmp_path):
    store(DATA, path := tmp_path / "a.zarr", zarr_format=3, consolidated=False)
    metadata = json.loads((path / "pr/zarr.json").read_text())
    lengths = {"kind": "inline", "chunk_shapes": [[5, 7], [3], [4]]}
    metadata["chunk_grid"] = {"name": "rectilinear", "configuration": lengths}
    (path / "pr/zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(InputError, match="Write it again with regular chunks"):
        read(path)
