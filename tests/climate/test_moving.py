"""Moving and widening a curve, against SciPy's distributions and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from pmdask import Status
from pmdask.methods.base import Draws, Prediction
from pmdask.model.climate.attribution import rarities
from pmdask.model.climate.moving import MovingCurve, SiteTrend
from pmdask.model.climate.survival import TABLE_PERIODS

PERIODS = np.array([1.7, 2, 14, 100, 730, 20_000])


def curve(truth, slope, error, is_scale=False):
    """A site whose distribution is known, so that only the slope is in doubt."""
    one, flags = np.ones(1), np.zeros(1, np.int16)
    levels = truth.isf(1 / TABLE_PERIODS)[None]
    table = Prediction(levels, 0 * one, flags, levels, levels)
    trend = SiteTrend(slope * one, error * one, 0 * one, is_scale, flags)
    return MovingCurve(table, trend, Draws(one[None], one[None], 61 * one, np.array([7])))


def true_chance(truth, level, slope, error, climate, is_scale=False):
    moves = (slope + error * (scores := np.linspace(-8, 8, 2001))) * climate
    chances = truth.sf(level * np.exp(-moves) if is_scale else level - moves)
    return integrate.simpson(chances * stats.norm.pdf(scores), x=scores)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.3])
@pytest.mark.parametrize("error", [0.0, 0.1, 0.4, 2.0])
def test_a_shifted_level_has_its_period(shape, error):
    truth = stats.genextreme(-shape, 30)
    levels = curve(truth, 2.0, error).predict(np.array([[1.5]]), PERIODS).levels[0, 0]
    chances = [true_chance(truth, level, 2.0, error, 1.5) for level in levels]
    np.testing.assert_allclose(chances * PERIODS, 1, rtol=0.02)


@pytest.mark.parametrize("error", [0.02, 0.3])
def test_a_scaled_level_has_its_period(error):
    truth = stats.genextreme(-0.1, 40, 10)
    levels = curve(truth, 0.07, error, True).predict(np.array([[-2.0]]), PERIODS).levels[0, 0]
    chances = [true_chance(truth, level, 0.07, error, -2.0, True) for level in levels]
    np.testing.assert_allclose(chances * PERIODS, 1, rtol=0.02)


def test_with_no_doubt_the_methods_own_levels_are_moved():
    truth = stats.genextreme(-0.2, 30)
    levels = curve(truth, 2.0, 0.0).predict(np.array([[1.5]]), TABLE_PERIODS[:15]).levels
    np.testing.assert_allclose(levels[0, 0], truth.isf(1 / TABLE_PERIODS[:15]) + 3, rtol=1e-13)


def test_the_bounds_of_a_known_tail_are_those_of_the_slope():
    found = curve(stats.gumbel_r(), 2.0, 0.3).predict(np.array([[-2.0]]), np.array([100.0]))
    expected = stats.norm(stats.gumbel_r.isf(0.01) - 4, 0.6).ppf([0.05, 0.95])
    assert [found.lower.item(), found.upper.item()] == pytest.approx(expected)


def test_a_design_level_is_passed_at_its_rate_on_average():
    truth, life = stats.genextreme(0.2, 30), np.linspace(0.5, 3, 26)
    (levels,), _ = curve(truth, 2.0, 0.2).design_levels(life[None], PERIODS)
    chances = [np.mean([true_chance(truth, level, 2.0, 0.2, c) for c in life]) for level in levels]
    np.testing.assert_allclose(chances * PERIODS, 1, rtol=0.02)


def test_periods_out_of_reach_are_flagged():
    found = curve(stats.gumbel_r(), 1.0, 0.1).predict(np.ones((1, 1)), np.array([1.001, 10, 1e6]))
    assert np.isnan(found.levels[0, 0]).tolist() == [True, False, True]
    assert found.status[0] == Status.PERIOD_TOO_SHORT | Status.PERIOD_TOO_LONG


def test_the_ratio_is_that_of_the_two_chances():
    truth = stats.genextreme(0.1, 30)
    found = rarities(curve(truth, 2.0, 0.3), np.array([[-0.5, 0.7]]), np.array([34.0]), 1.0)
    then, now = (true_chance(truth, 34.0, 2.0, 0.3, climate) for climate in (-0.5, 0.7))
    assert found["probability_ratio"][0, 1] == pytest.approx(now / then, rel=0.01)


def test_with_a_known_tail_the_ratios_bounds_are_its_values_at_the_slopes():
    truth = stats.genextreme(0.1, 30)
    found = rarities(curve(truth, 2.0, 0.3), np.array([[-0.5, 0.7]]), np.array([34.0]), 1.0)
    slopes = stats.norm(2.0, 0.3).ppf([0.05, 0.95])
    bounds = [found[f"probability_ratio_{side}"][0, 1] for side in ("lower", "upper")]
    assert bounds == pytest.approx(truth.sf(34 - 0.7 * slopes) / truth.sf(34 + 0.5 * slopes), 0.05)
