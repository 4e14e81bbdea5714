"""The climates of a result with a covariate: what they are called, and how one is chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from pmdask.errors import InputError
from pmdask.options import YEAR_COVARIATE
from pmdask.present import wording
from pmdask.result.climate_schema import RARITY_TYPES
from pmdask.result.schema import options_of

#: The variables of a rarity that compare each climate with the first.
COMPARISONS = frozenset(name for name in RARITY_TYPES if not name.startswith("return_period"))
_BY_CLIMATE = ("return_level", "level_lower", "level_upper", "site_climate")
_FEWEST_DIGITS = 4


@dataclass(frozen=True)
class Climate:
    #: The covariate's value, and the year that it was chosen by, if any.
    value: float
    year: int | None
    #: The value is printed with so many digits, which tell it from the others.
    digits: int
    #: Such as "climate of 2023 (gmst = 1.169 K)".
    name: str

    @property
    def printed(self) -> str:
        return _printed(self.value, self.digits)

    def at_site(self, value: float) -> Self:
        """Add a site's own value of the covariate, where the name gives only the sites' mean."""
        if self.year is None:
            return self
        return replace(self, name=f"{self.name[:-1]}, here {_printed(value, self.digits)})")


def climates_of(dataset: xr.Dataset) -> tuple[Climate, ...]:
    """Describe each entry of the dimension `climate` of a result that has a covariate."""
    coordinate = dataset["climate"]
    values = coordinate.values.tolist()
    years = dataset["climate_year"].values if "climate_year" in dataset else [np.nan] * len(values)
    digits = _FEWEST_DIGITS
    while len({_printed(value, digits) for value in values}) < len(set(values)) and digits < 15:
        digits += 1
    # Only a covariate that differs between sites has a comment, and then a climate is their mean.
    subject = "mean " * ("comment" in coordinate.attrs) + covariate_name(dataset)
    units = coordinate.attrs.get("units", "1")
    is_year = options_of(dataset).covariate == YEAR_COVARIATE

    def described(value: float, chosen_by: float) -> Climate:
        year = None if np.isnan(chosen_by) else int(chosen_by)
        stated = f"{subject} = {_printed(value, digits)}" + ("" if units == "1" else f" {units}")
        if is_year:
            return Climate(value, year, digits, f"climate of {wording.label(value)}")
        name = f"climate with {stated}" if year is None else f"climate of {year} ({stated})"
        return Climate(value, year, digits, name)

    return tuple(map(described, values, years))


def covariate_name(dataset: xr.Dataset) -> str:
    """The name that the covariate had in its source."""
    names = (dataset[n].attrs.get("source_name") for n in ("climate", "covariate") if n in dataset)
    return str(next(filter(None, names), "covariate"))


def with_climate_axis(dataset: xr.Dataset) -> xr.Dataset:
    """Give back the dimension `climate` to a dataset from which one climate was selected."""
    is_rarity = "return_period" in dataset.data_vars
    names = ["return_period", "status", *RARITY_TYPES] if is_rarity else _BY_CLIMATE
    held = [name for name in names if name in dataset.data_vars]
    if held and "climate" not in dataset.coords:
        raise InputError(
            "The dataset has lost its coordinate `climate`, so nothing says which climate its "
            "values are for. Select one with `.sel(climate=…)`, and keep the coordinate."
        )
    if not held or "climate" in dataset.dims:
        return dataset
    labels = [name for name in ("climate", "climate_year") if name in dataset.coords]

    def along(name: str) -> xr.Variable:
        variable = dataset.variables[name]
        return variable.set_dims(("climate", *variable.dims))

    bare = dataset.drop_vars(labels).assign({name: along(name) for name in held})
    return bare.assign_coords({name: along(name).compute() for name in labels})


def find_climate(climates: Sequence[Climate], text: str) -> int:
    """Find a climate by its year, else by its value, and else by its value as it is printed.

    A number with a decimal point is first taken for a value, so that 1990.0 can be one.
    """
    try:
        wanted = float(text)
    except ValueError:
        wanted = math.nan
    by_value = [climate.value == wanted for climate in climates]
    by_year = [climate.year == wanted for climate in climates]
    for matches in (
        *((by_value, by_year) if "." in text else (by_year, by_value)),
        [climate.printed == _printed(wanted, climate.digits) for climate in climates],
    ):
        if any(matches):
            return matches.index(True)
    listed = [
        climate.printed
        if climate.year in (None, climate.value)
        else f"{climate.year} (or {climate.printed})"
        for climate in climates
    ]
    choices = ", ".join(listed[:12]) + (", …" if len(listed) > 12 else "")
    raise InputError(
        f"The result has no climate {text}. Choose one of: {choices}. `pmdask update` adds others."
    )


def usual_climate(dataset: xr.Dataset, climates: Sequence[Climate]) -> int:
    """The climate to show first: that of the year nearest the record's end, or else the last."""
    if "record_year" not in dataset.coords:
        return len(climates) - 1
    end = int(dataset["record_year"].max())
    gaps = [math.inf if climate.year is None else abs(climate.year - end) for climate in climates]
    return len(gaps) - 1 - int(np.argmin(gaps[::-1]))


def reference_climate(rarity: xr.Dataset) -> Climate | None:
    """The climate that a rarity compares the others with, unless a selection has left it out."""
    if "intensity_change" not in rarity:
        return None
    has_change = (rarity["intensity_change"].isel(climate=0).fillna(0) != 0).any()
    return None if has_change else climates_of(rarity)[0]


def against(reference: Climate | None) -> str:
    return f"against the {reference.name if reference else 'first climate of the whole result'}"


def design_life(dataset: xr.Dataset) -> str:
    years = options_of(dataset).design_years
    return f"{years[0]} to {years[-1]}"


def _printed(value: float, digits: int) -> str:
    # A comma would end the value in `--select`.
    return wording.number(value, digits).replace(",", "")
