"""The pooled method's compiled sums, against the paper's densities and against brute force."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from pmdask.methods.bounds import bounding_ranks
from pmdask.methods.pooled.likelihood import log_likelihood, scale_excesses
from pmdask.methods.pooled.method import Pooled
from pmdask.methods.pooled.posterior import UNUSUAL_CHANCE, UNUSUAL_SPREAD
from pmdask.methods.samples import draws_from_samples
from pmdask.theory.densities import exceedance_integrand, log_density


def descending_sample(shape, size):
    return np.sort(stats.genpareto(shape).rvs(size, random_state=size))[::-1].copy()


def normalised(top_values):
    return ((top_values - top_values[-1]) / (top_values[0] - top_values[-1]))[-2:0:-1]


def prior_density(shapes, mean, spread):
    unusual = UNUSUAL_CHANCE * stats.norm.pdf(shapes, mean, UNUSUAL_SPREAD)
    return stats.norm.pdf(shapes, mean, spread) + unusual


def prior_of(mean, spread):
    return {"prior_mean": np.array([mean]), "prior_spread": np.array([spread])}


@pytest.mark.parametrize("top", [3, 8, 18, 63])
@pytest.mark.parametrize("true_shape", [-0.6, 0.1, 1.5])
def test_the_likelihood_is_the_papers_density(top, true_shape):
    values = descending_sample(true_shape, top)
    shapes = np.array([-1.4, -0.7, -0.2, 0.0, 0.05, 0.4, 1.0, 2.5])
    found = log_likelihood(scale_excesses(values), shapes) + math.lgamma(top)
    exact = [log_density(normalised(values), shape) for shape in shapes]
    np.testing.assert_allclose(found, exact, atol=3e-3)


@pytest.mark.parametrize(
    ("mean", "spread", "top"), [(0.1, 0.03, 18), (-0.3, 0.1, 13), (0.05, 0.27, 7), (0.4, 0.1, 40)]
)
def test_a_level_has_its_probability_under_the_papers_exceedance_integrand(mean, spread, top):
    sample = descending_sample(mean, 63)
    periods = np.array([10.0, 100.0, 8192.0])
    draws = draws_from_samples(sample[None], top=top)
    prediction = Pooled().predict(draws, periods, prior_of(mean, spread))
    t = normalised(sample[:top])
    levels = (prediction.levels[0] - sample[top - 1]) / (sample[0] - sample[top - 1])
    shapes = mean + np.arange(-1.2, 1.6, 0.025)
    weights = prior_density(shapes, mean, spread)
    posterior = weights * np.exp([log_density(t, shape) for shape in shapes])
    assert prediction.tail_index[0] == pytest.approx(
        np.average(shapes, weights=posterior), abs=1e-3
    )

    # The paper's draw comes from the GPD of all N values, and passes the lowest N times in N + 1.
    joint = weights @ np.array([exceedance_integrand(t, levels, shape) for shape in shapes])
    chance = joint / posterior.sum() * (top + 1) / top * top / 64
    np.testing.assert_allclose(chance * periods, 1, rtol=0.02)


@pytest.mark.parametrize("shape", [-0.25, 0.2])
def test_the_bounds_hold_their_share_of_a_brute_force_posterior(shape):
    sample, top, periods = descending_sample(shape, 63), 18, np.array([8.0, 100.0, 5000.0])
    prediction = Pooled().predict(
        draws_from_samples(sample[None], top=top), periods, prior_of(shape, 0.06)
    )
    rng = np.random.default_rng(1)
    excesses = sample[: top - 1] - sample[top - 1]
    shapes = rng.normal(shape, 0.06, 100_000)
    scales = excesses.mean() * np.exp(rng.uniform(-2, 2, shapes.size))
    logs = stats.genpareto.logpdf(excesses[:, None], shapes, scale=scales).sum(axis=0)
    weights = np.exp(logs - logsumexp(logs))
    rates = rng.beta(top, 64 - top, shapes.size)
    truth = sample[top - 1] + scales * ((rates * periods[:, None]) ** shapes - 1) / shapes
    np.testing.assert_allclose((truth < prediction.lower.T) @ weights, 0.05, atol=0.012)
    np.testing.assert_allclose((truth > prediction.upper.T) @ weights, 0.05, atol=0.012)


@pytest.mark.parametrize("peaks", [False, True])
def test_bounding_ranks_are_those_of_the_exact_order_statistic(peaks):
    periods = np.array([1.5, 2.0, 5.0])
    ranks = bounding_ranks(np.array([64.0]), periods, peaks=peaks)[:, 0]
    rate = stats.gamma(ranks, scale=1 / 64) if peaks else stats.beta(ranks, 64 - ranks)
    np.testing.assert_allclose(rate.cdf(1 / periods), [[0.05] * 3, [0.95] * 3], atol=0.003)
