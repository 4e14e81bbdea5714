"""Imported once by the process that the victims are forked from, so that they start at once."""

import warnings
from importlib import import_module

import numpy as np
import xarray as xr

import pmdask

for _name in ("cli.arguments", "cli.commands", "api.studies"):
    import_module(f"pmdask.{_name}")

# Loads the compiled kernels without starting a thread, which a fork would not survive.
_time = xr.date_range("2000-01-01", "2011-12-31")
_rain = xr.DataArray(np.random.default_rng(0).random((len(_time), 2), "f4"), dims=("time", "x"))
with warnings.catch_warnings(action="ignore"):
    pmdask.return_levels(_rain.assign_coords(time=_time), [10])
