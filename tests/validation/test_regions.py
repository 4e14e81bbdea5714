import numpy as np
import pytest
import xarray as xr
from scipy import stats

from pmdask.errors import PmdaskWarning
from pmdask.validation.montecarlo.regions import RegionValidation, _quantile, _survival
from pmdask.validation.options import RegionOptions


def simulate(**options):
    return RegionValidation(RegionOptions.parse(**options)).simulate()


@pytest.mark.parametrize(("dist", "family"), [("gpd", stats.genpareto), ("gev", stats.genextreme)])
def test_the_truth_is_scipys(dist, family):
    shapes, values = np.array([[-0.5], [0.0], [0.5]]), np.array([-3, -0.5, 0.3, 1.9, 2.1, 30])
    truth, chances = family(-shapes if dist == "gev" else shapes), np.array([0.9, 0.1, 1e-6])
    np.testing.assert_allclose(_survival(dist, shapes, values), truth.sf(values), rtol=1e-9)
    np.testing.assert_allclose(_quantile(dist, shapes, chances), truth.isf(chances), rtol=1e-9)


def test_pooling_is_calibrated_and_sharp_where_the_others_are_one_or_the_other():
    found = simulate(
        predictor="pooled,mcrobie,gev", dist="gev", shape=0.1, ratio=16, trials=4000
    ).squeeze(["shape", "top", "ratio"])
    pooled, mcrobie, gev = (found.sel(predictor=name) for name in ("pooled", "mcrobie", "gev"))
    assert 0.8 < pooled.delivered_ratio < 1.25
    assert 0 < pooled.standard_error < 0.1
    assert 1 < pooled.level_ratio < 1.3
    assert 0.86 < pooled.coverage < 0.94
    assert mcrobie.level_ratio > 2
    assert gev.delivered_ratio < 0.6
    assert np.isnan(gev.coverage)


def test_dependence_shows_in_the_standard_error():
    apart, together = (
        simulate(shape=0, ratio=2, trials=1000, sites=50, correlation=correlation)
        for correlation in (0, 0.9)
    )
    assert together.standard_error.item() > 3 * apart.standard_error.item()


def test_one_region_has_no_standard_error():
    with pytest.warns(PmdaskWarning, match="only 1 regions"):
        assert np.isnan(simulate(shape=0, trials=20, sites=20).standard_error).all()


def test_the_command_gives_the_numbers_of_one_thread(cli, tmp_path):
    options = {"predictor": "pooled", "shape": "0,0.2", "size": 30, "trials": 200, "sites": 20}
    status, table, _ = cli(
        "validate", tmp_path / "out", *(f"--{k}={v}" for k, v in options.items())
    )
    assert status == 0
    assert "covered" in table
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out"), simulate(**options))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--predictor=pooled --dist=normal", "gpd or gev"),
        ("--predictor=pooled --size=many", "--size"),
        ("--predictor=pooled --correlation=2", "--correlation"),
        ("--predictor=pooled --sites=99999999", "Lower --sites"),
        ("--predictor=pooled,heavy", "does not run on regions"),
    ],
)
def test_bad_options_are_refused(cli, tmp_path, flags, cause):
    status, _, message = cli("validate", tmp_path / "out", *flags.split())
    assert status == 2
    assert cause in message
