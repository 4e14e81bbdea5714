"""The workflow that holds the regional method to its bars, on stand-ins for the real archives."""

import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from workflows.benchmarks import regional as benchmark
from workflows.regional import archives, atlas, durations, maps
from workflows.regional.__main__ import main
from workflows.regional.common import PERIODS, Setup

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")

IDS, YEARS = [f"60-00{n}" for n in range(63, 69)], pd.RangeIndex(1981, 2017, name="year")
MINUTES = [5, 10, 15, 30, 60, 120, 360, 720, 1440]


@pytest.fixture(scope="module")
def stand_ins(tmp_path_factory):
    root, random = tmp_path_factory.mktemp("data"), np.random.default_rng(0)
    for folder in ("stations", "as_saved"):
        (root / folder).mkdir()
    index = pd.Index(IDS, name="station")
    places = pd.DataFrame(random.uniform((30, -96), (31, -95), (6, 2)), index, ["lat", "lon"])
    wide = pd.DataFrame(random.gumbel(5, 1, (len(YEARS), 6)).round(2), YEARS, index)
    long = wide.stack().rename("precip_in").reset_index()
    days = pd.date_range("1990", "2001-12-31", name="date")
    daily = pd.DataFrame(random.gamma(0.5, 8, (len(days), 6)).round(1), days, index)
    tables = {
        archives.ARCHIVES["rain"].file: wide.reset_index(),
        archives.ARCHIVES["texas"].file: long,
        "ghcn_colorado_daily_precip_long.csv.gz": daily.stack().rename("rain").reset_index(),
    }
    for name, table in tables.items():
        files = Setup(root, root).table(name)
        table.to_csv(files["source"], index=False)
        places.to_csv(files["stations"])
    inline = long.join(places, on="station")
    inline.to_csv(root / "as_saved/dur01d_ams_na14v11_houston.csv", index=False)
    published = pd.DataFrame(10.0, pd.Index(["60-min", "24-hr"], name="duration"), atlas.INTERVALS)
    published.to_csv(root / "stations/atlas14_newcaney_pds_levels_in.csv")
    depth = xr.DataArray(wide) * xr.DataArray(np.sqrt(MINUTES), {"duration": MINUTES})
    depth.assign_coords(year=YEARS.values).to_dataset(name="depth").to_netcdf(
        root / "stations/eccc_canada_idf_mm.nc"
    )
    return root


def test_a_quick_pass_prints_every_table(client, stand_ins, tmp_path, capsys):
    parts = ["archives", "durations", "atlas", "maps"]
    main([str(stand_ins), str(tmp_path), "--method", "pooled", *parts, "--quick"])
    printed = capsys.readouterr().out
    assert f"| US rain | 6 | 1 |{' 1.000 |' * 7} ≤ 0.91: **missed** | 1.000: met |" in printed
    assert f"| `pooled` | upper bound |{' 0.0 % |' * 4} met |" in printed
    # A method that fits each duration alone must get the same splits both ways.
    assert f"| all |{' 1.000 |' * 7} met |" in printed
    assert "not the same tests" not in printed
    assert printed.count("| 100 | 100.5 | 10.00 |") == 2
    assert "nan" not in printed
    assert (tmp_path / "regional-rain.png").exists()


def test_colorado_is_read_from_april_to_october(client, stand_ins, tmp_path):
    setup = Setup(stand_ins, tmp_path)
    result = setup.run("levels", method="gev", **durations.colorado(setup))
    assert result.sizes["duration"] == 6
    assert np.unique(result.top_time.dt.month).tolist() == list(range(4, 11))


def test_the_simulations_need_no_archive(client, tmp_path, monkeypatch):
    calls = []
    module = SimpleNamespace(main=lambda *given: calls.append(given))
    monkeypatch.setitem(sys.modules, "workflows.regional.simulations", module)
    main(["nowhere", str(tmp_path), "simulations", "--quick"])
    assert calls == [(tmp_path, True)]


@pytest.mark.parametrize("words", [["atlases"], ["--only", "rain,snow"], ["maps"]])
def test_bad_requests_are_refused(tmp_path, capsys, words):
    with pytest.raises(SystemExit):
        main([str(tmp_path), str(tmp_path), *words])
    assert "Give " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("ours", "of_score", "of_count"),
    [
        ([1, 1, 1, 1, 0.9, 0.1, 0.7], [False, False], [False, False]),
        ([1.3, 1, 1, 1, 0.9, 1, 1.3], [False, True], [True, False]),
        ([1, 1, 1, 1, 0.92, 1, 0.69], [True, False], [False, True]),
        ([1, 1, 1, 1, np.nan, 1, np.nan], [True, True], [True, True]),
    ],
)
def test_each_bar_is_judged_at_its_own_periods(ours, of_score, of_count):
    coords = {"method": ["ours", "pooled"], "return_period": list(PERIODS)}
    values = xr.DataArray([ours, [1] * 7], coords)
    scores = xr.Dataset({"quantile_score": 3 * values, "exceedance_ratio": values})
    assert ["missed" in x for x in archives.score_cells(scores, "ours", 0.91)[7:]] == of_score
    counts = archives.count_cells(scores, "ours", has_bars=True)
    assert ["missed" in x for x in counts[7:]] == of_count


def test_crossings_are_found_across_a_missing_duration():
    by_gauge = [[1, 2, 2], [2, np.nan, 1], [1, np.nan, 5], [1, 3, 2], [np.nan, 1, np.nan]]
    hours = {"duration": np.array([1, 2, 4], "m8[h]")}
    depth = xr.DataArray([by_gauge], hours, ("return_period", "station", "duration"))
    assert durations.crossing_shares(depth) == [0.5, 0.5]


def test_an_interval_of_one_year_has_an_annual_chance_of_63_percent():
    np.testing.assert_allclose(1 / atlas.annual_periods([1, 1000]), [0.6321, 0.0009995], 1e-4)


def test_the_share_has_its_own_map():
    values = "station", [0.2, 0.4]
    plain = xr.Dataset({"return_level": values}, {"lat": values, "lon": values})
    figure = maps.draw({"a": plain, "b": plain.assign(borrowed_share=values)})
    assert [ax.get_title() for ax in figure.axes[:3]] == ["a", "b", "b"]
    assert figure.axes[2].collections[0].get_clim() == (0, 1)


def test_the_benchmark_gives_milliseconds_and_a_ratio(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(benchmark, "METHOD", "gev")
    benchmark.against_reference(tmp_path, quick=True)
    assert "| 200 sites | 0." in capsys.readouterr().out
