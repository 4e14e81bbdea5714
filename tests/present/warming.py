"""Small archives that move with a covariate, and their results."""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmdask

YEARS = np.arange(1981, 2021)
NAME = "=$x^$ <b>"
#: The covariate runs ten years past the record. In 1990 it is 0.11111, and in 2020 it is 0.48148.
WARMTH = xr.DataArray(np.arange(50) / 81, {"year": np.arange(1981, 2031)}, name="warmth")
WARMTH.attrs["units"] = "K"
CLIMATES = {"climate_years": [1990, 2020], "climate_values": [0.75]}
NAMES = [
    "climate of 1990 (warmth = 0.1111 K)",
    "climate of 2020 (warmth = 0.4815 K)",
    "climate with warmth = 0.75 K",
]
GRID = {"lat": [50.0, 51.0, 52.0], "lon": [0.0, 1.0, 2.0, 3.0]}


def archive(slope, sites, time=None):
    """Annual values, unless `time` is given. `slope` broadcasts against the sites."""
    time = pd.date_range("1981", periods=len(YEARS), freq="YS") if time is None else time
    shape = (len(time), *map(len, sites.values()))
    warmth = WARMTH.sel(year=time.year).values.reshape(-1, *[1] * len(sites))
    values = 30 + slope * warmth + np.random.default_rng(1).gumbel(size=shape)
    return xr.DataArray(values, {"time": time, **sites}, name="heat", attrs={"units": "degC"})


def _grid():
    """It warms in the east and cools in the west."""
    options = {"covariate": WARMTH, "design_life": "2021:2030", "method": "pooled"}
    return archive(np.array([-8, -4, 6, 12]), GRID), options | CLIMATES


def _awkward():
    """Minima that scale, with durations, members, regions, and a covariate for each of them."""
    sites = {"member": ["a", "b"], "station": ["p", "q", "r", "s"]}
    data = archive(-9, sites, pd.date_range("1981", "2020-12-31", freq="D"))
    data = data.assign_coords(basin=("station", ["east", "east", "<i>west", "<i>west"]))
    gains = xr.DataArray([[1, 1.2, 1.4, 1.6], [1.1, 1.3, 1.5, 1.7]], sites)
    options = {"minima": True, "trend": "scale", "combine": "member", "regions": "basin"}
    options |= {"durations": "1D,3D", "accumulate": "mean", "method": "pooled"}
    return data, options | CLIMATES | {"covariate": (WARMTH * gains).rename(NAME)}


def _series():
    return archive(5, {}), {"covariate": "year"}


def _stationary():
    return archive(0, {"climate": [1.5, 2.0], **GRID}), {}


_CASES = {"grid": _grid, "awkward": _awkward, "series": _series, "stationary": _stationary}


def inputs(case):
    data, options = _CASES[case]()
    return data, {"periods": [10, 100], **options}


@cache
def stored(folder, case):
    """Give the path of a case's result, and the result in memory."""
    (data, options), path = inputs(case), folder / f"warming-{case}.zarr"
    with warnings.catch_warnings(action="ignore", category=pmdask.PmdaskWarning):
        return path, pmdask.run(data, path, quiet=True, **options).load()


@pytest.fixture
def warmed(client, tmp_path_factory):
    """Gives `stored` for a case, which is computed once for all the tests."""
    return partial(stored, tmp_path_factory.getbasetemp())
