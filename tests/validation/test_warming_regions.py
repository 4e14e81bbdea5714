"""`validate --warming` simulates regions whose extremes move with a covariate."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import pmdask
from pmdask.validation.montecarlo.pinball import expected_loss
from pmdask.validation.montecarlo.regions import RegionValidation
from pmdask.validation.montecarlo.warming import WarmingValidation
from pmdask.validation.options import RegionOptions, WarmingOptions

SMALL = {"dist": "gev", "shape": 0.1, "size": 39, "ratio": (0.5, 2), "trials": 160, "sites": 20}


def simulate(**options):
    return WarmingValidation(WarmingOptions.parse(**SMALL | options)).simulate()


def loss_by_quadrature(truth, level, period):
    def loss(chance):
        excess = truth.isf(chance) - level
        return excess * ((excess > 0) - 1 / period)

    kink = truth.sf(level)
    return sum(integrate.quad(loss, *ends)[0] for ends in ((0, kink), (kink, 1)) if np.ptp(ends))


@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.4])
@pytest.mark.parametrize("dist", ["gev", "gpd"])
def test_the_expected_loss_is_the_integral(dist, shape):
    truth = stats.genextreme(-shape) if dist == "gev" else stats.genpareto(shape)
    levels = np.array([-3.0, 1.0, 4.0])
    found = expected_loss(dist, np.array(shape), levels, np.array(20.0))
    np.testing.assert_allclose(found, [loss_by_quadrature(truth, q, 20) for q in levels], rtol=1e-5)


def test_a_tail_without_a_mean_has_no_score():
    assert simulate(predictor="gev", shape=1.5, warming=1).score_ratio.isnull().all()


@pytest.mark.parametrize("trend", ["shift", "scale"])
def test_the_study_is_what_return_levels_gives_on_the_same_samples(trend):
    options = WarmingOptions.parse(
        **SMALL, predictor="gev", warming=2, warming_spread=0.5, trend=trend, spread=0
    )
    validation = WarmingValidation(options)
    block = validation.work("gev").simulate(0.1, options.top[0], 0)
    (draws,) = block.sites.draws
    samples = np.take_along_axis(draws.values, np.argsort(draws.column), axis=1)
    years = {"year": np.arange(1961, 2000)}
    data = xr.DataArray(samples, years | {"zone": ("site", draws.region)}, ("site", "year"), "x")
    covariate = xr.DataArray(np.linspace(0, 1, 39), years)
    fixed = pmdask.return_levels(data, [20, 80], method="gev").return_level.values[1]
    moving = pmdask.return_levels(
        data,
        [20, 80],
        method="gev",
        regions="zone",
        covariate=covariate,
        trend=trend,
        climate_values=2,
    )
    levels, slopes = moving.return_level.sel(return_period=80).values.ravel(), block.slopes[:, 0]
    growth = np.exp(2 * slopes)
    location, scale = (5 * growth, growth) if trend == "scale" else (2 * slopes, 1)
    truth = stats.genextreme(-0.1, location, scale)
    moving_loss, fixed_loss = (
        expected_loss("gev", np.array(0.1), (q - location) / scale, np.array(80.0)).sum()
        for q in (levels, fixed)
    )
    is_held = abs(moving.trend_slope - slopes) <= 1.645 * moving.trend_slope_error

    study = validation.simulate().sel(climate=2, ratio=2).squeeze()
    assert study.delivered_ratio == pytest.approx(1 / (80 * truth.sf(levels).mean()), rel=1e-4)
    assert study.stationary_delivered_ratio == pytest.approx(
        1 / (80 * truth.sf(fixed).mean()), rel=1e-4
    )
    assert study.score_ratio == pytest.approx(moving_loss / fixed_loss, rel=1e-4)
    assert study.slope_coverage == pytest.approx(is_held.mean().item())


def test_the_samples_warm_as_stated():
    options = WarmingOptions.parse(**SMALL | {"trials": 2000}, warming=2, warming_spread=0.5)
    block = WarmingValidation(options).work("gev").simulate(0.0, 9, 0)
    (draws,) = block.sites.draws
    samples = np.take_along_axis(draws.values, np.argsort(draws.column), axis=1)
    fitted = np.polyfit(np.linspace(0, 1, 39), samples.T, 1)[0]
    assert fitted.mean() == pytest.approx(2, abs=0.06)
    assert block.slopes.std() == pytest.approx(0.5, abs=0.03)
    assert np.polyfit(block.slopes[:, 0], fitted, 1)[0] == pytest.approx(1, abs=0.1)


def test_no_warming_leaves_the_samples_of_a_stationary_study():
    stationary = RegionValidation(RegionOptions.parse(**SMALL, rounding=0.1)).simulate()
    found = simulate(warming=0, rounding=0.1).stationary_delivered_ratio.sel(climate=2)
    np.testing.assert_array_equal(found, stationary.delivered_ratio)


def test_the_command_gives_the_numbers_of_one_thread(cli, tmp_path):
    flags = ["--dist=gev", "--shape=0.1", "--size=39", "--ratio=0.5,2", "--trials=160"]
    command = ["validate", tmp_path / "out", *flags, "--sites=20"]
    _, table, _ = cli(*command, "--warming=0")
    for heading in ("climate", "if stationary", "slope covered", "score/stationary"):
        assert heading in table
    study = xr.open_zarr(tmp_path / "out")
    xr.testing.assert_equal(study, simulate(warming=0))
    assert study.score_ratio.dims == ("predictor", "shape", "top", "climate", "ratio")
    assert study.slope_coverage.dims == ("predictor", "shape", "top")
    assert "holds another validation" in cli(*command)[2]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--warming-spread=1", "needs --warming"),
        ("--trend=scale", "needs --warming"),
        ("--warming=1 --warming-spread=-1", "--warming-spread cannot be"),
        ("--warming=1 --predictor=heavy", "does not run on regions"),
        ("--warming=1 --trend=scale --rounding=1", "round a value to zero"),
    ],
)
def test_bad_options_are_refused(cli, tmp_path, flags, cause):
    assert cause in cli("validate", tmp_path / "out", *flags.split())[2]
