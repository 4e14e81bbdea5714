import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.result.reader import StoredResult
from pmdask.sources.findings import Findings
from pmdask.storage.location import Location
from tests.sources.arranging.synthetic_layouts import (
    given_as,
    levels,
    opened,
    plain,
    values_of,
    write,
)
from tests.synthetic import assert_same

HINDCAST = plain(12, "YS", number=4, x=3, lead=3).round()
MEMBERS = plain(60, realization=3, x=3)


@pytest.mark.parametrize("form", ["nc", "zarr", "memory", "lazy"])
def test_two_dimensions_combine_as_their_product_does(tmp_path, form):
    labels = [f"{number},{lead}" for number in range(4) for lead in range(3)]
    values = HINDCAST.transpose("time", "number", "lead", "x").values.reshape(12, 12, 3)
    product = xr.DataArray(values, {"time": HINDCAST.time, "m": labels, "x": HINDCAST.x})
    source = given_as(form, HINDCAST, tmp_path, {"time": 5, "number": 3, "lead": 2, "x": 2})
    assert_same(levels(source, combine="number,lead"), levels(product, combine="m"))


def test_some_of_a_combined_dimension_are_selected():
    archive, _ = opened(HINDCAST, combine="number,lead", select={"number": "1,3", "lead": "2"})
    assert archive.record.members == ("1,2", "3,2")


def test_an_unknown_dimension_is_named():
    with pytest.raises(pmdask.InputError, match=r"no dimension 'leed'.*Did you mean 'lead'"):
        opened(HINDCAST, combine="number,leed")


def test_a_covariate_by_one_of_the_combined_dimensions():
    coords = {"year": np.arange(2001, 2013), "number": [3, 2, 1, 0]}
    warming = xr.DataArray(np.random.default_rng(0).random((12, 4)), coords)
    result = levels(HINDCAST, combine="number,lead", covariate=warming)
    expected = np.repeat(warming.sortby("number").values, 3, axis=1)
    np.testing.assert_array_equal(result["covariate"].values, expected)


def versions(series):
    """The last steps are preliminary, and one step has both versions."""
    final = series.where(np.arange(len(series))[:, None] < len(series) - 9)
    early = series.where(final.isnull())
    early[5] = 1000
    return xr.concat([early, final], "expver").assign_coords(expver=["0005", "0001"])


@pytest.mark.parametrize("form", ["zarr", "lazy"])
def test_versions_are_merged_with_the_final_one_first(tmp_path, form):
    series = plain(24, "YS")
    source = given_as(form, versions(series), tmp_path, {"time": 5, "expver": 1})
    assert_same(levels(source), levels(series))


def test_packed_versions_join_files_that_have_none(tmp_path):
    series = plain(40).round()
    write(series[:20], tmp_path / "a.nc")
    write(versions(series[20:]), tmp_path / "b.nc", dtype="i2", _FillValue=-32767)
    archive, said = opened(tmp_path)
    np.testing.assert_array_equal(values_of(archive), series)
    assert len(said) == 1


def test_selected_versions_are_left_alone():
    assert "expver" in opened(versions(plain(20)), select={"expver": "0005"})[0].record.sites


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_members_split_and_packed_differently(tmp_path, suffix):
    data = MEMBERS.round()
    pieces = {(0, 0, 60): 7, (1, 0, 25): 25, (1, 25, 60): 4, (2, 0, 10): 3, (2, 30, 60): 11}
    for (member, start, stop), length in pieces.items():
        packing = {"dtype": "i2", "scale_factor": 0.5**member, "_FillValue": -99} if start else {}
        piece = data[start:stop, member][:: -1 if length == 4 else 1]
        path = tmp_path / f"{9 - member}-{start}.{suffix}"
        write(piece.T if member else piece, path, {"time": length, "x": 2}, **packing)
    archive, said = opened(str(tmp_path / "*"), combine="realization")
    data[10:30, 2] = np.nan
    np.testing.assert_array_equal(values_of(archive), data)
    assert said == [
        "1 of the 3 members lack some steps that others have, as realization 2 lacks 2001-01-11. "
        "They count as missing there."
    ]


