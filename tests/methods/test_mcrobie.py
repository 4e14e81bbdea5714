import pickle
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import genpareto

from pmdask.errors import InputError
from pmdask.methods.base import MARGIN
from pmdask.methods.mcrobie.method import Mcrobie
from pmdask.methods.samples import draws_from_samples
from pmdask.status import Status
from pmdask.theory.exponents import RATIOS, exponent_table
from workflows.benchmarks.predictor import transcription

METHOD = Mcrobie()
PERIODS = np.array([3.0, 10, 25, 50, 100, 300, 700])


def gpd(shape, size, count, seed=0):
    return genpareto.rvs(shape, size=(count, size), random_state=np.random.default_rng(seed))


def levels_of(samples, periods, **options):
    return METHOD.predict(draws_from_samples(samples, **options), np.asarray(periods)).levels


@pytest.mark.parametrize(
    ("sample", "tail_index", "levels"),
    [
        ([1, 2, 4], 0.287682072452, [7.73291674464, 2.12621401345e14]),
        ([10, 11, 12.5, 14, 17, 21, 30], 0.441992396314, [51.7265919026, 5189.61906453]),
    ],
)
def test_check_values(sample, tail_index, levels):
    found = METHOD.predict(draws_from_samples([sample]), np.array([2, 16]) * (len(sample) + 1))
    assert found.levels[0] == pytest.approx(levels, rel=1e-9)
    assert found.tail_index[0] == pytest.approx(tail_index, rel=1e-9)
    assert found.status[0] == 0


@mpmath.workdps(400)
def exact_level(sample, knot):
    x, n = sorted(map(mpmath.mpf, sample)), len(sample)
    d, log = [None, *x[::-1]], mpmath.log
    elementals = [
        (j - 1) * log((d[i] - d[j - 1]) / (d[i] - d[j]))
        - i * log((d[i + 1] - d[j]) / (d[i] - d[j]))
        for i in range(1, n + 1)
        for j in range(i + 2, n + 1)
    ]
    weight = 1 / (1 + mpmath.exp(-sum(elementals) / len(elementals)))
    positions = [(value - x[0]) / (x[-1] - x[0]) for value in x[1:-1]]
    t, tau = mpmath.fprod(positions), mpmath.fprod(1 - p for p in positions)
    a, b, lam, rho = map(mpmath.mpf, exponent_table()[n, knot])
    heavy = tau ** (a / (n - 2)) * (t**-lam - 1)
    bounded = t ** (b / (n - 2)) * (1 - positions[-1]) / (tau**-rho - 1)
    return float(x[-1] + (weight * heavy + (1 - weight) * bounded) * (x[-1] - x[0]))


@pytest.mark.parametrize("body", [[1, 2.0], [1, 2, 3, 4, 5, 6.5], np.arange(14.0) ** 1.5])
@pytest.mark.parametrize("outlier", [1e6, 1e12, 1e20, 1e40, -1e6, -1e12, -1e20, -1e40])
def test_a_wild_value_at_either_end_gives_the_formula(body, outlier):
    # With the body's top at 0, a tiny excess over it keeps its digits.
    sample = [*np.subtract(body, max(body)), outlier]
    levels = levels_of([sample], RATIOS[:2] * (len(sample) + 1), top=len(sample))[0]
    expected = np.maximum.accumulate([exact_level(sample, knot) for knot in range(2)])
    np.testing.assert_allclose(levels, expected, rtol=1e-9)


def test_a_site_has_the_same_bits_in_any_lane_of_a_batch():
    samples = gpd(0.2, 31, 300)
    samples[5, 0] = 1e14  # Its products underflow, which sends its whole batch the slow way.
    alone = np.vstack([levels_of(row[None], PERIODS, top=31) for row in samples])
    np.testing.assert_array_equal(levels_of(samples, PERIODS, top=31), alone)


