"""The same series give the same result, however they are stored."""

import numcodecs
import numpy as np
import psutil
import pytest
import xarray as xr
import zarr

import pmdask
from pmdask.common.boxes import whole_box
from pmdask.options import Options
from pmdask.sources.files import open_files
from pmdask.sources.findings import Findings
from pmdask.storage.location import Location
from tests.synthetic import assert_same, rain, store

pytestmark = pytest.mark.usefixtures("client")

DATA = rain(11, (3, 5)).round(1)
OPTIONS = {"sample": "peaks", "durations": "1D,5D"}


@pytest.fixture(scope="module")
def expected():
    return pmdask.return_levels(DATA, **OPTIONS)


@pytest.fixture(autouse=True)
def many_small_tasks(monkeypatch):
    monkeypatch.setattr("pmdask.pipeline.plan._TASK_BYTES", (1, 2**30))
    monkeypatch.setattr("pmdask.pipeline.plan._BLOCK_NUMBERS", 200)


@pytest.mark.parametrize(
    ("dims", "chunks", "layout"),
    [
        (("time", "lat", "lon"), {"time": 365}, {}),
        (("lat", "lon", "time"), {"lat": 2, "lon": 2}, {"consolidated": False}),
        (("lon", "time", "lat"), {"time": 997, "lon": 4}, {"group": "deep/er"}),
        (("time", "lat", "lon"), {"time": 6}, {"zarr_format": 3}),
        (
            ("time", "lat", "lon"),
            {"time": 100, "lat": 1},
            {"zarr_format": 3, "shards": (700, 2, 5)},
        ),
        (("time", "lat", "lon"), {"time": 900}, {"filters": [numcodecs.Shuffle(4)]}),
        (
            ("time", "lat", "lon"),
            {"time": 900},
            {"zarr_format": 3, "filters": [zarr.codecs.TransposeCodec(order=(2, 0, 1))]},
        ),
    ],
)
def test_zarr_layouts(tmp_path, expected, dims, chunks, layout):
    source = store(DATA.transpose(*dims), tmp_path / "a.zarr", chunks, **layout)
    result = pmdask.run(source / layout.get("group", ""), tmp_path / "o", quiet=True, **OPTIONS)
    assert result.return_level.dims[2:] == tuple(dim for dim in dims if dim != "time")
    assert_same(result, expected)


def test_fortran_order_big_endian_and_nested_keys(tmp_path, expected):
    source = store(DATA, tmp_path / "a.zarr", consolidated=False)
    zarr.create_array(
        source / "pr",
        data=DATA.values.astype(">f4"),
        chunks=(900, 2, 3),
        order="F",
        fill_value=np.nan,
        chunk_key_encoding={"name": "v2", "separator": "/"},
        attributes={"_ARRAY_DIMENSIONS": DATA.dims, "units": "mm"},
        zarr_format=2,
        overwrite=True,
    )
    assert_same(pmdask.run(source, tmp_path / "o", quiet=True, **OPTIONS), expected)


def test_one_step_a_chunk(tmp_path):
    data, options = DATA[:200], {**OPTIONS, "sample": "values"}
    source = store(data, tmp_path / "a.zarr", {"time": 1})
    result = pmdask.run(source, tmp_path / "o", quiet=True, **options)
    assert_same(result, pmdask.return_levels(data, **options))


def test_netcdf_files_in_any_order_and_coding(tmp_path, expected):
    DATA[:1000].to_netcdf(tmp_path / "z.nc", format="NETCDF3_CLASSIC")
    DATA[1000:1003].transpose("lat", "time", "lon").to_netcdf(tmp_path / "a.nc")
    coding = {"pr": {"zlib": True, "chunksizes": (50, 2, 2)}, "time": {"units": "hours since 1900"}}
    DATA[1003:].to_netcdf(tmp_path / "m.nc", encoding=coding)
    assert_same(pmdask.run(tmp_path / "*.nc", tmp_path / "o", quiet=True, **OPTIONS), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:, ::-1], "coordinate lat"),
        (lambda data: data.assign_attrs(units="m"), "units are 'm'"),
        (lambda data: data.convert_calendar("noleap"), "calendar noleap"),
    ],
)
def test_files_that_disagree_are_refused(tmp_path, change, message):
    DATA[:1000].to_netcdf(tmp_path / "a.nc")
    change(DATA[1000:]).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(pmdask.InputError, match=message):
        pmdask.run(tmp_path / "*.nc", tmp_path / "o")


