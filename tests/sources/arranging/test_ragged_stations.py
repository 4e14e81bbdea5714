import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.common import limits
from pmdask.sources.arranging import scattering
from tests.sources.arranging.synthetic_layouts import (
    HOUR,
    given_as,
    levels,
    opened,
    plain,
    ticks,
    values_of,
    write,
)
from tests.synthetic import assert_same

IDS = ["007", "b", "Čáslav"]


def gappy(series):
    series = series.copy()
    series[: len(series) // 6, 1] = series[-3:, 2] = series[7, 0] = np.nan
    return series


def ragged(series, kind, delays=(0, 0, 0)):
    """The series' values that are not missing. Each station is read with its own delay."""
    step, station = np.nonzero(series.notnull().values)
    if kind != "indexed":
        station, step = np.nonzero(series.notnull().values.T)
    times = series.time.values[step] + np.array(delays)[station] * HOUR
    values, counts = series.values[step, station], np.bincount(station)
    variables = {
        "id": ("x", IDS, {"cf_role": "timeseries_id"}),
        "lat": ("x", [50.0, 51, 52], {"standard_name": "latitude"}),
    }
    dims = ("obs",)
    if kind == "indexed":
        variables["which"] = ("obs", station, {"instance_dimension": "x"})
    elif kind == "contiguous":
        variables["row_size"] = ("x", counts, {"sample_dimension": "obs"})
    else:
        dims, is_held = ("x", "obs"), np.arange(counts.max()) < counts[:, None]
        padded = np.full(is_held.shape, np.nan, "f4"), np.full(is_held.shape, "NaT", times.dtype)
        padded[0][is_held], padded[1][is_held] = values, times
        values, times = padded
    variables["pr"] = (dims, values, series.attrs)
    return xr.Dataset(variables, {"time": (dims, times)}, {"featureType": "timeSeries"})


@pytest.fixture(autouse=True)
def _several_chunks(monkeypatch):
    monkeypatch.setattr(scattering, "_CHUNK_CELLS", 30)


@pytest.mark.parametrize("kind", ["contiguous", "indexed", "incomplete"])
@pytest.mark.parametrize("form", ["nc", "zarr", "lazy"])
def test_levels_are_those_of_the_plain_table(tmp_path, kind, form):
    series = gappy(plain(24, "YS"))
    result = levels(given_as(form, ragged(series, kind), tmp_path, {"obs": 13, "x": 2}))
    assert_same(
        result.reset_coords(drop=True), levels(series.drop_vars("x")).reset_coords(drop=True)
    )
    assert result["id"].values.tolist() == IDS


@pytest.mark.parametrize(
    ("freq", "delays", "interval"),
    [("D", (7, 9, 18), "day"), ("6h", (0, 1, 2), "6h"), ("MS", (0, 48, 240), "month")],
)
def test_stations_read_at_different_times_share_an_axis(tmp_path, freq, delays, interval):
    series = gappy(plain(40, freq))
    archive, (said,) = opened(write(ragged(series, "indexed", delays), tmp_path / "a.nc"))
    np.testing.assert_array_equal(archive.timeline.ticks, ticks(series.time))
    np.testing.assert_array_equal(values_of(archive), series)
    assert f"once in each {interval}" in said


def test_annual_peaks_on_their_own_dates_share_years():
    archive, _ = opened(ragged(plain(20, "YS"), "contiguous", (100, 2000, 7000)))
    assert archive.timeline.years.tolist() == list(range(2001, 2021))


def test_integers_without_a_fill_value_have_gaps(tmp_path):
    series = gappy(plain(40)).round()
    source = write(ragged(series, "contiguous"), tmp_path / "a.nc", dtype="i1")
    np.testing.assert_array_equal(values_of(opened(source)[0]), series)


@pytest.mark.parametrize(
    ("hours", "message"), [(0, "duplicate stamps; the first is 2001-01-03T07"), (5, "at both")]
)
def test_two_readings_in_one_step_name_the_station(hours, message):
    data = ragged(plain(40), "contiguous", (7, 9, 18))
    data["time"].values[3] = data["time"].values[2] + hours * HOUR
    with pytest.raises(pmdask.InputError, match=f"Station 007 .*{message}"):
        opened(data)


@pytest.mark.parametrize("change", [-1, 1])
def test_counts_that_do_not_fit_are_refused(change):
    data = ragged(plain(40), "contiguous")
    data["row_size"][0] += change
    with pytest.raises(pmdask.InputError, match="The counts in row_size"):
        opened(data)


def test_too_many_readings_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "RAGGED_READINGS", limits.RAGGED_READINGS._replace(most=100))
    with pytest.raises(pmdask.InputError, match="120 readings in a ragged array, past the limit"):
        opened(ragged(plain(40), "indexed"))


def test_an_update_equals_a_full_run(tmp_path, client):
    series, out = gappy(plain(24, "YS")), tmp_path / "out"
    source = write(ragged(series[:20], "contiguous"), tmp_path / "a.zarr", {"obs": 13})
    pmdask.run(source, out, periods=[10], quiet=True)
    write(ragged(series, "contiguous"), source, {"obs": 13})
    assert_same(pmdask.update(out, quiet=True), levels(source))


def test_the_times_at_which_cells_were_seen_make_no_ragged_array():
    field = plain(20, y=2, x=3).to_dataset()
    seen = np.full((2, 3), field.time.values[0])
    field["seen"] = (("y", "x"), seen, {"standard_name": "time"})
    assert opened(field)[0].record.sites == {"y": 2, "x": 3}
