import numpy as np
import pytest

from pmdask.theory.exponents import PAPER, exponent_table
from pmdask.validation.calibration.minimax import SHAPES, check_exponents
from pmdask.validation.montecarlo.samples import Validation
from pmdask.validation.options import ValidationOptions


def test_importance_sampling_agrees_with_plain_monte_carlo():
    (weighted,), (error,) = check_exponents(7, [np.transpose(PAPER[7])], 30_000, seed=0)
    options = ValidationOptions.parse(shape=SHAPES[::4], top=7, ratio="2,4,8,16,32", trials=60_000)
    plain = Validation(options).simulate().squeeze().transpose("ratio", "shape")
    noise = np.hypot(error[:5, ::4], plain.standard_error)
    assert (abs(plain.delivered_ratio - weighted[:5, ::4]) < 4 * noise).all()
    assert noise.max() < 0.03


@pytest.mark.parametrize("top", [5, 39])
def test_the_shipped_exponents_match_on_fresh_samples(top):
    (delivered,), _ = check_exponents(top, [exponent_table()[top, :, :2]], 1, seed=1)
    assert np.abs(delivered[:7] - 1).max() < 0.15
