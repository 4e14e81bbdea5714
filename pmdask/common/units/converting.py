"""Convert between units. Pint knows their sizes and dimensions, and is loaded on first use."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

from pmdask.common.units.names import MONTH, TEMPERATURES
from pmdask.common.units.reading import Unit, read_unit, understood
from pmdask.errors import InputError

_WATER = Unit(1000, {"kilogram": 1, "meter": -3})
_MASS_PER_AREA = {"[mass]": 1, "[length]": -2}
_AS_WATER = "1 kg m-2 is taken as 1 mm of water"
_AS_TEMPERATURES = "the values are taken as temperatures, not as differences of temperature"
#: What is assumed where just one side of a conversion has any of these units.
_CONVENTIONS = {
    ("year",): "a year is taken as 365.25 days",
    ("gallon", "megagallon"): "gallons are taken as US gallons",
}


@dataclass(frozen=True)
class Conversion:
    """A value becomes `value * scale + offset`. A difference, such as a slope, takes no offset."""

    scale: float = 1.0
    offset: float = 0.0
    #: What had to be assumed, as clauses to show the user.
    assumptions: tuple[str, ...] = ()

    def __call__(self, values: Any) -> Any:
        return values * self.scale + self.offset


def conversion(source: str | None, target: str) -> Conversion:
    """Give the conversion between two spelled units, or raise `InputError`.

    >>> conversion("kg m-2 s-1", "mm/hr").scale
    3600.0
    """
    if not (source and source.strip()):
        raise InputError(
            f"The values have no units, so they cannot be converted to {target}. Give the "
            "source's variable a `units` attribute, or a table `--units`, and run again."
        )
    if source.strip() == target.strip():
        return Conversion()
    if found := between(read_source_unit(source), read_unit(target)):
        return found
    raise InputError(
        f"{source} cannot be converted to {target}, which measures something else. Give "
        "`--to-units` a unit of the same kind."
    )


def are_equal(first: str | None, second: str | None) -> bool:
    """Whether two spellings mean one unit, as mm/day and mm d-1 do, with nothing assumed."""
    if first == second:
        return True
    one, other = understood(first), understood(second)
    return bool(one and other and (one == other or between(one, other) == Conversion()))


def read_source_unit(text: str) -> Unit:
    """Read the units that data came with, which no flag of a conversion can correct."""
    try:
        return read_unit(text)
    except InputError as error:
        raise InputError(
            f"{error.written} They are the data's own: respell them in the source and run again, "
            "or leave out `--to-units`."
        ) from None


def between(source: Unit, target: Unit) -> Conversion | None:
    """Give the conversion, if the units measure the same thing."""
    assumptions = [
        words
        for names, words in _CONVENTIONS.items()
        if any(name in source.powers for name in names)
        != any(name in target.powers for name in names)
    ]
    if _is_mass_per_area(source) != _is_mass_per_area(target):
        source = source.times(_WATER, -1 if _is_mass_per_area(source) else 1)
        assumptions.append(_AS_WATER)
    ratio = _quantity(source.times(target, -1))
    if not ratio.dimensionless:
        return None
    offset, scales = 0.0, (source.temperature_scale, target.temperature_scale)
    if any(scales) and not all(scales):
        return None
    if scales[0] != scales[1]:
        zero = _registry().Quantity(0.0, scales[0]).m_as(scales[1])
        offset = _tidy(zero / target.factor, digits=14)
        assumptions.append(_AS_TEMPERATURES)
    return Conversion(_tidy(ratio.m_as(""), digits=15), offset, tuple(assumptions))


def _is_mass_per_area(unit: Unit) -> bool:
    """Whether it is that, or the rate of that. Other masses need not be of water."""
    dimensions = dict(_quantity(unit).dimensionality)
    return any(dimensions == _MASS_PER_AREA | per for per in ({}, {"[time]": -1}, {"[month]": -1}))


def _quantity(unit: Unit) -> Any:
    registry = _registry()
    steps = {name: f"delta_{name}" for name in TEMPERATURES - {"kelvin"}}
    parts = (registry.Unit(steps.get(name, name)) ** power for name, power in unit.powers.items())
    return math.prod(parts, start=registry.Quantity(float(unit.factor)))


def _tidy(number: float, digits: int) -> float:
    """Drop the rounding errors of Pint's chain of factors, so that 0 °C is exactly 32 °F."""
    return float(f"{number:.{digits}g}")


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define(f"{MONTH} = [month]")
    registry.define("pentad = 5 * day")
    return registry
