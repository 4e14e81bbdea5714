"""`info` says beforehand how a source would be read."""

import json

import numpy as np
import pytest

import pmdask
from tests.reading.helpers import CASES, count_reads, matching
from tests.synthetic import rain, store


def test_it_gives_the_variable_units_step_years_and_sites(tmp_path):
    data = rain(12)[:-100]
    facts = pmdask.info(store(data, tmp_path / "a.zarr"))
    expected = {"variable": "pr", "units": "mm", "step": "1D", "sites": 6, "extent": "0,0,2,1"}
    expected |= {"years": 12, "years_with_enough_steps": 11}
    assert {name: facts["reading"][name] for name in expected} == expected
    assert facts["reading"]["sample"]["highest"] == pytest.approx(data.max().item(), rel=1e-5)


@pytest.mark.parametrize(
    ("source", "remedy"),
    [
        ("grids/running_total_daily_reset/a.nc", "--deaccumulate"),
        ("grids/dry_years_are_nan/a.nc", "--missing-as 0"),
        ("grids/hindcast_two_sample_dimensions/a.nc", "--combine number"),
        ("tables/record_in_part_year.csv", "--min-coverage"),
        ("tables/record_in_part_year.csv", "--units"),
    ],
)
def test_what_is_suspicious_comes_with_the_flag_that_mends_it(cli, source, remedy):
    assert matching(json.loads(cli("info", CASES / source, "--json")[1])["cautions"], remedy)
    assert remedy in cli("info", CASES / source)[1]


def test_it_takes_the_flags_and_shows_what_they_do(cli):
    file = CASES / "grids/running_total_daily_reset/a.nc"
    flags = ("--deaccumulate", "--durations", "1D", "--to-units", "mm", "--bbox", "4,50,4,51")
    facts = json.loads(cli("info", file, "--json", *flags)[1])
    assert facts["cautions"] == []
    assert facts["reading"]["sites"] == 2
    assert facts["reading"]["sample"]["highest"] == pytest.approx(84)


def test_it_names_what_would_stop_a_run(tmp_path):
    rain().to_dataset().assign(tas=rain()).to_netcdf(tmp_path / "a.nc")
    facts = pmdask.info(tmp_path / "a.nc")
    assert list(facts["variables"]) == ["pr", "tas"]
    assert "`var`" in facts["problem"]
    summer = rain().where(rain()["time.month"].isin([6, 7, 8]))
    assert "months=[6, 7, 8]" in pmdask.info(summer)["problem"]


def test_a_large_source_is_only_sampled(tmp_path, monkeypatch):
    monkeypatch.setattr("pmdask.api.inspection._SAMPLE_BYTES", 40_000)
    data = rain(12, (4, 4))
    data[::50] = np.float32(-9999)
    source, reads = store(data, tmp_path / "a", {"lat": 1, "lon": 1}), count_reads(monkeypatch)
    facts = pmdask.info(source)
    assert len(reads) == 2
    assert facts["reading"]["sample"]["of"] == "4,383 steps of 2 series"
    assert matching(facts["cautions"], "undeclared fill values")
