"""The slope and its error, against least squares by NumPy and against known truths."""

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.methods import site_sample
from pmdask.methods.neighbours import NEIGHBOURS, Neighbourhoods
from tests.climate.regions import YEARS, heat, warming
from tests.synthetic import assert_same

COVARIATE = warming()


def fitted(data, **options):
    return pmdask.return_levels(data, [100], **{"covariate": COVARIATE, **options})


def sandwich_error(series):
    """The textbook HC2 standard error of a least-squares slope."""
    design = np.c_[np.ones(len(series)), COVARIATE]
    weights = np.linalg.pinv(design)
    residuals = series - design @ weights @ series
    return np.sqrt((weights[1] ** 2 * residuals**2 / (1 - np.diag(design @ weights))).sum())


def test_the_regions_slope_is_that_of_its_mean_series():
    data = heat()
    expected = np.polyfit(COVARIATE, data.mean(["lat", "lon"]), 1)[0]
    assert fitted(data).region_slope.item() == pytest.approx(expected)


def test_the_regions_error_is_that_of_its_mean_series():
    data = heat() + xr.DataArray(np.random.default_rng(1).normal(0, 3, 60), {"year": YEARS})
    expected = sandwich_error(data.mean(["lat", "lon"]).values)
    assert fitted(data).region_slope_error.item() == pytest.approx(expected)


def test_a_lone_site_keeps_its_own_slope():
    series = heat().isel(lat=0, lon=0)
    assert fitted(series).trend_slope.item() == pytest.approx(np.polyfit(COVARIATE, series, 1)[0])


def test_copies_of_a_site_tell_no_more_than_the_site():
    series = heat().isel(lat=0, lon=0, drop=True)
    copies = fitted(series.expand_dims(station=300))
    np.testing.assert_allclose(copies.trend_slope_error, fitted(series).trend_slope_error.item())


def test_scale_regresses_the_logarithm():
    data = heat()
    expected = np.polyfit(COVARIATE, np.log(data).mean(["lat", "lon"]), 1)[0]
    assert fitted(data, trend="scale").region_slope.item() == pytest.approx(expected)


def test_pooling_beats_each_sites_own_slope():
    data = heat((10, 10))
    own = np.polyfit(COVARIATE, data.values.reshape(60, -1), 1)[0]
    assert np.abs(fitted(data).trend_slope - 2).mean() < np.abs(own - 2).mean() / 3


def test_slopes_that_truly_differ_are_kept():
    truth = np.random.default_rng(2).normal(0, 10, (10, 10))
    assert np.abs(fitted(heat((10, 10), truth)).trend_slope - truth).max() < 2.5


def test_neighbours_sharpen_a_smooth_field():
    truth = np.broadcast_to(np.sin(np.arange(24) / 4), (24, 24))
    data = heat((24, 24), truth)
    errors = [np.abs(fitted(d).trend_slope - truth).mean() for d in (data, data.drop_vars("lat"))]
    assert errors[0] < 0.6 * errors[1]


def test_shared_weather_does_not_pass_for_a_pattern():
    """Four quarters each share their years, so their slopes differ only by chance."""
    shares = []
    for seed in range(8):
        weather = np.random.default_rng(seed).normal(0, 3, (60, 2, 2)).repeat(6, 1).repeat(6, 2)
        shares.append(fitted(heat((12, 12), seed=seed) + weather).slope_neighbour_share.item())
    assert np.median(shares) < 0.3


@pytest.mark.parametrize("code", [9999.0, -999.0, 1e20])
@pytest.mark.parametrize(
    ("years", "wild"),
    [(60, slice(-1, None)), (60, slice(-3, None)), (60, slice(5)), (60, slice(25)), (12, -1)],
)
def test_wild_values_at_one_site_do_not_decide_the_slopes_of_others(code, years, wild):
    data = heat((10, 10))
    data[:-years, 0, 0] = np.nan
    clean = fitted(data).isel(lat=slice(1, None))
    data[wild, 0, 0] = code
    found = fitted(data).isel(lat=slice(1, None))
    np.testing.assert_allclose(found.trend_slope, clean.trend_slope, atol=0.15)
    np.testing.assert_allclose(found.trend_slope_error, clean.trend_slope_error, atol=0.1)


