"""A backtest of a method that joins durations fits and orders them together, as a run does."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.methods.base import Method, Prediction
from pmdask.methods.registry import METHODS, MethodEntry
from pmdask.model.climate.stage import TrendStage
from pmdask.model.durations import DurationOrder
from pmdask.model.estimator import build_model
from pmdask.model.stages import History
from pmdask.validation.backtest import holdout, joined, splits
from pmdask.validation.backtest.holdout import AnnualExtremes, Holdout, random_order
from pmdask.validation.backtest.joined import JoinedHoldout

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")

YEARS, HOURS, SITES, TRAIN = np.arange(1961, 1997), np.array([4, 5, 6]), 12, 12
PERIODS = np.array([5.0, 50.0])
OPTIONS = {"duration_dim": "duration", "periods": PERIODS}
BACKTEST = OPTIONS | {"train": TRAIN, "quiet": True}


def means_of(draws):
    """Each site's mean, or zero where it is skipped."""
    return np.where(draws.top > 0, np.nansum(draws.values, 1) / np.maximum(draws.span - 1, 1), 0)


class Borrowing:
    """A scale that every value in sight changes, at any duration and at any site."""

    variables = property(lambda _: {})

    def survey(self, block):
        means = np.array([means_of(draws) for draws in block.draws])
        return np.array([np.rint(means * 2**20).sum(), np.count_nonzero(means)], np.int64)

    def fit(self, evidence):
        return {"mean": np.array(evidence[0] / max(evidence[1], 1) / 2**20)}

    def adjust(self, block, fitted):
        scale = (fitted["mean"] + sum(map(means_of, block.draws))) / 20
        return replace(block, priors=({"scale": scale},) * len(block.draws))

    def cautions(self, fitted, region_names):
        return []


class Toy(Method):
    def predict(self, draws, periods, prior=None):
        scale = np.where(draws.top > 0, prior["scale"], np.nan)[:, None]
        levels = draws.values[:, :1] + scale * np.log(periods / draws.span[:, None])
        status = np.zeros(len(scale), np.int16)
        return Prediction(levels, 0 * scale[:, 0], status, levels - scale, levels + scale)

    def invert(self, draws, levels, prior=None):
        raise NotImplementedError


def with_borrowing(name, *arguments, **keywords):
    model = build_model(name, *arguments, **keywords)
    return replace(model, stages=(*model.stages, Borrowing())) if name == "toy" else model


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    entry = MethodEntry(
        "toy", lambda _: Toy(), "a toy", "", "#123456", gives_bounds=True, joins_durations=True
    )
    monkeypatch.setitem(METHODS, "toy", entry)
    for module in ("model.estimator", "api.backtest"):
        monkeypatch.setattr(f"pmdask.{module}.build_model", with_borrowing)


def depths(gaps=0.0):
    """So close in duration, and so noisy, that many levels are out of order."""
    random, shape = np.random.default_rng(0), (len(HOURS), SITES, len(YEARS))
    values = random.gumbel(50, 10, shape) + 0.3 * np.arange(len(YEARS))
    values[random.random(shape) < np.linspace(0, gaps, SITES)[:, None]] = np.nan
    coords = {"duration": HOURS.astype("m8[h]"), "station": np.arange(SITES), "year": YEARS}
    return xr.DataArray(values, coords, name="depth").transpose("year", ...)


@pytest.mark.parametrize("climate", [{}, {"covariate": "year"}], ids=["stationary", "moving"])
def test_a_split_in_time_scores_the_levels_of_a_run(client, tmp_path, climate):
    early, late = depths()[:TRAIN], depths()[TRAIN:]
    scores = pmdask.backtest(
        depths(), tmp_path / "out", method="toy", split="time", **BACKTEST, **climate
    ).isel({"method": -1})
    stated = {"climate_values": late.year.values} if climate else {}
    levels = pmdask.return_levels(early, method="toy", **OPTIONS, **climate, **stated).return_level
    excess = late - (levels.sel(climate=late.year.astype(float)) if climate else levels)
    loss = excess * ((excess > 0) - 1 / excess.return_period)
    loss /= abs(early - early.mean("year")).mean("year")
    np.testing.assert_array_equal(scores.observed.T, (excess > 0).sum(["year", "station"]))
    np.testing.assert_allclose(scores.quantile_score.T, loss.mean(["year", "station"]), rtol=1e-5)


