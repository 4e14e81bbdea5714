import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmdask
from tests.synthetic import assert_same, rain


def refuse(*_, **__):
    raise AssertionError("something was computed")


@pytest.mark.parametrize(
    "options", [{}, {"method": "pooled", "sample": "peaks", "durations": "2D"}]
)
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_building_the_graph_computes_nothing(options, calendar):
    data = rain(calendar=calendar).chunk(time=500, lon=2)
    with dask.config.set(scheduler=refuse):
        result = pmdask.return_levels(data, [10, 100], **options)
    assert all(isinstance(variable.data, da.Array) for variable in result.data_vars.values())
    assert result.return_level.chunksizes["lon"] == (2, 1)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_lazy_result_can_be_saved(tmp_path, calendar, client):
    data = rain(calendar=calendar)
    data[:, 0, 0] = np.nan
    result = pmdask.return_levels(data.chunk(time=1000), durations="1D,2D")
    result.to_zarr(tmp_path / "a.zarr", zarr_format=2)
    result.compute().to_netcdf(tmp_path / "a.nc")
    assert_same(xr.open_zarr(tmp_path / "a.zarr"), result)
    assert_same(xr.load_dataset(tmp_path / "a.nc"), result)


def test_values_agree_with_predict_even_under_ties():
    sample = np.random.default_rng(0).gumbel(30, 4, (5, 80)).round()
    data = xr.DataArray(sample, dims=("site", "draw"))
    result = pmdask.return_levels(data, [2, 50, 5000], sample="values", time="draw")
    np.testing.assert_array_equal(result.return_level.T, pmdask.predict(sample, [2, 50, 5000]))


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_regions_as_an_array_pool_apart():
    data = rain(30, (2, 20))
    basin = xr.DataArray([7, 3], {"lat": data.lat}, name="basin")
    both = pmdask.return_levels(data, method="pooled", regions=basin)
    alone = pmdask.return_levels(data.isel(lat=0), method="pooled")
    assert both.region.values.tolist() == [3, 7]
    np.testing.assert_array_equal(both.return_level.isel(lat=0), alone.return_level)


def test_stacked_and_categorical_coordinates():
    data = rain()
    stacked = data.stack(site=["lat", "lon"])
    stacked = stacked.assign_coords(zone=("site", pd.Categorical(list("aabbcc"))))
    result = pmdask.return_levels(stacked)
    assert result.zone.values.tolist() == list("aabbcc")
    assert_same(result.drop_vars("zone").unstack(), pmdask.return_levels(data))
