"""Interpolated levels against a known truth, for each kind of result."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmdask
from pmdask import PmdaskWarning, Status
from pmdask.result.interpolated import LEVELS, skills_of
from workflows.interpolation import simulations
from workflows.interpolation.synthetic import World, simulate

pytestmark = pytest.mark.filterwarnings("error")


def mapped(maxima, onto, using=(), **options):
    options = {"periods": [2, 10, 100], "method": "gev", **options}
    return pmdask.interpolate(
        pmdask.return_levels(maxima, **options), onto=onto, using=using
    ).load()


def at(lat, lon, **fields):
    columns = {"lat": lat, "lon": lon, **fields}
    return xr.Dataset(coords={name: ("place", one) for name, one in columns.items()})


@pytest.fixture(scope="module")
def plain(gauges, made):
    return pmdask.interpolate(gauges, onto=made.places)


def test_levels_match_probability_and_bounds_cover():
    found = simulations.measure(World(gauges=100, shape=-0.1), repeats=6)
    assert found["ratio"] == pytest.approx(1, abs=0.3)
    assert found["covered"] == pytest.approx(0.91, abs=0.06)
    assert found["error"][1] < 0.4 * found["own error"][1]


def test_elevation_sharpens_the_map(gauges, made, plain):
    using = pmdask.interpolate(gauges, onto=made.places, using="elevation")
    true = made.truth.isf(0.1)
    errors = [np.log(one.return_level.sel(return_period=10) / true).std() for one in (using, plain)]
    assert errors[0] < 0.7 * errors[1]
    assert skills_of(using.attrs)[0].worth > skills_of(plain.attrs)[0].worth


def test_doubt_grows_away_from_the_gauges_until_there_is_no_level():
    maxima = simulate(World(gauges=100), seed=1).maxima
    found = mapped(maxima, at([0.0, 0, 0, 0], [7.0, 8.5, 9.2, 40])).sel(return_period=10)
    assert (np.diff((found.level_upper / found.level_lower)[:3]) > 0).all()
    assert found.status.values.tolist() == [0, 0, 0, Status.FAR_FROM_GAUGES]
    assert np.isnan(found.return_level[3])
    nearest = np.hypot(maxima.lat, maxima.lon - 9.2).min() * 111.2
    assert found.gauge_distance[2] == pytest.approx(float(nearest), rel=0.01)


def test_unrelated_gauges_draw_a_warning():
    rivers = simulate(World(gauges=40, own_spread=1), seed=0)
    with pytest.warns(PmdaskWarning, match="skill at left-out gauges is poor"):
        assert "is poor" in mapped(rivers.maxima, rivers.places).comment


def test_longitude_wraps(gauges, made, plain):
    moved = gauges.assign_coords(lon=(gauges.lon + 176 + 180) % 360 - 180)
    found = pmdask.interpolate(moved, onto=made.places.assign_coords(lon=made.places.lon + 176))
    assert found.return_level.values == pytest.approx(plain.return_level.values, rel=0.02)
    assert pmdask.interpolate(moved, grid=2).lon.values.tolist() == [176, 178, 180, 182, 184]


def test_the_method_at_the_gauges_does_not_matter(made, plain):
    found = mapped(made.maxima, made.places, method="mcrobie")
    assert found.return_level.values == pytest.approx(plain.return_level.values, rel=1e-9)


def test_any_chunks_and_layout_give_the_same_bits(gauges, client):
    lat, lon = np.linspace(-3, 3, 7), np.linspace(1, 7, 5)
    grid = xr.Dataset({"land": (("lat", "lon"), np.ones((7, 5)))}, {"lat": lat, "lon": lon})
    whole = pmdask.interpolate(gauges.compute(), onto=grid)
    lazy = pmdask.interpolate(gauges.chunk(station=7), onto=grid.chunk(lat=3, lon=4))
    assert lazy.status.chunks == ((3, 3, 1), (4, 1))
    xr.testing.assert_identical(lazy.compute(), whole)
    north, east = np.meshgrid(lat, lon, indexing="ij")
    curved = xr.Dataset({"lat": (("y", "x"), north), "lon": (("y", "x"), east)})
    found = pmdask.interpolate(gauges, onto=curved)
    assert found.level_upper.values.tobytes() == whole.level_upper.values.tobytes()


def test_minima_mirror_maxima(made):
    maxima = made.maxima - 60
    high, low = mapped(maxima, made.places), mapped(-maxima, made.places, minima=True)
    for ours, theirs in zip(LEVELS, ("return_level", "level_upper", "level_lower"), strict=True):
        assert low[ours].values == pytest.approx(-high[theirs].values)


def test_low_extremes_of_an_amount_stay_above_zero(made):
    flows = (made.maxima / 100) ** -2
    found = mapped(flows, made.places, "elevation", minima=True)
    passed = made.truth.sf(100 / np.sqrt(found.return_level.sel(return_period=10).values))
    assert passed.mean() == pytest.approx(0.1, abs=0.03)
    assert (found.level_lower >= 0).all()


def test_a_record_without_frost_does_not_rule_it_out(made):
    lows = made.maxima.copy(data=-np.random.default_rng(0).gumbel(size=made.maxima.shape))[:10]
    lows = (lows - lows.min() + 0.1).assign_attrs(units="degC")
    celsius, kelvin = (
        mapped(one, made.places, minima=True, periods=[5000]).level_lower.values
        for one in (lows, (lows + 273.15).assign_attrs(units="K"))
    )
    assert (celsius < 0).all()
    assert celsius == pytest.approx(kelvin - 273.15, abs=1)


@pytest.fixture(scope="module")
def daily(made):
    """Exponential days, with a mean that rises eastwards."""
    time = pd.date_range("1990-01-01", "2009-12-31")
    sites = made.maxima.isel(year=0, station=slice(30), drop=True)
    days = np.random.default_rng(0).exponential(size=(len(time), 30)) * (10 + sites.lon.values / 4)
    return xr.DataArray(days, {"time": time, **sites.coords}, ("time", "station"), "rain")


@pytest.mark.parametrize(
    ("sample", "periods", "days"), [("peaks", [1, 10, 100], 365.25), ("values", [20, 500, 1e4], 1)]
)
def test_events_and_plain_values(daily, sample, periods, days):
    found = mapped(daily, at([0.0], [4.0]), sample=sample, periods=periods, method="mcrobie")
    true = 11 * np.log(np.array(periods) * days)
    assert found.return_level.values[:, 0] == pytest.approx(true, rel=0.06)


def test_durations_are_in_order(daily, made):
    found = mapped(daily, made.places, durations=["10D", "11D", "12D"])
    for name in LEVELS:
        assert (found[name].diff("duration") >= 0).all()
        assert ((found[name] / [[10], [11], [12]]).diff("duration") <= 0).all()


def test_durations_that_were_read_as_numbers(daily):
    result = pmdask.return_levels(daily[:, :8], durations=["1D", "2D"], method="gev").compute()
    raw = result.assign_coords(duration=("duration", [24, 48], {"units": "hours"}))
    for function in (partial(pmdask.interpolate, grid=4), partial(pmdask.point, site="0")):
        xr.testing.assert_equal(function(raw), function(result))


def test_members_are_mapped_apart(made, plain):
    both = xr.concat([made.maxima, 2 * made.maxima], pd.Index(["a", "b"], name="member"))
    found = mapped(both, made.places).return_level
    assert found.sel(member="b").values == pytest.approx(2 * plain.return_level.values, rel=1e-3)


def test_regions_are_not_crossed(made):
    side = xr.where(made.maxima.lon < 4, "west", "east")
    maxima = (made.maxima * xr.where(side == "west", 1, 10)).assign_coords(side=side)
    with pytest.warns(PmdaskWarning, match="few sites"):
        result = pmdask.return_levels(maxima, periods=[2], method="pooled", regions="side")
    found = pmdask.interpolate(
        result, onto=at([0.0] * 4, [4.0] * 4, side=["west", "east", "", "x"])
    )
    west, east = found.return_level.values[0, :2]
    assert east / west == pytest.approx(10, rel=0.3)
    assert found.status.values.tolist() == [0, 0, Status.NO_REGION, Status.FAR_FROM_GAUGES]
    with pytest.warns(PmdaskWarning, match="region of its nearest gauge"):
        found = pmdask.interpolate(result, onto=at([0.0, 0], [1.0, 7]))
    assert found.side.values.tolist() == ["west", "east"]


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
@pytest.mark.parametrize(("trend", "minima"), [("shift", False), ("scale", False), ("shift", True)])
def test_gauges_of_different_eras_are_put_in_one_climate(made, trend, minima):
    years, sign = made.maxima.year - 1950, -1 if minima else 1
    warmed = made.maxima + 2 * years if trend == "shift" else made.maxima * np.exp(0.02 * years)
    warmed = warmed.where(xr.where(made.maxima.lon < 4, years < 25, years >= 15))
    options = {"covariate": "year", "trend": trend, "climate_years": [1950, 1990], "minima": minima}
    found = mapped(sign * warmed, made.places, "elevation", **options)
    levels, true = sign * found.return_level.sel(return_period=2).values, made.truth.median()
    later = true + 80 if trend == "shift" else true * np.exp(0.8)
    for side in (made.places.lon < 4, made.places.lon > 4):
        assert (levels / [true, later])[:, side.values].mean(axis=1) == pytest.approx(1, abs=0.08)


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_bounds_are_wider_among_mountains_than_on_the_plain():
    made = simulate(World(gauges=200, lapse=0.6, has_plain=True, storm_length=0), seed=0)
    found = mapped(made.maxima, made.places).sel(return_period=2)
    width = np.log(found.level_upper / found.level_lower)
    assert width[found.lon > 6.5].mean() > 1.4 * width[found.lon < 4].mean()
