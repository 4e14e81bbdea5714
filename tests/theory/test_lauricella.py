import mpmath
import numpy as np
import pytest

from pmdask import InputError
from pmdask.theory.lauricella import lauricella_fd


@pytest.mark.parametrize("x", [-1e30, -7.0, 0.0, 0.3, 0.999, 1 - 2.0**-50])
@pytest.mark.parametrize(
    ("a", "b", "c"),
    [(2, 1.25, 2.5), (0.001, 3, 4), (3, -20.5, 3.001), (30, 11, 330), (0.5, 0.5, 1)],
)
def test_one_variable_is_the_gauss_function(a, b, c, x):
    with mpmath.workdps(40):
        expected = float(mpmath.hyp2f1(a, b, c, x))
    np.testing.assert_allclose(lauricella_fd(a, b, c, [x]), expected, rtol=1e-11)


@pytest.mark.parametrize("x", [(0.2, 0.6), (-0.5, 0.4)])
def test_two_variables_are_the_appell_function(x):
    expected = float(mpmath.appellf1(0.75, 1.25, -0.5, 3.5, *x))
    np.testing.assert_allclose(lauricella_fd(0.75, [1.25, -0.5], 3.5, x), expected, rtol=1e-12)


def test_equal_variables_merge():
    x = np.array([[-3.0], [0.9]])
    many = lauricella_fd(4, [0.5, 2, -1, 1.5, 0.25], 6, np.tile(x, 5))
    expected = [float(mpmath.hyp2f1(4, 3.25, 6, value)) for value in x[:, 0]]
    np.testing.assert_allclose(many, expected, rtol=1e-12)


def test_at_one_it_is_the_gauss_sum_or_infinite():
    expected = float(mpmath.gammaprod([4, 0.5], [2, 2.5]))
    np.testing.assert_allclose(lauricella_fd(2, 1.5, 4, [1.0]), expected, rtol=1e-12)
    assert lauricella_fd(2, 2.5, 4, [1.0]) == np.inf


def test_a_missing_variable_spoils_only_its_own_row():
    values = lauricella_fd(1, 1, 2, [[np.nan], [0.5], [-np.inf]])
    np.testing.assert_allclose(values, [np.nan, 2 * np.log(2), np.nan])


@pytest.mark.parametrize(("a", "c", "x"), [(0, 1, 0.5), (2, 2, 0.5), (1, 2, 1.5)])
def test_arguments_outside_the_integral_are_refused(a, c, x):
    with pytest.raises(InputError, match="F_D"):
        lauricella_fd(a, 1, c, [x])
