"""Records that no one GEV fits, codes in a field, and what must reach the user of a map."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pmdask
from pmdask import InputError, PmdaskWarning, Status
from pmdask.api.point import point_table
from pmdask.interpolation.skill import Skill
from pmdask.present.point_text import as_text
from pmdask.result.interpolated import SKILL, skills_of, stored_skills

pytestmark = pytest.mark.filterwarnings("error::pmdask.PmdaskWarning")

RAIN, PERIODS = stats.genextreme(-0.1, 40, 12), np.array([2.0, 100, 1000])
CHANCES, OTHERS = np.random.default_rng(1).random((2, 40, 80))
LAT, LON = np.random.default_rng(2).uniform((48, 8), (51, 12), (80, 2)).T
PLACES = xr.Dataset(coords={"lat": ("place", [49.5, 49.5]), "lon": ("place", [8.5, 11.5])})


def mapped(values, **options):
    coords = {"year": np.arange(1981, 2021), "lat": ("station", LAT), "lon": ("station", LON)}
    extremes = xr.DataArray(values, coords, ("year", "station"))
    result = pmdask.return_levels(extremes, periods=PERIODS, method="gev", **options)
    return pmdask.interpolate(result, onto=PLACES).transpose("place", ...)


def test_dry_years_do_not_lower_the_tail():
    with pytest.warns(pmdask.PmdaskWarning, match="most years have one and the same value"):
        found = mapped(np.where(np.where(LON < 10, 0.15, 0.65) > OTHERS, 0, RAIN.ppf(CHANCES)))
    west, east = found.return_level.values
    assert west == pytest.approx(RAIN.isf(1 / PERIODS / 0.85), rel=0.07)
    assert east == pytest.approx([0, *RAIN.isf(1 / PERIODS[1:] / 0.35)], rel=0.07)


def test_left_out_years_amend_a_light_tail():
    found = mapped(np.where(OTHERS < 0.15, 5 + 5 * CHANCES, RAIN.ppf(CHANCES)))
    assert skills_of(found.attrs)[0].tail_from == 6
    expected = RAIN.isf(1 / PERIODS[:2] / 0.85)
    assert found.return_level[0, :2].values == pytest.approx(expected, rel=0.07)


@pytest.mark.parametrize("sigma", [0.5, 0.8])
def test_low_flows_have_no_false_end(sigma):
    flows = stats.lognorm(sigma)
    levels = mapped(flows.ppf(CHANCES), minima=True).return_level[0]
    assert flows.cdf(levels) * PERIODS == pytest.approx(1, abs=0.5)


def test_rounding_is_harmless_or_refused():
    levels = mapped(np.round(RAIN.ppf(CHANCES), -1)).return_level[0].values
    assert levels == pytest.approx(RAIN.isf(1 / PERIODS), rel=0.07)
    with pytest.raises(InputError, match="rounded too coarsely"):
        mapped(25 * np.round(RAIN.ppf(CHANCES) / 25))


def test_one_negative_draw_moves_little():
    rain = RAIN.ppf(CHANCES) * np.exp(LON / 3)
    expected = mapped(rain).return_level.values
    rain[0, 0] = -1
    assert mapped(rain).return_level.values == pytest.approx(expected, rel=0.01)


def skill(**figures):
    usual = {"gauges": 80, "left_out": 80, "unused": 0, "max_distance_km": 99, "worth": 50}
    usual |= {"error": 0.1, "error_is_relative": True, "periods": (10, 100), "expected": (320, 32)}
    return Skill(**usual, **figures)


def test_the_100_year_count_warns_unless_few_storms_made_it():
    assert skill(observed=(320, 62)).is_poor
    assert not skill(observed=(320, 62), clustering=8).is_poor


@pytest.mark.parametrize("code", [-9999, np.float32(-999.9)])
def test_codes_in_a_field_are_missing_values(gauges, made, code):
    using = {"onto": made.places, "using": "elevation"}
    expected = pmdask.interpolate(gauges.isel(station=slice(2, None)), **using)
    coded = gauges.assign_coords(elevation=gauges.elevation.where(np.arange(60) > 1, code))
    using["onto"] = made.places.assign(elevation=made.places.elevation.where(np.arange(40), code))
    with pytest.warns(PmdaskWarning) as caught:
        found = pmdask.interpolate(coded, **using)
    assert "2 gauges have no elevation" in str(caught[-1].message)
    assert found.status[0] == Status.NO_DATA
    assert found.return_level[:, 1:].values == pytest.approx(expected.return_level[:, 1:].values)
    place = (float(found.lat[1]), float(found.lon[1]))
    assert "1 places" not in as_text(point_table(found, at=place))


def test_a_map_with_no_level_warns(gauges):
    with pytest.warns(PmdaskWarning, match="not swapped"):
        pmdask.interpolate(gauges, onto=PLACES)


@pytest.fixture(scope="module")
def grid(gauges):
    return pmdask.interpolate(gauges, grid=4)


def test_poor_skill_reaches_tables_and_pictures(grid, tmp_path):
    poor = grid.assign_attrs({SKILL: stored_skills([skill(observed=(320, 62))])})
    with pytest.warns(PmdaskWarning, match="is poor"):
        pmdask.point(poor, (0, 4), csv=tmp_path / "place.csv")
    with pytest.warns(PmdaskWarning, match="is poor"):
        pmdask.plot.save(poor, tmp_path / "place.svg", at=(0, 4))
    assert "is poor" in (tmp_path / "place.svg").read_text()


@pytest.mark.parametrize("asked", [{"periods": 50}, {"intensity": True}])
def test_remedies_go_by_way_of_the_gauges(grid, asked):
    with pytest.raises(InputError, match=r"gauges.*interpolate again"):
        pmdask.point(grid, (0, 4), **asked)


def test_a_selected_duration_can_be_named(grid):
    hourly = grid.assign_coords(duration=pd.Timedelta("1h"))
    xr.testing.assert_equal(
        pmdask.point(hourly, (0, 4), duration="1h"), pmdask.point(hourly, (0, 4))
    )
    with pytest.raises(InputError, match="Choose one of: 1h"):
        pmdask.point(hourly, (0, 4), duration="2h")


def test_no_output_replaces_an_input_of_a_map(made, tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    maxima = made.maxima.isel(station=slice(8)).assign_coords(station=list("abcdefgh"))
    maxima.to_pandas().to_csv("maxima.csv")
    maxima.station.to_dataframe()[["lat", "lon"]].to_csv("my stations.csv")
    pd.Series(np.sin(maxima.year), maxima.year.to_index(), name="warmth").to_csv("warmth.csv")
    pd.DataFrame({"lat": [0], "lon": [4]}).to_csv("places.csv", index=False)
    options = {"stations": "my stations.csv", "covariate": "warmth.csv", "method": "gev"}
    pmdask.run("maxima.csv", "gauges.zarr", periods=10, quiet=True, **options)
    returned = pmdask.interpolate("gauges.zarr", "map.zarr", onto="places.csv").compute()
    assert len(str(pmdask.info("map.zarr")["skill"]["all"]["error"])) < 8
    monkeypatch.chdir(tmp_path.parent)
    for result in (returned, tmp_path / "map.zarr"):
        for name in ("maxima.csv", "my stations.csv", "warmth.csv", "places.csv"):
            with pytest.raises(InputError, match="is an input"):
                pmdask.export(result, tmp_path / name)
            with pytest.raises(InputError, match="is an input"):
                pmdask.point(result, csv=tmp_path / name)
        for write, name in ((pmdask.plot.save, "map.png"), (pmdask.report, "map.html")):
            with pytest.raises(InputError, match="inside an input"):
                write(result, tmp_path / "gauges.zarr" / name)
