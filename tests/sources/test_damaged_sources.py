"""A source file that is cut short gives an error that names it, and never a value."""

import pickle

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, ShardingCodec, TransposeCodec
from zarr.storage import LocalStore

import pmdask
from pmdask.errors import InputError
from pmdask.sources.cut_chunks import guarded
from tests.synthetic import rain, store

VALUES = np.random.default_rng(0).random((400, 8)).round(2)


def cut(file):
    file.write_bytes(file.read_bytes()[:-9])


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("name", ["time", "lat", "height"])
def test_a_cut_coordinate_is_named(cli, tmp_path, zarr_format, name):
    data = rain(12, (200,)).assign_coords(height=("lat", VALUES[:200, 0]))
    source = store(data, tmp_path / "rain.zarr", zarr_format=zarr_format)
    cut(source / name / ("0" if zarr_format == 2 else "c/0"))
    status, _, error = cli("run", source, tmp_path / "out.zarr")
    assert status == 2
    assert name in error
    assert "truncated or corrupt" in error


def sharded(where):
    inner = [zarr.codecs.BytesCodec(), BloscCodec()]
    shards = ShardingCodec(chunk_shape=(100, 8), codecs=inner, index_location=where)
    return {"serializer": shards, "compressors": None}


@pytest.mark.parametrize("rows", [slice(None), slice(399, None)])
@pytest.mark.parametrize(
    "layout",
    [
        {"zarr_format": 2, "compressors": {"id": "blosc"}},
        {"filters": [TransposeCodec(order=(1, 0))], "compressors": BloscCodec()},
        sharded("start"),
    ],
)
def test_zarr_python_is_given_no_cut_blosc_chunk(tmp_path, layout, rows):
    zarr.create_array(tmp_path, name="pr", data=VALUES, chunks=VALUES.shape, **layout)
    array = guarded(zarr.open_array(LocalStore(tmp_path), path="pr", mode="r"), "pr")
    array = pickle.loads(pickle.dumps(array))
    np.testing.assert_array_equal(array[rows], VALUES[rows])
    (chunk,) = (file for file in tmp_path.rglob("*0") if file.is_file())
    # Where the chunks lie inside a shard is the writer's choice, so little of any is left.
    chunk.write_bytes(chunk.read_bytes()[:100])
    with pytest.raises(InputError, match=r"The chunk pr/(c/0/0|0\.0) is truncated"):
        array[rows]


def test_a_whole_shard_with_its_index_at_the_end_is_read(tmp_path):
    made = zarr.create_array(tmp_path, data=VALUES, chunks=VALUES.shape, **sharded("end"))
    array = guarded(made, "pr")
    np.testing.assert_array_equal(array[:], VALUES)
    np.testing.assert_array_equal(array[150:160], VALUES[150:160])


def test_a_coordinate_behind_a_dangling_link_is_no_fill_value(cli, tmp_path):
    source = store(rain(), tmp_path / "rain.zarr", zarr_format=3)
    assert xr.open_zarr(source)["lon"].values.tolist() == [0, 1, 2]
    (source / "lon/c/0").unlink()
    (source / "lon/c/0").symlink_to(tmp_path / "unmounted")
    status, _, error = cli("run", source, tmp_path / "out.zarr")
    assert status == 1
    assert "lon/c/0 is a link to" in error


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("name", ["time", "lat"])
def test_lost_labels_are_named(tmp_path, zarr_format, name):
    source = store(rain(), tmp_path / "rain.zarr", zarr_format=zarr_format)
    (source / name / (key := "0" if zarr_format == 2 else "c/0")).unlink()
    with pytest.raises(InputError, match=f"{name}/{key} is missing"):
        pmdask.return_levels(source)


def test_a_label_that_equals_the_fill_value_may_be_left_out(client, tmp_path):
    data = rain().assign_coords(lon=[2, 1, 0])
    data.to_dataset().to_zarr(tmp_path, encoding={"lon": {"chunks": (2,)}}, consolidated=False)
    assert not (tmp_path / "lon/c/1").exists()
    assert pmdask.return_levels(tmp_path)["lon"].values.tolist() == [2, 1, 0]


def test_another_coordinate_that_lacks_a_chunk_gets_a_warning(client, tmp_path):
    source = store(rain().assign_coords(height=("lat", [5.0, 9.0])), tmp_path / "rain.zarr")
    (source / "height/0").unlink()
    with pytest.warns(pmdask.PmdaskWarning, match="height/0 is not there"):
        pmdask.return_levels(source)


def test_cut_metadata_is_named(tmp_path):
    cut((source := store(rain(), tmp_path / "rain.zarr")) / "pr/.zarray")
    with pytest.raises(InputError, match=r"pr/\.zarray is cut short"):
        pmdask.return_levels(source)


@pytest.mark.parametrize("pattern", ["*/rain.nc", "**/*.nc", "*/rain.csv", "*.csv", ""])
def test_a_glob_does_not_pass_over_a_disk_that_is_not_mounted(tmp_path, pattern):
    (tmp_path / "1990").mkdir()
    rain().to_netcdf(tmp_path / "1990/rain.nc")
    for folder in (tmp_path, tmp_path / "1990"):
        rain(12, ()).to_pandas().to_csv(folder / "rain.csv")
    (tmp_path / ("2002" if "/" in pattern else "b.csv")).symlink_to(tmp_path / "unmounted")
    with pytest.raises(InputError, match=r"is a link to .*unmounted"):
        pmdask.return_levels(tmp_path / pattern)
