"""`deaccumulate` against the increases that the totals were made of."""

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.errors import InputError
from tests.pipeline.archives import first_step_read, publish
from tests.reading.helpers import CASES, cautions, count_reads, is_flagged, matching
from tests.synthetic import assert_same, rain, store

SHORT = {"periods": [2, 10], "min_years": 3}


def showers(years=3, freq="3h", sites=(2, 3)):
    """Whole millimetres, so that sums are exact. Most steps are dry, and the first is."""
    data = rain(years, sites, freq=freq).round()
    data = data.where(np.random.default_rng(1).random(data.shape) < 0.2, 0)
    data[0] = 0
    return data


def totals(data, restart):
    """Running totals that start afresh wherever `restart` is true."""
    whole = np.cumsum(data.values, axis=0, dtype="f8")
    first = np.maximum.accumulate(np.where(restart, np.arange(len(data)), 0))
    return data.copy(data=(whole - (whole - data.values)[first]).astype("f4"))


def schedules(data):
    time = data["time"].dt
    return {
        "daily": time.hour == 3,
        "twice a day": time.hour.isin([9, 21]),
        "monthly": (time.day == 1) & (time.hour == 3),
        "never": time.hour < 0,
    }


@pytest.mark.parametrize("schedule", ["daily", "twice a day", "monthly", "never"])
@pytest.mark.parametrize(
    "options",
    [{}, {"durations": "3h,1D"}, {"sample": "peaks"}, {"minima": True, "durations": "20D"}],
    ids=["steps", "windows", "peaks", "minima"],
)
def test_totals_give_the_levels_of_their_increases(schedule, options):
    data = showers()
    source = totals(data, schedules(data)[schedule])
    # The first total has nothing before it, so its increase is not known.
    data[0] = np.nan
    with cautions() as told:
        result = pmdask.return_levels(source, deaccumulate=True, **SHORT, **options)
    assert_same(result, pmdask.return_levels(data, **SHORT, **options))
    assert not matching(told, "running total")


def test_a_restart_is_seen_though_its_first_value_passes_the_day_before():
    data = showers()
    data.loc["1991-06-01T06":"1991-06-02T00"] = 5
    data.loc["1991-06-02T03"] = 500
    source = totals(data, schedules(data)["daily"])
    result = pmdask.return_levels(source, deaccumulate=True, **SHORT)
    assert (result["top_value"][0] == 500).all()
    assert "each day, with the step stamped 03:00" in result.attrs["conversions"]


def test_restarts_with_no_schedule_are_found_by_their_falls_and_counted():
    data = showers(4, "D", (1,))
    restart = np.isin(np.arange(len(data)), [200, 617, 1111])
    data[restart] = 1
    with cautions() as told:
        result = pmdask.return_levels(totals(data, restart), deaccumulate=True, **SHORT)
    assert_same(result, pmdask.return_levels(data, **SHORT))
    assert matching(told, "falls by over half 3 times")


def test_a_correction_is_not_taken_for_a_restart_and_its_site_is_flagged():
    data = showers(4, "D", (2,))
    data[900] = 0
    source = totals(data, np.zeros(len(data), bool))
    source[900:, 1] -= 60
    with cautions() as told:
        result = pmdask.return_levels(source, deaccumulate=True, **SHORT)
    xr.testing.assert_equal(result["top_value"], pmdask.return_levels(data, **SHORT)["top_value"])
    assert is_flagged(result).tolist() == [False, True]
    assert matching(told, "falls by less than half 1 times")


def test_a_gap_in_the_totals_is_not_taken_for_one_wet_step():
    data = xr.ones_like(showers(3, "D", (1,))) * np.arange(1, 1097)[:, None] % 7
    source = totals(data, np.zeros(len(data), bool))
    source[100:110] = np.nan
    source = source.drop_isel(time=range(500, 510))
    result = pmdask.return_levels(source, deaccumulate=True, **SHORT)
    assert result["top_value"].max() == 6


