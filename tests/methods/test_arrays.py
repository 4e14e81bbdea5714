import doctest

import numpy as np
import pytest

import pmdask
from pmdask.api import predict as predict_module

SAMPLE = np.random.default_rng(0).gumbel(size=(3, 40, 5))


def test_the_example_runs():
    assert doctest.testmod(predict_module) == (0, 1)


def test_the_axis_of_draws_becomes_the_periods_in_the_order_given(monkeypatch):
    rounded = np.round(3 * SAMPLE)
    monkeypatch.setattr(predict_module, "_BLOCK_VALUES", 160)
    levels = pmdask.predict(rounded, [100, 10, 100], axis=1)
    assert levels.shape == (3, 3, 5)
    for i, j in np.ndindex(3, 5):
        short, long = pmdask.predict(rounded[i, :, j].astype(int).tolist(), (10, 100))
        assert levels[i, :, j].tolist() == [long, short, long]
    assert pmdask.predict(np.empty((0, 9)), 10).shape == (0, 1)


def test_nan_infinite_and_masked_values_are_missing():
    series = SAMPLE[0, :, 0]
    expected = pmdask.predict(series, [5, 500])
    gappy = np.insert(series, [0, 9, 9], [np.nan, np.inf, -np.inf])
    masked = np.ma.masked_equal(np.append(series, 999), 999)
    for sample in (gappy, masked, [masked, masked]):
        assert (pmdask.predict(sample, [5, 500]) == expected).all()
    assert np.isnan(pmdask.predict([1, 2, np.nan], [2])).all()
    assert np.isnan(gappy[0])


def test_the_seed_matters_only_with_ties():
    for sample, same in ((SAMPLE, True), (np.round(SAMPLE), False)):
        first, second = (pmdask.predict(sample, [99], axis=1, seed=seed) for seed in (0, 1))
        assert np.array_equal(first, second) is same


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"periods": [0.5]}, "at least 1"),
        ({"periods": [np.nan]}, "finite"),
        ({"periods": []}, "periods"),
        ({"periods": ["long"]}, "real numbers"),
        ({"sample": [1, 2]}, "holds 2 draws"),
        ({"sample": 5.0}, "no axis"),
        ({"sample": [[1, 2, 3], [1]]}, "rectangular"),
        ({"sample": [1j, 2, 3]}, "real numbers"),
        ({"axis": 1}, "no axis 1"),
        ({"top": 2}, "top"),
        ({"top": 7.5}, "top"),
        ({"top": 64}, r"pmdask\.calibrate\(OUT, top=64\)"),
        ({"top": 90}, "holds 80 draws"),
        ({"resolution": 0}, "resolution"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(pmdask.InputError, match=cause):
        pmdask.predict(**{"sample": np.arange(80.0), "periods": [10], **arguments})
