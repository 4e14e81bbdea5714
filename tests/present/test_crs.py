import numpy as np
import pytest
import rasterio
from rasterio.warp import transform


@pytest.mark.parametrize("layout", ["descending", "projected", "kilometres", "rotated"])
def test_gdal_places_the_zarr_result(made, layout):
    grid = made(layout)
    with rasterio.open(f'ZARR:"{grid.path}":/tail_index') as raster:
        points = transform("EPSG:4326", raster.crs, grid.lon.ravel(), grid.lat.ravel())
        found = np.ravel(list(raster.sample(zip(*points, strict=True))))
    np.testing.assert_array_equal(found, grid.result.tail_index.values.ravel())


@pytest.mark.parametrize("layout", ["curvilinear", "stations", "plain"])
def test_no_system_is_claimed_for_axes_that_are_not_degrees(made, layout):
    assert "_CRS" not in made(layout).result.return_level.attrs
