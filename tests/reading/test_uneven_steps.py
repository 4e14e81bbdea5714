"""Months, pentads, some hours of each day, and steps that are stamped at their end."""

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.errors import InputError
from tests.reading.helpers import CASES, cautions, matching
from tests.synthetic import rain

GRIDS = CASES / "grids"


@pytest.mark.parametrize("duration", ["93D", "90D", "3M"])
def test_the_case_of_monthly_durations(duration):
    result = pmdask.return_levels(GRIDS / "monthly_durations/a.nc", durations=duration, minima=True)
    assert (result["top_value"][0] == 240).all()
    assert (result["record_length"] == 12).all()


@pytest.mark.parametrize(("freq", "duration"), [("MS", "45D"), ("D", "3M")])
def test_a_duration_that_does_not_fit_the_steps_is_refused(freq, duration):
    with pytest.raises(InputError, match="not a whole number"):
        pmdask.return_levels(rain(freq=freq), durations=duration)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("units", ["mm/day", "mm/month"])
def test_a_monthly_rate_is_summed_over_each_month_s_own_length(calendar, units):
    data = rain(12, (2,), freq="MS", calendar=calendar).assign_attrs(units=units)
    amounts = data * data["time"].dt.days_in_month if units == "mm/day" else data
    expected = amounts.rolling(time=2).sum().groupby("time.year").max().max("year")
    result = pmdask.return_levels(data, durations="2M")
    np.testing.assert_allclose(result["top_value"][0, 0], expected, rtol=1e-6)
    assert result["return_level"].attrs["units"] == "mm"


def test_the_case_of_pentads():
    result = pmdask.return_levels(GRIDS / "pentads/a.nc", durations="10D")
    assert result["top_value"][:4, 0, 0, 0].values.tolist() == [84, 80, 76, 72]


def test_a_rate_over_dekads_is_summed_over_their_own_days():
    daily = rain(12, (1,))
    is_first = daily["time"].dt.day.isin([1, 11, 21])
    dekads = daily.groupby(is_first.cumsum().rename("dekad"))
    rates = daily[is_first].copy(data=dekads.mean().values).assign_attrs(units="mm/day")
    result = pmdask.return_levels(rates, durations="30D")
    expected = dekads.sum().rolling(dekad=3).sum().max()
    np.testing.assert_allclose(result["top_value"][0].item(), expected, rtol=1e-6)


def test_an_absent_pentad_still_breaks_a_window():
    data = xr.ones_like(rain(12, (1,), freq="5D"))
    data[[100, 102]] = 50
    result = pmdask.return_levels(data.drop_isel(time=101), durations="10D")
    assert result["top_value"][0].item() == 51


def test_the_case_of_some_hours_of_each_day():
    file = GRIDS / "some_hours_of_each_day/a.nc"
    with cautions() as told:
        result = pmdask.return_levels(file)
    assert (result["top_value"][0] == 84).all()
    assert len(matching(told, "only 12:00 to 16:00 of each day")) == 1
    assert (pmdask.return_levels(file, durations="3h")["record_length"] == 12).all()
    with pytest.raises(InputError, match="never has more than 5"):
        pmdask.return_levels(file, durations="1D")


def test_the_case_of_stamps_at_the_end_of_their_intervals():
    with cautions() as told:
        result = pmdask.return_levels(GRIDS / "stamped_at_interval_end/a.nc", months=[6, 7, 8])
    assert (result["top_value"][0] == 84).all()
    assert len(matching(told, "time bounds")) == 1


def test_a_year_stamped_at_its_end_is_chosen_by_its_interval():
    data = rain(14, (1,), freq="YS", start="1991-01-01")
    ends = data["time"].values
    bounds = np.c_[xr.date_range("1990", periods=14, freq="YS"), ends]
    dataset = data.to_dataset().assign(time_bnds=(("time", "side"), bounds))
    dataset["time"].attrs["bounds"] = "time_bnds"
    dataset["pr"][11] = 500
    assert pmdask.return_levels(dataset, end=2001)["top_value"][0].item() == 500
    assert pmdask.return_levels(dataset, end=2000)["top_value"][0].item() < 500
