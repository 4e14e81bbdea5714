"""Each part of the regional method, against an independent version of it."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pytest
from scipy import stats

from pmdask.methods import site_sample
from pmdask.methods.regional.estimates import SiteTails
from pmdask.methods.regional.kinds import fit_kinds, kind_contrast
from pmdask.methods.regional.method import Regional
from pmdask.methods.regional.records import SiteRecords
from pmdask.methods.regional.tail import tail_of_skew
from pmdask.methods.regional.tail_fit import LikelihoodTerms, fit_amendments
from pmdask.methods.regional.traits import l_moments
from pmdask.methods.samples import draws_from_samples
from pmdask.methods.whereabouts import Whereabouts
from pmdask.model.durations import DurationOrder


def test_left_out_moments_are_scipys():
    samples = np.random.default_rng(0).gumbel(1e4, 3, (2, 80))
    samples[1, 20:50] = np.nan
    found = l_moments(SiteRecords.of(draws_from_samples(samples)))
    for site, slot in np.ndindex(2, 65):
        kept = samples[site, (np.arange(80) % 64 != slot) & ~np.isnan(samples[site])]
        expected = [*stats.lmoment(kept, [1, 2, 3]), kept.size]
        np.testing.assert_allclose(found[site, slot], expected, rtol=1e-7)


@pytest.mark.parametrize("annual", [True, False])
@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.3])
def test_the_tail_of_a_skew_is_that_of_the_distribution(annual, shape):
    parent = stats.genextreme(-shape) if annual else stats.genpareto(shape)
    mean, scale, skew = stats.lmoment(parent.ppf((np.arange(2e5) + 0.5) / 2e5), [1, 2, 3])
    (xi, log_scale, threshold), _ = tail_of_skew(np.array(skew), annual=annual)
    rate = np.log(0.999) / np.log(0.75) if annual else 0.001 / 0.25
    level = threshold + np.exp(log_scale) * stats.genpareto.isf(rate, xi)
    assert xi == pytest.approx(shape, abs=2e-3)
    assert mean + scale * level == pytest.approx(parent.isf(0.001), rel=5e-3)


@pytest.mark.parametrize("shape", [-0.25, 0.0, 0.3])
def test_levels_and_bounds_match_a_monte_carlo_over_the_doubt(shape):
    root = np.array([[0.06, 0, 0], [0.03, 0.1, 0], [-0.02, 0.05, 0.15]])
    one, rates = np.ones(1), np.array([0.1, 0.01, 0.001])
    tails = SiteTails(one, one, one / 4, shape * one, 2 * one, 10 * one, one, root[None])
    levels, lower, upper = tails.levels(rates[None])[:, 0]
    errors = root @ stats.norm.ppf(stats.qmc.Sobol(3, seed=0).random(2**16)).T
    drawn = stats.genpareto(shape + errors[0], 10 + 2 * errors[2], 2 * np.exp(errors[1]))
    np.testing.assert_allclose(drawn.sf(levels[:, None]).mean(axis=1) / 4, rates, rtol=0.02)
    true = drawn.isf(4 * rates[:, None])
    np.testing.assert_allclose((true < lower[:, None]).mean(axis=1), 0.05, atol=0.012)
    np.testing.assert_allclose((true > upper[:, None]).mean(axis=1), 0.05, atol=0.012)


def terms_of(excesses):
    """Excesses on (site, year), or NaN, that were expected to be exponential and in every other."""
    is_value = np.r_[np.ones(excesses.size), np.zeros(excesses.size)]
    level = np.r_[excesses.ravel(), np.zeros(excesses.size)]
    site, slot = (np.tile(a.ravel(), 2) for a in np.indices(excesses.shape))
    site, slot, level, is_value = (a[~np.isnan(level)] for a in (site, slot, level, is_value))
    zeros, roots = 0 * level, np.zeros((len(excesses), 3, 3))
    return LikelihoodTerms(site, slot, level, zeros, zeros, is_value, (1 - is_value) / 2, roots)


def test_amendments_are_those_of_maximum_likelihood():
    excesses = stats.genpareto(0.15, scale=1.2).rvs((800, 30), random_state=0)
    excesses[np.indices(excesses.shape).sum(axis=0) % 2 == 0] = np.nan
    shape, _, scale = stats.genpareto.fit(excesses[~np.isnan(excesses)], floc=0)
    amendments, _ = fit_amendments(terms_of(excesses))
    np.testing.assert_allclose(amendments[:3], [shape, np.log(scale), 0], atol=0.015)


def test_copies_of_the_sites_do_not_make_the_amendments_surer():
    excesses = np.random.default_rng(1).exponential(size=(2, 40, 60))
    excesses = np.where(excesses[0] > np.log(2), excesses[1], np.nan)
    once, often = (fit_amendments(terms_of(np.tile(excesses, (n, 1))))[1] for n in (1, 30))
    assert often[0, 0] == pytest.approx(once[0, 0], rel=0.35)


def test_two_kinds_are_told_apart():
    rng = np.random.default_rng(2)
    is_second = rng.random(500) < 0.3
    features = rng.normal(size=(500, 2)) + np.outer(is_second, [3, 4])
    chance = kind_contrast(features, fit_kinds(features)) + is_second.mean()
    assert np.mean((chance > 0.5) == is_second) > 0.98


@pytest.mark.parametrize("annual", [True, False])
def test_samples_add_up_to_the_same_lessons_in_any_order(monkeypatch, annual):
    monkeypatch.setattr(site_sample, "MOST_SITES", 70)
    rng, method = np.random.default_rng(3), Regional()
    samples = np.where(rng.random((120, 60)) < rng.random((120, 1)) / 2, np.nan, 0)
    draws = draws_from_samples(samples + rng.gumbel(5, 1, samples.shape), method=method)
    draws, where = replace(draws, annual=annual), Whereabouts(np.arange(120), rng.random((120, 3)))
    whole = method.learn(method.sample([draws], where))
    parts = np.split(rng.permutation(120), [0, 1, 50, 57])
    joined = reduce(add, (method.sample([draws.at(rows)], where.at(rows)) for rows in parts))
    assert len(joined.region) == 70
    np.testing.assert_equal(method.learn(joined), whole)


@pytest.mark.parametrize("is_total", [True, False])
@pytest.mark.parametrize("minima", [True, False])
def test_any_levels_are_put_in_order_and_keep_the_order_of_their_periods(is_total, minima):
    rng, lengths = np.random.default_rng(4), np.array([300, 600, 3600, 7200, 86400])
    sign, hours = -1 if minima else 1, lengths[:, None, None] / 3600
    levels = np.sort(sign * rng.lognormal(size=(5, 300, 3)) * hours ** (is_total - 0.5))
    levels[rng.random((5, 300)) < 0.2] = np.nan
    order = DurationOrder(tuple(lengths), is_total, minima)
    ordered = order.apply(levels, np.ones(300, bool))
    np.testing.assert_array_equal(np.isnan(ordered), np.isnan(levels))
    assert not (np.diff(ordered, axis=2) < 0).any()
    means, totals = (ordered / hours, ordered) if is_total else (ordered, ordered * hours)
    assert not (means > np.fmin.accumulate(means)).any()
    assert not (sign * totals < np.fmax.accumulate(sign * totals)).any()
    np.testing.assert_allclose(order.apply(ordered, np.ones(300, bool)), ordered, rtol=1e-10)


def test_two_levels_that_cross_meet_halfway_unless_they_may_cross():
    order, levels = DurationOrder((3600, 7200), True, False), np.array([[12.0, 12], [10, 10]])
    np.testing.assert_allclose(order.apply(levels, np.array([True, False])), [[11, 12], [11, 10]])
