import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmdask.present.colours import Classes

ORDINARY = np.random.default_rng(0).gumbel(50, 10, 1000)


@pytest.mark.parametrize(
    "values",
    [
        np.r_[ORDINARY, 1e30, 1e200],
        np.r_[ORDINARY, np.geomspace(1e3, 1e14, 200)],
        -np.r_[ORDINARY, np.geomspace(1e3, 1e14, 200)],
        ORDINARY * 1e-9,
        ORDINARY * 1e-3 + 1e5,
    ],
)
def test_no_class_swallows_the_map(values):
    classes = Classes.of(values)
    assert np.bincount(np.digitize(values, classes.breaks)).max() <= 0.35 * len(values)
    assert len(set(classes.labels)) == len(classes.breaks) >= 4


@given(st.lists(st.floats(-1e300, 1e300) | st.sampled_from([0.0, 1.0, np.nan]), max_size=30))
def test_any_values_have_ascending_breaks_and_a_colour_each(values):
    classes = Classes.of(np.array(values))
    assert (np.diff(classes.breaks) > 0).all()
    assert len(classes.colours) == len(classes.breaks) + 1
