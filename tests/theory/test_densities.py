import math
from itertools import product

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from pmdask import InputError, PmdaskWarning
from pmdask.theory.densities import (
    density,
    exceedance_integrand,
    exceedance_probability,
    log_density,
)

SHAPES = [-4, -1, -0.3, 0, 0.3, 1, 4]


def by_direct_integration(t, s, xi):
    """Integrate the GPD's own density and survival over the range of the sample."""
    n = len(t) + 1
    points = np.append(t, 1)

    def integrand(survival):
        width = stats.genpareto.isf(survival, xi)
        inner = stats.genpareto.pdf(width * np.array(t), xi).prod()
        return width ** (n - 1) * inner * stats.genpareto.sf(width * s, xi)

    least = stats.genpareto.sf(-1 / xi / s, xi) if xi < 0 and s > 1 else 0
    value, _ = integrate.quad(integrand, least, 1, epsabs=0, epsrel=1e-9)
    return math.factorial(len(points)) * value


@pytest.mark.parametrize("xi", SHAPES)
@pytest.mark.parametrize("s", [0, 0.6, 2.5])
def test_the_integrand_equals_direct_integration(xi, s):
    t = [0.1, 0.35, 0.8]
    expected = by_direct_integration(t, s, xi)
    np.testing.assert_allclose(exceedance_integrand(t, s, xi), expected * 5 / 6, rtol=1e-7)
    if s == 0:
        np.testing.assert_allclose(density(t, xi), expected, rtol=1e-7)


@pytest.mark.parametrize("xi", [-4, -0.3, 0.3, 4])
def test_the_closed_forms_of_the_paper(xi):
    t, s, k = 0.35, 1.6, 1 / abs(xi)
    gammas, f1 = mpmath.gammaprod, mpmath.appellf1
    if xi > 0:
        p = gammas([2, 2 * k], [2 + 2 * k]) * mpmath.hyp2f1(2, 1 + k, 2 + 2 * k, 1 - t)
        g = gammas([2, 3 * k], [2 + 3 * k]) * t ** (2 * k - 1) / s**k
        g *= f1(3 * k, 1 + k, k, 2 + 3 * k, 1 - t, 1 - t / s)
    else:
        p = gammas([2, k], [2 + k]) * mpmath.hyp2f1(2, 1 - k, 2 + k, t)
        g = gammas([2, 1 + k], [3 + k]) / s**2 * f1(2, 1 - k, 1 - k, 3 + k, t / s, 1 / s)
    np.testing.assert_allclose(density([t], xi), float(2 * k**2 * p), rtol=1e-11)
    np.testing.assert_allclose(exceedance_integrand([t], s, xi), float(1.5 * k**2 * g), rtol=1e-11)


@pytest.mark.parametrize("size", [3, 31, 127])
@pytest.mark.parametrize("xi", [-1e-12, 1e-12, -1e-17, 1e-300])
def test_it_is_continuous_through_zero(size, xi):
    t = np.linspace(0, 1, size)[1:-1] ** 2
    np.testing.assert_allclose(log_density(t, xi), log_density(t, 0), rtol=0, atol=1e-9)


def test_uniform_data_have_a_flat_density_at_any_size():
    t = np.sort(np.random.default_rng(0).random((2, 3, 125)))
    np.testing.assert_allclose(log_density(t, -1), np.full((2, 3), math.lgamma(126)), rtol=1e-12)


@pytest.mark.parametrize("xi", [-0.5, 0, 0.5])
def test_levels_broadcast_and_an_infinite_one_is_never_exceeded(xi):
    values = exceedance_integrand([0.4], [1, 2, np.inf, np.nan], xi)
    assert values[0] > values[1] > values[2] == 0
    assert np.isnan(values[3])


@pytest.mark.parametrize(
    ("size", "rank", "xi"), [*product([3], [1, 2, 3], SHAPES), (4, 1, -4), (4, 2, 0), (4, 3, 4)]
)
def test_the_kth_largest_is_exceeded_k_times_in_n_plus_one(size, rank, xi):
    probability = exceedance_probability(lambda samples, _: samples[:, -rank], size, 1, xi)
    assert probability == pytest.approx(rank / (size + 1), rel=1e-9)


def test_a_quadrature_that_does_not_converge_says_so():
    def jumping(samples, ratio):
        return samples[:, -1] + 9 * (samples[:, 1] > 0.3)

    with pytest.warns(PmdaskWarning, match="not converged"):
        exceedance_probability(jumping, 3, 2, 0.0)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: density([1.2], 0.1), "from 0 to 1"),
        (lambda: density([0.2], np.nan), "finite"),
        (lambda: exceedance_integrand([0.2], -1, 0.1), "s ≥ 0"),
        (lambda: exceedance_probability(lambda x, _: x[:, -1], 5, 2, 0), "validate"),
        (lambda: exceedance_probability(lambda x, _: x[:, -1], 3, 2, 50), "ξ from"),
        (lambda: exceedance_probability(lambda x, _: x[:, -1] * np.nan, 3, 2, 0), "every sample"),
    ],
)
def test_bad_input_is_refused(call, remedy):
    with pytest.raises(InputError, match=remedy):
        call()
