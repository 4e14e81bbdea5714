"""Whatever is left out is said, and a site that may have lost a top value is flagged."""

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.status import Status
from tests.pipeline.archives import first_step_read, publish
from tests.reading.helpers import CASES, cautions, is_flagged, matching
from tests.synthetic import assert_same, rain


def test_the_record_in_a_part_year_is_named(cli, tmp_path):
    table = CASES / "tables/record_in_part_year.csv"
    exit_status, printed, told = cli("run", table, tmp_path / "o")
    assert exit_status == 0
    assert "It is 4.1 on 2004-09" in told
    assert "against 2.354" in told
    assert "Years left out for having under 90 % of their steps: 1" in printed
    assert is_flagged(xr.open_zarr(tmp_path / "o")).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_only_sites_whose_dropped_year_holds_a_top_value_are_flagged(sign):
    data = rain(12, (3,))
    second = data[:, 1].drop_sel(time=data.time.loc["1995"]).groupby("time.year").max()
    data.loc["1995"] = 0
    data.loc["1995-07":"1995-12"] = np.nan
    data.loc["1995-03-04"] = [1, np.sort(second)[-2] + 0.01, 300]
    with cautions() as told:
        result = pmdask.return_levels((sign * data).chunk(lat=1), minima=sign < 0).compute()
    assert is_flagged(result).tolist() == [False, True, True]
    (text,) = matching(told, "left out for its gaps")
    assert text.startswith("At 1 site,")
    assert f"{300 * sign} mm on 1995-03-04 at lat 2" in text


def test_in_the_year_in_progress_only_a_new_record_is_flagged():
    data = rain(13, (2,)).loc[:"2002-03"]
    data.loc["2002"] = 0
    data.loc["2002-02-01"] = data.max("time") + np.float32([-0.01, 0.01])
    assert is_flagged(pmdask.return_levels(data)).tolist() == [False, True]


def test_the_case_of_a_stale_valid_range():
    with cautions() as told:
        result = pmdask.return_levels(CASES / "grids/stale_valid_range/a.nc")
    assert len(matching(told, "24 values of pr lie outside its valid range")) == 1
    assert is_flagged(result).all()


@pytest.mark.parametrize("options", [{}, {"durations": "3D"}, {"sample": "peaks"}])
def test_a_valid_range_flags_only_the_side_of_the_extremes(options):
    data = rain(12, (3,)).assign_attrs(valid_range=np.float32([0, 200]))
    data[500] = [-5, 250, 1e20]
    result = pmdask.return_levels(data, **options)
    assert is_flagged(result).ravel().tolist() == [False, True, False]
    expected = pmdask.return_levels(data.where((data >= 0) & (data <= 200)), **options)
    xr.testing.assert_equal(result["return_level"], expected["return_level"])


def test_an_update_keeps_the_flag_until_the_value_is_mended(client, tmp_path):
    data = rain(13, (2,)).assign_attrs(valid_max=np.float32(200))
    data[3000, 1], chunks, out = 250, {"time": 400}, tmp_path / "o"
    pmdask.run(publish(data[:4400], tmp_path / "a", chunks), out, quiet=True)
    publish(data, tmp_path / "a", chunks)
    assert first_step_read(out) == 4400
    assert is_flagged(xr.open_zarr(out)).tolist() == [False, True]
    data[3000, 1] = 25
    publish(data, tmp_path / "a", chunks)
    assert not is_flagged(pmdask.update(out, quiet=True)).any()


def test_the_case_of_dry_years_that_are_missing():
    file = CASES / "grids/dry_years_are_nan/a.nc"
    with cautions() as told:
        assert is_flagged(pmdask.return_levels(file, [2, 10])).all()
    assert matching(told, "missing_as=0")
    result = pmdask.return_levels(file, [2, 10], missing_as=0)
    assert not is_flagged(result).any()
    assert (result["record_length"] == 40).all()
    # Ties are dithered within the recording step, which is 0.04 here.
    np.testing.assert_allclose(result["return_level"][0], 0, atol=0.01)
    np.testing.assert_allclose(result["return_level"][1], 0.72, atol=0.05)


@pytest.mark.parametrize(("method", "warnings"), [("pooled", 1), ("regional", 0)])
def test_mostly_dry_sites_are_named_for_a_method_that_does_not_allow_for_them(method, warnings):
    data = rain(40, (3,), freq="YS")
    data[:, 0] = data[:, 0].where(data[:, 0] > 5, 0)
    with cautions() as told:
        pmdask.return_levels(data, method=method)
    assert len(matching(told, "At 1 site, most years have one and the same value")) == warnings


@pytest.mark.parametrize(("units", "is_doubtful"), [("m", True), ("m/s", False), ("degC", False)])
def test_absent_years_may_be_dry_ones_only_if_the_values_could_be_zero(units, is_doubtful):
    data = (20 + rain(40, (1,), freq="YS")).assign_attrs(units=units)
    data = data[np.random.default_rng(0).random(40) < 0.6]
    assert is_flagged(pmdask.return_levels(data)) == is_doubtful
    with cautions() as told:
        pmdask.return_levels(data, missing_as=0)
    assert matching(told, "fills only the steps that it has")


def test_a_record_with_one_long_gap_is_not_taken_for_dry_years():
    data = rain(40, (1,), freq="YS")
    data[10:30] = np.nan
    assert not is_flagged(pmdask.return_levels(data)).any()


@pytest.mark.parametrize(
    "options", [{}, {"durations": "2D"}, {"sample": "peaks"}, {"minima": True}]
)
def test_missing_as_fills_the_sites_that_have_data_and_no_others(options):
    data = rain(12, (3,))
    data = data.where(data > 8)
    data[:, 2] = np.nan
    # This site is dry throughout the first chunks.
    data[:2000, 1] = np.nan
    result = pmdask.return_levels(data.chunk(time=700), missing_as=2, **options).compute()
    assert_same(result, pmdask.return_levels(data.fillna(2).where(data.lat < 2), **options))
    assert result["status"].values.ravel()[2] == Status.NO_DATA


def test_the_filled_values_are_counted(cli, tmp_path):
    file = CASES / "grids/dry_years_are_nan/a.nc"
    assert (
        "112 missing values are taken as 0"
        in cli("run", file, tmp_path / "o", "--missing-as", 0)[1]
    )


def test_a_value_that_a_table_left_out_flags_its_station():
    data = rain(12, (3,)).assign_coords(left_out_max=("lat", [np.nan, 1, 500]))
    assert is_flagged(pmdask.return_levels(data)).tolist() == [False, False, True]
