import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pmdask
from pmdask.errors import PmdaskWarning
from pmdask.storage.checkpoints import read_checkpoint, write_checkpoint
from pmdask.storage.location import Location
from pmdask.validation.backtest import backtest, splits

pytestmark = pytest.mark.usefixtures("client")

QUICK = {"train": 20, "periods": [5, 50], "quiet": True}


def maxima(sites=60, years=40):
    return stats.genextreme(-0.1, 50, 10).rvs((years, sites), random_state=0)


def archive(path, values, chunks=None, **others):
    years = {"year": 1950 + np.arange(len(values))}
    dims = ("year", "y", "x")[: values.ndim]
    dataset = xr.Dataset({"flow": (dims, values), **others}, years)
    dataset.chunk(chunks or -1).to_zarr(path, zarr_format=2)
    return path


def test_the_split_in_time_counts_what_a_run_on_the_early_years_gives(cli, tmp_path):
    values = maxima()
    source = archive(tmp_path / "in.zarr", values)
    flags = ["--train", 20, "--split", "time", "-T", "5,50"]
    status, table, _ = cli("backtest", source, tmp_path / "out", *flags)
    assert status == 0
    scores = xr.open_zarr(tmp_path / "out")
    assert scores.attrs["pmdask_kind"] == "backtest"
    assert scores.observed.dims == scores.quantile_score.dims == ("method", "return_period")
    np.testing.assert_allclose(scores.expected, [[240, 24]] * 3)
    early = xr.open_zarr(source)["flow"][:20].load()
    for method in ("mcrobie", "pooled", "gev"):
        levels = pmdask.return_levels(early, [5, 50], method=method).return_level.values
        counts = (values[20:, None] > levels).sum(axis=(0, 2))
        np.testing.assert_array_equal(scores.observed.sel({"method": method}), counts)
        assert any(method in line and f"{counts[1]}.0" in line for line in table.splitlines())

    assert cli("backtest", source, tmp_path / "out", *flags)[1] == table
    status, _, message = cli("backtest", source, tmp_path / "out", *flags, "--minima")
    assert status == 2
    assert "--overwrite" in message


def test_chunks_blocks_and_sign_do_not_change_the_scores(tmp_path, monkeypatch):
    values = maxima().reshape(40, 6, 10).round()
    values[np.random.default_rng(0).random(values.shape) < 0.2] = np.nan
    values[:, :2] = np.nan
    options = QUICK | {"repeats": 2}
    whole = backtest(archive(tmp_path / "a.zarr", values), tmp_path / "a", **options)
    years = np.isfinite(values).sum(axis=0)
    np.testing.assert_allclose(whole.expected[:, 0], np.maximum(years - 20, 0).sum() / 5)

    source = archive(tmp_path / "b.zarr", -values, {"year": 15, "y": 4, "x": 6})
    xr.testing.assert_equal(backtest(source, tmp_path / "b", minima=True, **options), whole)
    monkeypatch.setattr(splits, "_BLOCK_SITES", 20)
    xr.testing.assert_allclose(backtest(tmp_path / "a.zarr", tmp_path / "c", **options), whole)


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_regions_are_pooled_apart_and_unlabelled_sites_left_out(tmp_path):
    values, options = maxima(), QUICK | {"split": "time", "method": "pooled"}
    values[:, :25] **= 3
    basin = ("y", np.repeat([1, 2, np.nan], [25, 25, 10]))
    source = archive(tmp_path / "in.zarr", values, basin=basin)
    both = backtest(source, tmp_path / "both", regions="basin", **options)
    first, second = (
        backtest(
            archive(tmp_path / f"{i}.zarr", values[:, i : i + 25]), tmp_path / f"{i}", **options
        )
        for i in (0, 25)
    )
    xr.testing.assert_equal(both.observed, first.observed + second.observed)
    xr.testing.assert_allclose(both.quantile_score, (first + second).quantile_score / 2)


def test_durations_and_months_of_one_daily_series(cli, tmp_path):
    days = pd.date_range("1990", "2019-12-31")
    rain = xr.DataArray(np.random.default_rng(0).gamma(0.5, 8, days.size), {"time": days})
    rain.to_dataset(name="rain").to_zarr(tmp_path / "in.zarr", zarr_format=2)
    flags = "--train 15 --split time -T 3 --method mcrobie --durations 1D,3D --months 6,7,8"
    status, table, _ = cli("backtest", tmp_path / "in.zarr", tmp_path / "out", *flags.split())
    assert status == 0
    assert "3D" in table
    summer = rain[rain.time.dt.season == "JJA"].values.reshape(30, 92)
    totals = summer[:, 2:] + summer[:, 1:-1] + summer[:, :-2]
    observed = xr.open_zarr(tmp_path / "out").observed.values.ravel()
    for count, annual in zip(observed, (summer.max(axis=1), totals.max(axis=1)), strict=True):
        assert count == (annual[15:] > pmdask.predict(annual[:15], 3)).sum()


