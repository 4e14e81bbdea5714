from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from pmdask.methods.base import MARGIN, PoolingMethod
from pmdask.methods.pooled.method import Pooled
from pmdask.methods.registry import METHODS
from pmdask.methods.samples import draws_from_samples
from pmdask.status import Status

METHOD = Pooled()
PERIODS = np.array([2.0, 5.0, 10.0, 100.0, 1000.0])


def region(sites, shape=0.1, years=63, seed=0):
    return stats.genpareto(shape).rvs((sites, years), random_state=seed)


def draws_of(samples, **changes):
    return replace(draws_from_samples(samples, method=METHOD), **changes)


def prior_of(draws):
    return METHOD.fit(METHOD.survey(draws))


def predicted(draws, periods=PERIODS):
    return METHOD.predict(draws, periods, prior_of(draws))


def answers(prediction):
    return np.stack([prediction.lower, prediction.levels, prediction.upper])


def test_it_is_a_pooling_method():
    method = METHODS["pooled"].load(None)
    assert isinstance(method, PoolingMethod)
    assert set(prior_of(draws_of(region(2)))) == set(method.prior_variables)


@pytest.mark.parametrize("peaks", [False, True])
def test_the_default_top_never_falls_with_the_record(peaks):
    lengths = np.arange(2000.0)
    tops = METHOD.default_top(lengths, peaks=peaks)
    assert (np.diff(tops) >= 0).all()
    assert peaks or (tops <= lengths).all()


def test_the_fit_recovers_a_regions_mean_and_spread():
    shapes = np.random.default_rng(0).normal(0.2, 0.2, (3000, 1))
    prior = prior_of(draws_of(region(3000, shapes)))
    assert prior["prior_mean"][0] == pytest.approx(0.2, abs=0.02)
    assert prior["prior_spread"][0] == pytest.approx(0.2, abs=0.025)
    assert prior["prior_effective_sites"][0] > 2000
    assert METHOD.cautions(prior, ["all"]) == []


def test_levels_match_and_bounds_cover_at_short_and_long_periods():
    periods = np.array([1.5, 2, 3, 4, 5, 10, 100, 1000])
    truth = stats.genpareto(np.random.default_rng(0).normal(0.1, 0.07, (3000, 1)))
    lower, levels, upper = answers(predicted(draws_of(truth.rvs((3000, 63), 1)), periods))
    np.testing.assert_allclose(truth.sf(levels).mean(axis=0) * periods, 1, atol=0.15)
    quantiles = truth.isf(1 / periods)
    np.testing.assert_allclose((quantiles < lower).mean(axis=0), 0.05, atol=0.02)
    np.testing.assert_allclose((quantiles > upper).mean(axis=0), 0.05, atol=0.02)
    assert (np.median(levels / quantiles, axis=0) < 1.25).all()


def test_peaks_match_their_recurrence_interval():
    years, rate, periods = 30.5, 4, np.array([1, 2, 10, 100])
    samples = region(2000, years=200)
    samples[np.arange(200) >= np.random.default_rng(1).poisson(years * rate, (2000, 1))] = np.nan
    span = np.full(2000, years)
    draws = draws_of(samples, peaks=True, span=span, top=METHOD.default_top(span, peaks=True))
    lower, levels, upper = answers(predicted(draws, periods))
    truth = stats.genpareto(0.1)
    np.testing.assert_allclose(rate * truth.sf(levels).mean(axis=0) * periods, 1, atol=0.1)
    quantiles = truth.isf(1 / (rate * periods))
    covered = ((lower <= quantiles) & (quantiles <= upper)).mean(axis=0)
    np.testing.assert_allclose(covered, 0.9, atol=0.03)


def test_blocks_and_order_change_no_bit():
    samples = region(60).round(1)
    samples[np.random.default_rng(0).random(samples.shape) < np.linspace(0, 1, 60)[:, None]] = (
        np.nan
    )
    whole = draws_of(samples)
    blocks = np.split(np.random.default_rng(0).permutation(60), [1, 8, 8, 41])
    evidence = sum(METHOD.survey(draws_of(samples[block])) for block in blocks)
    np.testing.assert_array_equal(evidence, METHOD.survey(whole))
    prior = METHOD.fit(evidence)
    expected = answers(METHOD.predict(whole, PERIODS, prior))
    for block in blocks:
        part = METHOD.predict(draws_of(samples[block]), PERIODS, prior)
        np.testing.assert_array_equal(answers(part), expected[:, block])


def test_ten_million_sites_fit_in_the_evidence():
    evidence = METHOD.survey(draws_of(np.r_[region(1), region(1, 5.0), region(1, -3.0)]))
    assert evidence.nbytes < 4000
    assert int(np.abs(evidence).max()) * 10**7 < 2**63


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("sites", [1, 12])
def test_duplicating_every_site_does_not_sharpen(sites, dated):
    changes = {} if dated else {"year": None, "year_count": 0}
    once = draws_of(region(sites), **changes)
    copied = draws_of(np.tile(region(sites), (50, 1)), **changes)
    np.testing.assert_allclose(predicted(copied).levels[:sites], predicted(once).levels, rtol=1e-4)
    assert "strongly dependent" in METHOD.cautions(prior_of(copied), ["all"])[0]


def test_independent_sites_of_a_single_year_still_pool():
    draws = draws_of(region(200), year=np.zeros((200, 63), np.int32), year_count=1)
    assert prior_of(draws)["prior_effective_sites"] > 100


