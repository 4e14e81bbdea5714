"""Maps from a grid: a synthetic Zarr archive in, a Zarr result and a picture out."""

import numpy as np
import xarray as xr

import pmdask

time = xr.date_range("1981-01-01", "2020-12-31")
lat, lon = np.linspace(50, 54, 12), np.linspace(-4, 2, 16)
wetness = 3 + np.add.outer(lat - 50, 2 - lon) / 3
rain = np.random.default_rng(0).gamma(0.5, wetness, (len(time), 12, 16)).astype("float32")
attrs = {"units": "mm", "long_name": "synthetic daily rain"}
archive = xr.DataArray(rain, {"time": time, "lat": lat, "lon": lon}, name="pr", attrs=attrs)
archive.chunk(time=365).to_zarr("grid.zarr", mode="w", zarr_format=2)

result = pmdask.run(
    "grid.zarr", "grid-levels.zarr", periods=[10, 100], method="pooled", overwrite=True
)

maps = result["return_level"].plot(col="return_period", robust=True)
maps.fig.savefig("grid.png")
print(result["return_level"].median(["lat", "lon"]).to_series())
