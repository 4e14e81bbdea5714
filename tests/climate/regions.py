"""Synthetic warming regions, whose true slopes and levels are known."""

import numpy as np
import xarray as xr

YEARS = np.arange(1961, 2021)


def warming(years=YEARS):
    """A covariate that is not linear in time, and reaches 1 in 2020."""
    years = np.asarray(years)
    return xr.DataArray(((years - 1960) / 60) ** 2, {"year": years}, name="gmst").assign_attrs(
        units="K"
    )


def heat(sites=(4, 5), slope=2.0, *, seed=0, years=YEARS):
    """Gumbel annual maxima on (year, lat, lon), whose location is 30 + slope × `warming`."""
    noise = np.random.default_rng(seed).gumbel(30, 1, (len(years), *sites))
    coords = {"year": years, "lat": 40 + np.arange(sites[0]) / 4, "lon": np.arange(sites[1]) / 4}
    values = noise + slope * warming(years).values[:, None, None]
    return xr.DataArray(values, coords, name="tx", attrs={"units": "degC"})


def daily_heat(years=20, sites=(3, 6), seed=0):
    """Daily values from 1991 on, in tenths of a degree, which warm by 0.1 a year."""
    time = xr.date_range("1991-01-01", f"{1990 + years}-12-31")
    noise = np.random.default_rng(seed).normal(20, 4, (len(time), *sites))
    values = (noise + 0.1 * (time.year.values - 1991)[:, None, None]).round(1).astype("f4")
    coords = {"time": time, "lat": 40.0 + np.arange(sites[0]), "lon": 1.0 * np.arange(sites[1])}
    return xr.DataArray(values, coords, name="tx", attrs={"units": "degC"})


def table(covariate, path):
    covariate.to_series().to_csv(path)
    return path