def test_what_a_member_s_own_coding_masks_is_counted(tmp_path):
    first, second = (MEMBERS[:, member].round().clip(max=50) for member in (0, 1))
    first[3, 0], first[4, 0] = 900, -9999
    write(first.assign_attrs(valid_max=np.float32(800)), tmp_path / "a.nc")
    write(second, tmp_path / "b.nc", dtype="i2", _FillValue=-1)
    values_of(opened(tmp_path, combine="realization")[0], found := Findings())
    assert (found.outside_range, found.undeclared_codes) == (1, 1)


def write_variants(folder, pieces):
    for label, piece in pieces.items():
        dataset = piece.drop_vars("realization").to_dataset().assign_attrs(variant_label=label)
        write(dataset, folder / f"{label}.nc")


def test_members_by_a_global_attribute(tmp_path):
    write_variants(tmp_path, {"r10i1p1f1": MEMBERS[:, 1], "r2i1p1f1": MEMBERS[:, 0]})
    with pytest.raises(pmdask.InputError, match=r"2001-01-01, in both.*combine='variant_label'"):
        opened(tmp_path)
    archive, _ = opened(tmp_path, combine="variant_label")
    assert archive.record.members == ("r2i1p1f1", "r10i1p1f1")
    np.testing.assert_array_equal(values_of(archive), MEMBERS[:, :2])


def test_runs_that_follow_each_other_are_joined_with_a_warning(tmp_path):
    write_variants(tmp_path, {"r1": MEMBERS[:30, 0], "r2": MEMBERS[30:, 1]})
    assert "variant_label is r1" in opened(tmp_path)[1][0]


def test_files_that_each_have_a_dimension_of_members(tmp_path):
    data = plain(20, number=6, x=3)
    write(data[:, :3], tmp_path / "a.zarr", {"number": 2})
    write(data[:, 3:], tmp_path / "b.zarr", {"number": 2})
    archive, _ = opened(str(tmp_path / "*"), combine="number")
    np.testing.assert_array_equal(values_of(archive), data)


def test_members_on_other_stamps_are_refused(tmp_path):
    write(MEMBERS[:, 0], tmp_path / "a.nc")
    noon = MEMBERS.time + np.timedelta64(12, "h")
    write(MEMBERS[:, 1].assign_coords(time=noon), tmp_path / "b.nc")
    with pytest.raises(pmdask.InputError, match=r"b.nc has stamps between those of .*a.nc"):
        opened(tmp_path, combine="realization")


def test_a_member_s_absent_years_are_not_filled_in(tmp_path):
    write(MEMBERS[:, 0], tmp_path / "a.nc")
    write(MEMBERS[:30, 1], tmp_path / "b.nc")
    with pytest.raises(pmdask.InputError, match="would invent values"):
        opened(tmp_path, combine="realization", missing_as=0)


@pytest.mark.filterwarnings("ignore:.*members lack some steps")
def test_an_update_finds_a_member_s_late_and_changed_files(tmp_path, client):
    data, folder, out = plain(365 * 14, realization=2, x=2), tmp_path / "in", tmp_path / "out"
    for name, piece in {"a": data[:, 0], "b": data[:4018, 1], "c": data[4018:4500, 1]}.items():
        write(piece, folder / f"{name}.nc")
    pmdask.run(folder, out, periods=[10], combine="realization", quiet=True)
    data[4018:, 1] *= 2
    write(data[4018:, 1], folder / "c.nc")
    updated = pmdask.update(out, quiet=True)
    assert_same(updated, levels(data, combine="realization"))
    assert StoredResult(Location.of(out)).read_from == 4018