@pytest.mark.parametrize("top", [5, 7, 12, 31, 63])
def test_tabulated_ratios_give_the_highest_value_of_the_formula_so_far(top):
    draws = draws_from_samples(gpd(-0.4, top, 1000), top=top)
    formula = transcription(draws.values, RATIOS)
    levels = METHOD.predict(draws, RATIOS * (top + 1)).levels
    np.testing.assert_allclose(levels, np.maximum.accumulate(formula, axis=1), rtol=1e-9)


@pytest.mark.parametrize("top", [3, 7, 20, 31])
def test_other_ratios_give_the_formula_too(top):
    draws, ratios = draws_from_samples(gpd(0.1, top, 500), top=top), np.array([1.01, 1.6, 3, 11.1])
    levels = METHOD.predict(draws, ratios * (top + 1)).levels
    same = np.isclose(levels, transcription(draws.values, ratios), rtol=1e-9)
    assert same[:, :2].all()
    assert same.mean() > 0.9


@pytest.mark.parametrize("top", [3, 4, 7, 31, 50])
@pytest.mark.parametrize("shape", [-2, -0.5, 0.3])
def test_levels_never_fall_and_ignore_the_other_periods(top, shape):
    samples = gpd(shape, 60, 300)
    samples[::2] = np.round(samples[::2], 2)
    periods = np.sort(np.append(np.geomspace(1.1, 61 * 4096, 300), 61 * RATIOS))
    levels = levels_of(samples, periods, top=top)
    answered = np.isfinite(levels)
    assert answered.mean() > 0.4
    assert (answered[:, 1:] <= answered[:, :-1]).all()
    assert not (np.diff(levels) < 0).any()
    np.testing.assert_array_equal(levels_of(samples, periods[200::-7], top=top), levels[:, 200::-7])


def test_levels_are_continuous_at_the_end_of_a_dithered_record():
    levels = levels_of(np.round(5 * gpd(0, 40, 200)), [41 - 1e-9, 41, 41 + 1e-9])
    assert np.ptp(levels, axis=1).max() < 1e-5


@given(
    st.integers(0, 999),
    st.integers(-250, 250),
    st.floats(1, 10),
    st.floats(-1e5, 1e5),
    st.sampled_from([0, 1, 12]),
)
def test_location_and_scale_invariance(seed, power, factor, shift, decimals):
    samples, scale = np.round(8 * gpd(0.1, 40, 20, seed), decimals), factor * 10.0**power
    moved = levels_of((samples + shift) * scale, PERIODS) / scale - shift
    np.testing.assert_allclose(moved, levels_of(samples, PERIODS), rtol=1e-5, atol=1e-8)


@given(st.integers(0, 999), st.sampled_from([None, 0.7]))
def test_a_row_does_not_depend_on_its_block(seed, resolution):
    rng = np.random.default_rng(seed)
    samples = np.round(6 * gpd(0, 50, 12, seed), 1) + 1e-15 * rng.integers(3, size=(12, 50))
    samples[rng.random(samples.shape) < rng.random((12, 1)) / 2] = np.nan
    draws, periods = draws_from_samples(samples, top=7, resolution=resolution), np.array([2, 99.0])
    whole = METHOD.predict(draws, periods)
    for site in range(12):
        width = max(7 + MARGIN, int(np.ceil(draws.span[site] / 2)))
        row = np.s_[site : site + 1]
        alone = replace(
            draws,
            values=draws.values[row, :width],
            dither=draws.dither[row, :width],
            span=draws.span[row],
            top=draws.top[row],
        )
        np.testing.assert_array_equal(METHOD.predict(alone, periods).levels, whole.levels[row])


