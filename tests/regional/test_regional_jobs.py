"""The regional method through the public functions, on synthetic gauges."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmdask
from tests.synthetic import assert_same, store

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")

GAUGES = 48
DURATIONS = {"durations": ["1D", "2D", "3D", "5D"]}
JOBS = {
    "annual": {},
    "peaks": {"sample": "peaks"},
    "values": {"sample": "values", "periods": [50, 365, 3650, 1e5]},
    "minima": {"minima": True, "accumulate": "mean", **DURATIONS},
    "durations": DURATIONS,
    "regions": {"regions": "side"},
    "covariate": {"covariate": "year", "trend": "scale", "climate_years": [2000, 2030]}
    | {"design_life": "2020:2030", **DURATIONS},
}


@pytest.fixture(scope="module")
def rain():
    rng = np.random.default_rng(3)
    time = pd.date_range("2000-01-01", "2015-12-31")
    lat, lon = 50 + rng.random(GAUGES), np.linspace(8, 10, GAUGES)
    values = rng.lognormal(1, 0.8, (time.size, GAUGES)) * lon / 9
    values[:1500, :5] = np.nan
    values[:, 7] = np.nan
    side = np.where(lon < 9, "west", "east")
    coords = {"time": time, "lat": ("site", lat), "lon": ("site", lon), "side": ("site", side)}
    return xr.DataArray(values, coords, ("time", "site"), "pr", {"units": "mm"})


@pytest.fixture(scope="module", params=JOBS)
def job(request, rain):
    options = JOBS[request.param] | {"method": "regional"}
    return options, pmdask.return_levels(rain, **options).compute(scheduler="sync")


def test_sites_borrow_and_have_ordered_levels_within_bounds(job):
    options, result = job
    result = result.drop_isel(site=7)
    assert 0.1 < result["borrowed_share"].mean() <= result["borrowed_share"].max() < 1
    assert (result["level_lower"] <= result["return_level"]).all()
    assert (result["return_level"] <= result["level_upper"]).all()
    sign = -1 if options.get("minima") else 1
    assert (sign * result["return_level"].diff("return_period") > 0).all()


def test_a_site_with_no_record_borrows_no_level(job):
    empty = job[1].isel(site=7)
    assert empty["return_level"].isnull().all()
    assert empty["borrowed_share"].isnull().all()


def test_chunks_change_no_bit(job, rain):
    options, result = job
    chunked = rain.chunk(site=(1, 6, 1, 40), time=3000)
    assert_same(pmdask.return_levels(chunked, **options).compute(scheduler="sync"), result)


@pytest.mark.parametrize("position", [0, 2, -1])
def test_rarity_gives_back_the_period_of_a_level(job, position):
    result = job[1].isel(site=slice(8, 20))
    level = result["return_level"].isel(return_period=position, climate=0, missing_dims="ignore")
    found = pmdask.rarity(result, level.reset_coords(drop=True))["return_period"]
    found = found.isel(climate=0, missing_dims="ignore")
    np.testing.assert_allclose(found, float(level["return_period"]), rtol=1e-4)


@pytest.mark.parametrize("job", ["minima", "durations", "covariate"], indirect=True)
def test_durations_do_not_cross(job):
    options, result = job
    result, days = result.drop_isel(site=7), result["duration"] / np.timedelta64(1, "D")
    for name in {"return_level", "level_lower", "level_upper", "design_level"} & set(result):
        if options.get("minima"):
            assert (result[name].diff("duration") >= 0).all()
        else:
            assert (result[name].diff("duration") >= 0).all()
            assert ((result[name] / days).diff("duration") <= 0).all()
    assert not (result["status"] & pmdask.Status.DURATIONS_CROSS).any()


def test_rarity_follows_levels_that_were_moved_into_order(rain):
    # One gauge's storms last a day, and in the other years it has long spells of drizzle.
    odd = rain.copy()
    odd[:, 10] = np.where(np.arange(len(rain)) % 40, 0.01, 30 * rain[:, 10])
    result = pmdask.return_levels(odd, method="regional", **DURATIONS).compute(scheduler="sync")
    one = result.isel(site=[10], duration=[0, 3])
    assert (
        abs(one["duration_adjustment"] / one["return_level"]).sel(return_period=500) > 1e-3
    ).any()
    level = one["return_level"].sel(return_period=500).reset_coords(drop=True)
    np.testing.assert_allclose(pmdask.rarity(one, level)["return_period"], 500, rtol=1e-5)


def test_regions_stop_the_borrowing(rain):
    options = {"method": "regional", "regions": "side"}
    changed = rain.where(rain["side"] == "west", rain**1.5)
    first, second = (pmdask.return_levels(a, **options)["return_level"] for a in (rain, changed))
    xr.testing.assert_equal(first[:, : GAUGES // 2], second[:, : GAUGES // 2])


def test_a_few_sites_have_the_levels_of_pooling(rain):
    few = rain.isel(site=slice(10, 15))
    ours, theirs = (pmdask.return_levels(few, method=name) for name in ("regional", "pooled"))
    assert_same(ours[list(theirs.data_vars)], theirs)
    assert (ours["borrowed_share"] == 0).all()


def test_rarity_refuses_a_dataset_that_lost_what_it_borrowed(rain):
    result = pmdask.return_levels(rain, method="regional")
    with pytest.raises(pmdask.InputError, match="borrowed_tail"):
        pmdask.rarity(result.drop_vars("borrowed_tail"), 50)


@pytest.mark.parametrize("job", ["covariate"], indirect=True)
def test_an_update_gives_the_result_of_one_run(client, tmp_path, rain, job):
    options, expected = job
    source, out = tmp_path / "rain.zarr", tmp_path / "out.zarr"
    store(rain, source, {"time": 2000, "site": 10})
    pmdask.run(source, out, **options | {"method": "pooled"}, end="2012", quiet=True)
    updated = pmdask.update(out, method="regional", end="2015", quiet=True)
    assert_same(updated, expected)


def test_an_update_to_another_method_that_pools_keeps_the_regions(client, tmp_path, rain):
    out = tmp_path / "out.zarr"
    pmdask.run(
        store(rain, tmp_path / "rain.zarr"), out, method="pooled", regions="side", quiet=True
    )
    assert list(pmdask.update(out, method="regional", quiet=True)["region"]) == ["east", "west"]


@pytest.mark.parametrize("job", ["durations", "covariate"], indirect=True)
def test_a_stored_result_draws_its_own_curves(client, tmp_path, rain, job):
    from pmdask.present.curves import method_curves
    from pmdask.present.options import Selection
    from pmdask.present.view import View
    from pmdask.storage.location import Location

    options, expected = job
    pmdask.run(rain, tmp_path / "out.zarr", **options, quiet=True)
    view = View.of(Location.of(tmp_path / "out.zarr"), Selection.parse(duration="3D"))
    curve = method_curves(
        view.one_site(None, (float(rain.lat[20]), float(rain.lon[20]))), ["regional"]
    )
    curve, levels = curve["regional"][-1], expected["return_level"].isel(site=20, duration=2)
    assert curve.periods.size > 50
    held = np.isin(curve.periods, levels["return_period"])
    np.testing.assert_allclose(curve.levels[held], levels.isel(climate=-1, missing_dims="ignore"))


def test_a_duration_in_the_wrong_units_is_flagged_and_lowers_the_others_little(rain):
    days = xr.DataArray(pd.to_timedelta([1, 2, 3], "D"), dims="duration", name="duration")
    sums = [rain.rolling(time=n).sum().groupby("time.year").max() for n in (1, 2, 3)]
    maxima = xr.concat(sums, days).assign_attrs(units="mm")
    wrong = maxima.copy()
    wrong[-1, :, 20] /= 25.4
    clean, found = (
        pmdask.return_levels(data, method="regional", duration_dim="duration").compute()
        for data in (maxima, wrong)
    )
    assert not (clean["status"] & pmdask.Status.DURATIONS_CONFLICT).any()
    flagged = (found["status"] & pmdask.Status.DURATIONS_CONFLICT).all("duration")
    assert np.flatnonzero(flagged).tolist() == [20]
    kept = (found["return_level"] / clean["return_level"]).isel(site=20, duration=0)
    assert (kept.sel(return_period=[2, 10, 100]) > 0.7).all()


def test_totals_of_a_signed_series_may_fall_with_duration(rain):
    # One storm a month, with a loss between them. Most years' highest totals are still positive.
    signed = (30 + 3 * rain).where(rain["time"].dt.day == 1, -2.0)
    options = {"method": "regional", "durations": ["1D", "10D"]}
    result = pmdask.return_levels(signed.where(rain.notnull()), 2, **options).compute()
    result = result.drop_isel(site=7)
    assert (result["kept_value"].min(["kept_rank", "duration"]) > 0).mean() > 0.5
    assert (result["return_level"].diff("duration") < 0).all()
    assert (result["duration_adjustment"] == 0).all()


def test_long_records_of_peaks_among_short_ones_have_levels_and_periods():
    time = pd.date_range("1900-01-01", "2019-12-31", freq="10D")
    values = np.random.default_rng(0).exponential(10, (time.size, 30))
    values[:-600, 3:] = np.nan
    data = xr.DataArray(values, {"time": time}, ("time", "site"), "flow")
    result = pmdask.return_levels(data, 100, method="regional", sample="peaks", separation="10D")
    assert not (result["status"] & pmdask.Status.PERIOD_TOO_SHORT).any()
    found = pmdask.rarity(result, result["return_level"].squeeze(drop=True).reset_coords(drop=True))
    np.testing.assert_allclose(found["return_period"], 100, rtol=1e-5)
