"""A backtest with a covariate scores each test year in its own climate."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmdask
from pmdask.model.climate.stage import TrendStage
from pmdask.model.estimator import build_model
from pmdask.model.stages import History
from pmdask.validation.backtest import holdout, splits
from pmdask.validation.backtest.holdout import AnnualExtremes, Holdout, random_order

pytestmark = [
    pytest.mark.usefixtures("client"),
    pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning"),
]

YEARS, TRAIN, PERIODS = np.arange(1961, 1997), 24, np.array([5.0, 50.0])
IN_TIME = {"split": "time", "train": TRAIN, "periods": PERIODS, "method": "gev", "quiet": True}
WARMTH = xr.DataArray(np.linspace(0, 1, 36) ** 2, {"year": YEARS}, name="warmth")


def heat(covariate=WARMTH, **sizes):
    sizes = {"year": len(YEARS), **(sizes or {"station": 30})}
    noise = np.random.default_rng(0).gumbel(30, 1, tuple(sizes.values()))
    coords = {dim: np.arange(size) for dim, size in sizes.items()} | {"year": YEARS}
    return (xr.DataArray(noise, coords, tuple(sizes)) + 3 * covariate).rename("heat")


def brute_force(training, tests, climates, sign=1, **options):
    """Give the exceedances of `return_levels`, and the pinball losses, with all their labels."""
    levels = pmdask.return_levels(training, PERIODS, climate_values=np.unique(climates), **options)
    excess = sign * (tests - levels.return_level.sel(climate=climates))
    return excess > 0, excess * ((excess > 0) - 1 / excess.return_period)


def assert_scores_match(scores, data, covariate, method="gev", years=TRAIN, **options):
    early, late = data.isel(year=slice(years)), data.isel(year=slice(years, None))
    sign = -1 if options.get("minima") else 1
    climates = covariate.isel(year=slice(years, None))
    exceeded, loss = brute_force(
        early, late, climates, sign, covariate=covariate, method=method, **options
    )
    draws = {"year", "member"} & set(data.dims)
    loss /= abs(early - early.mean(draws)).mean(draws)
    found = scores.sel({"method": f"{method}+covariate"})
    np.testing.assert_array_equal(found.observed, exceeded.sum(data.dims))
    np.testing.assert_allclose(found.quantile_score, loss.mean(data.dims), rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [{"method": "pooled"}, {"method": "mcrobie", "trend": "scale", "minima": True}],
    ids=str,
)
def test_a_split_in_time_scores_the_levels_of_the_training_years(tmp_path, options):
    scores = pmdask.backtest(heat(), tmp_path / "out", covariate=WARMTH, **IN_TIME | options)
    assert_scores_match(scores, heat(), WARMTH, **options)


def test_regions_and_neighbours_are_found_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(splits, "_BLOCK_SITES", 16)
    data = heat(lat=8, lon=6)
    data = (data + 2 * WARMTH * data.lon).rename("heat").assign_coords(zone=data.lat // 4)
    data[:, :2] = np.nan
    scores = pmdask.backtest(data, tmp_path / "out", covariate=WARMTH, regions="zone", **IN_TIME)
    assert_scores_match(scores, data, WARMTH, regions="zone")


def test_each_member_is_scored_in_its_own_climate(tmp_path):
    covariate = WARMTH * xr.DataArray([0.2, 1, 3], {"member": np.arange(3)})
    data = heat(covariate, member=3, station=4)
    options = IN_TIME | {"train": 3 * TRAIN, "combine": "member"}
    scores = pmdask.backtest(data, tmp_path / "out", covariate=covariate, **options)
    assert_scores_match(scores, data, covariate, combine="member")


def test_each_site_is_scored_in_its_own_climate_though_its_record_ends_early(tmp_path):
    covariate = WARMTH * xr.DataArray([0.2, 1, 3], {"station": np.arange(3)})
    covariate[-3:, 0] = np.nan
    data = heat(covariate, station=3)
    scores = pmdask.backtest(data, tmp_path / "out", covariate=covariate, **IN_TIME)
    climates = covariate[TRAIN:].fillna(0)
    exceeded, _ = brute_force(
        data[:TRAIN], data[TRAIN:], climates, covariate=covariate, method="gev"
    )
    np.testing.assert_array_equal(scores.observed[1], exceeded.sum(data.dims))


def test_durations_in_a_season(tmp_path):
    time = pd.date_range("1961", "1996-12-31")
    rain = np.random.default_rng(0).exponential(1, (len(time), 4))
    data = xr.DataArray(rain, {"time": time}, ("time", "station"), name="rain")
    options = {"durations": "1D,2D", "months": "6,7", "covariate": "year", "trend": "scale"}
    scores = pmdask.backtest(data, tmp_path / "out", **IN_TIME | options)
    late = data.sel(time=(time.year > 1984) & time.month.isin([6, 7]))
    sums = (
        late.groupby("time.year").map(lambda x, n=n: x.rolling(time=n).sum().max("time"))
        for n in (1, 2)
    )
    tests = xr.concat(sums, "duration")
    early = data.sel(time=slice("1984"))
    exceeded, _ = brute_force(early, tests, tests.year.astype(float), method="gev", **options)
    counts = exceeded.sum(["year", "station"]).transpose("return_period", "duration")
    np.testing.assert_array_equal(scores.observed[1], counts)


def test_the_stationary_rows_are_those_of_a_backtest_without_the_covariate(tmp_path):
    options = IN_TIME | {"split": "random", "repeats": 2, "method": "pooled,gev"}
    without = pmdask.backtest(heat(), tmp_path / "a", **options)
    scores = pmdask.backtest(heat(), tmp_path / "b", covariate=WARMTH, **options)
    assert list(scores.method.values) == ["pooled", "pooled+covariate", "gev", "gev+covariate"]
    xr.testing.assert_allclose(scores.sel({"method": ["pooled", "gev"]}), without, rtol=1e-12)
    stored = json.loads(without.attrs["pmdask_options"])["reading"]
    assert not {"covariate", "trend", "covariate_stamp"} & {*stored, *stored["options"]}


def gappy_holdout(spoilt=False):
    values = heat().values.T
    values[np.random.default_rng(1).random(values.shape) < np.linspace(0, 0.6, 30)[:, None]] = (
        np.nan
    )
    history = History(WARMTH.values[None], YEARS)
    values = np.where(spoilt, 100 * values, values)
    extremes = AnnualExtremes(values, np.zeros(30, np.int32), history=history)
    return Holdout(extremes, random_order(36, 12, seed=0, repeat=0), 12)


def fit(split, model, horizon):
    fitted = {}
    for number, stage in enumerate(model.stages):
        fitted |= stage.fit(model.survey(number, split.training(horizon, model.method), fitted))
    return fitted


def test_no_slope_or_prior_sees_a_year_on_which_its_sites_are_tested():
    split, model = gappy_holdout(), build_model("pooled", None, TrendStage(is_scale=False))
    assert len(split.horizons_used) > 2
    for horizon in split.horizons_used:
        spoilt = gappy_holdout(split.held_out[split.horizons == horizon].any(axis=0))
        np.testing.assert_equal(fit(spoilt, model, horizon), fit(split, model, horizon))


def gappy_tally(split, periods=PERIODS):
    model = build_model("gev", None, TrendStage(is_scale=False))
    return split.tally({"gev": model}, periods, lambda _, horizon: fit(split, model, horizon))


def test_a_test_year_changes_the_score_of_no_other_year():
    split = gappy_holdout()
    is_spoilt = split.held_out & (np.arange(36) == split.order[-1])
    changed = (gappy_tally(gappy_holdout(is_spoilt)).loss != gappy_tally(split).loss).any((1, 2))
    assert np.flatnonzero(changed).tolist() == [split.order[-1]]


def test_scoring_a_few_sites_at_a_time_changes_nothing(monkeypatch):
    whole = gappy_tally(gappy_holdout())
    monkeypatch.setattr(holdout, "_MOST_LEVELS", 7 * 36 * 2)
    for name, values in vars(gappy_tally(gappy_holdout())).items():
        np.testing.assert_allclose(values, getattr(whole, name), rtol=1e-12)


def test_the_command_explains_the_rows_and_notices_a_revised_covariate(cli, tmp_path):
    heat().to_netcdf(tmp_path / "heat.nc")
    WARMTH.to_series().to_csv(table := tmp_path / "warmth.csv")
    command = ["backtest", tmp_path / "heat.nc", tmp_path / "out", "--covariate", table]
    command += ["--split=time", "--method=gev", "-T", "5"]
    _, printed, _ = cli(*command)
    assert "the levels shift with warmth to each test year's own climate" in printed
    assert "gev+covariate" in printed
    assert cli(*command)[1] == printed
    (2 * WARMTH).to_series().to_csv(table)
    assert "the covariate has changed" in cli(*command)[2]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"covariate": WARMTH[:-1]}, "no value for 1996"),
        ({"covariate": WARMTH, "trend": "scale"}, "extreme of 1996 is -1"),
    ],
)
def test_a_test_year_that_cannot_be_scored_is_an_error(tmp_path, options, cause):
    data = heat(station=3)
    data[-1] = [-1, np.nan, np.nan]
    # A run skips a site whose top is constant, so only the backtest can find the fault.
    data[15:-1, 0] = 99
    with pytest.raises(pmdask.InputError, match=cause):
        pmdask.backtest(data, tmp_path / "out", **IN_TIME | options | {"train": 12})


@pytest.mark.parametrize("name", ["climate_years", "climate_values", "design_life"])
def test_stated_climates_are_refused(cli, tmp_path, name):
    with pytest.raises(pmdask.InputError, match="each test year in its own climate"):
        pmdask.backtest(heat(), tmp_path / "out", covariate="year", **{name: "2030"})
    flag = "--" + name.replace("_", "-")
    assert "in its own climate" in cli("backtest", "in.nc", tmp_path / "out", flag, "2030")[2]
