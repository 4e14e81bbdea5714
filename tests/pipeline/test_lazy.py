import time
import warnings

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


def test_equal_calls_have_equal_task_names():
    def names(data=None, **options):
        data = rain().chunk(time=500) if data is None else data
        return set(pmdask.return_levels(data, **options).__dask_graph__()) - set(data.data.dask)

    def with_regions(labels):
        return names(method="pooled", regions=xr.DataArray(labels, dims="lat"))

    chunked = rain().chunk(time=500)
    assert names() == names()
    assert with_regions([1, 2]) == with_regions([1, 2])
    assert with_regions([1, 2]).isdisjoint(with_regions([1, 1]))
    for other in (
        names(seed=1),
        names(rain(seed=1).chunk(time=500)),
        names(chunked.assign_attrs(valid_max=9.0)),
        names(chunked.assign_coords(time=chunked.time + np.timedelta64(9, "D"))),
    ):
        assert names().isdisjoint(other)


def summers():
    data = rain()
    return data.where(data.time.dt.season == "JJA")


@pytest.mark.parametrize("method", ["mcrobie", "pooled"])
def test_an_archive_of_summers_is_refused_when_it_is_computed(method):
    with pytest.raises(pmdask.InputError, match=r"months=\[6, 7, 8\]") as eager:
        pmdask.return_levels(summers(), method=method)
    lazy = pmdask.return_levels(summers().chunk(time=60, lon=1), method=method)
    with pytest.raises(pmdask.InputError) as late:
        lazy.return_level.compute()
    assert str(late.value) == str(eager.value)


def test_no_chunk_of_a_persisted_result_escapes_the_error(client):
    persisted = pmdask.return_levels(summers().chunk(lon=1)).persist()
    with pytest.raises(pmdask.InputError, match="holds only June"):
        persisted.return_level.isel(lon=0).compute()


def test_a_site_of_summers_among_others_is_no_error():
    data = rain().where(rain().lon > 0, summers())
    lazy = pmdask.return_levels(data.chunk(lon=1))
    assert_same(lazy, pmdask.return_levels(data))
    with pytest.warns(pmdask.PmdaskWarning, match="holds only June"):
        lazy.return_level.isel(lon=0).compute(scheduler="synchronous")


@pytest.mark.parametrize("scheduler", ["synchronous", "threads", "cluster"])
def test_lazy_and_eager_calls_give_the_same_warnings(scheduler, client):
    def said(data):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = pmdask.return_levels(data, method="pooled")
            result.compute(scheduler=client if scheduler == "cluster" else scheduler)
            # A cluster's warnings come by a message of their own.
            deadline = time.monotonic() + 60
            while len(caught) < 3 and time.monotonic() < deadline:
                time.sleep(0.01)
        return [str(w.message) for w in caught if w.category is pmdask.PmdaskWarning]

    data = rain().assign_attrs(valid_max=40.0)
    data[::1000] = -9999
    eager = said(data)
    assert "pr has 30 undeclared fill values" in eager[0]
    assert "outside its valid range" in eager[1]
    assert said(data.chunk(time=700, lon=1)) == eager


def test_one_site_reads_only_its_own_chunks():
    def only_the_first(chunk, block_id=None):
        assert block_id[2] == 0
        return chunk

    data = rain().chunk(lon=1)
    data = data.copy(data=data.data.map_blocks(only_the_first, meta=data.data._meta))
    assert pmdask.return_levels(data).return_level.isel(lon=0).notnull().all().compute()
