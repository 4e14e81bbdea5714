"""Synthetic time axes that are written in digits or text, and time bounds."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pmdask import InputError
from pmdask.extremes.timeline import UNDATED, YEAR_NUMBERS
from pmdask.sources.cf.calendars import spell_tick
from pmdask.sources.cf.record import series_names
from pmdask.sources.cf.time_axis import read_time_axis

DAYS = "days since 2001-01-01"


def dataset_of(stamps, attrs=None, **others):
    series = {"pr": ("time", np.zeros(len(stamps)))}
    return xr.Dataset(series | others, {"time": ("time", stamps, attrs)})


def axis_of(dataset, name=None):
    return read_time_axis(dataset, "pr", name)


def spelt(ticks, calendar="standard"):
    return [spell_tick(tick, calendar) for tick in ticks]


@pytest.mark.parametrize(
    ("number", "attrs", "date"),
    [
        (20010131.75, {"units": "day as %Y%m%d.%f"}, "2001-01-31T18:00:00"),
        (20010101 + 1 / 24, {"units": "day as %Y%m%d.%f"}, "2001-01-01T01:00:00"),
        (8500230.0, {"units": "day as %Y%m%d.%f", "calendar": "360_day"}, "0850-02-30"),
        (15821015, {"units": "day as %Y%m%d"}, "1582-10-15"),
        (200102.5, {"units": "month as %Y%m.%f"}, "2001-02-15"),
        (2001.0833, {"units": "year as %Y.%f"}, "2001-02-01"),
        (2001.2, {"units": "year as %Y.%f"}, "2001-03-15"),
    ],
)
def test_absolute_time(number, attrs, date):
    axis = axis_of(dataset_of([number], attrs))
    assert spelt(axis.ticks, axis.calendar) == [date]
    assert not axis.cautions


def test_whole_absolute_years_are_year_numbers():
    assert axis_of(dataset_of([850.0, 851], {"units": "year as %Y.%f"})).calendar == YEAR_NUMBERS


@pytest.mark.parametrize(
    ("stamps", "message"),
    [([20010228.0, 20010229], "number 2"), (np.array([20010101], "f4"), "single precision")],
)
def test_bad_absolute_time(stamps, message):
    with pytest.raises(InputError, match=message):
        axis_of(dataset_of(stamps, {"units": "day as %Y%m%d.%f"}))


@pytest.mark.parametrize(
    ("form", "freq"),
    [("%Y%m", "MS"), ("%Y%j", "D"), ("%Y%m%d", "D"), ("%Y%m%d%H", "7h"), ("%Y%m%d%H%M", "500min")],
)
def test_integer_dates_are_read_and_said(form, freq):
    dates = pd.date_range("1999-12-01", periods=400, freq=freq, unit="s")
    axis = axis_of(dataset_of(dates.strftime(form).astype(int).values))
    np.testing.assert_array_equal(axis.ticks, dates.astype(int))
    assert "taken as dates" in axis.cautions[0]


@pytest.mark.parametrize("first", [0, 100_001, 200_101, 20_010_101, 1_501_010_100])
def test_a_count_is_not_taken_for_dates(first):
    assert axis_of(dataset_of(first + np.arange(40))).calendar == UNDATED


def test_dates_beside_a_bare_dimension():
    dataset = dataset_of([0, 1], date=("time", [20010101, 20010102])).drop_vars("time")
    assert series_names(dataset) == ["pr"]
    assert spelt(axis_of(dataset).ticks) == ["2001-01-01", "2001-01-02"]


def wrf(dates, origin=None):
    text = dates.strftime("%Y-%m-%d_%H:%M:%S").values.astype("S19")
    times = (("Time", "DateStrLen"), text.view("S1").reshape(-1, 19))
    dataset = xr.Dataset({"pr": ("Time", np.zeros(len(dates))), "Times": times})
    if origin:
        minutes = ((dates - pd.Timestamp(origin)) / pd.Timedelta("1min")).values.astype("f4")
        dataset["XTIME"] = ("Time", minutes, {"units": f"minutes since {origin}"})
    return dataset


QUARTERS = pd.date_range("2020-01-01", periods=9, freq="15min", unit="s")


@pytest.mark.parametrize("name", [None, "Times", "Time"])
@pytest.mark.parametrize("prepare", [lambda dataset: dataset, xr.decode_cf])
def test_the_times_of_wrf(name, prepare):
    dataset = prepare(wrf(QUARTERS))
    assert series_names(dataset, name) == ["pr"]
    np.testing.assert_array_equal(axis_of(dataset, name).ticks, QUARTERS.astype(int))


@pytest.mark.parametrize(("origin", "cautions"), [("2019-01-01", 0), ("1979-01-01", 1)])
def test_times_mend_an_xtime_that_has_lost_precision(origin, cautions):
    axis = axis_of(wrf(QUARTERS, origin))
    np.testing.assert_array_equal(axis.ticks, QUARTERS.astype(int))
    assert len(axis.cautions) == cautions


def test_a_shifted_xtime_is_followed_and_said():
    dataset = wrf(QUARTERS, "2019-01-01")
    dataset.XTIME.values += 60
    axis = axis_of(dataset)
    np.testing.assert_array_equal(axis.ticks, QUARTERS.astype(int) + 3600)
    assert "`--time Times`" in axis.cautions[0]


def test_an_unwritten_row_of_times_is_refused():
    dataset = wrf(QUARTERS)
    dataset.Times.values[8] = b""
    with pytest.raises(InputError, match="number 9 is missing"):
        axis_of(dataset)


def bounded(stamps, bounds, units=DAYS, link="bounds"):
    return dataset_of(stamps, {"units": units, link: "edges"}, edges=(("time", "side"), bounds))


MONTHS = [[0, 31], [31, 59], [59, 90]]
MIDDLES = ["2001-01-16T12:00:00", "2001-02-15", "2001-03-16T12:00:00"]


@pytest.mark.parametrize(
    "prepare",
    [
        lambda dataset: dataset,
        lambda dataset: dataset.transpose("side", ...),
        lambda dataset: dataset.isel(side=[1, 0]),
        lambda dataset: xr.decode_cf(dataset),
        lambda dataset: xr.decode_cf(dataset, decode_coords="all").chunk(),
        lambda dataset: xr.decode_cf(dataset, decode_times=xr.coders.CFDatetimeCoder(True)),
        lambda dataset: dataset.assign(
            edges=(24 * dataset.edges).assign_attrs(units="hours since 2001-01-01")
        ),
    ],
)
def test_steps_stamped_at_their_end(prepare):
    axis = axis_of(prepare(bounded([31, 59, 90], MONTHS)))
    assert spelt(axis.ticks) == ["2001-02-01", "2001-03-01", "2001-04-01"]
    assert spelt(axis.inside) == MIDDLES
    assert not axis.cautions


def test_only_stamps_outside_their_interval_are_replaced():
    axis = axis_of(bounded([-1, 31, 90], MONTHS))
    assert spelt(axis.inside) == [MIDDLES[0], "2001-02-01", MIDDLES[2]]


@pytest.mark.parametrize(
    "dataset",
    [
        bounded([0, 45, 89.9], MONTHS),
        bounded([0, 1], [[0, 0], [1, 1]]),
        bounded([0, 1], [[-0.5, 0.5], [0.5, 1.5]], "months since 2001-01-01"),
        bounded([31, 59], [[0, 3681], [31, 3709]], link="climatology"),
    ],
)
def test_bounds_that_move_nothing(dataset):
    axis = axis_of(dataset)
    assert (axis.inside, axis.cautions) == (None, ())


def test_bounds_in_months():
    axis = axis_of(bounded([1, 2], [[0, 1], [1, 2]], "months since 2001-01-01"))
    assert spelt(axis.inside) == ["2001-01-01", "2001-02-01"]


def test_a_running_total_belongs_to_its_last_step():
    axis = axis_of(bounded([363, 364, 365], [[0, 363], [0, 364], [0, 365]]))
    assert spelt(axis.inside)[2] == "2001-12-31T12:00:00"


@pytest.mark.parametrize(
    "bounds",
    [
        np.zeros((3, 2)),
        np.full((3, 2), 9.96921e36),
        np.full((3, 2), "x"),
        np.add(MONTHS, 18_000),
        [[0, 90]] * 3,
        [[0, 1, 2]] * 3,
    ],
)
def test_nonsense_bounds_are_set_aside_and_said(bounds):
    axis = axis_of(bounded([31, 59, 90], bounds))
    assert axis.inside is None
    assert "every step counts" in axis.cautions[0]


def test_one_missing_bound_spoils_no_other():
    axis = axis_of(bounded([31, 59, 90], [*MONTHS[:2], [59, np.nan]]))
    assert spelt(axis.inside) == [*MIDDLES[:2], "2001-04-01"]
    assert "those steps count" in axis.cautions[0]


@pytest.mark.parametrize(
    ("first", "last", "freq", "cautions"),
    [
        ("2001-02-01", "2003-01-01", "MS", 1),
        ("2001-01-02", "2003-01-01", "D", 1),
        ("2001-01-01", "2002-12-01", "MS", 0),
        ("2001-01-01", "2002-12-31", "D", 0),
        ("2001-01-01 12:00", "2003-01-01 12:00", "D", 0),
    ],
)
def test_lost_bounds_are_said_where_stamps_look_like_ends(first, last, freq, cautions):
    dataset = dataset_of(pd.date_range(first, last, freq=freq), {"bounds": "edges"})
    assert len(axis_of(dataset).cautions) == cautions
