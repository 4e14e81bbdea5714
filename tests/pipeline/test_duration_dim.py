"""Sources that already hold maxima by duration, against moving windows and each duration alone."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmdask
from pmdask import InputError, PmdaskWarning
from pmdask.methods.registry import METHODS
from pmdask.pipeline import plan
from pmdask.result.reader import StoredResult
from pmdask.storage.location import Location

pytestmark = pytest.mark.usefixtures("client")

DAYS = [1, 3, 10]
BY_DURATION = {"periods": [5, 50], "duration_dim": "duration"}
SAME = ["return_level", "status", "record_length", "top_count", "top_value", "tail_index"]


@pytest.fixture(scope="module")
def daily():
    time = pd.date_range("1981", "2004-12-31")
    values = np.random.default_rng(1).gamma(0.5, 8, (len(time), 7))
    return xr.DataArray(values, {"time": time, "site": range(7)}, name="pr", attrs={"units": "mm"})


@pytest.fixture(scope="module")
def maxima(daily):
    """On (duration, year, site), by pandas."""
    frame = daily.to_pandas()
    each = [frame.rolling(days).sum().groupby(frame.index.year).max() for days in DAYS]
    coords = {"duration": pd.to_timedelta(DAYS, "D"), "year": range(1981, 2005), "site": range(7)}
    return xr.DataArray(np.array(each), coords, name="pr", attrs={"units": "mm"})


@pytest.fixture(scope="module")
def expected(maxima):
    return pmdask.return_levels(maxima, **BY_DURATION)


def labelled(maxima, labels, **attrs):
    return maxima.assign_coords(duration=("duration", labels, attrs))


def assert_same(found, expected):
    xr.testing.assert_equal(found[SAME].compute(), expected[SAME])


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
@pytest.mark.parametrize("method", METHODS)
def test_it_equals_moving_windows_on_the_series(daily, maxima, method):
    moving = pmdask.return_levels(daily, [5, 50], method=method, durations="1D,3D,10D")
    found = pmdask.return_levels(maxima, method=method, **BY_DURATION)
    xr.testing.assert_allclose(found[SAME], moving[SAME], rtol=1e-7)
    assert found["return_level"].attrs == moving["return_level"].attrs
    assert json.loads(found.attrs["pmdask_options"])["durations"] == ["1D", "3D", "10D"]


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
@pytest.mark.parametrize(
    "options", [{}, {"minima": True, "accumulate": "mean"}, {"covariate": "year"}], ids=str
)
def test_it_equals_each_duration_alone_with_ties_and_gaps(maxima, options):
    data = maxima.round().astype("f4").where(maxima.round() % 11 > 0)
    found = pmdask.return_levels(data, **BY_DURATION, **options)
    for number in range(len(DAYS)):
        alone = pmdask.return_levels(data.isel(duration=number, drop=True), [5, 50], **options)
        xr.testing.assert_equal(
            found["return_level"].isel(duration=number, drop=True), alone["return_level"]
        )


def test_members_combine_and_months_make_years(daily, maxima):
    members = xr.concat([maxima, maxima * 1.1], "member")
    found = pmdask.return_levels(members.chunk(member=1), combine="member", **BY_DURATION)
    alone = pmdask.return_levels(members.isel(duration=1, drop=True), [5, 50], combine="member")
    np.testing.assert_array_equal(found["return_level"][:, 1], alone["return_level"])

    each = [daily.rolling(time=days).sum().resample(time="MS").max() for days in DAYS]
    found = pmdask.return_levels(xr.concat(each, maxima["duration"]), **BY_DURATION)
    np.testing.assert_allclose(found["top_value"][0], maxima.max("year"))


@pytest.mark.parametrize(
    ("labels", "units", "given"),
    [
        ([24, 72, 240], "hours", "duration"),
        ([1.0, 3.0, 10.0], "days", "duration:D"),
        ([1440, 4320, 14400], None, "duration:min"),
        (["24 hr", "3-day", "P10D"], None, "duration"),
        (["a", "b", "c"], None, "duration:1D,72h,10D"),
    ],
)
def test_labels(maxima, expected, labels, units, given):
    data = labelled(maxima, labels, **({"units": units} if units else {}))
    assert_same(pmdask.return_levels(data, [5, 50], duration_dim=given), expected)


def test_hours_that_were_rounded_are_whole_minutes(maxima):
    data = labelled(maxima, np.array([0.083, 0.17, 1 / 3], "f4"), units="h")
    found = pmdask.return_levels(data, **BY_DURATION)["duration"]
    np.testing.assert_array_equal(found, pd.to_timedelta([5, 10, 20], "min"))


def test_durations_chooses_among_the_entries(maxima, expected):
    found = pmdask.return_levels(
        labelled(maxima, [1, 0, 10], units="d"), durations="10D,24h", **BY_DURATION
    )
    xr.testing.assert_equal(found["return_level"], expected["return_level"][:, [0, 2]])


@pytest.mark.parametrize("form", ["dask", "zarr", "netcdf files"])
def test_order_names_and_chunks_leave_no_trace(tmp_path, maxima, expected, form):
    data = maxima.isel(duration=[2, 0, 1]).rename(duration="window").transpose("site", ..., "year")
    source = data = data.chunk(window=2, year=10, site=4)
    if form == "zarr":
        data.to_zarr(source := tmp_path / "in.zarr", zarr_format=2)
    elif form == "netcdf files":
        (source := tmp_path / "in").mkdir()
        data.isel(year=slice(9)).compute().to_netcdf(source / "a.nc")
        data.isel(year=slice(9, None), window=[1, 2, 0]).compute().T.to_netcdf(source / "b.nc")
    options = {"periods": [5, 50], "duration_dim": "window"}
    assert_same(pmdask.return_levels(source, **options), expected)
    assert_same(pmdask.run(source, tmp_path / "out.zarr", quiet=True, **options), expected)


def test_a_stored_result_is_done_updates_and_serves_other_commands(tmp_path, maxima, expected, cli):
    source, out = tmp_path / "in.zarr", tmp_path / "out.zarr"
    data = labelled(maxima, DAYS).chunk(year=10, duration=1)
    data.isel(year=slice(20)).to_zarr(source, zarr_format=2)
    words = ("run", source, out, "-T", "5,50", "--duration-dim", "duration:D")
    assert cli(*words)[0] == 0
    written = (out / "return_level" / "0.0.0").stat().st_mtime_ns
    assert cli(*words)[0] == 0
    assert (out / "return_level" / "0.0.0").stat().st_mtime_ns == written

    data.isel(year=slice(20, None)).to_zarr(source, append_dim="year")
    assert_same(pmdask.update(out, quiet=True), expected)
    stored = StoredResult(Location.of(out))
    assert (stored.read_from, stored.options.durations) == (20, ("1D", "3D", "10D"))
    level = expected["return_level"].sel(return_period=50, drop=True)
    np.testing.assert_allclose(pmdask.rarity(out, level)["return_period"], 50, rtol=1e-3)

    labelled(maxima, [1, 3, 7]).to_zarr(source, mode="w", zarr_format=2)
    with pytest.raises(InputError, match="its durations are 1D,3D,7D, not 1D,3D,10D"):
        pmdask.update(out)
    assert "another job" in cli(*words)[2]


def test_a_result_of_several_blocks_opens_with_its_coordinates(tmp_path, maxima, monkeypatch):
    monkeypatch.setattr(plan, "_BLOCK_NUMBERS", 40)
    data = maxima.assign_coords(lat=("site", np.linspace(40, 50, 7)))
    found = pmdask.run(data, tmp_path / "out.zarr", quiet=True, **BY_DURATION)
    assert len(found.variables["status"].chunksizes["site"]) > 1
    np.testing.assert_array_equal(found["kept_value"][0], maxima.max("year"))


def test_a_backtest_scores_each_duration_as_it_would_alone(tmp_path, maxima):
    options = {"method": "gev", "periods": 5, "train": 12, "repeats": 2, "quiet": True}
    found = pmdask.backtest(maxima, tmp_path / "all", duration_dim="duration", **options)
    alone = pmdask.backtest(maxima.isel(duration=2, drop=True), tmp_path / "one", **options)
    score = found["quantile_score"].sel(duration="10D", drop=True)
    xr.testing.assert_allclose(score, alone["quantile_score"])


def test_a_job_without_the_option_does_not_store_it(maxima):
    found = pmdask.return_levels(maxima, 5)
    assert "duration_dim" not in found.attrs["pmdask_options"]
    assert "source_duration" in found.dims


def test_intensities_are_not_taken_for_totals(maxima, expected):
    days = xr.DataArray(DAYS, {"duration": maxima["duration"]})
    rates = (maxima / days).assign_attrs(units="mm/day")
    with pytest.raises(InputError, match=r"is a rate.*accumulate='mean'"):
        pmdask.return_levels(rates, **BY_DURATION)
    found = pmdask.return_levels(rates, accumulate="mean", **BY_DURATION)["return_level"]
    np.testing.assert_allclose(found * days, expected["return_level"])
    assert found.attrs["units"] == "mm/day"
    with pytest.warns(PmdaskWarning, match="falls with duration in 336 of 336"):
        pmdask.return_levels(rates.drop_attrs(), **BY_DURATION)
    with pytest.warns(PmdaskWarning, match="rises with duration"):
        pmdask.return_levels(maxima, accumulate="mean", **BY_DURATION)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (DAYS, {}, "no clear unit.*duration:min"),
        (["1m", "3m", "6m"], {}, "no clear unit"),
        (["1h", "60min", "2h"], {}, "1h more than once, as its entries 1 and 2"),
        (["0h", "1h", "2h"], {}, "must be a positive"),
        (["-1h", "1h", "2h"], {}, "must be a positive"),
        (pd.to_timedelta([1, None, 2], "h"), {}, "missing duration"),
        (["1h", "2h", "long"], {}, "'long', which is no length"),
        (["1h", "2h", "3h"], {"duration_dim": "duration:1D,2D,3D"}, "contradicts"),
        (DAYS, {"duration_dim": "duration:1D,2D"}, "each of the 3 entries"),
        (["1h", "2h", "3h"], {"durations": "4h"}, "no duration 4h.*1h,2h,3h"),
        (DAYS, {"duration_dim": "year"}, "no dimension 'year'"),
        (DAYS, {"duration_dim": "duraton"}, "Did you mean"),
        (DAYS, {"combine": "duration"}, "holds the durations"),
        (DAYS, {"sample": "peaks"}, "extremes already"),
        (DAYS, {"sample": "values"}, "extremes already"),
    ],
)
def test_faults_are_named(maxima, labels, options, message):
    with pytest.raises(InputError, match=message):
        pmdask.return_levels(labelled(maxima, labels), **BY_DURATION | options)


def test_one_duration_is_no_dimension(maxima):
    with pytest.raises(InputError, match="a single value"):
        pmdask.return_levels(maxima.isel(duration=0), **BY_DURATION)


def test_files_must_have_the_same_durations(tmp_path, maxima):
    maxima[:, :12].to_netcdf(tmp_path / "a.nc")
    maxima[:2, 12:].to_netcdf(tmp_path / "b.nc")
    with pytest.raises(InputError, match=r"its durations are 1D,3D, not.*that all have"):
        pmdask.return_levels(tmp_path, **BY_DURATION)
    found = pmdask.return_levels(tmp_path, durations="1D,3D", **BY_DURATION)
    assert (found["record_length"] == 24).all()
