"""The synthetic cases, each with the right value that its note gives."""

import pytest
import xarray as xr

import pmdask
from tests.sources.arranging.synthetic_layouts import CASES, levels

FORECAST = "forecast_time_and_step/a.nc"


@pytest.mark.parametrize(
    ("case", "options", "top", "years"),
    [
        (FORECAST, {"durations": ["1D"]}, 84, 12),
        (FORECAST, {"durations": ["1D"], "combine": "step", "time": "valid_time"}, 84, 12),
        ("expver_dimension/a.nc", {}, 99, 12),
        ("expver_dimension/a.nc", {"combine": "expver"}, 99, 12),
        ("hindcast_two_sample_dimensions/a.nc", {"combine": "number,lead"}, 84.42, 180),
        ("one_file_a_member", {"combine": "realization"}, 85, 24),
        ("scalar_time", {}, 84, 12),
        ("one_repeated_step", {}, 84, 12),
        ("two_variables_in_a_folder", {"var": "pr"}, 84, 12),
    ],
)
def test_case(case, options, top, years):
    result = levels(CASES / case, **options)
    assert not {"step", "expver", "number", "lead", "realization"} & set(result.dims)
    assert result["top_value"].max("rank").values == pytest.approx(top)
    assert (result["record_length"] == years).all()


def test_ragged_different_hours():
    result = levels(CASES / "ragged_different_hours/a.nc")
    assert result["top_value"].max("rank").values.tolist() == [84, 840]
    assert result["record_length"].values.tolist() == [12, 12]
    assert {"lat", "lon", "station_id"} <= set(result.coords)


def test_stacked_members():
    pr = xr.load_dataset(CASES / "stacked_dimension/members.nc")["pr"]
    result = levels(pr.stack(m=("number", "lead")), combine="m")
    assert result["top_value"].max() == pytest.approx(84.42)
    assert result["record_length"] == 180


def test_stacked_steps():
    tp = xr.load_dataset(CASES / "stacked_dimension/steps.nc")["tp"]
    result = levels(tp.stack(z=("time", "step")), time="valid_time", durations=["1D"])
    assert result["top_value"].max() == 84
    assert result["record_length"] == 12


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("one_file_a_member", r"realization is 0 in .*r0.nc and 1 in .*r1.nc.*combine='realiz"),
        ("two_variables_in_a_folder", r"pr_day.nc has pr, and .*tas_day.nc has tas.*var='pr'"),
    ],
)
def test_the_missing_flag_is_named(case, message):
    with pytest.raises(pmdask.InputError, match=message):
        levels(CASES / case)