def test_the_division_of_the_work_changes_no_score(client, tmp_path, monkeypatch):
    data, options = depths(gaps=0.4), BACKTEST | {"repeats": 2}
    # One box is empty, one site lacks a duration, and another has too short a record of one.
    data[..., :4] = data[:, 0, 5] = data[5:, 1, 6] = np.nan
    alone = pmdask.backtest(data, tmp_path / "a", method="pooled", **options)
    whole = pmdask.backtest(data, tmp_path / "b", method="toy,pooled", **options)
    xr.testing.assert_allclose(whole.sel({"method": ["pooled"]}), alone, rtol=1e-12)
    monkeypatch.setattr(splits, "_BLOCK_SITES", 4)
    monkeypatch.setattr(splits, "_MOST_SAMPLED_VALUES", 2 * data.size)
    parts = pmdask.backtest(data, tmp_path / "c", method="toy,pooled", **options)
    xr.testing.assert_allclose(parts, whole, rtol=1e-12)


def split_of(values):
    history, order = History(YEARS[None] / 1.0, YEARS), random_order(len(YEARS), TRAIN, 0, 0)
    each = (AnnualExtremes(one, np.zeros(SITES, np.int32), history=history) for one in values)
    return JoinedHoldout(tuple(Holdout(one, order, TRAIN) for one in each))


def model_with(trend=None):
    return with_borrowing("toy", None, trend, DurationOrder(tuple(3600 * HOURS), True, False))


def levels_of(values, model):
    split = split_of(values)

    def fit(_, horizon):
        fitted = {}
        for number, stage in enumerate(model.stages):
            fitted |= stage.fit(model.survey(number, split.training(horizon, model.method), fitted))
        return fitted

    horizons = {horizon for one in split.by_duration for horizon in one.horizons_used}
    return np.array(split._levels(model, PERIODS, fit, horizons))


GAPPY = np.moveaxis(depths(gaps=0.5).values, 0, -1)


def test_no_level_sees_its_own_test_years_at_any_duration_or_site():
    model, split = model_with(), split_of(GAPPY)
    assert len({one.horizons[-1] for one in split.by_duration}) > 1
    levels = levels_of(GAPPY, model)
    assert np.isfinite(levels).all()
    for duration, site in np.ndindex(levels.shape[:2]):
        is_test = split.by_duration[duration].held_out[site]
        spoilt = levels_of(np.where(is_test, 3 * GAPPY, GAPPY), model)
        np.testing.assert_array_equal(spoilt[duration, site], levels[duration, site])


def test_a_level_sees_the_other_durations_up_to_its_own_last_training_year():
    values, order = np.moveaxis(depths().values, 0, -1), split_of(GAPPY).by_duration[0].order
    values[0, 0, order[0]] = np.nan
    levels = levels_of(values, model_with())
    # This gap makes one duration train on a year on which the others are tested.
    values[0, 0, order[TRAIN]] *= 3
    changed = (levels_of(values, model_with()) != levels).any(axis=(2, 3))
    assert np.argwhere(changed).tolist() == [[0, 0]]
    # With gaps, it still has enough years within the others' training to inform them.
    values[0, 0, order[TRAIN - 1]] *= 3
    assert (levels_of(values, model_with()) != levels).all()


def test_moved_levels_are_the_same_for_a_few_rows_at_a_time(monkeypatch):
    model = model_with(TrendStage(is_scale=False))
    whole = levels_of(GAPPY, model)
    monkeypatch.setattr(joined, "_MOST_ROWS", 5)
    is_test = np.array([one.held_out for one in split_of(GAPPY).by_duration])
    assert (whole[is_test] > 0).all()
    np.testing.assert_array_equal(levels_of(GAPPY, model)[is_test], whole[is_test])


def test_scoring_a_few_sites_at_a_time_changes_nothing(monkeypatch):
    split, model = split_of(GAPPY), model_with(TrendStage(is_scale=False))
    block, fitted = split.training(TRAIN, model.method), {}
    for number, stage in enumerate(model.stages):
        fitted |= stage.fit(model.survey(number, block, fitted))
    whole = split.tally({"toy": model}, PERIODS, lambda *_: fitted, [TRAIN])
    assert whole["tested"].any()
    monkeypatch.setattr(holdout, "_MOST_LEVELS", 5 * GAPPY[:, 0].size * PERIODS.size)
    for name, values in split.tally({"toy": model}, PERIODS, lambda *_: fitted, [TRAIN]).items():
        np.testing.assert_allclose(values, whole[name], rtol=1e-12)


def test_durations_with_the_same_gaps_share_one_prediction(monkeypatch):
    rows, predict = [], Toy.predict
    monkeypatch.setattr(Toy, "predict", lambda *a: rows.append(len(a[1].top)) or predict(*a))
    levels_of(np.broadcast_to(GAPPY[0], GAPPY.shape), model_with())
    assert sum(rows) == len(HOURS) * SITES
