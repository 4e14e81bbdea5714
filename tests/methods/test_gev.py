from dataclasses import replace

import mpmath
import numpy as np
import pandas as pd
import pytest
from lmoments3 import distr
from scipy import stats

from pmdask.methods.registry import METHODS
from pmdask.methods.samples import draws_from_samples
from pmdask.status import Status

GEV = METHODS["gev"].load(None)
PERIODS = np.array([1.01, 2, 10, 100, 1000])
BOTH = pytest.mark.parametrize("peaks", [False, True])


def draws_of(samples, peaks=False, top=None, years=40.0):
    draws = draws_from_samples(np.atleast_2d(samples), top=top, method=GEV)
    return replace(draws, peaks=True, span=np.full(len(draws.top), years)) if peaks else draws


def simulated(sites=60, size=50):
    """Shapes from −1.5 to 0.9, and records of uneven length."""
    rng = np.random.default_rng(3)
    shapes = np.linspace(-1.5, 0.9, sites)[:, np.newaxis]
    samples = stats.genextreme.rvs(-shapes, 30, 8, (sites, size), random_state=rng)
    samples[rng.random(samples.shape) < 0.1] = np.nan
    return samples


def assert_agrees_with_lmoments3(samples):
    prediction = GEV.predict(draws_of(samples), PERIODS)
    assert not prediction.status.any()
    for row, levels, shape in zip(samples, prediction.levels, prediction.tail_index, strict=True):
        fit = distr.gev.lmom_fit(row[~np.isnan(row)])
        # lmoments3 approximates the shape, and rounds one below 1e-5 to 0.
        assert shape == pytest.approx(-fit["c"], abs=1e-6 if fit["c"] else 1e-5)
        expected = distr.gev.isf(1 / PERIODS, **fit)
        np.testing.assert_allclose(levels, expected, rtol=1e-5, atol=1e-4 * fit["scale"])


def test_it_agrees_with_lmoments3():
    assert_agrees_with_lmoments3(simulated())


def test_it_agrees_with_lmoments3_on_real_maxima(data):
    table = pd.read_csv(data / "stations" / "usgs_hcdn_annmax_flow_cfs.csv", index_col=0)
    samples = table.to_numpy(float).T[::10]
    assert_agrees_with_lmoments3(samples[np.isfinite(samples).sum(axis=1) >= 10])


@pytest.mark.parametrize("shape", [-20, -1e-3, -9e-5, -1e-9, 1e-14, 1e-6, 1.1e-4, 0.3, 0.999])
def test_it_keeps_its_digits_through_shape_zero(shape):
    with mpmath.workdps(50):
        xi = mpmath.mpf(shape)
        # The sample (0, t, 1) has an L-scale of 1/3 and an L-skewness of 1 − 2t.
        t = 2 - (3**xi - 1) / (2**xi - 1)
        scale = xi / (3 * mpmath.gamma(1 - xi) * (2**xi - 1))
        location = (1 + t) / 3 - scale * (mpmath.gamma(1 - xi) - 1) / xi
        growth = [((-mpmath.log(1 - 1 / mpmath.mpf(T))) ** -xi - 1) / xi for T in PERIODS]
        expected = [float(location + scale * g) for g in growth]
    prediction = GEV.predict(draws_of([0, float(t), 1]), PERIODS)
    assert prediction.tail_index[0] == pytest.approx(shape, rel=1e-9, abs=1e-14)
    np.testing.assert_allclose(prediction.levels[0], expected, rtol=1e-8 if shape < -1 else 1e-10)


def test_peaks_are_a_gpd_at_a_poisson_rate():
    draws, periods = draws_of(simulated(), peaks=True, top=20), np.array([2.0, 10, 1000])
    prediction = GEV.predict(draws, periods)
    for site, row in enumerate(draws.values):
        fit = distr.gpa.lmom_fit(row[:20])
        assert prediction.tail_index[site] == pytest.approx(fit["c"], abs=1e-9)
        np.testing.assert_allclose(prediction.levels[site], distr.gpa.isf(2 / periods, **fit))


def test_peaks_below_the_top_come_from_ranks():
    draws = draws_of(np.arange(1.0, 31), peaks=True, top=10)
    prediction = GEV.predict(draws, np.array([1.0, 2]))
    np.testing.assert_array_equal(prediction.levels, [[np.nan, 11]])
    assert prediction.status[0] == Status.PERIOD_TOO_SHORT


