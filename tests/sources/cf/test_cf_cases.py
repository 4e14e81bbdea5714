"""The synthetic cases of units, dates and coordinates, each with its known top value."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import rasterio

import pmdask
from tests.sources.cf.test_cf_coordinates import wrf

CASES = Path(__file__).parents[2] / "cases" / "grids"
pytestmark = pytest.mark.usefixtures("client")


@pytest.fixture
def run(tmp_path):
    """Give the result, and pmdask's warnings."""

    def call(source, **options):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = pmdask.run(source, tmp_path / "out.zarr", quiet=True, **options)
        return result, [str(w.message) for w in caught if w.category is pmdask.PmdaskWarning]

    return call


def test_units_mm_3h(run):
    result, _ = run(CASES / "units_mm_3h/a.nc", durations="1D")
    assert float(result.top_value.max()) == pytest.approx(84)
    assert result.return_level.units == "mm"


def test_radians(run, tmp_path):
    _, said = run(CASES / "radians/a.nc")
    assert sum("from radians" in text for text in said) == 1
    pmdask.export(tmp_path / "out.zarr", tmp_path / "a.geojson")
    first = json.loads((tmp_path / "a.geojson").read_text())["features"][0]
    assert first["geometry"]["coordinates"] == pytest.approx([10, 50])


@pytest.mark.parametrize(
    ("file", "options", "guesses"),
    [
        ("dates_as_numbers/absolute.nc", {}, 0),
        ("dates_as_numbers/integers.nc", {}, 1),
        ("wrf_times_only/a.nc", {"var": "PREC_ACC_NC"}, 0),
        ("wrf_times_only/a.nc", {"time": "Times"}, 0),
        ("coordinate_noise_at_zero/*.nc", {}, 0),
    ],
)
def test_twelve_years_with_a_top_of_84(run, file, options, guesses):
    result, said = run(CASES / file, **options)
    assert result.top_value.max() == 84
    assert (result.record_length == 12).all()
    assert sum("taken as dates" in text for text in said) == guesses


@pytest.mark.filterwarnings("ignore:.*resampled")
def test_wrf_latitude_along_time(run, tmp_path):
    result, _ = run(CASES / "wrf_latitude_along_time/wrfout*", var="PREC_ACC_NC")
    assert result.top_value.max() == 84
    assert result.XLAT.values.tolist() == [[50, 50], [51, 51]]
    pmdask.export(tmp_path / "out.zarr", tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as tiff:
        np.testing.assert_array_equal(next(tiff.sample([(5, 50)])), result.return_level[:, 0, 1])


def test_a_projected_wrf_grid_is_exported_cell_for_cell(run, tmp_path):
    dataset = wrf().isel(time=[0] * 30).assign_coords(time=1990 + np.arange(30))
    dataset.pr.values = np.random.default_rng(0).gumbel(size=dataset.pr.shape)
    dataset.to_netcdf(tmp_path / "synthetic.nc")
    result, _ = run(tmp_path / "synthetic.nc", var="pr")
    pmdask.export(tmp_path / "out.zarr", tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as tiff:
        assert tiff.crs.is_projected
        np.testing.assert_array_equal(tiff.read()[:, ::-1], result.return_level)
