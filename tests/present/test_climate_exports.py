import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import pmdask
from tests.present import warming
from tests.present.warming import NAME, NAMES

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
warmed = warming.warmed


@pytest.fixture
def export(tmp_path):
    def write(result, ending, **options):
        pmdask.export(result, file := tmp_path / f"export.{ending}", **options)
        if ending == "tif":
            with rasterio.open(file) as tiff:
                return dict(zip(tiff.descriptions, tiff.read()[:, ::-1], strict=True))
        if ending == "geojson":
            features = json.loads(file.read_text())["features"]
            return pd.DataFrame([feature["properties"] for feature in features])
        if ending == "csv":
            return pd.read_csv(file)
        return xr.load_dataset(file)

    return write


@pytest.fixture
def rarity(warmed):
    return pmdask.rarity(warmed("grid")[1], 36)


@pytest.mark.parametrize("form", [0, 1], ids=["path", "dataset"])
def test_each_row_of_a_csv_has_its_climate(warmed, export, form):
    table, result = export(warmed("grid")[form], "csv"), warmed("grid")[1]
    found = table.set_index(["climate", "return_period", "lat", "lon"]).to_xarray()
    for name in ("return_level", "level_upper", "design_level", "trend_slope", "climate_year"):
        wanted = result[name].broadcast_like(result.return_level)
        np.testing.assert_array_equal(found[name], wanted, name)
    notes = table.loc[0, ["covariate", "design_life", "trend", "slope_units"]].tolist()
    assert notes == ["warmth", "2021 to 2030", "shift", "degC/K"]


def test_a_csv_has_each_sites_own_climate_and_an_inert_name(warmed, export):
    path, result = warmed("awkward")
    table = export(path, "csv", select="climate=2020", periods=10, duration="3D")
    assert table.site_climate.tolist() == result.site_climate[1].values.tolist()
    assert table.return_level.tolist() == result.return_level[1, 0, 1].values.tolist()
    assert set(table.covariate) == {f"'{NAME}"}


def test_geojson_has_a_point_for_each_site_and_climate(warmed, export):
    path, result = warmed("grid")
    found = export(path, "geojson").set_index(["climate", "lat", "lon"]).to_xarray()
    assert np.array_equal(found.return_level_100, result.return_level[:, 1])
    assert np.array_equal(found.design_level_10[2], result.design_level[0])


@pytest.mark.parametrize("case", ["grid", "awkward", "series"])
def test_netcdf_keeps_every_variable(warmed, export, case):
    path, result = warmed(case)
    found = export(path, "nc")
    for name in {*result.data_vars, "climate", "climate_year"} - {"top_time"}:
        np.testing.assert_array_equal(found[name].transpose(*result[name].dims), result[name], name)


@pytest.mark.parametrize("ending", ["csv", "geojson", "nc"])
def test_a_dataset_at_one_climate_is_exported_as_a_selection_is(warmed, export, ending):
    path, result = warmed("grid")
    selected = export(path, ending, select="climate=2020")
    assert np.unique(selected["climate_year"]).tolist() == [2020]
    names = ["climate", "return_level_10" if ending == "geojson" else "return_level"]
    assert export(result.isel(climate=1), ending)[names].equals(selected[names])


def test_each_band_is_named_by_its_climate_and_period(warmed, export):
    path, result = warmed("grid")
    bands = export(path, "tif")
    assert list(bands) == [f"{name}, {period}-year" for name in NAMES for period in (10, 100)]
    assert np.array_equal(bands[f"{NAMES[2]}, 10-year"], result.return_level[2, 0])


def test_a_design_levels_band_names_its_years_and_no_climate(warmed, export):
    bands = export(warmed("grid")[0], "tif", var="design_level", select="climate=2020", periods=10)
    assert list(bands) == ["10-year, design life 2021 to 2030"]


def test_a_raritys_csv_has_its_comparisons_and_their_reference(rarity, export):
    table = export(rarity, "csv", select="climate=0.75")
    for name in rarity.data_vars:
        np.testing.assert_array_equal(table[name], rarity[name][2].values.ravel(), name)
    assert set(table.reference_climate) == {9 / 81}
    assert set(table.intensity_change_units) == {"degC"}


def test_a_raritys_netcdf_names_the_reference_that_it_leaves_out(rarity, export):
    found = export(rarity, "nc", select="climate=2020")
    assert found.probability_ratio.comment == f"against the {NAMES[0]}"


def test_a_geotiff_of_ratios_warns_that_it_cannot_mark_limits(rarity, export):
    rarity.ratio_limit[2, 0, 0] = 1
    with pytest.warns(pmdask.PmdaskWarning, match="only limits"):
        bands = export(rarity, "tif", var="probability_ratio", select="climate=0.75")
    assert list(bands) == [f"{NAMES[2]}, against the {NAMES[0]}"]


def test_a_rarity_of_stations_without_coordinates_has_a_row_for_each_case(warmed, export):
    rarity = pmdask.rarity(warmed("awkward")[1], 25)
    table = export(rarity, "csv")
    wanted = rarity.intensity_change.transpose("station", "duration", "climate").values.ravel()
    assert table.intensity_change.tolist() == wanted.tolist()


def test_a_source_dimension_called_climate_gains_no_columns(warmed, export):
    table = export(warmed("stationary")[0], "csv")
    assert table.columns[:5].tolist() == ["lat", "lon", "climate", "return_period", "return_level"]


def test_info_gives_the_covariate_and_the_regions_slope(warmed):
    path, result = warmed("grid")
    facts = pmdask.info(path)
    assert [facts[k] for k in ("covariate", "trend", "design_life")] == [
        "warmth",
        "shift",
        "2021:2030",
    ]
    assert facts["climates"] == dict(zip(NAMES, result.climate.values, strict=True))
    slope = {
        "slope": result.region_slope.item(),
        "standard_error": result.region_slope_error.item(),
    }
    assert facts["region_slope"] == {"all": slope}


def test_info_gives_a_slope_for_each_region_and_duration(warmed):
    path, result = warmed("awkward")
    found = pmdask.info(path)["region_slope"]["region east, duration 3D"]["slope"]
    assert found == result.region_slope.sel(region="east", duration="3D")


def test_info_says_nothing_of_climates_without_a_covariate(warmed):
    assert not {"covariate", "climates", "trend"} & set(pmdask.info(warmed("stationary")[0]))
