import numpy as np
import pytest
from scipy import stats

import pmdask
from pmdask.methods.pooled.method import Pooled
from pmdask.model.estimator import build_model
from pmdask.validation.backtest.holdout import AnnualExtremes, Holdout, Tally, random_order
from pmdask.validation.backtest.scores import scores_of_tally

PERIODS = np.array([5.0, 50.0])


def uneven(sites=40, years=50):
    values = stats.genextreme(-0.1, 50, 10).rvs((sites, years), random_state=0)
    gaps = np.random.default_rng(0).random(values.shape) < np.linspace(0, 0.8, sites)[:, None]
    return np.where(gaps, np.nan, values)


def holdout_of(values, order, train=15):
    return Holdout(AnnualExtremes(values, np.zeros(len(values), np.int32)), order, train)


def tally_of(holdout, *methods):
    return holdout.tally({name: build_model(name) for name in methods}, PERIODS, lambda *_: {})


def evidence_of(holdout, horizon):
    return Pooled().survey(holdout.training(horizon, Pooled()).draws[0])


def test_a_tally_equals_a_loop_over_sites():
    values, order = uneven(), random_order(50, 15, seed=0, repeat=1)
    tally = tally_of(holdout_of(values, order), "mcrobie")
    tested, exceeded, loss = np.zeros((3, 50, 2))
    for row in values:
        years = [year for year in order if np.isfinite(row[year])]
        training = row[years[:15]]
        for year in years[15:]:
            error = row[year] - pmdask.predict(training, PERIODS)
            pinball = np.maximum((1 - 1 / PERIODS) * error, -error / PERIODS)
            tested[year] += 1
            exceeded[year] += error > 0
            loss[year] += pinball / np.abs(training - training.mean()).mean()
    np.testing.assert_array_equal(tally.tested, tested)
    np.testing.assert_array_equal(tally.exceeded[:, 0], exceeded)
    np.testing.assert_allclose(tally.loss[:, 0], loss)


def test_no_prior_sees_a_year_on_which_its_sites_are_tested():
    values, order = uneven(), random_order(50, 15, seed=0, repeat=0)
    holdout = holdout_of(values, order)
    assert len(holdout.horizons_used) > 3
    for horizon in holdout.horizons_used:
        test_years = holdout.held_out[holdout.horizons == horizon].any(axis=0)
        spoilt = holdout_of(np.where(test_years, values * 100, values), order)
        np.testing.assert_array_equal(evidence_of(spoilt, horizon), evidence_of(holdout, horizon))
        assert Pooled().fit(evidence_of(holdout, horizon))["prior_sites"] > 10


def test_a_site_that_one_method_cannot_answer_counts_for_none():
    values = uneven(2)[[0, 0]]
    values[1, :9] = 500.0  # A constant top, to which a GEV can still be fitted.
    holdout = holdout_of(values, np.arange(50))
    assert tally_of(holdout, "gev").sites.tolist() == [2, 2]
    assert tally_of(holdout, "gev", "mcrobie").sites.tolist() == [1, 1]


def test_rotated_splits_train_on_each_year_equally_often():
    trained = np.concatenate([random_order(60, 20, 0, repeat)[:20] for repeat in range(6)])
    assert (np.bincount(trained) == 2).all()


def scores_of(exceeded, sites):
    exceeded = np.asarray(exceeded, float)[:, None, None]
    tally = Tally(np.full((len(exceeded), 1), float(sites)), exceeded, exceeded, np.array([sites]))
    return scores_of_tally(tally, ["mcrobie"], [10], splits=1, seed=0).squeeze()


def test_intervals_resample_years_and_so_ignore_copies_of_sites():
    counts = np.random.default_rng(0).binomial(100, 0.1, 200)
    once, copied = scores_of(counts, 100), scores_of(50 * counts, 5000)
    half_width = 1.645 * counts.std() / np.sqrt(200) / 10
    for scores in (once, copied):
        assert scores.exceedance_ratio == pytest.approx(counts.mean() / 10)
        width = scores.exceedance_ratio_upper - scores.exceedance_ratio_lower
        assert width.item() == pytest.approx(2 * half_width, rel=0.1)


def test_no_exceedance_is_not_certainty():
    scores = scores_of(np.zeros(20), 1)
    assert stats.poisson(scores.exceedance_ratio_upper * 2).pmf(0) == pytest.approx(0.05)