@pytest.mark.parametrize(("storm", "is_doubtful"), [(1, False), (300, True)])
def test_a_storm_after_a_missing_total_flags_its_site(storm, is_doubtful):
    data = showers(4, "D", (1,))
    data[699:701] = [[0], [storm]]
    source = totals(data, np.zeros(len(data), bool))
    source[699] = np.nan
    assert is_flagged(pmdask.return_levels(source, deaccumulate=True, **SHORT)) == is_doubtful


@pytest.mark.parametrize("options", [{"start": "1991"}, {"months": [6, 7, 8], "missing_as": 0}])
def test_the_first_step_of_a_season_or_a_start_date_has_its_increase(options):
    data = showers(5, "D", (2,))
    data.loc["1991-01-01"], data.loc["1992-06-01"], data.loc["1992-05-31"] = 200, 300, 250
    source = totals(data, np.zeros(len(data), bool)).chunk(time=100)
    result = pmdask.return_levels(source, deaccumulate=True, durations="2D,1D", **SHORT, **options)
    assert_same(result, pmdask.return_levels(data, durations="2D,1D", **SHORT, **options))


def test_a_site_that_does_not_keep_the_schedule_gets_no_level():
    data = showers(3, "3h", (8,))
    source = totals(data, schedules(data)["daily"])
    source[:, 1] = totals(data, data["time"].dt.hour == 15)[:, 1]
    source[:, 2] = totals(data, schedules(data)["never"])[:, 2]
    source[:, 3] = totals(data, schedules(data)["daily"] & (data["time"].dt.year < 1992))[:, 3]
    with cautions() as told:
        result = pmdask.return_levels(source, deaccumulate=True, **SHORT)
    assert np.flatnonzero(result["return_level"][0].isnull()).tolist() == [1, 2, 3]
    assert np.flatnonzero(is_flagged(result)).tolist() == [1, 2, 3]
    assert matching(told, "At 3 sites, the running total does not restart")


def test_a_few_missed_restarts_flag_their_site_if_they_make_a_top_value():
    data = showers(3, "3h", (2,))
    data.loc["1992-12-25"], data.loc["1992-12-26"] = 30, 0
    source = totals(data, schedules(data)["daily"])
    source[:, 1] = totals(
        data, schedules(data)["daily"] & (data["time"] < np.datetime64("1992-12-26"))
    )[:, 1]
    result = pmdask.return_levels(source, deaccumulate=True, **SHORT)
    assert is_flagged(result).tolist() == [False, True]


def test_restarts_are_found_on_sparse_land_that_starts_late(tmp_path):
    data = showers(4, "3h", (12,))
    source = totals(data, schedules(data)["daily"]).where(data["lat"] == 11)
    source.loc[:"1990"] = np.nan
    stored = store(source, tmp_path / "a", {"lat": 2, "time": 1000})
    result = pmdask.return_levels(stored, deaccumulate=True, **SHORT)
    assert "each day" in result.attrs["conversions"]
    with cautions() as told:
        pmdask.return_levels(stored, **SHORT)
    assert matching(told, "deaccumulate=True")


def test_noise_in_a_dry_total_is_no_fall():
    data = showers()
    data[:, 0] = 0
    source = totals(data, schedules(data)["daily"])
    source += np.random.default_rng(0).choice(np.float32([0, 0.004]), source.shape)
    with cautions() as told:
        pmdask.return_levels(source, deaccumulate=True, **SHORT)
    assert not matching(told, "running total")


def test_the_rounding_of_large_totals_does_not_untie_equal_storms():
    tips = (rain(30, (20,)) / 2).round().astype("f8") * 2.54
    tips[0] = 0
    result = pmdask.return_levels(totals(tips, np.zeros(len(tips), bool)), 100, deaccumulate=True)
    expected = pmdask.return_levels(tips, 100)
    np.testing.assert_allclose(result["return_level"], expected["return_level"], rtol=0.05)


