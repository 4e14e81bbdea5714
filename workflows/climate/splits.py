"""Archives that are split at a year, and the scores of levels on their later years."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

import pmdask
from workflows.climate.common import Setup, listed, smoothed

PERIODS = (20, 100)
#: A site needs this many of the training years, and one test year.
FEWEST_TRAINING_YEARS = 35
_QUICK_SITES = 6


@dataclass(frozen=True)
class Split:
    name: str
    file: str
    #: The first and the last year of each part.
    training: tuple[int, int]
    tests: tuple[int, int]
    trend: Literal["shift", "scale"] = "shift"

    def load(self, setup: Setup) -> "Sample":
        if self.file.endswith(".nc"):
            dataset = xr.load_dataset(setup.data / self.file)
            values, temperature = dataset["txx"], dataset["gmst"]
        else:
            values, temperature = setup.stations(self.file), setup.global_temperature()
        if self.trend == "scale":
            # One gauge reports a summer without any rain, which has no logarithm.
            values = values.where(values > 0)
        training, tests = (values.sel(year=slice(*years)) for years in (self.training, self.tests))
        is_kept = (training.count("year") >= FEWEST_TRAINING_YEARS) & (tests.count("year") > 0)
        along = str(values.dims[-1])
        kept = np.flatnonzero(is_kept.any([dim for dim in is_kept.dims if dim != along]))
        sites = {along: kept[:_QUICK_SITES] if setup.quick else kept}
        return Sample(training[sites], tests[sites], smoothed(temperature), self.trend)


@dataclass(frozen=True)
class Sample:
    training: xr.DataArray
    tests: xr.DataArray
    covariate: xr.DataArray
    trend: Literal["shift", "scale"]

    def stationary_levels(self, method: str) -> xr.DataArray:
        return pmdask.return_levels(self.training, PERIODS, method=method)["return_level"]

    def moving_levels(self, method: str) -> xr.DataArray:
        """Give the levels of each test year's own climate."""
        climates = self.covariate.sel(year=self.tests["year"])
        levels = pmdask.return_levels(
            self.training,
            PERIODS,
            method=method,
            covariate=self.covariate,
            trend=self.trend,
            climate_values=climates.values,
        )
        return levels["return_level"].sel(climate=climates).reset_coords(drop=True)

    def scores(self, levels: dict[str, xr.DataArray]) -> xr.Dataset:
        """Score as `pmdask.backtest` does, on the tests that all answer. One name is "gev"."""
        each = [(self.tests - level).reset_coords(drop=True) for level in levels.values()]
        excess = xr.concat(each, xr.DataArray(list(levels), dims="method", name="method"))
        excess = excess.where(excess.notnull().all("method"))
        excess /= abs(self.training - self.training.mean("year")).mean("year")
        dims, chance = self.tests.dims, 1 / excess["return_period"]
        loss = (excess * ((excess > 0) - chance)).sum(dims)
        return xr.Dataset(
            {
                "exceedance_ratio": (excess > 0).sum(dims) / (excess.count(dims) * chance),
                "score_ratio": loss / loss.sel({"method": "gev"}, drop=True),
                "site_count": excess.notnull().any(["method", "year"]).sum(dims[1:]),
            }
        )


def cell(scores: xr.Dataset, method: str) -> str:
    """Observed ÷ expected at each period, and then the score's ratio at the longest."""
    row = scores.sel({"method": method})
    return f"{listed(row['exceedance_ratio'])}; {listed(row['score_ratio'][-1], 3)}"


_IPSL = "climate/ipsl_global_txx_ssp585_1850-2100.nc"
_US_RAIN = "stations/ghcn_centralus_jja_max_precip_mm"
GERMAN_HEAT = Split("German heat", "climate/dwd_germany_txx_degC", (1951, 2000), (2001, 2023))
SPLITS = (
    GERMAN_HEAT,
    Split("Argentine heat", "climate/era5_argentina_tx7x_degC", (1950, 2002), (2003, 2022)),
    Split("US heat", "stations/ushcn_summer_max_temp_degF", (1941, 1990), (1991, 2010)),
    Split("German rain", "stations/dwd_germany_rx1day_mm", (1951, 2000), (2001, 2023), "scale"),
    Split("central US rain", _US_RAIN, (1949, 2000), (2001, 2023), "scale"),
    Split("IPSL, global heat", _IPSL, (1961, 2020), (2021, 2050)),
    Split("IPSL, global heat", _IPSL, (1961, 2020), (2071, 2100)),
)
