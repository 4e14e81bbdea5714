"""A new method is this one file. It learns from all the sites, so it goes through every stage."""

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.methods.base import PoolingMethod, Prediction
from pmdask.methods.registry import METHODS, MethodEntry
from tests.synthetic import assert_same, rain, store

pytestmark = pytest.mark.usefixtures("client")

FIXED_POINT = 2**20


class Toy(PoolingMethod):
    """A site's highest value, plus log(T / span) times its region's mean gap below the highest."""

    def __init__(self):
        self.prior_variables = {"gap": "mean gap between the two highest values"}

    def survey(self, draws):
        used = draws.top > 0
        gaps = np.rint((draws.values[used, 0] - draws.values[used, 1]) * FIXED_POINT)
        region = regions_of(draws)[used]
        sums = [np.bincount(region, weights, draws.region_count) for weights in (gaps, None)]
        return np.array(sums, np.int64)

    def fit(self, evidence):
        return {"gap": evidence[0] / evidence[1] / FIXED_POINT}

    def predict(self, draws, periods, prior=None):
        gap = np.where(draws.top > 0, prior["gap"][regions_of(draws)], np.nan)[:, None]
        levels = draws.values[:, :1] + gap * np.log(periods / draws.span[:, None])
        return Prediction(levels, 0 * gap[:, 0], np.zeros(len(gap), np.int16))

    def invert(self, draws, levels, prior=None):
        gaps = (levels - draws.values[:, 0]) / prior["gap"][regions_of(draws)]
        return draws.span * np.exp(gaps), np.zeros(len(levels), np.int16)


def regions_of(draws):
    return np.zeros(len(draws.top), int) if draws.region is None else draws.region


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    entry = MethodEntry(
        name="toy",
        load=lambda _: Toy(),
        description="a toy",
        assumptions="The toy assumes an exponential tail.",
        colour="#123456",
        options=("regions",),
        pools=True,
    )
    monkeypatch.setitem(METHODS, "toy", entry)


DATA = rain(30)
MAXIMA = DATA.groupby("time.year").max().values.astype("f8")


def by_hand(maxima, period):
    second, highest = np.sort(maxima, axis=0)[-2:]
    return highest + (highest - second).mean() * np.log(period / (len(maxima) + 1))


@pytest.mark.parametrize("data", [DATA, DATA.chunk(time=3000, lon=1)], ids=["eager", "lazy"])
def test_return_levels(data):
    result = pmdask.return_levels(data, [100], method="toy")
    np.testing.assert_allclose(result.return_level[0], by_hand(MAXIMA, 100), rtol=1e-6)


def test_run_and_what_takes_its_result(tmp_path, cli):
    source, out = store(DATA, tmp_path / "rain.zarr", {"lon": 2}), tmp_path / "out"
    assert cli("run", source, out, "--method", "toy")[0] == 0
    result = xr.open_zarr(out)
    assert_same(result, pmdask.return_levels(DATA, method="toy"))
    found = pmdask.rarity(out, result.return_level.sel(return_period=500))
    np.testing.assert_allclose(found.return_period, 500)
    pmdask.plot.save(out, tmp_path / "site.svg", at=(0, 0))
    assert "#123456" in (tmp_path / "site.svg").read_text()


def test_backtest_and_report(tmp_path):
    options = {"train": 20, "split": "time", "periods": [5], "quiet": True}
    scores = pmdask.backtest(DATA, tmp_path / "scores", method=["toy", "gev"], **options)
    exceeded = (MAXIMA[20:] > by_hand(MAXIMA[:20], 5)).sum()
    assert scores.observed.sel({"method": "toy"}).item() == exceeded > 0
    pmdask.report(pmdask.return_levels(DATA, method="toy"), tmp_path / "r.html", backtest=scores)
    assert "Nothing shows that this backtest is of the same" in (tmp_path / "r.html").read_text()
    assert "The toy assumes an exponential tail." in (tmp_path / "r.html").read_text()


def test_validate(tmp_path):
    """On an exponential tail the mean gap is the scale, so the toy keeps its promise."""
    study = pmdask.validate(
        tmp_path / "out", predictor="toy", shape=0, spread=0, trials=20_000, quiet=True
    )
    np.testing.assert_allclose(study.delivered_ratio, 1, atol=0.05)
