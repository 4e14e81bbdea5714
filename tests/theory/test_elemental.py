import mpmath
import numpy as np
import pytest

from pmdask.theory.elemental import elemental_estimate


def by_definition(sample):
    d = [None, *sorted(map(mpmath.mpf, sample), reverse=True)]
    estimates = [
        (j - 1) * mpmath.log((d[i] - d[j - 1]) / (d[i] - d[j]))
        - i * mpmath.log((d[i + 1] - d[j]) / (d[i] - d[j]))
        for i in range(1, len(d))
        for j in range(i + 2, len(d))
    ]
    return float(sum(estimates) / len(estimates))


def test_check_values():
    assert elemental_estimate([1, 2, 4]) == pytest.approx(0.287682072452, rel=1e-11)
    assert elemental_estimate([30, 10, 11, 12.5, 14, 17, 21]) == pytest.approx(0.442, abs=1e-5)


@pytest.mark.parametrize("top", [3, 4, 31, 63])
@pytest.mark.parametrize("shape", [-40, -0.3, 2, 40])
def test_equals_the_definition_even_where_products_underflow(top, shape):
    sample = np.random.default_rng(top).random(top) ** -shape / shape
    assert elemental_estimate(sample) == pytest.approx(by_definition(sample), rel=1e-11)


@pytest.mark.parametrize("shape", [-2, 0.1, 3])
def test_is_unbiased(shape):
    estimates = elemental_estimate(np.random.default_rng(0).random((40_000, 7)) ** -shape / shape)
    assert abs(estimates.mean() - shape) < 4 * estimates.std() / 200
