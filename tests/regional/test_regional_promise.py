"""The regional method keeps its promise on synthetic regions, and survives absurd records."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from pmdask.methods.samples import draws_from_samples
from pmdask.methods.whereabouts import Whereabouts
from pmdask.model.estimator import build_model
from pmdask.model.stages import SiteBlock
from pmdask.status import Status
from workflows.regional.fields import Region
from workflows.regional.simulations import measure

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")

PERIODS = np.array([1.1, 1.5, 1.99, 2, 2.5, 10, 100, 1e3, 1e4, 4e4])


def predict(samples, method="regional", position=None, periods=PERIODS, **changes):
    model, fitted = build_model(method), {}
    draws = replace(draws_from_samples(samples, method=model.method), **changes)
    where = None if position is None else Whereabouts(np.arange(len(samples)), position)
    block = SiteBlock((draws,), where)
    for number, stage in enumerate(model.stages):
        fitted |= stage.fit(model.survey(number, block, fitted))
    return model.predict(block, fitted, periods)[0]


def at_100_years(region, count):
    each = [measure(region, seed) for seed in range(count)]
    means = xr.concat(each, "seed").mean("seed").sel(return_period=100)
    return means.isel(method=0), means.isel(method=1)


@pytest.mark.parametrize("shape", [-0.25, 0.3])
def test_smooth_fields_are_calibrated_covered_and_sharper(shape):
    ours, theirs = at_100_years(Region(shape=shape, storm_length=0.3), 4)
    assert 0.8 < ours["passed"] < 1.25
    assert 0.85 < ours["covered"] < 0.95
    assert np.sqrt(ours["squared_error"] / theirs["squared_error"]) < 0.7


def test_a_ridge_keeps_its_height():
    ours, _ = at_100_years(Region(feature="ridge", storm_length=0.3), 3)
    assert ours["height_in_feature"] == pytest.approx(1, abs=0.07)


def test_events_from_records_of_unlike_lengths_are_calibrated():
    rng = np.random.default_rng(0)
    samples = rng.pareto(5, (600, 2000))
    samples[::2, 300:] = np.nan
    levels = predict(samples, periods=np.array([3000.0]), annual=False).levels[:, 0]
    for group in (levels[::2], levels[1::2]):
        assert 3000 * np.mean((1 + group) ** -5) == pytest.approx(1, abs=0.2)


def test_copies_of_one_site_borrow_nothing():
    samples = np.tile(np.random.default_rng(1).gumbel(50, 10, 31), (200, 1))
    ours, theirs = predict(samples), predict(samples, "pooled")
    np.testing.assert_allclose(ours.levels, theirs.levels, rtol=1e-9)


def test_borrowing_grows_smoothly_with_the_sites():
    samples = np.random.default_rng(2).gumbel(50, 10, (80, 31))
    shares = [predict(samples[:n]).borrowed_share.mean() for n in (6, 7, 12, 25, 80)]
    assert shares[0] == 0 < shares[1] < 0.06
    assert (np.diff(shares) > 0).all()
    assert shares[-1] > 0.8


@pytest.mark.parametrize(("factor", "offset", "mean"), [(25.4, 0, 50), (1.8, 32, 300), (1, -5, 0)])
def test_levels_follow_a_change_of_units(factor, offset, mean):
    rng = np.random.default_rng(3)
    samples, position = rng.gumbel(mean, 9, (80, 31)), rng.random((80, 3)) / 2
    first, second = (predict(a, position=position) for a in (samples, samples * factor + offset))
    np.testing.assert_allclose(second.levels, first.levels * factor + offset, rtol=1e-6)


@pytest.mark.parametrize("annual", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_absurd_sites_get_ordered_levels_and_do_not_harm_the_others(seed, annual):
    rng = np.random.default_rng(seed)
    samples = rng.gumbel(50 * (seed % 2), 10, (200, 31))
    position = rng.random((200, 3)) / 2
    clean = predict(samples, position=position, annual=annual)
    samples[0, 3], samples[1, :5], samples[2], samples[3, 1:] = 9999, -9999, 7, 0
    samples[4] *= 1e200
    samples[5] *= 1e-200
    samples[6, :25], samples[7, 4:], samples[8] = 0, np.nan, np.nan
    samples[9] = np.round(samples[9] / 30)
    position[10], position[11] = np.nan, position[12]
    found = predict(samples, position=position, annual=annual)
    reference = predict(samples, "pooled", annual=annual)
    np.testing.assert_array_equal(np.isnan(found.levels), np.isnan(reference.levels))
    for curve in (found.levels, found.lower, found.upper):
        assert not (np.diff(curve) < -1e-9 * np.abs(curve[:, 1:])).any()
    assert np.median(np.abs(found.levels - clean.levels)[13:, 6]) < 2.5


def test_records_that_are_mostly_dry_borrow_nothing_and_are_not_passed_too_often():
    rng = np.random.default_rng(5)
    samples = np.where(rng.random((300, 31)) < 0.25, rng.exponential(10, (300, 31)), 0)
    found = predict(samples, periods=np.array([1.5, 10, 100]))
    assert np.nanmax(found.borrowed_share) == 0
    assert np.nanmax(np.abs(found.levels[:, 0])) < 1e-3
    passed = np.nanmean(0.25 * np.exp(-found.levels[:, 1:] / 10), axis=0) * [10, 100]
    np.testing.assert_allclose(passed, 1, atol=0.25)


@pytest.mark.parametrize("spread", [0.5, 0.8])
def test_lognormal_low_flows_are_calibrated(spread):
    # Their skew implies a tail that ends well above zero, where the true one goes on.
    flows, periods = stats.lognorm(spread, scale=10), np.array([2, 100, 1000])
    found = predict(-flows.rvs((300, 40), random_state=1), periods=periods)
    passed = flows.cdf(-found.levels).mean(axis=0) * periods
    assert passed[:2] == pytest.approx(1, abs=0.2)
    assert passed[2] < 1.4


def test_rounding_does_not_move_the_common_levels():
    heat, periods = stats.genextreme(0.2, 33.3, 1.8), np.array([2, 3, 10])
    found = predict(heat.rvs((300, 40), random_state=2).round(), periods=periods)
    np.testing.assert_allclose(np.median(found.levels, axis=0), heat.isf(1 / periods), atol=0.15)


def test_winter_lows_near_zero_have_the_same_levels_in_celsius_and_kelvin():
    rng = np.random.default_rng(6)
    means = np.r_[rng.uniform(10, 28, 184), rng.uniform(-2, 10, 16)]
    cold = means[:, None] + stats.genextreme(0.2, scale=2.5).rvs((200, 31), random_state=rng)
    np.testing.assert_allclose(predict(cold).levels, predict(cold - 273.15).levels + 273.15)


def test_a_tail_that_ends_abruptly_is_calibrated():
    levels = predict(np.random.default_rng(7).random((300, 31)), periods=np.array([100.0])).levels
    assert 100 * np.mean((1 - levels).clip(0)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("annual", [True, False])
def test_an_answer_does_not_depend_on_the_other_periods(annual):
    samples = np.random.default_rng(8).gumbel(50, 10, (200, 31))
    few, more = (
        predict(samples, periods=np.array(periods), annual=annual)
        for periods in ([100.0, 1e6], [1.5, 100.0, 1e6])
    )
    assert np.mean(few.borrowed[:, 0] == 1) > 0.5
    assert np.isnan(few.levels[:, 1]).all()
    assert (few.status == Status.PERIOD_TOO_LONG).all()
    for name in ("levels", "lower", "upper"):
        np.testing.assert_array_equal(getattr(few, name), getattr(more, name)[:, 1:])
    np.testing.assert_array_equal(few.tail_index, more.tail_index)
