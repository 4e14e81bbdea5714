import numpy as np
import pytest

from pmdask.common import simd

SMALL = np.geomspace(1e-300, 1, 200)
ENDS = [np.nan, np.inf]


@pytest.mark.parametrize(
    ("function", "reference", "points"),
    [
        (simd.exp, np.exp, [*np.linspace(-708, 709.7, 999), 710, -800, -np.inf, *ENDS]),
        (simd.log, np.log, [*np.geomspace(1e-307, 1e308, 999), *(1 + SMALL), np.nan]),
        (simd.log1p, np.log1p, [*SMALL, *(-SMALL / 2), np.nan]),
        (simd.decayed, lambda x: -np.expm1(-x), [0, *SMALL, *np.linspace(0.1, 60, 999), *ENDS]),
    ],
)
def test_each_function_is_right_to_rounding_error(function, reference, points):
    with np.errstate(over="ignore"):
        expected = reference(np.array(points))
    np.testing.assert_allclose([function(float(x)) for x in points], expected, rtol=2e-15)


def test_power_agrees_with_the_library():
    rng = np.random.default_rng(0)
    logs = rng.choice([-1, 1], 500) * 10 ** rng.uniform(-8, 2, 500)
    for base, exponent in zip(np.exp(logs), -rng.uniform(0, 60, 500) / logs, strict=True):
        assert simd.power(base, exponent) == pytest.approx(base**exponent, rel=1e-12, abs=0)


def test_a_power_too_small_to_matter_stays_positive():
    assert 0 < simd.power(10.0, -1000.0) < 1e-299


def test_a_number_that_has_lost_its_digits_has_no_logarithm():
    assert np.isnan([simd.log(0.0), simd.log(1e-310), simd.log(-1.0)]).all()