def test_a_box_that_enters_one_chunk_twice_keeps_its_sites_apart(tmp_path):
    data = showers(3, "D", (1, 36)).assign_coords(lon=np.arange(0.0, 360, 10))
    source = store(totals(data, np.zeros(len(data), bool)), tmp_path / "a", {"lon": 12})
    result = pmdask.return_levels(source, deaccumulate=True, bbox=(-170, -5, 170, 5), **SHORT)
    expected = data.max("time").sel(lon=result["lon"].values % 360)
    np.testing.assert_array_equal(result["top_value"][0], expected)


def test_a_total_that_wrf_empties_into_buckets_is_refused():
    source = showers().rename("RAINNC").to_dataset().assign_attrs(BUCKET_MM=100)
    with pytest.raises(InputError, match="I_RAINNC"):
        pmdask.return_levels(source, deaccumulate=True)


def test_totals_of_two_steps_draw_the_warning_too():
    data = showers(3, "12h")
    with cautions() as told:
        pmdask.return_levels(totals(data, data["time"].dt.hour == 12), **SHORT)
    assert matching(told, "deaccumulate=True")


def test_values_that_are_no_total_are_refused():
    with pytest.raises(InputError, match="no running total"):
        pmdask.return_levels(showers(), deaccumulate=True, **SHORT)


@pytest.mark.parametrize("schedule", ["daily", "monthly", "never"])
def test_totals_without_the_option_draw_a_warning(schedule):
    data = showers()
    with cautions() as told:
        pmdask.return_levels(totals(data, schedules(data)[schedule]), **SHORT)
    assert len(matching(told, "deaccumulate=True")) == 1


def test_rain_rivers_and_heat_draw_no_such_warning():
    data = showers()
    river = data.rolling(time=40, min_periods=1).mean().round(1) + 1
    heat = (20 + 10 * np.sin(np.arange(len(data)) / 465)[:, None, None] + 0 * data).round()
    with cautions() as told:
        for series in (data, river, heat, 1 + data.where(data > 30, 0)):
            pmdask.return_levels(series, **SHORT)
    assert not matching(told, "running total")


def test_the_case_of_a_daily_reset():
    file = CASES / "grids/running_total_daily_reset/a.nc"
    with cautions() as told:
        pmdask.return_levels(file, durations="1D")
    assert matching(told, "deaccumulate")
    result = pmdask.return_levels(file, durations="1D", deaccumulate=True, to_units="mm")
    np.testing.assert_allclose(result["top_value"][0], 84, rtol=1e-6)


def test_chunks_and_updates_give_equal_bits_and_each_chunk_is_read_once(
    client, tmp_path, monkeypatch
):
    data = showers(4) * np.float32(0.1)
    source = totals(data, schedules(data)["daily"])
    job = {"deaccumulate": True, "to_units": "in", "durations": "3h,2D", **SHORT}
    expected = pmdask.return_levels(source, **job)
    lazy = source.chunk(time=(1, 1, 700, len(source) - 702), lon=(1, 2))
    assert_same(pmdask.return_levels(lazy, **job), expected)

    chunks, out = {"time": 500, "lat": 1, "lon": 2}, tmp_path / "out"
    reads = count_reads(monkeypatch)
    whole = pmdask.run(store(source, tmp_path / "whole", chunks), tmp_path / "o", quiet=True, **job)
    assert_same(whole, expected)
    assert len(reads) == 24 * 4
    assert set(reads.values()) == {1}

    pmdask.run(publish(source[:9000], tmp_path / "a", chunks), out, quiet=True, **job)
    publish(source, tmp_path / "a", chunks)
    reads.clear()
    assert first_step_read(out) == 9000
    assert len(reads) == 6 * 4
    assert_same(pmdask.update(out), expected)
