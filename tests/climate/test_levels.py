"""Levels for stated climates, through `return_levels`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pmdask
from pmdask import Status
from pmdask.methods.registry import METHODS
from tests.climate.regions import YEARS, daily_heat, heat, warming
from tests.synthetic import assert_same

FUTURE = warming(np.arange(1950, 2081))


def levels(data, **options):
    return pmdask.return_levels(data, **{"periods": [2, 20, 100], "covariate": FUTURE, **options})


def test_without_a_covariate_there_is_no_trace_of_one():
    result = pmdask.return_levels(heat())
    names = " ".join([*map(str, result.variables), result.attrs["pmdask_options"]])
    assert not [word for word in ("climate", "covariate", "trend", "design") if word in names]


def test_the_default_climate_is_that_of_the_last_year():
    assert levels(heat()).climate.values.tolist() == [1.0]


def test_climates_by_year_and_by_value_ascend():
    result = levels(heat(), climate_years=[2080, 1990], climate_values=[1.5, -1])
    assert result.climate.values.tolist() == [-1, 0.25, 1.5, 4]
    np.testing.assert_array_equal(result.climate_year, [np.nan, 1990, np.nan, 2080])


@pytest.mark.parametrize("method", METHODS)
def test_in_the_mean_climate_the_levels_are_the_methods_on_restated_values(method):
    data, centre = heat(), warming().mean().item()
    result = levels(data, method=method, climate_values=centre)
    restated = data - result.trend_slope * (warming() - centre)
    expected = pmdask.return_levels(restated.rename("tx"), [2, 20, 100], method=method)
    np.testing.assert_allclose(result.return_level[0], expected.return_level, rtol=1e-9)


@pytest.mark.parametrize("trend", ["shift", "scale"])
def test_the_promise_is_kept_in_a_warmer_climate(trend):
    data = heat((20, 20), 0.0)
    data = data + 3 * warming() if trend == "shift" else data * np.exp(0.1 * warming())
    found = levels(data, method="pooled", trend=trend, climate_values=2).return_level[0]
    unmoved = found - 6 if trend == "shift" else found / np.exp(0.2)
    ratios = stats.gumbel_r(30).sf(unmoved).mean(axis=(1, 2)) * found.return_period.values
    np.testing.assert_allclose(ratios, 1, atol=0.25)


def test_bounds_widen_with_the_distance_from_the_record():
    result = levels(heat(), method="pooled", climate_values=[0.4, 1, 4])
    assert ((result.level_upper - result.level_lower).diff("climate") > 0).all()


def test_a_level_does_not_depend_on_what_else_is_asked():
    many = levels(heat(), periods=[7, 100, 333], climate_values=[0, 2], design_life="2030:2040")
    one = levels(heat(), periods=[333], climate_values=2)
    np.testing.assert_array_equal(many.return_level[1, 2], one.return_level[0, 0])


def test_a_design_life_of_one_year_is_that_years_climate():
    result = levels(heat(), climate_years=2050, design_life=(2050, 2050))
    np.testing.assert_array_equal(result.design_level, result.return_level[0])


def test_a_design_level_lies_above_that_of_the_middle_year():
    options = {"climate_years": [2050, 2080], "design_life": "2020:2080", "periods": [100]}
    result = levels(heat(), covariate="year", method="pooled", **options)
    assert (result.return_level[0] < result.design_level).all()
    assert (result.design_level < result.return_level[1]).all()


def test_minima_mirror_maxima():
    options = {"method": "pooled", "climate_values": [0, 2], "design_life": "2030:2040"}
    highs, lows = levels(heat(), **options), levels(-heat(), minima=True, **options)
    for name in ("return_level", "design_level", "trend_slope", "region_slope", "annual_extreme"):
        np.testing.assert_array_equal(lows[name], -highs[name], name)
    np.testing.assert_array_equal(lows.level_lower, -highs.level_upper)


def test_minima_scale_too():
    flows = (60 - heat((10, 10), 0.0)) * np.exp(-0.5 * warming())
    result = levels(flows, minima=True, trend="scale", climate_values=[0, 1], method="pooled")
    ratios = result.return_level[1] / result.return_level[0]
    np.testing.assert_allclose(ratios, np.exp(-0.5), rtol=0.05)


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0.0), (1e6, 3e8)])
def test_the_units_of_the_covariate_do_not_matter(factor, offset):
    other = levels(heat(), covariate=factor * FUTURE + offset)
    np.testing.assert_allclose(other.return_level, levels(heat()).return_level, rtol=1e-8)


def test_the_units_of_the_values_do_not_matter():
    other = levels(1e-12 * heat()).return_level
    np.testing.assert_allclose(other, 1e-12 * levels(heat()).return_level, rtol=1e-8)


def test_the_year_is_a_covariate():
    by_name = levels(heat(), covariate="year", climate_years=2020)
    by_series = levels(heat(), covariate=pd.Series(YEARS, YEARS), climate_years=2020)
    np.testing.assert_array_equal(by_name.return_level, by_series.return_level)


def test_a_variable_of_the_source_is_a_covariate():
    assert_same(
        levels(xr.merge([heat(), warming()]), covariate="gmst"), levels(heat(), covariate=warming())
    )


@pytest.mark.parametrize(
    ("options", "units"),
    [({}, "degC/K"), ({"trend": "scale"}, "1/K"), ({"covariate": "year"}, "degC/year")],
)
def test_the_slope_has_units(options, units):
    assert levels(heat(), **options).trend_slope.attrs["units"] == units


def test_ties_are_broken_before_the_values_are_restated():
    """Restated but undithered, whole degrees would lie in tight bunches, like a bounded tail."""
    data = heat((20, 20), 0.0).round()
    found = levels(data, periods=[500]).return_level
    assert stats.gumbel_r(30).sf(found).mean() * 500 == pytest.approx(1, abs=0.4)


def test_the_trend_flag_tests_what_is_left():
    data = heat((10, 10), 6.0)
    assert (pmdask.return_levels(data).status & Status.TREND).astype(bool).all()
    assert (levels(data).status & Status.TREND).astype(bool).sum() <= 4


def test_a_trend_that_the_covariate_misses_is_flagged():
    see_saw = xr.DataArray(YEARS % 2, {"year": YEARS})
    assert (levels(heat(slope=6.0), covariate=see_saw).status & Status.TREND).astype(bool).all()


@pytest.mark.parametrize("method", METHODS)
def test_awkward_sites_are_flagged_and_spoil_no_others(method):
    data = heat((1, 8)).drop_vars("lat")
    data[:, 0, 0], data[:, 0, 1], data[5:, 0, 2] = np.nan, 7.0, np.nan
    result = levels(data, method=method)
    flags = [Status.NO_DATA, Status.CONSTANT_TOP, Status.SHORT_RECORD]
    assert result.status[0, :3].values.tolist() == flags
    assert result.return_level[..., :3].isnull().all()
    others = levels(data[..., 3:], method=method)
    np.testing.assert_allclose(result.return_level[..., 3:], others.return_level)


def test_each_member_has_its_own_covariate():
    pace = xr.DataArray([0.0, 1.0, 5.0], {"run": ["a", "b", "c"]})
    runs = xr.concat([heat(slope=2 * p, seed=i) for i, p in enumerate(pace.values)], pace.run)
    result = levels(runs, covariate=(pace * FUTURE).isel(run=[2, 0, 1]), combine="run")
    np.testing.assert_allclose(result.trend_slope, 2, atol=0.15)
    assert result.climate.item() == pytest.approx(2.0)


def test_each_site_has_its_own_covariate():
    rise = xr.DataArray(np.arange(1.0, 6.0), {"lon": heat().lon})
    data = heat(slope=0.0) + 10 * rise * warming()
    result = levels(data, covariate=rise * FUTURE, climate_years=2020, periods=[2], method="pooled")
    np.testing.assert_array_equal(result.site_climate[0, 0], rise)
    np.testing.assert_allclose(result.return_level[0, 0] - 10 * rise, 30.37, atol=1)


def test_durations_and_seasons_give_what_their_annual_extremes_give():
    data, options = daily_heat(), {"covariate": "year", "method": "gev"}
    data = data + np.random.default_rng(0).random(data.shape)
    season = {"durations": "1D,3D", "accumulate": "mean", "months": [6, 7, 8]}
    found = levels(data, **season, **options).sel(duration="3D")
    summer = data.where(data.time.dt.month.isin([6, 7, 8]))
    expected = levels(summer.rolling(time=3).mean().groupby("time.year").max(), **options)
    np.testing.assert_allclose(
        found.annual_extreme, summer.rolling(time=3).mean().resample(time="YS").max()
    )
    np.testing.assert_allclose(found.return_level, expected.return_level, rtol=1e-7)


@pytest.mark.parametrize("season", [{"year_start": 10}, {"months": [12, 1, 2]}], ids=str)
def test_a_year_over_the_new_year_takes_the_covariate_of_its_end(season):
    data = daily_heat(30)
    index = xr.DataArray(np.random.default_rng(0).normal(size=32), {"year": range(1990, 2022)})
    ending = data.time.dt.year + (data.time.dt.month >= 10)
    result = levels(data + 10 * index.sel(year=ending).drop_vars("year"), covariate=index, **season)
    assert result.region_slope.item() == pytest.approx(10, abs=0.5)
    assert result.climate_year.item() == 2020
