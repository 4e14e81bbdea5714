"""How much likelier an event has become."""

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask import Status
from pmdask.methods.registry import METHODS
from tests.climate.regions import daily_heat, heat, warming
from tests.synthetic import assert_same


def levels(data=None, **options):
    options = {"periods": [3, 70], "covariate": warming(), "climate_values": [0, 1], **options}
    return pmdask.return_levels(heat() if data is None else data, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "options", [{}, {"trend": "scale"}, {"minima": True}], ids=["shift", "scale", "minima"]
)
def test_a_level_has_its_own_period_in_its_own_climate(method, options):
    result = levels(heat().round(1), method=method, **options)
    found = pmdask.rarity(result, result.return_level.sel(climate=1, return_period=70, drop=True))
    np.testing.assert_allclose(found.return_period.sel(climate=1), 70, rtol=1e-4)


@pytest.mark.parametrize("method", ["pooled", "gev"])
def test_that_holds_with_durations_regions_and_a_covariate_by_site(method):
    data = daily_heat().assign_coords(side=("lon", list("wwweee")))
    options = {"durations": "1D,3D", "regions": "side", "method": method, "climate_values": ()}
    result = levels(data, covariate=warming() * data.lat, climate_years=[1995, 2015], **options)
    found = pmdask.rarity(result, result.return_level.isel(climate=1, return_period=1, drop=True))
    np.testing.assert_allclose(found.return_period.isel(climate=1), 70, rtol=1e-4)


@pytest.fixture(scope="module")
def result():
    return levels(heat((10, 10)), method="pooled")


@pytest.fixture(scope="module")
def event(result):
    return pmdask.rarity(result, 34.5)


def test_the_ratio_is_that_of_the_periods(event):
    expected = event.return_period[0] / event.return_period
    np.testing.assert_allclose(event.probability_ratio, expected.transpose("climate", ...))


@pytest.mark.parametrize("method", METHODS)
def test_the_bounds_mostly_hold_the_true_ratio(method):
    event = pmdask.rarity(levels(heat((10, 10)), method=method), 34.5)
    then, now = -np.expm1(-np.exp(-(34.5 - np.array([30, 32]))))
    later = event.sel(climate=1)
    holds = (later.probability_ratio_lower < now / then) & (
        now / then < later.probability_ratio_upper
    )
    assert holds.mean() > 0.8


@pytest.mark.parametrize(("climate", "location"), [(0, 30), (1, 32)])
def test_the_bounds_mostly_hold_the_true_period(event, climate, location):
    truth, found = -1 / np.expm1(-np.exp(location - 34.5)), event.sel(climate=climate)
    holds = (found.return_period_lower < truth) & (truth < found.return_period_upper)
    assert 0.8 < holds.mean() < 0.99


def test_the_change_in_intensity_is_the_slope_times_the_warming(result, event):
    np.testing.assert_allclose(event.intensity_change.sel(climate=1), result.trend_slope)
    margin = event.intensity_change_upper - event.intensity_change
    np.testing.assert_allclose(margin.sel(climate=1), 1.645 * result.trend_slope_error, rtol=1e-3)


def test_a_scaled_change_is_in_per_cent():
    result = levels(trend="scale")
    change = pmdask.rarity(result, 34.5).intensity_change
    np.testing.assert_allclose(change.sel(climate=1), 100 * np.expm1(result.trend_slope))
    assert change.attrs["units"] == "%"


@pytest.mark.parametrize(("slope", "limit"), [(20, 1), (-20, -1)], ids=["at least", "at most"])
def test_an_event_beyond_a_bounded_tail_has_a_finite_ratio(slope, limit):
    noise = heat().copy(data=np.random.default_rng(0).random(heat().shape))
    found = pmdask.rarity(levels(noise + slope * warming(), method="gev"), max(slope, 0) + 0.5)
    ratios = found[["probability_ratio", "probability_ratio_lower", "probability_ratio_upper"]]
    assert np.isfinite(ratios.to_dataarray()).all()
    assert (ratios.to_dataarray() > 0).all()
    assert (found.ratio_limit.sel(climate=1) == limit).all()
    assert (found.status[0 if slope > 0 else 1] & Status.PERIOD_TOO_LONG).all()


def test_an_event_beyond_every_climate_has_no_ratio(result):
    found = pmdask.rarity(result, 1e9).sel(climate=1)
    assert found.probability_ratio.isnull().all()
    assert (found.status & Status.PERIOD_TOO_LONG).all()


def test_a_rare_event_is_surely_likelier_if_the_slope_is_sure(result):
    found = pmdask.rarity(result, 40.0).sel(climate=1)
    assert found.probability_ratio_lower.median() > 2


def test_an_event_of_every_year_is_no_likelier(result):
    found = pmdask.rarity(result, 0.0)
    assert (found.return_period == 1).all()
    assert (found.probability_ratio == 1).all()


def test_a_selection_gives_the_same(result, event):
    found = pmdask.rarity(result.isel(lat=2, lon=[1, 4]).sel(climate=1), 34.5)
    np.testing.assert_array_equal(found.return_period[0], event.return_period[1, 2, [1, 4]])


def test_changed_levels_are_refused(result):
    with pytest.raises(pmdask.InputError, match="not those that pmdask gave"):
        pmdask.rarity(result.assign(trend_slope=2 * result.trend_slope), 34.5)


def test_a_stored_result_gives_the_same(tmp_path, cli, event):
    options = {"covariate": warming(), "climate_values": [0, 1], "method": "pooled"}
    pmdask.run(heat((10, 10)), tmp_path / "out", quiet=True, **options)
    exit_status, printed, _ = cli("rarity", tmp_path / "out", 34.5, tmp_path / "event.zarr")
    assert (exit_status, printed.splitlines()[0]) == (0, "Computed 100 of 100 sites.")
    assert_same(xr.open_zarr(tmp_path / "event.zarr"), event)