@pytest.mark.parametrize("shape", [-0.4, 0, 0.3])
@pytest.mark.parametrize("size", [23, 63])
def test_delivers_its_periods_on_the_gpd_rounded_or_not(shape, size):
    rng, truth = np.random.default_rng(size), genpareto(shape, 20.3, 2)
    samples = truth.rvs((25_000, size), random_state=rng)

    def delivered(values):
        levels = levels_of(values, PERIODS, dither=rng.random(values.shape) - 0.5)
        return 1 / np.nanmean(truth.sf(levels), axis=0) / PERIODS

    exact = delivered(samples)
    assert np.abs(exact - 1).max() < 0.15
    assert np.abs(delivered(np.round(samples)) / exact - 1).max() < 0.2


def test_each_missing_level_has_its_flag():
    nan = np.nan
    samples = [[1, 2, 4, 8], [5, 5, 5, 1], [0, 1e-3, 1, nan], [1, 2, nan, nan]]
    draws = draws_from_samples(samples, top=3)
    found = METHOD.predict(draws, np.array([2, 500.0]))
    assert found.status.tolist() == [0, Status.CONSTANT_TOP, Status.OVERFLOW, 0]
    assert np.isnan(found.levels).tolist() == [[0, 0], [1, 1], [0, 1], [1, 1]]
    found = METHOD.predict(draws, np.array([1.2, 1.25, 5 * 4096 + 1]))
    assert found.status[0] == Status.PERIOD_TOO_SHORT | Status.PERIOD_TOO_LONG
    np.testing.assert_array_equal(found.levels[0], [nan, 1, nan])


@pytest.mark.parametrize("period", [2.5, 7, 41, 41.01, 82, 1000, 41 * 4096])
def test_invert_undoes_predict(period):
    samples = 20 * gpd(0, 40, 100)
    samples[::2] = np.round(samples[::2])
    draws = draws_from_samples(samples)
    periods, status = METHOD.invert(draws, METHOD.predict(draws, np.array([period])).levels[:, 0])
    np.testing.assert_allclose(periods, period, rtol=1e-9)
    assert not status.any()


@pytest.mark.parametrize("period", [1.1, 1.45, 1.5])
def test_invert_gives_a_period_of_a_level_that_tied_values_share(period):
    draws = draws_from_samples(np.round(20 * gpd(0, 40, 100)))
    levels = METHOD.predict(draws, np.array([period])).levels[:, 0]
    again = METHOD.predict(draws, METHOD.invert(draws, levels)[0]).levels.diagonal()
    np.testing.assert_allclose(again, levels, atol=1e-9)


def test_invert_gives_the_start_of_a_flat_stretch():
    draws = draws_from_samples(gpd(-0.8, 31, 1500), top=31)
    levels = METHOD.predict(draws, np.array([2048.0, 4096])).levels
    flat = levels[:, 0] == levels[:, 1]
    assert flat.any()
    assert (METHOD.invert(draws, levels[:, 1])[0][flat] <= 2048).all()


def test_invert_flags_what_is_out_of_range():
    draws = draws_from_samples(np.tile(np.arange(10.0), (5, 1)))
    periods, status = METHOD.invert(draws, np.array([-1, -np.inf, 1e300, np.inf, np.nan]))
    short, long = Status.PERIOD_TOO_SHORT, Status.PERIOD_TOO_LONG
    assert np.isnan(periods).all()
    assert status.tolist() == [short, short, long, long, Status.NO_DATA]


def test_default_top():
    lengths = np.array([0, 2, 3, 6, 7, 15, 16, 61, 62, 500.0])
    assert METHOD.default_top(lengths, peaks=False).tolist() == [0, 0, 3, 6, 7, 7, 8, 30, 31, 31]
    assert METHOD.default_top(np.array([2, 19.99, 80]), peaks=True).tolist() == [7, 20, 31]


def test_every_top_to_63_works_and_the_next_names_the_remedy():
    samples = np.where(np.arange(63) < np.arange(3, 64)[:, None], gpd(0, 63, 61), np.nan)
    assert np.isfinite(levels_of(samples, [80.0], top=63)).all()
    with pytest.raises(InputError, match=r"pmdask\.calibrate\(OUT, top="):
        pickle.loads(pickle.dumps(METHOD)).check_top(64)
