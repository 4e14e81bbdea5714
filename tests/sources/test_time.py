"""Awkward time axes, each with its right result."""

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.sources.cf.calendars import spell_tick, ticks_from_numbers
from tests.synthetic import assert_same, assert_top_values, rain, store

pytestmark = pytest.mark.usefixtures("client")


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize(
    ("calendar", "start"),
    [
        ("noleap", "0001-01-01"),
        ("360_day", "2040-01-01"),
        ("all_leap", "2988-01-01"),
        ("julian", "0001-01-01"),
        ("standard", "1575-01-01"),
        ("proleptic_gregorian", "2500-01-01"),
    ],
)
def test_calendars(tmp_path, calendar, start):
    time = xr.date_range(start, periods=4400, calendar=calendar, use_cftime=True)
    data = rain(13)[:4400].assign_coords(time=time)
    data[:, 0, 0] = np.nan
    result = pmdask.run(store(data, tmp_path / "a.zarr"), tmp_path / "out.zarr", quiet=True)
    assert_top_values(result, data.groupby("time.year").max()[:12], "year")
    assert result.record_length[1, 1] == 12
    assert (
        data[:, 1, 1].sel(time=result.top_time[0, 1, 1].values.item()) == result.top_value[0, 1, 1]
    )
    assert_same(result, pmdask.return_levels(data))


@pytest.mark.parametrize("end", ["2050", "2050-12", "2050-12-31"])
def test_the_end_of_a_360_day_year(end):
    data = rain(20, (), start="2039-01-01", calendar="360_day")
    result = pmdask.return_levels(data, start="2040", end=end, min_coverage=1)
    assert result.record_length == 11
    assert result.time_coverage_end == "2050-12-30"


@pytest.mark.parametrize(
    ("number", "units", "date"),
    [
        (1.5, "days since 1950-1-1", "1950-01-02T12:00:00"),
        (13.5, "months since 1960-01-01", "1961-02-01"),
        (2, "years since 1960", "1962-01-01"),
        (36, "Hours since 2000-01-01T00:00:00Z", "2000-01-02T12:00:00"),
        (86400 * 10**9, "nanoseconds since 2000-01-01", "2000-01-02"),
    ],
)
def test_time_units(number, units, date):
    assert (
        spell_tick(ticks_from_numbers(np.array([number]), units, "standard")[0], "standard") == date
    )


def test_short_years_and_absent_stamps_fail_the_coverage_rule():
    data = rain(14, ()).sel(time=slice(None, "2003-03-31"))
    data = data.drop_sel(time=data.time.sel(time=slice("1994-03", "1994-05")))
    assert pmdask.return_levels(data).record_length == 12


def test_broken_winters_are_left_out():
    data = rain(12, ())
    result = pmdask.return_levels(data, months=[12, 1, 2])
    winters = data.resample(time="QS-DEC").max()[::4][1:-1]
    assert result.record_length == len(winters) == 11
    assert_top_values(result, winters, "time")


def test_water_years():
    data = rain(12, ())
    result = pmdask.return_levels(data, year_start=10)
    assert_top_values(result, data.resample(time="YS-OCT").max()[1:-1], "time")


@pytest.mark.parametrize("drop", [True, False])
def test_one_season_needs_months(tmp_path, drop):
    data = rain(12)
    source = store(data.where(data.time.dt.season == "JJA", drop=drop), tmp_path / "a.zarr")
    with pytest.raises(pmdask.InputError, match=r"June, July, August.*months=\[6, 7, 8\]"):
        pmdask.run(source, tmp_path / "out.zarr", quiet=True)
    with pytest.raises(pmdask.InputError, match=r"months=\[6, 7, 8\]"):
        pmdask.return_levels(xr.load_dataset(source).pr, sample="peaks")
    result = pmdask.run(source, tmp_path / "out.zarr", quiet=True, months="6,7,8")
    assert (result.record_length == 12).all()


def test_overlapping_files_name_the_first_duplicate(tmp_path):
    data = rain(12)
    data.sel(time=slice(None, "1996-02-10")).to_netcdf(tmp_path / "a.nc")
    data.sel(time=slice("1996-02-03", None)).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(pmdask.InputError, match=r"duplicate.*1996-02-03"):
        pmdask.run(tmp_path / "*.nc", tmp_path / "out.zarr")


@pytest.mark.parametrize("order", ["descending", "shuffled"])
def test_unsorted_time(tmp_path, order):
    data = rain(12).round()
    steps = np.arange(len(data))[::-1]
    steps = np.random.default_rng(0).permutation(steps) if order == "shuffled" else steps
    options = {"sample": "peaks", "durations": "3D"}
    source = store(data[steps], tmp_path / "a.zarr", {"time": 300})
    expected = pmdask.return_levels(data, **options)
    assert_same(pmdask.run(source, tmp_path / "out.zarr", quiet=True, **options), expected)
    assert_same(pmdask.return_levels(data[steps], **options), expected)


def test_annual_maxima_are_used_as_they_stand():
    data = rain(15)
    expected = pmdask.return_levels(data).return_level
    for maxima in (data.groupby("time.year").max(), data.resample(time="YE").max()):
        xr.testing.assert_equal(pmdask.return_levels(maxima).return_level, expected)


def test_a_change_of_step_is_not_silent():
    data = xr.concat([rain(12, ()), rain(3, (), start="2002-01-01", freq="3h")], "time")
    with pytest.warns(pmdask.PmdaskWarning, match="3h in most of the record, but 1D in 1990"):
        pmdask.return_levels(data, sample="peaks")


@pytest.mark.parametrize(
    "respell",
    [
        lambda time: time.strftime("%Y-%m-%d"),
        lambda time: time.date,
        lambda time: time.tz_localize("Asia/Tokyo"),
        lambda time: time.to_period("D"),
    ],
)
def test_dates_as_pandas_may_hold_them(respell):
    data = rain(12, ())
    result = pmdask.return_levels(data.assign_coords(time=respell(data.indexes["time"])))
    assert_same(result, pmdask.return_levels(data))


def test_hours_stored_as_single_precision_days():
    data = rain(3, (), freq="h")
    days = (14610 + np.arange(len(data)) / 24).astype("f4")
    rough = data.assign_coords(time=("time", days, {"units": "days since 19500101"}))
    options = {"durations": np.timedelta64(6, "h"), "min_years": 3}
    expected = pmdask.return_levels(data, **options).top_value
    xr.testing.assert_equal(pmdask.return_levels(rough, **options).top_value, expected)


def test_a_day_first_origin_is_refused():
    with pytest.raises(pmdask.InputError, match="time units"):
        ticks_from_numbers(np.array([1]), "days since 01-01-1990", "standard")


def test_monthly_steps_make_whole_years():
    assert pmdask.return_levels(rain(12, (), freq="MS"), min_coverage=1).record_length == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"durations": "36h"}, "not a whole number"),
        ({"start": "2030"}, "runs from 1990-01-01 to 2001-12-31"),
        ({"time": "depth"}, "no axis 'depth'"),
        ({"time": "lat"}, "sample='values'"),
        ({"combine": "member"}, "one of: lat, lon"),
        ({"method": "pooled", "regions": "basin"}, "no variable 'basin'"),
    ],
)
def test_options_that_the_series_cannot_meet(options, message):
    with pytest.raises(pmdask.InputError, match=message):
        pmdask.return_levels(rain(12), **options)
