import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy.stats import genpareto

import pmdask
from pmdask.cluster.options import ClusterOptions
from pmdask.storage.location import Location
from pmdask.theory.limits import LIMIT_PREDICTORS
from pmdask.validation.montecarlo.distributions import FAMILIES
from pmdask.validation.montecarlo.samples import Validation
from pmdask.validation.options import DISTRIBUTIONS, LIMIT_NAMES, ValidationOptions


def simulate(**options):
    return Validation(ValidationOptions.parse(**options)).simulate().squeeze()


@pytest.mark.parametrize(
    "exact",
    [
        {"predictor": "exponential", "shape": 0, "ratio": "1.1,16"},
        {"predictor": "uniform", "dist": "uniform", "ratio": "2,16"},
        {"predictor": "mcrobie", "dist": "normal", "ratio": "0.1,1"},
    ],
)
def test_an_exact_predictor_delivers_its_target(exact):
    found = simulate(top=7, size=19, trials=40_000, **exact)
    assert (abs(found.delivered_ratio - 1) < 3.5 * found.standard_error).all()
    assert (found.standard_error < 0.02).all()


def test_agrees_with_counting_exceedances():
    rng, periods = np.random.default_rng(0), np.array([2, 8]) * 21
    samples = genpareto.rvs(0.5, size=(40_000, 20), random_state=rng)
    levels = pmdask.predict(samples, periods, top=7)
    counts = (genpareto.rvs(0.5, size=(40_000, 1, 50), random_state=rng) > levels[..., None]).mean(
        2
    )
    found = simulate(shape=0.5, top=7, size=20, ratio="2,8", trials=40_000)
    np.testing.assert_allclose(found.delivered_ratio, 1 / counts.mean(0) / periods, rtol=0.07)
    sharpness = np.median(levels, axis=0) / genpareto.isf(1 / periods, 0.5)
    np.testing.assert_allclose(found.level_ratio, sharpness, rtol=0.05)


def test_the_standard_error_is_the_spread_between_seeds():
    runs = [simulate(shape=0, top=7, ratio=8, trials=2000, seed=seed) for seed in range(60)]
    spread = np.std([run.delivered_ratio for run in runs])
    assert spread == pytest.approx(np.mean([run.standard_error for run in runs]), rel=0.25)


def test_the_papers_predictor_matches_from_one_extreme_shape_to_the_other():
    found = simulate(shape="-4:4:2", top="3,31", trials=20_000)
    assert (abs(found.delivered_ratio - 1) < 0.12).all()


@pytest.mark.parametrize("dist", ["weibull", "beta", "two-populations"])
def test_the_stated_failures_fail(dist):
    found = simulate(dist=dist, top=7, ratio=16, trials=10_000)
    assert abs(np.log(found.delivered_ratio)) > np.log(1.2)


def test_every_predictor_answers_on_rounded_samples():
    predictors = ["mcrobie", "gev", *LIMIT_NAMES]
    found = simulate(predictor=predictors, shape=0, top=7, size=30, rounding=0.5, trials=2000)
    assert np.isfinite(found.level_ratio).all()
    assert (found.unanswered < 0.01).all()
    assert (found.delivered_ratio.sel(predictor="mcrobie") > 0.8).all()
    assert found.delivered_ratio.sel(predictor="gev", ratio=16) < 0.7


def test_samples_with_no_level_are_counted():
    found = simulate(shape=-1, top=3, size=30, rounding=0.2, ratio=2, trials=2000)
    assert 0.5 < found.unanswered < 1


def test_the_help_names_every_predictor_and_distribution():
    assert set(LIMIT_NAMES) == set(LIMIT_PREDICTORS)
    assert set(DISTRIBUTIONS) == set(FAMILIES)


def test_memory_does_not_grow_with_the_trials():
    def peak(trials):
        tracemalloc.start()
        simulate(shape=0, top=3, ratio=2, trials=trials)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    simulate(shape=0, top=3, ratio=2, trials=200)
    assert peak(2**19) < 1.2 * peak(2**15)


def test_a_cluster_gives_the_numbers_of_one_thread(client, tmp_path):
    validation = Validation(ValidationOptions.parse(shape=0.2, top=5, trials=140_000))
    assert "in 3 tasks" in validation.describe()
    xr.testing.assert_equal(
        validation.run(Location.of(tmp_path / "out"), ClusterOptions()), validation.simulate()
    )
