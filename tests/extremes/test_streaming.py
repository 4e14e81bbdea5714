"""The compiled stream against brute force, and against itself in other chunks."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pmdask
from pmdask.extremes.checks import _kendall
from pmdask.status import Status
from tests.synthetic import assert_same, peak_positions, rain, window_sums

seeds = st.integers(0, 2**32 - 1)


def gappy(seed, sites=(2,)):
    """Three years of whole numbers, so full of ties, with NaN and with absent stamps."""
    random = np.random.default_rng(seed)
    data = rain(3, sites, seed=seed).round()
    data = data.where(random.random(data.shape) > 0.03)
    return data.isel(time=random.random(len(data)) > 0.02)


def in_random_chunks(data, seed):
    random = np.random.default_rng(seed)
    cuts = random.choice(np.arange(1, len(data) - 4), 6, replace=False)
    # Some chunks are one step long: far shorter than any window.
    edges = np.unique(np.r_[0, cuts, cuts[:2] + 1, cuts[:2] + 2, len(data)])
    return data.chunk({"time": tuple(np.diff(edges).tolist()), data.dims[1]: 1})


@pytest.fixture(autouse=True)
def one_chunk_per_task(monkeypatch):
    monkeypatch.setattr("pmdask.pipeline.lazy.HELD_BYTES", 1)


@settings(max_examples=25)
@given(seed=seeds, days=st.integers(1, 9), separation=st.integers(1, 12), minima=st.booleans())
def test_peaks_of_windows_equal_brute_force(seed, days, separation, minima):
    data, sign = gappy(seed), -1 if minima else 1
    options = {"durations": f"{days}D", "separation": f"{separation}D", "minima": minima}
    lazy = pmdask.return_levels(
        in_random_chunks(data, seed), 2, sample="peaks", top=12, min_years=1, **options
    )
    result = lazy.compute(scheduler="synchronous").isel(duration=0)
    daily = data.reindex(time=xr.date_range(data.time.values[0], data.time.values[-1]))
    for site in range(2):
        sums = sign * window_sums(daily[:, site], days)
        peaks = peak_positions(sums, max(days, separation))
        expected = np.sort(sums[peaks])[::-1][:12]
        np.testing.assert_array_equal(sign * result.top_value[:, site], expected)
        found = daily.indexes["time"].get_indexer(result.top_time[:, site].values)
        assert len(set(found) & set(peaks)) == 12
        np.testing.assert_array_equal(sums[found], expected)


@settings(max_examples=15)
@given(seed=seeds, days=st.sets(st.integers(1, 20), min_size=1, max_size=3))
def test_annual_windows_equal_brute_force(seed, days):
    data = gappy(seed)
    options = {"durations": [f"{d}D" for d in days], "min_years": 1, "min_coverage": 0}
    lazy = pmdask.return_levels(in_random_chunks(data, seed), 2, accumulate="mean", **options)
    result = lazy.compute(scheduler="synchronous")
    daily = data.reindex(time=xr.date_range(data.time.values[0], data.time.values[-1]))
    for d in days:
        sums = daily.copy(data=np.stack([window_sums(series, d) for series in daily.T], axis=1))
        years = sums.groupby("time.year")
        here = result.sel(duration=f"{d}D")
        np.testing.assert_allclose(here.top_value, np.sort(years.max() / d, axis=0)[::-1], 1e-15)
        earliest = years.map(lambda year: year.idxmax("time"))
        np.testing.assert_array_equal(np.sort(here.top_time, axis=0), earliest)


@settings(max_examples=20)
@given(
    seed=seeds,
    sample=st.sampled_from(["annual", "peaks", "values"]),
    durations=st.sampled_from([None, "2D,7D"]),
    combine=st.sampled_from([None, "lat"]),
)
def test_chunks_and_dimension_order_change_no_bit(seed, sample, durations, combine):
    data = gappy(seed, (2, 2)).astype("f8") * 0.1
    options = {"sample": sample, "durations": durations, "combine": combine, "min_years": 1}
    options |= {"periods": [30, 5000], "min_coverage": 0.5}
    cut = in_random_chunks(data, seed).transpose("lon", "time", "lat")
    result = pmdask.return_levels(cut, **options).compute(scheduler="synchronous")
    assert result.return_level.notnull().any()
    assert_same(result, pmdask.return_levels(data, **options))


@settings(max_examples=10)
@given(seed=seeds, scale=st.sampled_from([1e-5, 3.0, 1e5]), shift=st.sampled_from([0, 1e5, -50]))
def test_levels_follow_location_and_scale(seed, scale, shift):
    data = rain(15, seed=seed).astype("f8")
    moved = pmdask.return_levels((data + shift) * scale, [2, 100]).return_level
    plain = pmdask.return_levels(data, [2, 100]).return_level
    np.testing.assert_allclose(moved / scale - shift, plain, rtol=1e-6)


def test_a_series_has_one_answer_wherever_it_lies():
    series = rain(20, ()).round()
    grid = pmdask.return_levels(series.expand_dims(site=300, axis=1), sample="peaks").return_level
    alone = pmdask.return_levels(series, sample="peaks").return_level
    assert (grid == alone).all()


def test_window_sums_return_to_exactly_zero_after_a_storm():
    data = xr.zeros_like(rain(10, ()))
    data[100:103] = [1e7, 0.1, 0.3]
    result = pmdask.return_levels(data, 5, durations="3D")
    assert (result.top_value[1:] == 0).all()


def test_a_storm_over_new_year_is_two_annual_maxima_and_one_event():
    data = rain(12, ())
    data.loc["1995-12-31"], data.loc["1996-01-01"] = 500, 400
    assert pmdask.return_levels(data).top_value[:2].values.tolist() == [500, 400]
    peaks = pmdask.return_levels(data, sample="peaks").top_value
    assert peaks[0] == 500
    assert peaks[1] < 400


def test_rates_are_per_year_observed_at_any_step():
    daily = rain(24, (), calendar="noleap")
    daily[12 * 365 :] = np.nan
    hourly = xr.zeros_like(rain(12, (), calendar="noleap", freq="h"))
    hourly[::24] = daily[: 12 * 365].values
    results = [pmdask.return_levels(data, sample="peaks") for data in (daily, hourly)]
    assert [float(result.record_length) for result in results] == [12, 12]
    np.testing.assert_array_equal(results[0].return_level, results[1].return_level)


def test_members_count_as_further_years():
    data = rain(10, (3,))
    joined = rain(30, (), calendar="standard").groupby("time.year").max()
    joined[:] = data.groupby("time.year").max().values.ravel()
    result = pmdask.return_levels(data, combine="lat")
    assert result.record_length == 30
    np.testing.assert_array_equal(result.return_level, pmdask.return_levels(joined).return_level)


def test_minima_mirror_maxima_with_their_bounds():
    data = rain(30, (4, 5))
    with pytest.warns(pmdask.PmdaskWarning):
        high, low = (
            pmdask.return_levels(d, method="pooled", minima=m) for d, m in ((data, 0), (-data, 1))
        )
    np.testing.assert_array_equal(low.return_level, -high.return_level)
    np.testing.assert_array_equal(low.level_lower, -high.level_upper)


def test_kendall_agrees_with_scipy_under_ties():
    series = np.random.default_rng(1).integers(0, 9, 40) + np.arange(40) // 10.0
    series[[3, 17]] = np.nan
    score, variance = _kendall(series[None])
    valid = ~np.isnan(series)
    peer = stats.kendalltau(np.arange(40)[valid], series[valid], method="asymptotic")
    assert 2 * stats.norm.sf(abs(score[0]) / np.sqrt(variance[0])) == pytest.approx(peer.pvalue)


def test_trends_and_suspect_values_are_flagged_and_kept():
    maxima = rain(40, (4,)).groupby("time.year").max()
    maxima[:, 1] += 2 * np.arange(40)
    maxima[7, 2] = 2000
    maxima[[5, 25], 3] = 9999
    result = pmdask.return_levels(maxima, [10])
    assert result.status.values.tolist() == [0, Status.TREND, *[Status.SUSPECT_TOP] * 2]
    assert result.return_level.notnull().all()


def test_crossing_durations_are_flagged_for_sums_only():
    data = rain(20, (10, 10))
    sums = pmdask.return_levels(data, durations="1D,2D")
    crossed = (sums.return_level.diff("duration") < 0).any(["return_period", "duration"])
    assert 0 < crossed.sum() < 100
    assert ((sums.status & Status.DURATIONS_CROSS > 0) == crossed).all()
    means = pmdask.return_levels(data, durations="1D,2D", accumulate="mean")
    assert not (means.status & Status.DURATIONS_CROSS).any()
