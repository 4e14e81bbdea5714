"""The coordinates and variables that a result has only with a covariate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pmdask.errors import InputError
from pmdask.model.climate.attribution import AT_LEAST, AT_MOST, EXACT
from pmdask.model.climate.outlook import Outlook
from pmdask.options import Options
from pmdask.sources.cf.record import Record

#: Workers write every chunk of these arrays.
SITE_VARIABLES = frozenset(
    {"trend_slope", "trend_slope_error", "covariate_mean", "design_level"}
    | {"annual_extreme", "site_climate"}
)
_OWN_NAMES = SITE_VARIABLES | {"climate", "climate_year", "covariate", "covariate_year"}
_OWN_NAMES |= {"record_year", "record_member"}

#: The further variables of `rarity`, with their types.
RARITY_TYPES = {
    "return_period_lower": "f8",
    "return_period_upper": "f8",
    **{
        f"{name}{side}": "f8"
        for name in ("probability_ratio", "intensity_change")
        for side in ("", "_lower", "_upper")
    },
    "ratio_limit": "i1",
}

#: A variable's dimensions before those of the sites, and its attributes.
Described = tuple[dict[str, int], dict[str, Any]]


def site_variables(outlook: Outlook, units: str | None, subject: str) -> dict[str, Described]:
    options, name = outlook.options, outlook.covariate.name
    durations = {"duration": len(options.durations)} if options.durations else {}
    members = {"record_member": outlook.members} if options.combine else {}
    years = {"record_year": len(outlook.timeline.years), **members, **durations}
    in_units, of_covariate = _units(units), _units(outlook.covariate.attrs.get("units"))
    of_slope = slope_units(outlook, units)
    moved = f"the log of {subject}" if options.trend == "scale" else subject
    variables = {
        "trend_slope": (durations, f"slope of {moved} on {name}", of_slope),
        "trend_slope_error": (durations, "standard error of trend_slope", of_slope),
        "covariate_mean": (durations, f"mean of {name} over the site's years", of_covariate),
        "annual_extreme": (years, f"each usable year's extreme of {subject}", in_units),
    }
    if years_of_life := options.design_years:
        life = f"{years_of_life[0]} to {years_of_life[-1]}"
        periods = {"return_period": len(options.periods), **durations}
        variables["design_level"] = (periods, f"design level of {subject} for {life}", in_units)
    if outlook.covariate.varies_by_site:
        climates = {"climate": len(outlook.climates.values)}
        variables["site_climate"] = (climates, f"{name} at the site in each climate", of_covariate)
    return {
        variable: (leading, {"long_name": meaning, **attrs})
        for variable, (leading, meaning, attrs) in variables.items()
    }


def slope_units(outlook: Outlook, units: str | None) -> dict[str, str]:
    """Give the attribute `units` of a slope, where both its parts are known."""
    above = "1" if outlook.options.trend == "scale" else units
    below = outlook.covariate.attrs.get("units")
    if above is None or below is None:
        return {}
    return {"units": f"{above}/{below if below.isalnum() else f'({below})'}"}


def check_names(record: Record) -> None:
    if taken := sorted(_OWN_NAMES & {*map(str, record.coords.variables), *record.sites}):
        raise InputError(
            f"The source has a coordinate called {taken[0]}, and a result with a covariate needs "
            "that name. Rename it in the source."
        )


def coordinates(outlook: Outlook, record: Record) -> dict[str, Any]:
    covariate, climates = outlook.covariate, outlook.climates
    in_units = _units(covariate.attrs.get("units"))
    of_climate = {"long_name": covariate.attrs.get("long_name", covariate.name), **in_units}
    of_climate["source_name"] = covariate.name
    if covariate.varies_by_site:
        # Plots and the report know such a covariate by this comment.
        of_climate["comment"] = "the mean over the sites; site_climate has each site's own"
    chosen_by = {"long_name": "year of the climate, if it was chosen by one"}
    coords = {
        "climate": ("climate", climates.values, of_climate),
        "climate_year": ("climate", climates.years, chosen_by),
        "covariate_year": ("covariate_year", covariate.years, {"long_name": "calendar year"}),
        "record_year": (
            "record_year",
            outlook.timeline.years,
            {"long_name": "calendar year in which a year or season of the record ends"},
        ),
    }
    if record.members:
        labels = np.array(record.members, object)
        coords["record_member"] = ("record_member", labels, {"long_name": "combined member"})
    return coords


def stored_covariate(outlook: Outlook, sites: Mapping[str, int]) -> xr.Variable:
    """Give all the covariate's years, with only the dimensions along which it varies."""
    covariate = outlook.covariate
    attrs = {"long_name": covariate.name, **covariate.attrs, "source_name": covariate.name}
    whole = xr.Variable(("covariate_year", "record_member", *sites), covariate.values, attrs)
    return whole.isel({dim: 0 for dim in whole.dims[1:] if whole.sizes[dim] == 1})


def restored_covariate(
    stored: xr.DataArray, options: Options, site_names: Mapping[str, str]
) -> xr.DataArray:
    """Undo `stored_covariate`. `site_names` gives the source's name of each site dimension."""
    names = {"covariate_year": "year", "record_member": options.combine, **site_names}
    attrs = {key: stored.attrs[key] for key in ("long_name", "units") if key in stored.attrs}
    # It already lies as the sites do, so it needs no labels but its years.
    years = {"year": stored["covariate_year"].values}
    dims = [names[str(dim)] for dim in stored.dims]
    return xr.DataArray(stored.values, years, dims, stored.attrs["source_name"], attrs)


def rarity_attributes(options: Options, units: str | None) -> dict[str, dict[str, Any]]:
    """Describe each of `RARITY_TYPES`."""
    estimates = {
        "return_period": (None, "year"),
        "probability_ratio": ("chance of the value ÷ its chance in the first climate", "1"),
        "intensity_change": (
            "change in an equally rare value since the first climate",
            "%" if options.trend == "scale" else units,
        ),
    }
    attributes: dict[str, dict[str, Any]] = {}
    for name, (meaning, its_units) in estimates.items():
        if meaning:
            attributes[name] = {"long_name": meaning, **_units(its_units)}
        for side in ("lower", "upper"):
            bound = f"{side} 90 % bound on {name}"
            attributes[f"{name}_{side}"] = {"long_name": bound, **_units(its_units)}
    for name in ("return_period_upper", "probability_ratio_upper"):
        attributes[name]["comment"] = "4096 × (record_length + 1) means that there is no bound"
    attributes["probability_ratio"]["ancillary_variables"] = "ratio_limit"
    attributes["ratio_limit"] = {
        "long_name": "whether probability_ratio is only a limit, as a period is too long to give",
        "flag_values": np.array([AT_MOST, EXACT, AT_LEAST], np.int8),
        "flag_meanings": "at_most estimate at_least",
    }
    return attributes


def _units(units: str | None) -> dict[str, str]:
    return {} if units is None else {"units": units}
