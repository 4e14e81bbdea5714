"""What a user puts inside a result outlives an update."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import pmdask
from tests.released.test_old_formats import series
from tests.synthetic import assert_same, rain, store

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    store(rain(), "rain.zarr")


def add_variable(name, out="out", consolidated=None, **selection):
    """Add it as xarray's users do, which also drops the attributes of the root."""
    levels = xr.open_zarr(out)["return_level"].sel(selection, drop=True)
    mine = (2 * levels).drop_attrs(deep=False).drop_encoding().rename(name).load()
    mine.to_dataset().to_zarr(out, mode="a", consolidated=consolidated)
    return mine


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_variables_attributes_stores_and_files_are_kept(zarr_format):
    pmdask.run("rain.zarr", "out", zarr_format=zarr_format, quiet=True)
    mine = add_variable("mine", return_period=100)
    zarr.open_group("out", use_consolidated=False).attrs["project"] = "Thames"
    zarr.open_array("out/status").attrs["checked"] = True
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata("out")
    store(rain(1), "out/maps/gauge.zarr")
    Path("out/return_level/notes.txt").write_text("mine")
    Path("out/empty").mkdir()
    Path("out/link").symlink_to("../rain.zarr")
    assert pmdask.info("out", verify=True)["complete"]

    updated = pmdask.update("out", periods=[7, 70], quiet=True)
    plain = xr.open_zarr("out")
    xr.testing.assert_equal(plain["mine"], mine)
    assert plain.attrs["project"] == "Thames"
    assert plain.attrs["pmdask_kind"] == "result"
    assert plain["status"].attrs["checked"] is True
    xr.testing.assert_equal(xr.open_zarr("out/maps/gauge.zarr")["pr"], rain(1))
    assert Path("out/return_level/notes.txt").read_text() == "mine"
    assert Path("out/empty").is_dir()
    assert Path("out/link").readlink() == Path("../rain.zarr")
    assert_same(updated.drop_vars("mine"), pmdask.return_levels(rain(), [7, 70]))
    assert pmdask.info("out", verify=True)["complete"]


def test_variables_that_pmdask_no_longer_writes_are_removed():
    with pytest.warns(pmdask.PmdaskWarning, match="few sites"):
        pmdask.run("rain.zarr", "out", method="pooled", quiet=True)
    assert "comment" not in pmdask.update("out", method="gev", quiet=True).attrs
    pmdask.run("rain.zarr", "fresh", method="gev", quiet=True)
    assert {p.name for p in Path("out").iterdir()} == {p.name for p in Path("fresh").iterdir()}


@pytest.mark.parametrize(
    ("periods", "zarr_format", "is_link"),
    [([20, 200], 2, True), ([20], 2, False), ([20], 3, False)],
)
def test_a_variable_is_never_shown_under_new_labels(periods, zarr_format, is_link):
    pmdask.run("rain.zarr", "out", periods=[10, 100], zarr_format=zarr_format, quiet=True)
    mine = add_variable("mine")
    if is_link:
        Path("out/mine").symlink_to(Path("out/mine").rename("elsewhere").resolve())
    with pytest.raises(pmdask.InputError, match=r"Your variable mine in .* does not fit"):
        pmdask.update("out", periods=periods, quiet=True)
    xr.testing.assert_equal(xr.open_zarr("out")["mine"], mine)
    Path("out/mine").rename("saved")
    assert_same(
        pmdask.update("out", periods=periods, quiet=True), pmdask.return_levels(rain(), periods)
    )
    assert "mine" not in xr.open_zarr("out")


def test_a_variable_outlives_the_mending_of_its_labels_but_not_another_format():
    pmdask.run("rain.zarr", "out", quiet=True)
    mine = add_variable("mine")
    Path("out/lat/0").unlink()
    pmdask.run("rain.zarr", "out", overwrite=True, quiet=True)
    with pytest.raises(pmdask.InputError, match="Your variable mine"):
        pmdask.run("rain.zarr", "out", zarr_format=3, overwrite=True, quiet=True)
    xr.testing.assert_equal(xr.open_zarr("out")["mine"], mine)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_additions_that_were_not_consolidated_are_no_damage(zarr_format):
    pmdask.run("rain.zarr", "out", zarr_format=zarr_format, quiet=True)
    mine = add_variable("mine", consolidated=False, return_period=100)
    zarr.open_group("out", use_consolidated=False).attrs["project"] = "Thames"
    assert pmdask.info("out", verify=True)["complete"]
    pmdask.update("out", periods=[7, 70], quiet=True)
    plain = xr.open_zarr("out", consolidated=True)
    xr.testing.assert_equal(plain["mine"], mine)
    assert plain.attrs["project"] == "Thames"


def test_a_variable_that_xarray_cannot_open_is_named():
    pmdask.run("rain.zarr", "out", quiet=True)
    dims = {"_ARRAY_DIMENSIONS": ["return_period"]}
    zarr.create_array("out/mine", data=np.ones(2), attributes=dims, zarr_format=2)
    zarr.consolidate_metadata("out")
    with pytest.raises(pmdask.InputError, match=r"cannot open .*mine.* remove that"):
        pmdask.update("out", quiet=True)


def test_a_note_does_not_make_a_damaged_result_a_table():
    pmdask.run("rain.zarr", "out", quiet=True)
    Path("out/remarks.txt").write_text("mine")
    for file in Path("out").glob(".z*"):
        file.unlink()
    with pytest.raises(pmdask.InputError, match="is damaged"):
        pmdask.info("out", verify=True)


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_a_name_that_the_new_result_needs_is_not_written_over():
    pmdask.run("rain.zarr", "out", quiet=True)
    mine = add_variable("level_upper")
    with pytest.raises(pmdask.InputError, match="You have added level_upper"):
        pmdask.update("out", method="pooled", quiet=True)
    xr.testing.assert_equal(xr.open_zarr("out")["level_upper"], mine)
    shutil.rmtree("out/level_upper")
    assert "level_upper" in pmdask.update("out", method="pooled", quiet=True)


def test_format_1_tells_its_own_variables_from_the_users():
    shutil.unpack_archive(Path(__file__).parents[1] / "released/format-1.zip")
    result = xr.open_zarr("peaks.zarr")
    mine = result["tail_index"].drop_encoding().drop_attrs(deep=False).rename("mine").load()
    mine.to_dataset().assign_attrs(result.attrs, project="Thames").to_zarr("peaks.zarr", mode="a")
    store(series(), "series.zarr")
    with warnings.catch_warnings(action="ignore"):
        pmdask.update("peaks.zarr", source="series.zarr", method="mcrobie", quiet=True)
    updated = xr.open_zarr("peaks.zarr")
    xr.testing.assert_equal(updated["mine"], mine)
    assert updated.attrs["project"] == "Thames"
    assert not [p.name for p in Path("peaks.zarr").iterdir() if p.name.startswith(("prior", "lev"))]
    assert not Path("peaks.zarr/region").exists()


@pytest.mark.parametrize(("before", "after"), [(2, 2), (3, 3), (2, 3), (3, 2)])
def test_attributes_outlive_an_overwrite_that_mends_or_changes_the_format(before, after):
    pmdask.run("rain.zarr", "out", zarr_format=before, quiet=True)
    zarr.open_group("out", use_consolidated=False).attrs.update(project="Thames", history="edited")
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata("out")
    attrs = pmdask.run("rain.zarr", "out", zarr_format=after, overwrite=True, quiet=True).attrs
    assert attrs["project"] == "Thames"
    assert attrs["history"].startswith("pmdask run")
