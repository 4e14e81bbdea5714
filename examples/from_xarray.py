"""Return levels as one lazy step among others, on a synthetic ensemble of daily temperatures."""

import dask.array as da
import xarray as xr

import pmdask

time = xr.date_range("2001-01-01", "2020-12-31", calendar="noleap")
kelvin = da.random.default_rng(0).normal(298, 4, (3, len(time), 8), chunks=(1, 3650, 4))
tasmax = xr.DataArray(kelvin, {"time": time}, ("member", "time", "city"))
celsius = (tasmax - 273.15).assign_attrs(units="degC")

# Three members of twenty summers make sixty draws at each city. Nothing is computed yet.
levels = pmdask.return_levels(celsius, [10, 100], months=[6, 7, 8], combine="member")

print(levels[["return_level", "record_length"]].compute())

# The predictor alone, on a plain array: the level that one draw in sixteen exceeds.
print(pmdask.predict([10, 11, 12.5, 14, 17, 21, 30], [16]))
