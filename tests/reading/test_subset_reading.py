"""A subset reads only its own chunks, each once, and equals a run on data that was cut by hand."""

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.errors import InputError
from pmdask.status import Status
from tests.pipeline.archives import first_step_read, publish
from tests.reading.helpers import count_reads
from tests.synthetic import assert_same, rain, store

MONTHLY = rain(12, (40, 40), freq="MS")
TILES = {"time": 72, "lat": 4, "lon": 4}


def test_a_box_of_one_per_cent_reads_only_the_chunks_that_touch_it(client, tmp_path, monkeypatch):
    source, reads = store(MONTHLY, tmp_path / "a", TILES), count_reads(monkeypatch)
    result = pmdask.run(source, tmp_path / "o", bbox="10,21,13,24", quiet=True)
    assert_same(result, pmdask.return_levels(MONTHLY.sel(lon=slice(10, 13), lat=slice(21, 24))))
    assert reads == {f"{t}.{y}.{x}": 1 for t in (0, 1) for y in (5, 6) for x in (2, 3)}


@pytest.mark.parametrize("form", ["zarr", "netcdf", "dask"])
def test_small_tiles_on_uneven_columns_give_the_same_bits(form, client, tmp_path, monkeypatch):
    monkeypatch.setattr("pmdask.pipeline.plan._TASK_BYTES", (1, 2**17))
    source = MONTHLY.chunk(time=50, lat=(3, 20, 17), lon=(7, 2, 31))
    if form == "zarr":
        source = store(MONTHLY, tmp_path / "a", TILES)
    elif form == "netcdf":
        MONTHLY.to_netcdf(source := tmp_path / "a.nc", encoding={"pr": {"chunksizes": (72, 4, 4)}})
    job = {"durations": "2M", "bbox": (5, 2, 18, 12)}
    cut = MONTHLY.sel(lon=slice(5, 18), lat=slice(2, 12))
    expected = pmdask.return_levels(cut, durations="2M")
    assert_same(pmdask.run(source, tmp_path / "o", quiet=True, **job), expected)
    assert_same(pmdask.return_levels(source, **job), expected)


def test_a_mask_skips_the_chunks_between_its_parts_and_serves_an_update(
    client, tmp_path, monkeypatch
):
    mask = xr.zeros_like(MONTHLY.isel(time=0, drop=True))
    mask[1, 1] = mask[10, 10] = 1
    source, out = publish(MONTHLY[:132], tmp_path / "a", TILES | {"time": 12}), tmp_path / "o"
    pmdask.run(source, out, mask=mask, missing_as=0, quiet=True)
    publish(MONTHLY, source, TILES | {"time": 12})
    reads = count_reads(monkeypatch)
    assert first_step_read(out) == 132
    assert reads == {"11.0.0": 1, "11.2.2": 1}
    result = pmdask.update(out)
    assert result["selected"].sum() == 2
    assert (result["status"] == Status.NO_DATA).sum() == 98
    expected = pmdask.return_levels(MONTHLY.where(mask)[:, 1:11, 1:11])
    np.testing.assert_array_equal(result["return_level"], expected["return_level"])


def test_a_changed_mask_is_another_job(client, tmp_path):
    source, mask = store(MONTHLY, tmp_path / "a"), xr.ones_like(MONTHLY.isel(time=0, drop=True))
    mask.to_netcdf(tmp_path / "mask.nc")
    pmdask.run(source, tmp_path / "o", mask=tmp_path / "mask.nc", quiet=True)
    mask[5, 5] = 0
    mask.to_netcdf(tmp_path / "mask.nc")
    with pytest.raises(InputError, match="another job"):
        pmdask.run(source, tmp_path / "o", mask=tmp_path / "mask.nc", quiet=True)
    with pytest.raises(InputError, match="mask"):
        pmdask.update(tmp_path / "o", quiet=True)


def test_fields_on_the_archive_s_own_grid_fit_a_box_across_its_seam():
    data = rain(20, (2, 36), freq="YS").assign_coords(lon=np.arange(0.0, 360, 10))
    warming = xr.ones_like(data).cumsum("time") * (1 + data["lon"] / 360)
    result = pmdask.return_levels(data, bbox=(-20, 0, 20, 1))
    periods = pmdask.rarity(result, data.max("time"))["return_period"]
    np.testing.assert_allclose(periods, 21, rtol=1e-6)
    moving = pmdask.return_levels(data, bbox=(-20, 0, 20, 1), covariate=warming.rename("warming"))
    np.testing.assert_allclose(moving["covariate"][0, 0], 1 + (moving["lon"] % 360) / 360)


def test_one_level_and_some_members_are_selected(client, tmp_path, monkeypatch):
    data = rain(12, (3, 4), freq="MS").rename(lat="member", lon="level").expand_dims(x=[0.0, 1.0])
    data = data + data["x"].astype("f4")
    source = store(data.rename("pr"), tmp_path / "a", {"member": 1, "level": 2})
    reads = count_reads(monkeypatch)
    chosen = {"level": 3, "member": [0, 2]}
    result = pmdask.run(source, tmp_path / "o", select=chosen, combine="member", quiet=True)
    assert_same(result, pmdask.return_levels(data.sel(chosen), combine="member"))
    assert reads == {"0.0.0.1": 1, "0.0.2.1": 1}
