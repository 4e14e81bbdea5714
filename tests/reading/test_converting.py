"""`to_units` converts, and `units` only labels."""

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.errors import InputError
from pmdask.result.old_units import summed_before_0_6
from tests.reading.helpers import CASES, cautions, matching
from tests.synthetic import rain, store


@pytest.mark.parametrize(
    ("units", "target", "convert", "options"),
    [
        ("mm", "in", lambda x: x / 25.4, {"durations": "1D,3D"}),
        ("kg m-2 s-1", "mm/day", lambda x: x * 86400, {}),
        ("mm/h", "mm", lambda x: x * 24, {}),
        ("mm", "mm/h", lambda x: x / 24, {"durations": "3D", "accumulate": "mean"}),
        ("J m**-2", "W m-2", lambda x: x / 86400, {}),
        ("K", "degC", lambda x: x - 273.15, {"minima": True}),
        ("degC", "degF", lambda x: 1.8 * x + 32, {"durations": "3D", "accumulate": "mean"}),
        ("degC", "degF", lambda x: 1.8 * x + 32, {"method": "pooled", "covariate": "year"}),
    ],
)
def test_converting_equals_a_run_on_converted_values(units, target, convert, options):
    data = rain(20, (5, 8)).astype("f8").assign_attrs(units=units)
    result = pmdask.return_levels(data, [2, 50], to_units=target, **options)
    expected = pmdask.return_levels(convert(data).assign_attrs(units=target), [2, 50], **options)
    for name in expected.data_vars.keys() - {"top_time"}:
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-5, atol=1e-8, err_msg=name)
    assert result["return_level"].attrs["units"] == target
    assert f"converted to {target}" in result.attrs["conversions"]


def test_a_stored_result_answers_in_its_own_units(cli, tmp_path):
    source = store(rain(20).assign_attrs(units="degC"), tmp_path / "a.zarr")
    printed = cli("run", source, tmp_path / "o", "--to-units", "K", "-T", "50")[1]
    assert "Values in degC are converted to K" in printed
    level = xr.open_zarr(tmp_path / "o")["return_level"].isel(return_period=0, drop=True)
    assert (level > 273).all()
    np.testing.assert_allclose(pmdask.rarity(tmp_path / "o", level)["return_period"], 50, rtol=1e-3)


@pytest.mark.parametrize(
    ("units", "options", "words"),
    [
        ("mm", {"to_units": "K"}, "measures something else"),
        ("K", {"to_units": "degC", "durations": "3D"}, "sum of temperatures"),
        ("mm", {"units": "in"}, "only labels"),
        ("", {"to_units": "mm"}, "no units"),
    ],
)
def test_what_cannot_be_converted_or_labelled_is_refused(units, options, words):
    with pytest.raises(InputError, match=words):
        pmdask.return_levels(rain().assign_attrs(units=units), **options)


def test_a_monthly_rate_becomes_a_total_only_by_each_month_s_own_length():
    data = rain(freq="MS")
    result = pmdask.return_levels(data.assign_attrs(units="mm/month"), to_units="mm")
    np.testing.assert_array_equal(result["top_value"][0], data.max("time"))
    with pytest.raises(InputError, match="durations='1M'"):
        pmdask.return_levels(data.assign_attrs(units="mm/day"), to_units="mm")


def test_a_result_whose_rate_was_misread_opens_as_it_was_and_an_update_mends_it(
    client, tmp_path, monkeypatch
):
    source = store(rain(freq="3h").assign_attrs(units="mm 3h-1"), tmp_path / "a")
    out, job = tmp_path / "o", {"durations": "1D", "quiet": True}
    with monkeypatch.context() as release:
        release.setattr("pmdask.model.units.summed", summed_before_0_6)
        release.setattr("pmdask.result.schema.__version__", "0.5.0")
        wrong = pmdask.run(source, out, **job)["top_value"].values
    assert pmdask.info(out)["units"] == "mm 3"
    assert pmdask.rarity(out, float(wrong.min()))["return_period"].notnull().any()
    with pytest.raises(InputError, match="misread the units"):
        pmdask.run(source, out, **job)
    np.testing.assert_allclose(pmdask.update(out, quiet=True)["top_value"], wrong / 3)
    assert pmdask.run(source, out, **job)["return_level"].attrs["units"] == "mm"


def test_units_label_a_grid_that_has_none(client, tmp_path):
    source = store(rain().drop_attrs(), tmp_path / "a.zarr")
    result = pmdask.run(source, tmp_path / "o", units="cm", to_units="mm", quiet=True)
    np.testing.assert_array_equal(result["top_value"][0], 10 * rain().max("time").astype("f8"))


def test_the_case_of_a_rate_whose_units_are_stale():
    rate = xr.load_dataset(CASES / "grids/stale_rate_units/a.nc")["pr"]
    with cautions() as told:
        result = pmdask.return_levels(rate, [10], durations="1D", to_units="mm")
    np.testing.assert_allclose(result["top_value"][0], 84, rtol=1e-6)
    assert not matching(told, "no rain")
    with cautions() as told:
        pmdask.return_levels((rate * 86400).assign_attrs(rate.attrs), [10], durations="1D")
    assert len(matching(told, "no rain")) == 1
