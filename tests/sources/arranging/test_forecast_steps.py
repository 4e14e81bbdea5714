import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.result.reader import StoredResult
from pmdask.sources.zarr_array import ZarrArray
from pmdask.storage.location import Location
from tests.sources.arranging.synthetic_layouts import (
    HOUR,
    forecasts,
    given_as,
    levels,
    opened,
    plain,
    ticks,
    values_of,
    write,
)
from tests.synthetic import assert_same

SERIES = plain(4 * 30, "6h")
LEADS = [6, 12, 18, 24]
DAILY = forecasts(SERIES, LEADS, 24)
#: What those forecasts hold.
VALID = SERIES[1:-3]


def assert_reads_as(archive, expected):
    np.testing.assert_array_equal(archive.timeline.ticks, ticks(expected.time))
    np.testing.assert_array_equal(values_of(archive), expected.values)


@pytest.mark.parametrize("chunks", [{"time": 1, "step": 2}, {"time": 7, "step": 3, "x": 2}])
@pytest.mark.parametrize("order", [("time", "step", "x"), ("x", "step", "time")])
def test_each_stored_chunk_is_read_once(tmp_path, monkeypatch, chunks, order):
    archive, _ = opened(write(DAILY.transpose(*order), tmp_path / "a.zarr", chunks))
    asked, read = [], ZarrArray.read
    monkeypatch.setattr(ZarrArray, "read", lambda a, boxes: asked.extend(boxes) or read(a, boxes))
    assert_reads_as(archive, VALID)
    assert len(asked) == len(list((tmp_path / "a.zarr/pr").glob("[0-9]*")))


@pytest.mark.parametrize("form", ["nc", "zarr", "memory", "lazy"])
def test_levels_are_those_of_the_plain_series(tmp_path, form):
    series = plain(2 * 365 * 11, "12h")
    backwards = forecasts(series, [0, 12, 24], 24)[::-1]
    source = given_as(form, backwards, tmp_path, {"time": 1500, "step": 2})
    assert_same(levels(source, durations="1D"), levels(series[:-1], durations="1D"))


def test_lazy_forecasts_stay_lazy():
    def refuse(block):
        raise AssertionError("computed")

    lazy = DAILY.copy(data=DAILY.chunk(time=5).data.map_blocks(refuse, meta=DAILY.values))
    assert opened(lazy)[0].is_lazy


def test_a_start_and_a_lead_give_the_valid_time(tmp_path):
    data = DAILY.drop_vars("valid_time").rename(step="lead")
    data = data.assign_coords(lead=("lead", np.array(LEADS) / 24, {"units": "days"}))
    assert_reads_as(opened(write(data, tmp_path / "a.nc"))[0], VALID)


def test_a_single_step_is_dated_by_its_valid_time(tmp_path):
    archive, said = opened(write(DAILY.isel(step=3), tmp_path / "a.nc"))
    assert_reads_as(archive, SERIES[4::4])
    assert "dated by its valid_time" in said[0]


@pytest.mark.parametrize("combine", [None, "step"])
def test_a_file_for_each_forecast_with_step_0(tmp_path, combine):
    for number, forecast in enumerate(forecasts(SERIES[:18], [0, *LEADS], 24)):
        write(forecast.where(forecast.step > 0 * HOUR, 0), tmp_path / f"{number}.nc")
    archive, said = opened(tmp_path, combine=combine)
    np.testing.assert_array_equal(values_of(archive)[1:].reshape(-1, 3), SERIES[1:17])
    assert [text[:21] for text in said] == ["Step 0 of 3 forecasts"]


def test_two_files_may_each_hold_part_of_one_forecast(tmp_path):
    middle = DAILY.valid_time[10, 1]
    write(DAILY[:11].where(DAILY.valid_time <= middle), tmp_path / "a.nc")
    write(DAILY[10:].where(DAILY.valid_time > middle), tmp_path / "b.nc")
    archive, said = opened(tmp_path)
    assert_reads_as(archive, VALID)
    assert sum("holds forecasts" in text for text in said) == 1


def test_totals_restart_with_each_forecast():
    archive, _ = opened(forecasts(SERIES, [0, *LEADS], 24), deaccumulate=True)
    assert archive.timeline.restarts.steps[1:].tolist() == [True, False, False, False] * 29


def test_totals_that_lack_their_first_steps_are_refused():
    with pytest.raises(pmdask.InputError, match="from its step 18h on"):
        opened(forecasts(SERIES, [18, 24], 12), deaccumulate=True)


OVERLAPPING = forecasts(SERIES, LEADS, 12)


@pytest.mark.parametrize("options", [{"durations": "1D"}, {"time": "valid_time"}])
def test_overlapping_forecasts_are_no_series(options):
    with pytest.raises(pmdask.InputError, match=r"2001-01-01T18:00:00, so valid_time.*step=6h"):
        opened(OVERLAPPING, **options)


def test_overlapping_forecasts_have_a_map_for_each_lead():
    assert opened(OVERLAPPING)[0].record.sites == {"step": 4, "x": 3}


def test_overlapping_forecasts_in_different_files_are_refused(tmp_path):
    for number in range(2):
        write(OVERLAPPING[number], tmp_path / f"{number}.nc")
    with pytest.raises(pmdask.InputError, match=r"T18:00:00, in both .*0.nc and .*1.nc.*step="):
        opened(tmp_path)
    assert opened(tmp_path, time="time")[0].record.sites == {"step": 4, "x": 3}
    with pytest.raises(pmdask.InputError, match="must follow valid_time"):
        opened(tmp_path, time="time", durations="1D")


@pytest.mark.parametrize("steps", ["6h,12h", "12,6"])
def test_chosen_steps_are_folded(tmp_path, steps):
    source = write(OVERLAPPING, tmp_path / "a.zarr", {"time": 9, "step": 3})
    archive, _ = opened(source, select={"step": steps})
    assert_reads_as(archive, SERIES[1:-3])
    assert archive.consumed_selections == ("step",)


def test_the_bounds_of_leads_decide_the_month():
    data = forecasts(plain(4 * 40, "6h"), LEADS, 24).to_dataset()
    data["step_bounds"] = xr.concat([data.step - 6 * HOUR, data.step], "edge").T.variable
    data["step"].attrs["bounds"] = "step_bounds"
    assert (opened(data)[0].timeline.months == 1).sum() == 4 * 31


@pytest.mark.filterwarnings("ignore:.*holds forecasts")
def test_an_update_reads_only_new_forecasts_and_equals_a_full_run(tmp_path, client):
    whole, out = forecasts(plain(2 * 365 * 12, "12h"), [12, 24], 24), tmp_path / "out"
    source = write(whole[:4000], tmp_path / "a.zarr", {"time": 2000, "step": 1})
    pmdask.run(source, out, periods=[10], quiet=True)
    whole[4000:].to_dataset().to_zarr(source, append_dim="time", consolidated=False)
    assert_same(pmdask.update(out, quiet=True), levels(source))
    assert StoredResult(Location.of(out)).read_from == 8000