def test_dependent_sites_widen_the_prior():
    rng = np.random.default_rng(0)
    own, shared = rng.normal(size=(300, 63)), rng.normal(size=63)
    apart, together = (
        prior_of(draws_of(-stats.norm.logsf(scores))) for scores in (own, 0.6 * own + 0.8 * shared)
    )
    assert together["prior_effective_sites"] < 30 < 200 < apart["prior_effective_sites"]
    assert together["prior_spread"] > 1.3 * apart["prior_spread"]


@pytest.mark.parametrize("fault", ["outlier", "heavy", "capped"])
def test_a_few_wild_sites_do_not_move_the_region(fault):
    samples = region(500)
    wild = {
        "outlier": np.c_[region(10, years=62, seed=1), np.full(10, 1e6)],
        "heavy": region(10, 2.0, seed=1),
        "capped": region(10, -3.0, seed=1),
    }[fault]
    clean, mixed = (predicted(draws_of(x)).levels[:500] for x in (samples, np.r_[samples, wild]))
    np.testing.assert_allclose(np.median(mixed / clean, axis=0), 1, atol=0.03)


def test_each_region_is_fitted_alone_and_small_ones_are_named():
    samples = np.r_[region(200, -0.2), region(5, 0.3, seed=1), region(1, seed=2)]
    labels = np.repeat([0, 1, 3], [200, 5, 1]).astype(np.int32)
    prior = prior_of(draws_of(samples, region=labels, region_count=4))
    alone = prior_of(draws_of(samples[:200]))
    assert all(prior[name][0] == alone[name][0] for name in prior)
    assert prior["prior_sites"].tolist() == [200, 5, 0, 1]
    assert prior["prior_spread"][0] < prior["prior_spread"][1] < prior["prior_spread"][3]
    np.testing.assert_allclose(prior["prior_mean"][2:], 0.05, atol=0.005)
    np.testing.assert_allclose(prior["prior_spread"][2:], 0.264, atol=0.005)
    lone, few = METHOD.cautions(prior, ["coast", "hills", "sea", "island"])
    assert "one site" in lone
    assert "island" in lone
    assert "hills: 5 sites" in few


def test_a_tail_beyond_the_fitted_range_is_reported():
    (caution,) = METHOD.cautions(prior_of(draws_of(region(100, 2.5))), ["all"])
    assert "end of the range" in caution


@pytest.mark.parametrize("shape", [-2.0, -0.4, 0.1, 3.0])
def test_levels_rise_invert_and_ignore_the_other_periods(shape):
    draws = draws_of(region(30, shape, years=40))
    prior = prior_of(draws)
    periods = np.geomspace(1.1, 41 * 4096, 60)
    found = answers(METHOD.predict(draws, periods, prior))
    assert (np.diff(found, axis=0) >= 0).all()
    assert (np.diff(found, axis=2) >= 0).all()
    for column in (0, 4, 7, 20, 59):
        alone = answers(METHOD.predict(draws, periods[[column]], prior))
        np.testing.assert_array_equal(alone[..., 0], found[..., column])
        back, status = METHOD.invert(draws, found[1, :, column], prior)
        np.testing.assert_allclose(back, periods[column], rtol=1e-6)
        assert not status.any()


def test_no_answer_depends_on_spare_ranks():
    draws = draws_of(region(20, years=400))
    held = draws.top[0] + MARGIN
    rows = {name: getattr(draws, name)[:, :held] for name in ("values", "dither", "year")}
    periods = np.array([12.0, 50.0, 1000.0])
    np.testing.assert_array_equal(
        answers(predicted(replace(draws, **rows), periods)), answers(predicted(draws, periods))
    )


@pytest.mark.parametrize(("scale", "shift"), [(1e-5, 0), (1, 1e5), (1e200, -3e200)])
def test_levels_follow_a_change_of_units(scale, shift):
    samples = region(40)
    moved = answers(predicted(draws_of(samples * scale + shift)))
    np.testing.assert_allclose((moved - shift) / scale, answers(predicted(draws_of(samples))), 1e-6)


def test_whole_degrees_give_the_levels_of_unrounded_data():
    samples = 95 + 4 * region(600, -0.2)
    exact, rounded = (predicted(draws_of(x)).levels for x in (samples, samples.round()))
    np.testing.assert_allclose(np.median(rounded - exact, axis=0), 0, atol=0.4)


def test_every_missing_answer_has_its_flag():
    samples = region(5)
    samples[1], samples[2], samples[3, ::7], samples[3, 1:] = np.nan, 4.0, 0, -1.7e308
    samples[3, 0] = 1.7e308
    draws = draws_of(samples)
    prior = prior_of(draws)
    assert prior["prior_sites"] == 2
    found = METHOD.predict(draws, np.array([1.0, 100.0, 1e6]), prior)
    outside = Status.PERIOD_TOO_SHORT | Status.PERIOD_TOO_LONG
    assert found.status.tolist() == [outside, 0, Status.CONSTANT_TOP, Status.OVERFLOW, outside]
    assert np.argwhere(np.isfinite(answers(found)).any(axis=0)).tolist() == [[0, 1], [4, 1]]
    for level, flag in (
        (np.nan, Status.NO_DATA),
        (-1.0, Status.PERIOD_TOO_SHORT),
        (1e9, Status.PERIOD_TOO_LONG),
        (np.inf, Status.PERIOD_TOO_LONG),
    ):
        periods, status = METHOD.invert(draws, np.full(5, level), prior)
        assert np.isnan(periods).all()
        assert status[0] == flag


def test_a_block_with_no_usable_site():
    found = predicted(draws_of(np.full((3, 20), np.nan)))
    assert np.isnan(answers(found)).all()
    assert not found.status.any()