def test_combined_members_count_as_further_years(tmp_path):
    values, options = maxima(), QUICK | {"split": "time"}
    # Members follow one another within each year.
    members = archive(tmp_path / "members.zarr", values.reshape(20, 2, 60))
    combined = backtest(members, tmp_path / "a", combine="y", **options)
    plain = backtest(archive(tmp_path / "plain.zarr", values), tmp_path / "b", **options)
    for name in ("observed", "expected", "site_count"):
        xr.testing.assert_equal(combined[name], plain[name])
    xr.testing.assert_allclose(combined.quantile_score, plain.quantile_score, rtol=0.01)


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_a_table_takes_its_regions_from_the_station_list(cli, tmp_path):
    values, basins = maxima().round(6), np.repeat(["north", "south"], 30)
    values[:, :30] **= 3
    names = [f"{i:03}" for i in range(60)]
    table = pd.DataFrame(values, pd.RangeIndex(1950, 1990, name="year"), names)
    table.to_csv(tmp_path / "flow.csv")
    pd.DataFrame({"station": names, "basin": basins})[::-1].to_csv(
        tmp_path / "stations.csv", index=False
    )
    flags = "--train 20 --split time -T 5,50 --method pooled --regions basin"
    words = [tmp_path / "flow.csv", tmp_path / "a", "--stations", tmp_path / "stations.csv"]
    assert cli("backtest", *words, *flags.split())[0] == 0
    source = archive(tmp_path / "in.zarr", values, basin=("y", np.repeat([1, 2], 30)))
    options = QUICK | {"split": "time", "method": "pooled", "regions": "basin"}
    xr.testing.assert_allclose(
        xr.open_zarr(tmp_path / "a"), backtest(source, tmp_path / "b", **options)
    )


def test_a_stopped_backtest_continues_from_its_finished_work(tmp_path, monkeypatch):
    source, options = archive(tmp_path / "in.zarr", maxima()), QUICK | {"repeats": 2}

    def stop(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("pmdask.api.backtest.scores_of_tally", stop)
        with pytest.raises(KeyboardInterrupt):
            backtest(source, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
    (checkpoint,) = map(Location.of, tmp_path.glob("out.partial/*/checkpoints/block-*"))
    write_checkpoint(checkpoint, [read_checkpoint(checkpoint) | {"sites": np.array([14.0, 14.0])}])
    assert backtest(source, tmp_path / "out", **options).site_count.values.tolist() == [7, 7]


def test_a_period_that_one_method_lacks_has_no_score(tmp_path):
    source = archive(tmp_path / "in.zarr", maxima())
    with pytest.warns(PmdaskWarning, match="T = 1e\\+06"):
        scores = backtest(source, tmp_path / "out", **QUICK | {"periods": [5, 1e6], "repeats": 1})
    assert scores.quantile_score.isnull().values.tolist() == [[False, True]] * 3


def test_an_archive_that_no_method_can_answer_has_no_scores(tmp_path):
    source = archive(tmp_path / "in.zarr", np.zeros((40, 3)))
    with pytest.warns(PmdaskWarning, match="no score"):
        scores = backtest(source, tmp_path / "out", method="gev", **QUICK, repeats=1)
    assert scores.quantile_score.isnull().all()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("out --train 40", "No site has more than --train 40"),
        ("out --sample peaks", "only --sample annual"),
        ("out --method best", "--method"),
        ("out --top 32", "no top 32"),
        ("out --split time --repeats 3", "only one"),
        ("out --method gev --regions basin", "--regions needs --method pooled"),
        ("in.zarr/out", "lies inside"),
    ],
)
def test_bad_requests_are_refused_and_leave_nothing(cli, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    status, _, message = cli("backtest", archive("in.zarr", maxima()), *flags.split())
    assert status == 2
    assert cause in message
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]


def test_a_dry_run_writes_nothing(cli, tmp_path):
    source = archive(tmp_path / "in.zarr", maxima())
    status, plan, _ = cli("backtest", source, tmp_path / "out", "--dry-run")
    assert status == 0
    assert "60" in plan
    assert list(tmp_path.iterdir()) == [source]


def test_pooling_wins_on_real_rain(data, tmp_path):
    table = data / "stations" / "ghcn_centralus_jja_max_precip_mm.csv"
    scores = backtest(table, tmp_path / "out", periods=512, repeats=8, quiet=True).squeeze()
    assert 0.75 < scores.exceedance_ratio.sel({"method": "pooled"}) < 1.35
    assert scores.exceedance_ratio.sel({"method": "gev"}) > 3
    assert scores.score_ratio.sel({"method": "pooled"}) < 0.85
