from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest

import pmdask
from pmdask.methods.base import MARGIN
from pmdask.methods.registry import METHODS
from pmdask.methods.samples import draws_from_samples
from pmdask.methods.ties import constant_top, dither_keys, untied
from pmdask.status import Status


def maxima(scale, location=0.0, size=60):
    return np.random.default_rng(0).gumbel(location, scale, (300, size))


def steps_used(samples, **fields):
    """The step of each row's top value, read off from a dither that lifts every value alike."""
    draws = replace(draws_from_samples(samples, dither=np.array(0.5)), **fields)
    steps = 2 * (untied(draws)[:, 0] - draws.values[:, 0])
    return steps[steps > 0]


def test_keys_are_uniform_and_depend_on_seed_and_tick_alone():
    ticks = np.arange(-10_000, 10_000) * 86_400 * 10**6
    keys = dither_keys(3, ticks)
    assert kstest(keys, "uniform", (-0.5, 1)).pvalue > 0.01
    for other in (np.roll(keys, 1), dither_keys(4, ticks)):
        assert abs(np.corrcoef(keys, other)[0, 1]) < 0.03
    np.testing.assert_array_equal(dither_keys(3, ticks.reshape(4, -1).T), keys.reshape(4, -1).T)
    assert dither_keys(3, ticks[7]) == keys[7]


def test_only_a_tie_in_or_at_the_edge_of_the_top_is_dithered():
    samples = np.array([[9, 7, 6, 5, 5, 1.0], [9, 7, 6, 6, 5, 1], [9, 9, 6, 5, 4, 1]])
    moved = untied(draws_from_samples(samples, top=3)) != samples
    assert moved.any(axis=1).tolist() == [False, True, True]
    assert (untied(draws_from_samples(samples, top=3, resolution=1)) != samples).all()


def test_whole_numbers_are_dithered_within_their_step_and_ranked_again():
    draws, window = draws_from_samples(np.round(maxima(2))), 30 + MARGIN
    found = untied(draws)
    np.testing.assert_array_equal(np.round(found), draws.values)
    assert (np.diff(found[:, :window]) < 0).all()
    assert (np.diff(found) <= 0).all()


def test_dither_follows_the_slope_of_the_tail():
    samples = np.random.default_rng(0).exponential(size=(2000, 60))
    keys = np.random.default_rng(1).random(samples.shape) - 0.5
    found = untied(draws_from_samples(np.round(samples), dither=keys))[:, :10]
    # An even dither would lift these by 0.08.
    assert found.mean() == pytest.approx(np.sort(samples)[:, -10:].mean(), abs=0.03)


def _single_precision_sums(values):
    part = np.round(values * np.random.default_rng(1).random(values.shape), 1)
    return np.float32(part) + np.float32(np.round(values - part, 1))


def _partly_fine(values):
    fine = np.random.default_rng(1).random(values.shape) < 0.1
    return np.where(fine, np.round(values, 1), np.round(values))


@pytest.mark.parametrize(
    ("samples", "fields", "low", "high"),
    [
        pytest.param(np.round(maxima(2)), {}, 1, 1, id="whole degrees"),
        pytest.param(np.round(maxima(2)) * 1e-5, {}, 1e-5, 1e-5, id="scaled"),
        pytest.param(np.round(maxima(2), 1) + 1e5, {}, 0.1, 0.1, id="shifted"),
        pytest.param(np.round(maxima(40, 80), 1), {}, 0.1, 0.1, id="sparse rain"),
        pytest.param(np.round(np.round(maxima(4)) / 1.8, 1), {}, 0.5, 0.6, id="Fahrenheit"),
        pytest.param(np.round(np.round(maxima(8)) * 0.254, 1), {}, 0.2, 0.3, id="inches"),
        pytest.param(_single_precision_sums(maxima(6, 50)), {}, 0.1, 0.1, id="float32 sums"),
        pytest.param(_partly_fine(maxima(1.5)), {}, 0.6, 1, id="partly fine"),
        pytest.param(np.round(maxima(9), 1), {"packing_step": 0.1}, 0.1, 0.1, id="packed"),
        pytest.param(
            np.round(np.round(maxima(2)) / 0.0037) * 0.0037,
            {"packing_step": 0.0037},
            0.99,
            1,
            id="finely packed",
        ),
        pytest.param(np.round(maxima(2)), {"resolution": 2.0}, 2, 2, id="given"),
    ],
)
def test_the_step_is_found(samples, fields, low, high):
    steps = steps_used(samples, **fields)
    assert steps.size > 100
    assert np.mean((steps > low * 0.99) & (steps < high * 1.01)) > 0.9


