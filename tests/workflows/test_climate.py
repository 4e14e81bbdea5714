"""The workflow that measures the levels for a changing climate."""

import numpy as np
import pytest
import xarray as xr

from workflows.climate import archives, calibrated_gev
from workflows.climate.__main__ import main
from workflows.climate.common import Setup, smoothed
from workflows.climate.splits import GERMAN_HEAT, Sample

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")


def sample():
    years = {"year": np.arange(1961, 2011)}
    covariate = xr.DataArray(np.linspace(0, 1, 50), years)
    noise = np.random.default_rng(0).gumbel(30, 1, (50, 20))
    heat = xr.DataArray(noise, years | {"station": np.arange(20)}) + 2 * covariate
    return Sample(heat[:30].rename("heat"), heat[35:].rename("heat"), covariate, "shift")


def test_the_mean_is_centred():
    line = xr.DataArray(np.arange(7.0), dims="year")
    assert smoothed(line).values.tolist() == [1, 1.5, 2, 3, 4, 4.5, 5]


def test_without_gaps_the_backtest_is_the_split_at_a_year(client, tmp_path):
    by_year = archives.by_calendar(sample())
    backtest = archives.by_backtest(sample(), tmp_path / "out").sel({"method": by_year.method})
    for name, values in by_year.items():
        np.testing.assert_allclose(backtest[name], values.transpose(*backtest[name].dims), 1e-5)


def test_three_calls_of_the_peer_give_every_climate():
    def peer(values, predictor, t0, p):
        return dict.fromkeys(("cp_quantiles", "ml_quantiles"), values[0] + p * t0**2)

    given = sample()
    levels = calibrated_gev.peer_levels(peer, given)["fitdistcp, calibrated"]
    direct = given.training[0].values[:, None] + 0.99 * given.covariate[35:].values ** 2
    np.testing.assert_allclose(levels.sel(return_period=100), direct)


def test_the_simulations_need_no_archive(client, tmp_path, capsys):
    main([str(tmp_path), "simulations", "--quick"])
    printed = capsys.readouterr().out
    assert printed.count("| `pooled` | 0 |") == 2
    assert "nan" not in printed


def test_german_heat_has_318_sites(data, tmp_path):
    assert GERMAN_HEAT.load(Setup(data, tmp_path)).training.sizes["station"] == 318


def test_the_real_archives_without_the_peer(client, data, capsys, monkeypatch):
    monkeypatch.setattr(calibrated_gev, "load_peer", lambda: None)
    main([str(data), "archives", "ensemble", "peers", "--quick"])
    printed = capsys.readouterr().out
    assert printed.count("| German heat |") == 2
    assert "| ssp245 | 20 | 6 |" in printed
    assert printed.count("| pmdask |") == 8
    assert "fitdistcp is missing" in printed
    assert "nan" not in printed
