import numpy as np
import pytest
from scipy import stats

from pmdask.errors import InputError
from pmdask.validation.montecarlo.distributions import find_family, resolve_parameters

CHANCES = np.array([[0.9, 0.5, 0.02, 1e-3]])


def member(name, shape=np.nan, parameters=()):
    return find_family(name).member(shape, parameters, np.random.default_rng(0), 4)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        *[(member("gpd", xi), stats.genpareto(xi)) for xi in (-1.5, -1e-9, 0, 4)],
        *[(member("gev", xi), stats.genextreme(-xi)) for xi in (-0.5, 0, 0.3)],
        (member("uniform"), stats.uniform()),
        (member("normal"), stats.norm()),
        (member("cauchy"), stats.cauchy()),
        (member("half_cauchy"), stats.halfcauchy()),
        (member("burr", 2, (3,)), stats.burr12(2, 3)),
        (member("weibull", 0.2), stats.weibull_min(0.2)),
        (member("beta", 0.5, (2,)), stats.beta(2, 0.5)),
        (member("lognorm", 0.5), stats.lognorm(0.5)),
        (member("scipy.stats.beta", 2, (5,)), stats.beta(2, 5)),
    ],
)
def test_agrees_with_scipy(ours, theirs):
    values = theirs.isf(CHANCES)
    np.testing.assert_allclose(ours.quantile(CHANCES) + ours.origin, values, 1e-9, 1e-15)
    np.testing.assert_allclose(ours.survival(values - ours.origin), CHANCES, rtol=1e-9)
    with np.errstate(all="ignore"):
        assert ours.survival(np.array([-np.inf, np.inf])).tolist() == [1, 0]


@pytest.mark.parametrize(
    "distribution", [member("gpd", -4), member("random-burr"), member("two-populations", 0.01)]
)
def test_survival_undoes_quantile_far_into_the_tail(distribution):
    chances = np.tile([0.7, 0.1, 1e-3, 1e-7], (4, 1))
    np.testing.assert_allclose(distribution.survival(distribution.quantile(chances)), chances, 1e-9)


@pytest.mark.parametrize(
    ("name", "shapes", "parameters", "cause"),
    [
        ("gumbel", (), (), "Did you mean 'gumbel_r'"),
        ("poisson", (2,), (), "continuous"),
        ("gamma", (), (), "no default shape"),
        ("gamma", (-1,), (), "not defined"),
        ("f", (3,), (), "takes 1 of its parameters"),
        ("gpd", (0,), (1,), "takes 0 of its parameters"),
        ("weibull", (0,), (), "must lie between"),
    ],
)
def test_bad_parameters_name_their_cause(name, shapes, parameters, cause):
    with pytest.raises(InputError, match=cause):
        resolve_parameters(name, shapes, parameters)
