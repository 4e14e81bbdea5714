import mpmath
import numpy as np
import pytest
from scipy import stats

from pmdask import InputError, predict
from pmdask.theory.densities import exceedance_probability
from pmdask.theory.exponents import bounded_exponent, heavy_exponent, moderating_exponents
from pmdask.theory.limits import (
    LIMIT_PREDICTORS,
    heavy_level,
    interpolated_level,
    power_law_exponents,
)

EVERY = pytest.mark.parametrize("name", LIMIT_PREDICTORS)


def as_printed(name, sample, ratio):
    """The paper's equations in 200-digit arithmetic."""
    top = len(sample)
    lam, rho = heavy_exponent(top, ratio), bounded_exponent(top, ratio)
    a, b = moderating_exponents(top, ratio)
    x, period, one = [mpmath.mpf(v) for v in sample], mpmath.mpf(ratio) * (top + 1), mpmath.mpf(1)
    t = [(v - x[0]) / (x[-1] - x[0]) for v in x[1:-1]]
    t_product, tau_product = mpmath.fprod(t), mpmath.fprod(1 - v for v in t)
    root, inner = one / (top - 2), range(1, top - 1)

    def power_law(gamma):
        steps = zip(t, gamma, [0, *gamma[:-1]], strict=True)
        return mpmath.fprod(v ** (before - now) for v, now, before in steps)

    u_beta = (1 - t[-1]) * tau_product**rho / (1 - tau_product**rho)
    k = (period * (top - 1) / (top + 1)) ** root
    s = {
        "heavy": t_product**-lam,
        "heavy-equal-terms": power_law([(top - j) * (ratio**root - 1) for j in inner]),
        "heavy-least-log": power_law([(top - j - 1) * k - (top - j) for j in inner]),
        "heavy-moderated": 1 + tau_product ** (a * root) * (t_product**-lam - 1),
        "bounded": 1 + u_beta,
        "bounded-moderated": 1 + t_product ** (b * root) * u_beta,
        "exponential": (1 + sum(t)) * ((top * period / (top + 1)) ** (one / (top - 1)) - 1),
        "uniform": (period / (top + 1)) ** (one / (top - 1)),
    }[name]
    return float(x[0] + s * (x[-1] - x[0]))


@EVERY
@pytest.mark.parametrize(
    "sample",
    [
        [1, 2, 4],
        [10, 11, 12.5, 14, 17, 21, 30],
        [0, 1e-40, 1e-31, 1e-30, 1e-25, 1e-20, 1],
        [-1, -1e-20, -1e-25, -1e-30, -1e-31, -1e-40, 0],
    ],
)
def test_each_is_its_equation_even_for_crowded_data(name, sample):
    with mpmath.workdps(200):
        expected = as_printed(name, sample, 16.0)
    np.testing.assert_allclose(LIMIT_PREDICTORS[name](sample, 16), expected, rtol=1e-11)


@pytest.mark.parametrize("scheme", ["equal-exponents", "equal-terms", "least-log"])
@pytest.mark.parametrize("top", [3, 7, 31])
def test_every_scheme_meets_the_constraint(scheme, top):
    gamma = np.cumsum(power_law_exponents(top, 100, scheme))
    assert np.prod(1 + gamma / (top - np.arange(1, top - 1))) == pytest.approx(100)


@pytest.mark.parametrize(("name", "xi"), [("exponential", 0), ("uniform", -1)])
@pytest.mark.parametrize("top", [3, 4])
def test_the_bayes_predictors_are_exact_at_their_own_shape(name, xi, top):
    probability = exceedance_probability(LIMIT_PREDICTORS[name], top, 50, xi)
    assert probability * 50 * (top + 1) == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("name", [n for n in LIMIT_PREDICTORS if n.startswith(("heavy", "bound"))])
def test_the_limit_predictors_match_probability_in_their_limit(name):
    xi = 60 if name.startswith("heavy") else -60
    # −log S of the lower 4 of 5 draws: the fifth then exceeds the level with probability 1 / r.
    spacings = np.random.default_rng(2).standard_exponential((200_000, 4))
    depths = np.cumsum(spacings / [5, 4, 3, 2], axis=1)
    levels = LIMIT_PREDICTORS[name](np.exp(xi * depths) / xi, 4)
    with np.errstate(over="ignore"):
        chances = np.maximum(xi * levels, 0) ** (-1 / xi) * np.exp(depths[:, -1])
    assert chances.mean() == pytest.approx(1 / 4, rel=0.02)


@pytest.mark.parametrize(
    ("name", "top", "xi"),
    [
        ("heavy", 3, 0.5),
        ("bounded", 3, 0),
        ("uniform", 3, -2),
        ("heavy-moderated", 4, 1),
        ("bounded-moderated", 4, -0.5),
        ("exponential", 4, 0.3),
    ],
)
def test_quadrature_agrees_with_monte_carlo(name, top, xi):
    predictor = LIMIT_PREDICTORS[name]
    samples = stats.genpareto.rvs(xi, size=(100_000, top), random_state=np.random.default_rng(1))
    chances = stats.genpareto.sf(predictor(samples, 4), xi)
    exact = exceedance_probability(predictor, top, 4, xi, tolerance=1e-3)
    assert abs(chances.mean() - exact) < 4 * stats.sem(chances) < 0.05 * exact


@pytest.mark.parametrize("name", sorted(set(LIMIT_PREDICTORS) - {"exponential", "heavy-least-log"}))
def test_a_ratio_of_one_gives_the_maximum(name):
    assert LIMIT_PREDICTORS[name]([3, 1, 9, 4, 6, 2, 8], 1) == 9


def test_overflow_is_infinite_and_a_missing_value_spoils_only_its_row():
    levels = heavy_level([[1, 2, 4], [1, np.nan, 4], [0, 1 - 1e-9, 1]], 4096)
    np.testing.assert_allclose(levels, [np.inf, np.nan, 1 + 8190e-9])


@EVERY
@pytest.mark.parametrize(("sample", "ratio"), [([1, 2], 2), ([1, 2, 4], 0.5), ([1, 2, 4], np.nan)])
def test_bad_input_is_refused(name, sample, ratio):
    with pytest.raises(InputError, match="at least"):
        LIMIT_PREDICTORS[name](sample, ratio)


@pytest.mark.parametrize("top", [3, 7, 31])
def test_the_interpolated_formula_is_the_compiled_predictor(top):
    samples = np.random.default_rng(4).standard_exponential((2, 50, top))
    expected = predict(samples, [2 * (top + 1)], top=top)[..., 0]
    np.testing.assert_allclose(interpolated_level(samples, 2), expected, rtol=1e-10)


@pytest.mark.parametrize(("top", "xi"), [(3, -1), (3, 0), (3, 2), (4, 0.25)])
def test_quadrature_agrees_with_monte_carlo_of_the_product(top, xi):
    samples = stats.genpareto.rvs(xi, size=(50_000, top), random_state=np.random.default_rng(1))
    levels = predict(samples, [2 * (top + 1)], top=top)[:, 0]
    chances = stats.genpareto.sf(levels, xi)
    exact = exceedance_probability(interpolated_level, top, 2, xi, tolerance=1e-3)
    assert abs(chances.mean() - exact) < 4 * stats.sem(chances) < 0.05 * exact
