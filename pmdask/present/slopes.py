"""Slopes on the covariate in words: their units, and what a region's slope says."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pmdask.methods.bounds import BOUND_SCORE
from pmdask.options import YEAR_COVARIATE
from pmdask.present import wording
from pmdask.present.climates import covariate_name
from pmdask.result.schema import options_of

_YEARS_IN_A_DECADE = 10


@dataclass(frozen=True)
class RegionalSlope:
    #: Which region and duration it is of, or nothing if there is only one.
    subject: str
    slope: float
    error: float


def slope_units(dataset: xr.Dataset) -> str:
    """The units of a slope, in words where the covariate or the values have none."""
    if "units" in (attrs := dataset["trend_slope"].attrs):
        return str(attrs["units"])
    above = "" if options_of(dataset).trend == "scale" else _level_units(dataset)
    return f"{above} per {_covariate_units(dataset)}".strip()


def slope_title(dataset: xr.Dataset, name: str = "trend_slope") -> str:
    moved = " of the log" if options_of(dataset).trend == "scale" else ""
    error = "standard error of the " if name == "trend_slope_error" else ""
    return f"{error}slope{moved} on {covariate_name(dataset)} ({slope_units(dataset)})"


def regional_slopes(dataset: xr.Dataset) -> Iterator[RegionalSlope]:
    """Give the slope of each region and duration that has one."""
    both = dataset[["region_slope", "region_slope_error"]].compute()
    # Masking a dataset spreads every variable over the sites.
    both = both.max([dim for dim in both.dims if dim in set(dataset["status"].dims) - {"duration"}])
    slopes, errors = both["region_slope"], both["region_slope_error"]
    has_regions = bool(options_of(dataset).regions)
    for index in np.ndindex(slopes.shape):
        slope, parts = slopes[index], []
        for name, label in slope.coords.items():
            if name == "duration":
                parts.append(f"duration {wording.label(label.values)}")
            elif has_regions and (name in slopes.dims or str(name).endswith("region")):
                parts.insert(0, f"region {wording.label(label.values)}")
        if np.isfinite(slope):
            yield RegionalSlope(", ".join(parts), float(slope), float(errors[index]))


def in_words(found: RegionalSlope, dataset: xr.Dataset) -> str:
    options = options_of(dataset)
    step, each = 1, f"for each {_covariate_units(dataset)} of {covariate_name(dataset)}"
    if options.covariate == YEAR_COVARIATE:
        step, each = _YEARS_IN_A_DECADE, "a decade"
    changes = step * (found.slope + BOUND_SCORE * found.error * np.array([0, -1, 1]))
    units = _level_units(dataset)
    if options.trend == "scale":
        with np.errstate(over="ignore"):
            changes, units = 100 * np.expm1(changes), "%"
    change, low, high = ("+" * bool(value > 0) + wording.number(value, 3) for value in changes)
    size = f"{change} {units}".strip()
    where = f"In {found.subject}" if found.subject.startswith("region") else "Over all the sites"
    where += f", at {found.subject}" if found.subject.startswith("duration") else ""
    sentence = (
        f"{where}, the annual {'minima' if options.minima else 'maxima'} change by {size} {each} "
        f"(90 % bounds: {low} to {high})."
    )
    return sentence + " That cannot be told from no change." * bool(changes[1] <= 0 <= changes[2])


def _level_units(dataset: xr.Dataset) -> str:
    units = dataset["return_level"].attrs.get("units", "1") if "return_level" in dataset else "1"
    return "" if units == "1" else str(units)


def _covariate_units(dataset: xr.Dataset) -> str:
    units = dataset["climate"].attrs.get("units", "1") if "climate" in dataset.coords else "1"
    return "unit" if units == "1" else str(units)