def test_stations_known_only_by_a_text_variable_are_not_joined_by_position(tmp_path):
    stations = DATA[:, :, 0].drop_vars(["lat", "lon"]).to_dataset()
    stations["code"] = "lat", ["a", "b", "c"]
    folder = tmp_path / "set[1]"
    folder.mkdir()
    stations.isel(time=slice(1000)).to_netcdf(folder / "a.nc")
    stations.isel(time=slice(1000, None), lat=[2, 1, 0]).to_netcdf(folder / "b.nc")
    with pytest.raises(pmdask.InputError, match="coordinate code"):
        pmdask.run(folder / "*.nc", tmp_path / "o")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_one_series_alone(tmp_path, expected, zarr_format):
    source = store(DATA[:, 1, 2], tmp_path / "a.zarr", {"time": 500})
    result = pmdask.run(source, tmp_path / "o", quiet=True, zarr_format=zarr_format, **OPTIONS)
    assert_same(result, expected.isel(lat=1, lon=2))
    level = result.return_level.sel(return_period=50, duration="1D")
    periods = pmdask.rarity(tmp_path / "o", level).return_period
    np.testing.assert_allclose(periods, [50, np.nan])


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_members_and_regions(tmp_path):
    data = DATA.assign_coords(region=("lon", ["b", "b", "", "a", "a"])).rename(lat="member")
    options = {"combine": "member", "method": "pooled", "regions": "region"}
    source = store(data.transpose("lon", "member", "time"), tmp_path / "a.zarr", {"member": 2})
    result = pmdask.run(source, tmp_path / "o", quiet=True, **options)
    assert result.pooled_region.values.tolist() == ["a", "b"]
    assert result.return_level.notnull().all("return_period").values.tolist() == [1, 1, 0, 1, 1]
    assert_same(result, pmdask.return_levels(data.chunk(member=1, lon=2), **options))


@pytest.mark.parametrize("form", ["zarr2", "zarr3", "netcdf3", "netcdf4"])
def test_station_ids_are_kept_exactly(tmp_path, form):
    ids = ["007", "Zürich–Fluntern", "=1+1"]
    data = DATA[:, :, 0].drop_vars("lon").rename(lat="station").assign_coords(station=ids)
    data = data.assign_coords(status=("station", ["open", "closed", "open"]))
    source = tmp_path / "source"
    if form.startswith("zarr"):
        store(data, source, zarr_format=int(form[-1]))
    else:
        data.to_netcdf(source, format="NETCDF4" if form == "netcdf4" else "NETCDF3_CLASSIC")
    result = pmdask.run(source, tmp_path / "o", quiet=True).load()
    assert result.station.values.tolist() == ids
    assert result.source_status.values.tolist() == ["open", "closed", "open"]
    assert_same(pmdask.update(tmp_path / "o", periods=10), result.sel(return_period=[10.0]))


def test_grid_and_metadata(tmp_path):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    data = DATA.rename(lat="rlat", lon="rlon").assign_coords(
        rlat=("rlat", [2.0, 1.0, 0.0], {"bounds": "rlat_bnds"}),
        lat=(("rlat", "rlon"), np.arange(15.0).reshape(3, 5)),
    )
    data.attrs |= {"grid_mapping": "pole", "cell_methods": "time: sum", "standard_name": "rain"}
    source = data.to_dataset().assign_attrs(featureType="timeSeries")
    source["pole"] = (), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}
    source["rlat_bnds"] = ("rlat", "side"), np.array([[2.5, 1.5], [1.5, 0.5], [0.5, -0.5]])
    source.to_netcdf(tmp_path / "a.nc")
    result = pmdask.run(tmp_path / "a.nc", tmp_path / "o", quiet=True, periods=[100, 10, 100])
    assert result.return_period.values.tolist() == [10, 100]
    for name in ("rlat", "lat", "rlat_bnds"):
        np.testing.assert_array_equal(result[name], source[name])
    assert result.pole.attrs == source.pole.attrs
    assert "lat" in result.return_level.coords
    level = result.return_level.attrs
    assert (level["grid_mapping"], level["units"]) == ("pole", "mm")
    assert level["ancillary_variables"] == "status record_length"
    assert not {"cell_methods", "standard_name", "featureType"} & {*level, *result.attrs}
    assert {"title", "summary", "history", "source", "pmdask_format"} <= {*result.attrs}
    assert result.status.dtype == "int16"
    result.to_netcdf(tmp_path / "copy.nc")
    assert len(result.status.flag_masks) == len(result.status.flag_meanings.split())
    assert xr.open_datatree(tmp_path / "o", engine="zarr")["summary"].annual_value.shape[0] == 11


def test_a_netcdf_file_is_closed_when_its_stream_ends(tmp_path):
    """The garbage collector would close it while holding the library's lock, and deadlock."""
    DATA.to_netcdf(tmp_path / "a.nc")
    reader = open_files([Location.of(tmp_path / "a.nc")], Options()).reader
    with reader.stream([whole_box((3, 5))], 0, 100, Findings(), negate=False) as streams:
        next(next(streams))
    assert str(tmp_path / "a.nc") not in [file.path for file in psutil.Process().open_files()]
