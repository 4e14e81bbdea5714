"""Awkward values, each with its right result."""

import numpy as np
import pytest
import xarray as xr
import zarr

import pmdask
from pmdask.sources.cf.units import summed
from pmdask.status import Status
from tests.synthetic import assert_same, assert_top_values, rain, store

pytestmark = pytest.mark.usefixtures("client")


def run(source, **options):
    return pmdask.run(source, source.parent / "out.zarr", quiet=True, overwrite=True, **options)


def draws(*values, dtype="f8", **attrs):
    return xr.DataArray(np.array(values, dtype), dims="draw", attrs=attrs)


def top_three(data, **options):
    options |= {"sample": "values", "time": "draw", "top": 3, "min_years": 3}
    result = pmdask.return_levels(data, 2, **options)
    return result.top_value.values.tolist(), int(result.record_length)


@pytest.mark.parametrize(
    ("bad", "attrs"),
    [
        (np.nan, {}),
        (np.inf, {}),
        (-np.inf, {}),
        (50, {"_FillValue": 50}),
        (50, {"missing_value": [40, 50]}),
        (50, {"valid_range": [0, 10]}),
        (50, {"valid_max": 10.5}),
        (-5, {"valid_min": 0}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*valid range")
def test_missing_values_are_not_counted(bad, attrs):
    assert top_three(draws(1, bad, 3, 2, **attrs)) == ([3, 2, 1], 3)


@pytest.mark.parametrize(
    ("code", "dtype"),
    [(9.96921e36, "f4"), (1e20, "f4"), (1e20, "f8"), (-9999, "f4"), (-999.9, "f4"), (32767, "i2")],
)
def test_undeclared_codes_are_missing_with_a_warning(code, dtype):
    with pytest.warns(pmdask.PmdaskWarning, match="1 undeclared"):
        assert top_three(draws(1, code, 3, 2, dtype=dtype), minima=code < 0)[1] == 3


@pytest.mark.parametrize(
    ("code", "attrs"),
    [
        (-32767, {"scale_factor": 0.01, "add_offset": 273.15}),
        (-9999, {"scale_factor": 0.1, "_FillValue": -32768}),
        (-9999, {"scale_factor": np.float32(0.01)}),
    ],
)
def test_undeclared_codes_in_packed_data(code, attrs):
    with pytest.warns(pmdask.PmdaskWarning, match="1 undeclared"):
        assert top_three(draws(1, code, 3, 2, dtype="i2", **attrs), minima=True)[1] == 3


def test_a_valid_range_that_arithmetic_outdated_is_not_silent():
    with pytest.warns(pmdask.PmdaskWarning, match="outside its valid range"):
        pmdask.return_levels(rain().assign_attrs(valid_max=150.0) * 10)


def test_unsigned_bytes():
    data = draws(1, -56, 2, -1, dtype="i1", _Unsigned="true", _FillValue=-1)
    assert top_three(data) == ([200, 2, 1], 3)


def test_each_empty_site_has_its_own_flag(tmp_path):
    data = rain(12, (2, 4))
    whole = pmdask.return_levels(data)
    data[:, 0, :2] = np.nan
    data[:, 0, 2] = 0
    data[6 * 365 + 2 :, 0, 3] = np.nan
    result = run(store(data, tmp_path / "a.zarr", {"lat": 1, "lon": 2}))
    flags = [Status.NO_DATA, Status.NO_DATA, Status.CONSTANT_TOP, Status.SHORT_RECORD]
    assert result.status[0].values.tolist() == flags
    assert result.record_length[0].values.tolist() == [0, 0, 12, 6]
    assert result.return_level[:, 0].isnull().all()
    assert_same(result.isel(lat=1), whole.isel(lat=1))


def test_a_missing_year_below_zero_is_not_zero():
    data = rain(12, ()) - 300
    data.loc["1995"] = np.nan
    result = pmdask.return_levels(data)
    assert result.record_length == 11
    assert (result.top_value < 0).all()


@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_packing_and_valid_range_are_applied_and_not_inherited(tmp_path, suffix):
    data = rain(12) * 4
    data = data.clip(max=320).assign_attrs(valid_range=np.array([0, 31000], "i2"))
    data[5, 0, 0] = 315
    packing = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32768}
    source = tmp_path / f"a.{suffix}"
    store(data, source, **packing) if suffix == "zarr" else data.to_netcdf(
        source, encoding={"pr": packing}
    )
    result = run(source)
    decoded = xr.open_dataset(source).pr.load()
    assert_top_values(result, decoded.where(decoded <= 310).groupby("time.year").max(), "year")
    assert result.return_level.max() > 327.67
    assert not {"valid_range", "scale_factor"} & {*result.return_level.attrs}
    assert_same(result, pmdask.return_levels(decoded))


def test_zeros_under_a_zero_fill_value_are_dry_days(tmp_path):
    data = rain(12).astype("i2")
    with pytest.warns(pmdask.PmdaskWarning, match="fill value 0"):
        result = run(store(data, tmp_path / "a.zarr", _FillValue=0))
    assert (result.record_length == 12).all()
    assert result.lat.values.tolist() == [0, 1]
    with pytest.warns(pmdask.PmdaskWarning, match="fill value is 0"):
        pmdask.return_levels(xr.open_zarr(tmp_path / "a.zarr").pr)


def test_unwritten_chunks_are_counted(tmp_path):
    source = store(rain(12).astype("i2"), tmp_path / "a.zarr", {"time": 400}, zarr_format=3)
    for chunk in (2, 5):
        (source / f"pr/c/{chunk}/0/0").unlink()
    with pytest.warns(pmdask.PmdaskWarning, match="2 chunks of pr were never written"):
        run(source)


@pytest.mark.parametrize(
    ("chunk", "layout"),
    [
        ("3.0.0", {}),
        ("3.0.0", {"compressors": None}),
        ("c/3/0/0", {"zarr_format": 3}),
        ("c/1/0/0", {"zarr_format": 3, "shards": (2000, 2, 3)}),
        ("c/3/0/0", {"zarr_format": 3, "compressors": [zarr.codecs.Crc32cCodec()]}),
    ],
)
def test_a_truncated_chunk_is_named_and_leaves_no_result(tmp_path, chunk, layout):
    source = store(rain(12), tmp_path / "a.zarr", {"time": 1000}, **layout)
    file = source / "pr" / chunk
    file.write_bytes(file.read_bytes()[:-96])
    with pytest.raises(pmdask.InputError, match=f"pr/{chunk} is truncated or corrupt"):
        run(source)
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize("file_format", ["NETCDF3_64BIT", "NETCDF4"])
def test_a_truncated_netcdf_file_is_refused(tmp_path, file_format):
    file = tmp_path / "a.nc"
    rain(12).to_netcdf(file, format=file_format)
    file.write_bytes(file.read_bytes()[:-9000])
    with pytest.raises(pmdask.InputError, match=r"a\.nc"):
        run(file)


@pytest.mark.parametrize(
    ("units", "total"),
    [
        ("mm", ("mm", 1)),
        ("K", ("K", 1)),
        ("mm/h", ("mm", 1)),
        ("mm/day", ("mm", 1 / 24)),
        ("mm d-1", ("mm", 1 / 24)),
        ("mm per hour", ("mm", 1)),
        ("kg m-2 s-1", ("kg m-2", 3600)),
        ("kg m**-2 s**-1", ("kg m**-2", 3600)),
        ("kg/m2/s", ("kg/m2", 3600)),
        ("m^3 s^-1", ("m^3", 3600)),
        ("cfs", ("ft3", 3600)),
        ("W m-2", ("J m-2", 3600)),
        ("kg/(m2 s)", ("kg/m2", 3600)),
        ("kg m-2s-1", ("kg m-2", 3600)),
        ("m3s-1", ("m3", 3600)),
        ("mm/3hr", ("mm", 1 / 3)),
        ("W h m-2", ("W h m-2", 1)),
        ("m s-2", ("m s-2", 1)),
    ],
)
def test_units_of_a_sum_of_hours(units, total):
    assert summed(units, 3600) == total


def test_a_summed_rate_is_an_amount():
    amount = rain(12).astype("f8")
    rate = (amount / 86400).assign_attrs(units="kg m-2 s-1")
    result = pmdask.return_levels(rate, durations="3D")
    assert result.return_level.units == "kg m-2"
    np.testing.assert_allclose(
        result.return_level, pmdask.return_levels(amount, durations="3D").return_level
    )
    mean = pmdask.return_levels(rate, durations="3D", accumulate="mean")
    assert mean.return_level.units == "kg m-2 s-1"
