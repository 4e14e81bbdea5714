"""A depth-duration-frequency table from synthetic hourly rain, with four durations in one pass."""

import numpy as np
import xarray as xr

import pmdask

time = xr.date_range("1991-01-01", "2020-12-31T23", freq="h")
random = np.random.default_rng(0)
wet_days = np.repeat(random.random((len(time) // 24, 30)) < 0.3, 24, axis=0)
rate = wet_days * random.gamma(0.15, 4, wet_days.shape)
rain = xr.DataArray(rate, {"time": time}, ("time", "gauge"), attrs={"units": "mm/h"})

result = pmdask.return_levels(
    rain, [2, 10, 100], durations=["1h", "6h", "1D", "3D"], sample="peaks", method="regional"
)

depth = result["return_level"].isel(gauge=0)
print(f"Depth in {depth.attrs['units']}")
print(depth.to_pandas().round(1))
