"""One site's record, and its events and levels as they move with the covariate."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from pmdask.common.arrays import Floats, Integers
from pmdask.errors import InputError
from pmdask.present.view import View

RECORD_VARIABLES = ("annual_extreme", "covariate", "trend_slope", "covariate_mean")


@dataclass(frozen=True)
class SiteRecord:
    years: Integers
    #: Both are (year, member), with one member if none were combined.
    extremes: Floats
    covariate: Floats
    slope: float
    is_scale: bool

    @classmethod
    def of(cls, site: View) -> Self:
        """The view is of one site and one duration."""
        check_record(site.dataset)
        extremes, covariate = (
            array.values.reshape(array.sizes["record_year"], -1).astype(np.float64)
            for array in by_record_year(site.dataset)
        )
        slope, years = float(site.dataset["trend_slope"]), site.dataset["record_year"].values
        covariate = np.broadcast_to(covariate, extremes.shape)
        return cls(years, extremes, covariate, slope, site.options.trend == "scale")

    @property
    def climates(self) -> Floats:
        """Each year's climate, which is the mean of the members' covariate."""
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nansum(self.covariate, 1) / np.isfinite(self.covariate).sum(1))

    def moved(self, values: Floats, distances: Floats) -> Floats:
        """Give values as they would be in a climate that is so much further along the covariate."""
        with np.errstate(over="ignore"):
            move = self.slope * distances
            return values * np.exp(move) if self.is_scale else values + move

    def restated(self, climate: float) -> Floats:
        """Give the extremes as they would have been in that climate, in ascending order."""
        values = self.moved(self.extremes, climate - self.covariate)
        return np.sort(values[np.isfinite(values)])


def site_climates(site: View) -> Floats:
    """The covariate's value at the site, in each of the view's climates."""
    name = "site_climate" if "site_climate" in site.dataset else "climate"
    return site.dataset[name].values.astype(np.float64)


def by_record_year(dataset: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Give the extremes and their covariate, each on (record_year, [record_member], …)."""
    years = dataset["record_year"].values
    covariate = dataset["covariate"].reset_coords(drop=True).reindex(covariate_year=years)
    extremes, covariate = (
        array.transpose("record_year", "record_member", ..., missing_dims="ignore")
        for array in (dataset["annual_extreme"], covariate.rename(covariate_year="record_year"))
    )
    return extremes, covariate


def check_record(dataset: xr.Dataset) -> None:
    lost = [name for name in RECORD_VARIABLES if name not in dataset]
    lost += [dim for dim in ("record_year", "covariate_year") if dim not in dataset.dims]
    if "comment" in dataset["climate"].attrs and "site_climate" not in dataset:
        lost.append("site_climate")
    if lost:
        raise InputError(
            f"The dataset has no `{lost[0]}`, so its events cannot be placed in their climates. "
            "Give the whole result, or a selection of its sites, periods or climates."
        )
