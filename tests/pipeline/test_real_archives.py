"""Real files against xarray, xclim and pyextremes."""

import numpy as np
import pytest
import xarray as xr

import pmdask
from tests.synthetic import assert_same, assert_top_values

pytestmark = [pytest.mark.usefixtures("client"), pytest.mark.filterwarnings("ignore")]

DAILY = [
    ("grids/eobs_rr_*.nc", "rr"),
    ("grids/prsn_day_*.nc", "prsn"),
    ("grids/pr_NAM-22_*.nc", "pr"),
    ("stations/ahccd_*.nc", "pr"),
    ("stations/ahccd_*.nc", "tasmax"),
]


def opened(data, pattern):
    files = [xr.load_dataset(file) for file in sorted(data.glob(pattern))]
    return xr.concat(files, "time", data_vars="minimal") if len(files) > 1 else files[0]


def both_ways(data, pattern, folder, **options):
    """The result from NetCDF, checked against that from the same data as Zarr."""
    result = pmdask.run(data / pattern, folder / "from_netcdf", quiet=True, **options)
    opened(data, pattern).to_zarr(folder / "a.zarr", zarr_format=2)
    converted = pmdask.run(folder / "a.zarr", folder / "from_zarr", quiet=True, **options)
    # Zarr's JSON makes a float32 scale factor float64, which moves the last digits.
    np.testing.assert_allclose(converted.top_value, result.top_value, rtol=2e-7)
    assert_same(converted[["status", "top_time"]], result[["status", "top_time"]])
    return result.load()


@pytest.mark.parametrize(("pattern", "name"), DAILY)
def test_daily_files_agree_with_xarray_and_xclim(data, tmp_path, pattern, name):
    from xclim.indices.generic import select_resample_op

    result, series = both_ways(data, pattern, tmp_path, var=name), opened(data, pattern)[name]
    days = series.time.dt.days_in_year.resample(time="YS").first()
    usable = series.resample(time="YS").count() >= 0.9 * days
    assert_top_values(result, series.resample(time="YS").max().where(usable), "time")
    assert_top_values(result, select_resample_op(series, "max", "YS").where(usable), "time")
    np.testing.assert_array_equal(result.record_length, usable.sum("time"))


@pytest.mark.parametrize("pattern", ["era5_swuk_*.nc", "IDF_ERA5_*.nc", "A1B_*.nc"])
def test_yearly_files(data, tmp_path, pattern):
    result, source = both_ways(data, f"grids/{pattern}", tmp_path), opened(data, f"grids/{pattern}")
    series = max(source.data_vars.values(), key=np.size)
    time = next(dim for dim in series.dims if dim not in result.dims)
    assert_top_values(result, series, time)


def test_winters_only(data, tmp_path):
    pattern = "grids/eobs_iberia_*.nc"
    with pytest.raises(pmdask.InputError, match="December, January, February"):
        pmdask.run(data / pattern, tmp_path / "refused")
    result = both_ways(data, pattern, tmp_path, months="12,1,2")
    series = next(iter(opened(data, pattern).data_vars.values()))
    winters = series.groupby((series.time.dt.year + (series.time.dt.month == 12)).rename("winter"))
    assert_top_values(result, winters.max().where(winters.count() >= 82), "winter")


def test_peaks_agree_with_pyextremes_where_the_definitions_coincide(data):
    from pyextremes import get_extremes

    series = opened(data, "grids/eobs_rr_*.nc").rr[:, 1, 2]
    ours = pmdask.return_levels(series, sample="peaks", separation="5D", top=20)
    # Above a threshold this high, no chain of exceedances joins two of our peaks.
    threshold = float(ours.top_value[-1]) - 0.01
    theirs = get_extremes(series.to_pandas().dropna(), "POT", threshold=threshold, r="5D")
    np.testing.assert_array_equal(ours.top_value, theirs.sort_values(ascending=False)[:20])
    assert set(ours.top_time.values) <= set(theirs.index.values)
