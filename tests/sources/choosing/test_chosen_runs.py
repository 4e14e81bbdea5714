"""A run on a part equals a run on data that was cut with xarray, bit for bit."""

import numpy as np
import pandas as pd
import xarray as xr

import pmdask
from tests.sources.choosing.records import geojson, globe


def test_a_triangle_across_greenwich_and_what_is_shown_of_it(client, tmp_path):
    dataset = globe()[0]
    source, out = tmp_path / "globe.zarr", tmp_path / "levels.zarr"
    dataset.chunk(lat=3, lon=5).to_zarr(source, zarr_format=2, consolidated=False)
    triangle = geojson(tmp_path, [[[-30, 0], [30, 0], [0, 30], [-30, 0]]])
    found = pmdask.run(source, out, mask=triangle, missing_as=0, periods=100, quiet=True).load()

    rain = dataset["rain"].assign_coords(lon=(dataset["lon"] + 180) % 360 - 180).sortby("lon")
    rain = rain.sel(lat=slice(30, 0), lon=slice(-30, 30))
    inside = rain["lat"] <= 30 - abs(rain["lon"])
    expected = pmdask.return_levels(rain.where(inside), periods=100).compute()
    for name in ("return_level", "top_value", "status", "lat", "lon"):
        xr.testing.assert_equal(found[name].variable, expected[name].variable)
    np.testing.assert_array_equal(found["selected"], inside)

    pmdask.export(out, tmp_path / "levels.csv")
    assert len(pd.read_csv(tmp_path / "levels.csv")) == 16
    pmdask.report(out, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Only a part of the archive was used: the mask area.geojson" in page
    assert "a missing value is taken as 0" in page
