import numpy as np
import pytest

from pmdask.methods.ranks import rank_levels, rank_periods


def test_the_kth_largest_value_has_the_period_span_over_k():
    values, span = np.append(np.arange(48.0, 0, -1) ** 2, np.nan)[None], np.array([49.0])
    np.testing.assert_array_equal(rank_levels(values, span, 49 / np.arange(1, 50)), values)
    assert np.isnan(rank_levels(values, span, np.array([1.01, 49.1]))).all()


def test_levels_between_ranks_match_probability_on_an_exponential_tail():
    values = -np.sort(-np.random.default_rng(0).exponential(size=(100_000, 9)))
    periods = np.array([1.3, 3, 6, 8])
    levels = rank_levels(values, np.full(len(values), 10.0), periods)
    assert 1 / np.exp(-levels).mean(axis=0) == pytest.approx(periods, rel=0.01)


def test_periods_undo_levels():
    values, span = np.tile([8.0, 4, 3, 1, np.nan], (6, 1)), np.full(6, 5.0)
    periods = np.array([1.25, 2, 3.7, 5])
    levels = np.append(rank_levels(values, span, periods)[0], [0.9, 8.1])
    np.testing.assert_allclose(rank_periods(values, span, levels), [*periods, np.nan, np.nan])