def test_a_sites_own_record_can_overrule_its_region():
    truth = np.full((10, 20), 2.0)
    truth[0, 0] = -2.0
    site = fitted(heat((10, 20), truth)).isel(lat=0, lon=0)
    assert abs(site.trend_slope + 2) < 2.5 * site.trend_slope_error < 2


def test_a_great_river_among_streams_keeps_its_own_slope():
    data = heat((10, 10))
    data[:, 0, 0] *= 100
    with pytest.warns(pmdask.PmdaskWarning, match="each keeps its own slope"):
        found = fitted(data).trend_slope[0, 0]
    assert found == pytest.approx(np.polyfit(COVARIATE, data[:, 0, 0], 1)[0])


def test_values_that_the_covariate_explains_are_not_wild():
    after_a_dam = xr.DataArray(1.0 * (YEARS > 2012), {"year": YEARS})
    result = fitted(heat(slope=0.0) + 100 * after_a_dam, covariate=after_a_dam)
    np.testing.assert_allclose(result.trend_slope, 100, atol=1)


def test_regions_are_fitted_apart():
    west, east = heat((6, 6), 5.0), heat((6, 6), -5.0, seed=1)
    east = east.assign_coords(lon=east.lon + 1.5)
    both = xr.concat([west, east], "lon").assign_coords(side=("lon", ["w"] * 6 + ["e"] * 6))
    together = fitted(both, regions="side").trend_slope.isel(lon=slice(6))
    np.testing.assert_allclose(together, fitted(west).trend_slope)


@pytest.fixture(scope="module")
def with_a_still_site():
    covariate = COVARIATE.broadcast_like(heat()).copy()
    covariate[:, 0, 0] = 0.5
    return fitted(heat().drop_vars("lat"), covariate=covariate.drop_vars("lat"))


def test_a_site_whose_covariate_stands_still_takes_the_regions_slope(with_a_still_site):
    assert with_a_still_site.trend_slope[0, 0] == with_a_still_site.region_slope.item()


def test_that_site_has_more_doubt_than_its_region(with_a_still_site):
    assert with_a_still_site.trend_slope_error[0, 0] > with_a_still_site.region_slope_error.item()


def test_a_sampled_region_does_not_depend_on_the_chunks(monkeypatch):
    monkeypatch.setattr(site_sample, "MOST_SITES", 40)
    data = heat((12, 12), np.broadcast_to(np.arange(12.0), (12, 12)))
    chunked = fitted(data.chunk(lat=5, lon=7)).compute(scheduler="synchronous")
    assert_same(chunked, fitted(data))


def test_sites_outside_the_sample_keep_their_pattern(monkeypatch):
    monkeypatch.setattr(site_sample, "MOST_SITES", 40)
    truth = np.broadcast_to(np.arange(12.0), (12, 12))
    assert np.abs(fitted(heat((12, 12), truth)).trend_slope - truth).mean() < 0.5


def test_neighbours_are_the_nearest_others_of_the_region():
    rng = np.random.default_rng(0)
    position, region, number = rng.random((80, 3)) / 2, np.arange(80) % 2, np.arange(80)
    rows, _ = Neighbourhoods(position, region, number).around(position, region, number)
    distance = np.linalg.norm(position[:, None] - position, axis=2)
    distance[(region[:, None] != region) | np.eye(80, dtype=bool)] = np.inf
    np.testing.assert_array_equal(rows, distance.argsort(axis=1)[:, :NEIGHBOURS])


def test_longitude_wraps():
    data = heat((6, 36), np.broadcast_to(3 * np.cos(np.arange(36) / 5.73), (6, 36)))
    data = data.assign_coords(lon=10.0 * np.arange(36), lat=10.0 * np.arange(6))
    turned = data.assign_coords(lon=(data.lon + 180) % 360 - 180)
    np.testing.assert_allclose(fitted(turned).trend_slope, fitted(data).trend_slope, atol=1e-6)