def test_three_significant_digits_have_a_step_for_each_decade():
    flows = np.array([[14_200, 12_300, 12_300, 11_000, 10_400, 9870, 9120, 9120, 9110, 8450.0]])
    draws = draws_from_samples(flows, dither=np.array(0.5))
    assert 2 * (untied(draws) - flows)[0] == pytest.approx([100] * 5 + [10] * 5)


def test_dry_years_do_not_widen_the_step():
    assert steps_used([[31.7, 12.3, 4.1] + [0] * 20]) == pytest.approx([0.1])


@pytest.mark.parametrize(
    "sample",
    [
        [10.123, 10.123, 12.57, 14.9, 17.31, 21.77, 30.4],
        [10.123, 12.57, 14.9, 14.9, 17.31, 21.77, 30.4],
        [10.1, 10.1, 12.4, 14.9, 14.9, 21.7, 30.4],
        [0] * 30 + [5.0],
        [0] * 30 + [5.0, 5.0],
        [0] * 6 + [5.0],
    ],
)
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-4, -273.15)])
def test_duplicates_and_dry_years_leave_the_maximum_in_its_place(sample, scale, shift):
    for seed in range(5):
        level = pmdask.predict((np.array(sample) + shift) * scale, len(sample) + 1, seed=seed)
        assert level / scale - shift == pytest.approx(max(sample), abs=0.051)


@pytest.mark.parametrize("name", ["mcrobie", "pooled"])
@pytest.mark.parametrize("resolution", [None, 30.0])
def test_no_level_or_bound_lies_below_the_dry_years(name, resolution):
    rng, method = np.random.default_rng(0), METHODS[name].load(None)
    rain = np.round(maxima(5, 9, size=31)[:100].clip(0))
    rain[rng.random(rain.shape) < rng.random((100, 1))] = 0
    rain[:, 0], rain[:, 1] = 0, 5
    draws = draws_from_samples(rain, method=method, resolution=resolution)
    prior = method.fit(method.survey(draws)) if name == "pooled" else None
    found = method.predict(draws, np.array([32 / 31, 1.1, 1.5, 2, 5, 32, 33]), prior)
    assert (found.levels[:, 0] <= (0.5 if resolution is None else 15)).all()
    assert (found.levels >= 0).all()
    assert (np.diff(found.levels) >= 0).all()
    assert found.lower is None or (found.lower >= 0).all()
    periods, status = method.invert(draws, np.array(-0.01), prior)
    assert np.isnan(periods).all()
    assert (status == Status.PERIOD_TOO_SHORT).all()


def test_a_dry_level_is_exactly_the_floor():
    assert pmdask.predict([0] * 30 + [5.0], 1.5) == 0
    assert pmdask.predict([7] * 30 + [12.0], 1.5) == 7


def test_a_top_that_differs_by_rounding_error_is_constant():
    samples = [[0.1 + 0.2, 0.3, 0.3, 0], [0, 0, 0, 0], [3, 3, 2, 2], [1, 1, np.nan, np.nan]]
    assert constant_top(draws_from_samples(samples, top=3)).tolist() == [True, True, False, False]
