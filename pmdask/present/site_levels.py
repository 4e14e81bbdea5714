"""One site's levels in the form that was asked for: as totals or intensities, in any units."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from pmdask.common.units.converting import Conversion, between, conversion, read_source_unit
from pmdask.common.units.reading import HOUR, Unit, read_unit, understood
from pmdask.errors import InputError
from pmdask.present.options import SiteOptions
from pmdask.present.view import View

#: What a level is: a value as it was recorded, or one of the others over a duration.
VALUE, TOTAL, MEAN, INTENSITY = "value", "total", "mean", "intensity"
_IN_LEVEL_UNITS = ("return_level", "level_lower", "level_upper", "design_level", "top_value")
_SAME = Conversion()


@dataclass(frozen=True)
class LevelForm:
    quantity: str
    units: str | None
    #: The levels are multiplied by this power of their duration in hours, and then converted.
    hours_power: int = 0
    convert: Conversion = _SAME


@dataclass(frozen=True)
class SiteLevels:
    #: The levels, and any bounds, design levels and top values, in memory.
    dataset: xr.Dataset
    quantity: str
    #: Such as "mm/h". Without known units it is "per hour" for an intensity, and otherwise empty.
    units_text: str
    assumptions: tuple[str, ...]

    @classmethod
    def of(cls, site: View, options: SiteOptions) -> Self:
        dataset = site.dataset[[name for name in _IN_LEVEL_UNITS if name in site.dataset]]
        dataset, own_units = dataset.compute(), dataset["return_level"].attrs.get("units") or None
        form = level_form(site, own_units, options.to_units, intensity=options.intensity)
        hours = dataset["duration"].variable / np.timedelta64(1, "h") if form.hours_power else 1
        units = {"units": form.units} if form.units else {}
        for name, data in list(dataset.data_vars.items()):
            values = data.variable / hours if form.hours_power < 0 else data.variable * hours
            meaning = data.attrs.get("long_name", str(name))
            if form.hours_power:
                meaning += f", as the {form.quantity} over each duration"
            dataset[name] = (
                data.dims,
                form.convert(values).values,
                {"long_name": meaning} | units,
            )
        units_text = form.units or ("per hour" if form.hours_power else "")
        return cls(dataset, form.quantity, units_text, form.convert.assumptions)


def level_form(
    site: View, units: str | None, wanted: str | None, *, intensity: bool | None
) -> LevelForm:
    """Find how levels in `units` become `wanted`. An export has no `intensity`, and gives None."""
    dataset = site.dataset
    if (intensity or wanted) and "pmdask_options" not in dataset.attrs:
        raise InputError(
            "The dataset has lost the attributes that say whether its levels are totals. Give it "
            "as pmdask returned it, or keep them with xarray's keep_attrs=True."
        )
    quantity = _quantity(site)
    if intensity and quantity == TOTAL:
        return _to_intensity(site, units, wanted)
    if intensity and quantity == VALUE and not _is_rate(units):
        raise InputError(
            "`--intensity` divides a total by its duration, and this result has no durations. "
            f"Leave it out, or {_again(site, '`--durations`, such as 1D for daily values')}."
        )
    if quantity != TOTAL and _is_rate(units) and intensity:
        quantity = INTENSITY
    if not wanted or not units or wanted.strip() == units.strip():
        return LevelForm(quantity, units, convert=conversion(units, wanted) if wanted else _SAME)
    source, target = read_source_unit(units), read_unit(wanted)
    if found := between(source, target):
        if quantity == TOTAL and found.offset:
            raise InputError(
                f"These levels are sums of temperatures, which cannot be converted to {wanted}. "
                f"For means, {_again(site, '`--accumulate mean`')}."
            )
        return LevelForm(quantity, wanted, convert=found)
    is_mean = quantity != TOTAL and "duration" in dataset.coords
    if is_mean and not intensity and (found := between(source.times(HOUR), target)):
        return LevelForm(TOTAL, wanted, 1, found)
    raise InputError(
        f"The levels are in {units}, which cannot be converted to {wanted}. "
        + _remedy(site, source, target, quantity, is_mean, intensity)
    )


def _quantity(site: View) -> str:
    # A table that `point` gave says so itself, since its options are still those of the run.
    stated = str(site.dataset["quantity"].values) if "quantity" in site.dataset.coords else None
    if stated in (TOTAL, INTENSITY):
        return stated
    if "duration" not in site.dataset.coords:
        return VALUE
    return TOTAL if site.options.accumulate == "sum" else MEAN


def _to_intensity(site: View, units: str | None, wanted: str | None) -> LevelForm:
    known = understood(units)
    if known and (known.is_rate or known.temperature_scale):
        raise InputError(
            f"These levels are sums of values in {units}, which have no intensity. For the mean "
            f"over each duration, {_again(site, '`--accumulate mean`')}."
        )
    if not wanted or not units:
        # Without units, `conversion` says why there is none.
        same = conversion(units, wanted) if wanted else _SAME
        return LevelForm(INTENSITY, units and _per_hour(units), -1, same)
    source, target = read_source_unit(units), read_unit(wanted)
    if found := between(source.times(HOUR, -1), target):
        return LevelForm(INTENSITY, wanted, -1, found)
    if found := between(source, target):
        return LevelForm(INTENSITY, _per_hour(wanted), -1, found)
    raise InputError(
        f"The intensities are in {_per_hour(units)}, which cannot be converted to {wanted}. Give "
        "`--to-units` a unit of the same kind."
    )


def _again(site: View, flags: str) -> str:
    if site.is_interpolated:
        return f"run the gauges again with {flags}, and interpolate again"
    return f"run again with {flags}"


def _remedy(
    site: View, source: Unit, target: Unit, quantity: str, is_mean: bool, intensity: bool | None
) -> str:
    if between(source.times(HOUR, -1), target):
        if quantity == TOTAL and intensity is None:
            return "They are totals: `pmdask point OUT --intensity` gives one site's rates."
        if quantity == TOTAL:
            return "They are totals: add `--intensity` for a rate."
        flags = "`--accumulate sum`" if is_mean else "`--durations`"
        return f"The length of a time step is not kept: {_again(site, flags)}, for totals."
    if between(source.times(HOUR), target):
        return "They are rates: give a rate" + (
            ", or leave out `--intensity`." if is_mean else f", or {_again(site, '`--durations`')}."
        )
    return "Give `--to-units` a unit of the same kind."


def _per_hour(units: str) -> str:
    return f"{units} h-1" if "-" in units and "/" not in units else f"{units}/h"


def _is_rate(units: str | None) -> bool:
    return bool((known := understood(units)) and known.is_rate)
