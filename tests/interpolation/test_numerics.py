"""The pieces of interpolation, each against an independent reference."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial import KDTree, distance

from pmdask.interpolation.curves import levels_and_bounds, shape_of
from pmdask.interpolation.kriging import Readings, Variation
from pmdask.interpolation.moments import l_moments, sampling_errors, without_wild_tops
from pmdask.interpolation.sphere import Nearby, along_surface, points_at
from pmdask.interpolation.storms import StormSharing

CHANCES = np.array([0.5, 0.01, 0.001])
VARIATION, SHARING = Variation(2.0, 0.1, 80.0, 0.6), StormSharing(0.7, 0.1, 50.0)


def scattered(count, seed=0):
    return points_at(*np.random.default_rng(seed).uniform(0, 3, (2, count)))


def readings(count):
    random = np.random.default_rng(1)
    return Readings(
        scattered(count), random.normal(size=count), random.uniform(0.2, 1, count), SHARING
    )


def test_weights_are_those_of_kriging_with_a_dense_matrix():
    gauges, places = readings(15), scattered(6, seed=2)
    nearby = Nearby.find(KDTree(gauges.points), places, 24)
    weights, variance, sampling = gauges.weigh(VARIATION, nearby)

    def signal(apart):
        return 2 * (1 + 0.6 * apart / 80) * np.exp(-apart / 80)

    among = distance.cdist(gauges.points, gauges.points)
    noise = np.where(among > 0, 0.1 + 0.6 * np.exp(-among / 50), 1)
    noise *= np.outer(gauges.errors, gauges.errors)
    wanted = signal(distance.cdist(gauges.points, places))
    dense = np.linalg.solve(signal(among) + 0.1 * np.eye(15) + noise, wanted).T
    assert weights[:, :15] == pytest.approx(np.take_along_axis(dense, nearby.rows[:, :15], 1))
    assert variance == pytest.approx(2.1 - (dense * wanted.T).sum(axis=1))
    assert sampling == pytest.approx(np.diag(dense @ noise @ dense.T))


def test_a_map_has_no_step_where_a_gauge_leaves_the_neighbourhood():
    gauges, line = readings(100), points_at(np.full(4000, 1.5), np.linspace(1, 2, 4000))
    nearby = Nearby.find(KDTree(gauges.points), line, 8)
    estimate = (gauges.weigh(VARIATION, nearby)[0] * gauges.values[nearby.rows]).sum(axis=1)
    assert len(np.unique(nearby.rows)) > 12
    assert np.abs(np.diff(estimate)).max() < 0.01 * np.ptp(estimate)


def test_distances_wrap_round_the_globe():
    here, there = points_at(np.zeros(2), np.array([179.5, -179.5]))
    assert along_surface(np.linalg.norm(here - there)) == pytest.approx(111.19, abs=0.01)


def test_l_moments_are_scipys():
    rows = -np.sort(-np.random.default_rng(0).gumbel(300, size=(3, 20)))
    counts = np.array([20, 12, 5])
    expected = [
        stats.lmoment(r[:n], [1, 2, 3], standardize=False)
        for r, n in zip(rows, counts, strict=True)
    ]
    assert l_moments(rows, counts) == pytest.approx(np.array(expected))


def test_only_a_wild_top_value_is_capped():
    rows = np.array([[9999.0, *range(20, 0, -1)], [60.0, *range(20, 0, -1)]])
    assert without_wild_tops(rows)[:, 0].tolist() == [100, 60]


def test_the_error_of_a_gumbel_mean_is_the_known_one():
    _, covariance = sampling_errors(0.1699, np.array([30]), pareto=False)
    assert covariance[0, 0, 0] == pytest.approx(np.pi**2 / 6 / np.log(2) ** 2 / 30, rel=0.1)


def answers(covariance, *, pareto):
    parameters = np.array([[10, np.log(2), 0.25, 0]])
    keywords = {"sign": 0, "pareto": pareto, "is_scale": False, "freedom": 1e9}
    return levels_and_bounds(parameters, np.diag(covariance)[None], CHANCES, **keywords)[..., 0]


def with_those_moments(*, pareto):
    shape = shape_of(0.25, pareto)
    family, shape = (stats.genpareto, shape) if pareto else (stats.genextreme, -shape)
    chances = (np.arange(400_000) + 0.5) / 400_000
    mean, scale, skewness = stats.lmoment(family.ppf(chances, shape), [1, 2, 3])
    assert skewness == pytest.approx(0.25, abs=0.001)
    return family(shape, 10 - 2 * mean / scale, 2 / scale)


@pytest.mark.parametrize("pareto", [False, True])
def test_without_doubt_the_level_is_the_quantile(pareto):
    expected = np.tile(with_those_moments(pareto=pareto).isf(CHANCES), (3, 1))
    assert answers(np.zeros(4), pareto=pareto) == pytest.approx(expected, rel=1e-3)


def test_an_uncertain_mean_is_integrated_out():
    level, lower, upper = answers([9.0, 0, 0, 0], pareto=False)
    truth, errors = with_those_moments(pareto=False), stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    expected = [
        optimize.brentq(lambda x, p=p: truth.sf(x - 3 * errors).mean() - p, 0, 100) for p in CHANCES
    ]
    assert level == pytest.approx(expected, rel=2e-3)
    assert upper - lower == pytest.approx(np.full(3, 2 * 1.6449 * 3), rel=1e-3)


def test_shared_storms_show_but_shared_years_of_record_do_not():
    random, tree = np.random.default_rng(0), KDTree(scattered(120))
    values = random.normal(size=(120, 60))
    together = values + 2 * random.normal(size=60)
    # Half of the gauges, all on one side, have only the first half of the years.
    values[tree.data[:, 2] > np.median(tree.data[:, 2]), 30:] = -np.inf
    apart, shared = (StormSharing.fit(tree, np.argsort(-v)[:, :15]) for v in (values, together))
    assert apart.at(30.0) < 0.05
    assert shared.at(200.0) > 0.25