@BOTH
def test_levels_never_fall_and_invert_to_their_periods(peaks):
    draws = draws_of(simulated(), peaks, years=30.0)
    periods = np.geomspace(1.01, 200, 80)
    levels = GEV.predict(draws, periods).levels
    assert (np.diff(levels) >= 0).all()
    for column in (30, 50, 79) if peaks else (0, 30, 79):
        found, status = GEV.invert(draws, levels[:, column])
        np.testing.assert_allclose(found, periods[column], rtol=1e-6)
        assert not status.any()


def test_peaks_below_the_top_invert_by_rank():
    draws = draws_of(np.tile(np.arange(1.0, 31), (2, 1)), peaks=True, top=10)
    periods, status = GEV.invert(draws, np.array([11, 0.5]))
    np.testing.assert_array_equal(periods, [2, np.nan])
    assert status.tolist() == [0, Status.PERIOD_TOO_SHORT]


@pytest.mark.parametrize(
    ("sample", "level", "flag"),
    [
        ([1, 7, 9, 9.5, 10], 50, Status.PERIOD_TOO_LONG),
        ([1, 2, 3, 5, 40], np.inf, Status.PERIOD_TOO_LONG),
        ([1, 2, 3, 5, 40], -50, Status.PERIOD_TOO_SHORT),
        ([1, 2, 3, 5, 40], np.nan, Status.NO_DATA),
        ([2, 2, 2, 2, 2], 2, Status.CONSTANT_TOP),
    ],
)
@BOTH
def test_a_level_out_of_range_has_no_period(sample, level, flag, peaks):
    periods, status = GEV.invert(draws_of(sample, peaks), np.array([level]))
    assert np.isnan(periods[0])
    assert status[0] == flag


@pytest.mark.parametrize(
    ("sample", "flag"),
    [
        ([0.1] * 7, Status.CONSTANT_TOP),
        ([0] * 6 + [0.7], Status.CONSTANT_TOP),
        ([0.1] + [0.3] * 6, Status.CONSTANT_TOP),
        ([0.3, 0.1 + 0.2, 0.3, 0.1 + 0.2, 0.3], Status.CONSTANT_TOP),
        ([-1.7e308, 1.5e308, 1.6e308, 1.7e308], Status.OVERFLOW),
        ([1e307, 2e307, 4e307, 1.7e308], Status.OVERFLOW),
        ([1, 2, np.nan], 0),
    ],
)
@BOTH
def test_a_sample_with_no_answer_says_why(sample, flag, peaks):
    prediction = GEV.predict(draws_of(sample, peaks), np.array([1000.0]))
    assert np.isnan(prediction.levels).all()
    assert prediction.status[0] == flag


def test_a_period_of_one_has_no_level():
    prediction = GEV.predict(draws_of(simulated()), np.array([1.0, 2]))
    assert np.isnan(prediction.levels[:, 0]).all()
    assert np.isfinite(prediction.levels[:, 1]).all()
    assert (prediction.status == Status.PERIOD_TOO_SHORT).all()


@BOTH
def test_a_row_does_not_depend_on_its_block(peaks):
    samples = simulated(sites=9, size=300)
    together = GEV.predict(draws_of(samples, peaks), PERIODS)
    for site, row in enumerate(samples):
        alone = GEV.predict(draws_of(row[~np.isnan(row)], peaks), PERIODS[2:])
        np.testing.assert_array_equal(alone.levels[0], together.levels[site, 2:])
        assert alone.tail_index[0] == together.tail_index[site]


@BOTH
@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (1, 1e6)])
def test_levels_follow_location_and_scale(peaks, scale, shift):
    samples = simulated()
    moved = GEV.predict(draws_of(samples * scale + shift, peaks), PERIODS).levels
    expected = GEV.predict(draws_of(samples, peaks), PERIODS).levels
    np.testing.assert_allclose((moved - shift) / scale, expected, rtol=1e-8)


@BOTH
@pytest.mark.parametrize("shape", [(0, 5), (2, 0)])
def test_an_empty_block(peaks, shape):
    draws = draws_of(np.empty(shape), peaks)
    assert GEV.predict(draws, PERIODS).levels.shape == (shape[0], PERIODS.size)
    assert not GEV.invert(draws, np.ones(shape[0]))[1].any()
