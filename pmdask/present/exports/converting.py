"""A whole result in other units, for `export --to-units`."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from pmdask.common.units.converting import Conversion
from pmdask.errors import InputError, warn
from pmdask.model.climate.stage import SLOPE_VARIABLES
from pmdask.present.lazy import changed
from pmdask.present.site_levels import LevelForm, level_form
from pmdask.present.view import CONVERSION, View
from pmdask.result import interpolated
from pmdask.result.borrowing_schema import ADJUSTMENT, TAIL

_LEVELS = (*interpolated.LEVELS, "design_level", "top_value", "annual_extreme")
_SLOPES = ("trend_slope", "trend_slope_error", *SLOPE_VARIABLES)
_CHANGES = ("intensity_change", "intensity_change_lower", "intensity_change_upper")


def in_units(view: View, wanted: str) -> View:
    """Convert all that is in the levels' units, and say so. Values change as they are read."""
    dataset, is_scale = view.dataset, view.options.trend == "scale"
    main = "return_level" if "return_level" in dataset else _CHANGES[0]
    if main not in dataset or (main in _CHANGES and is_scale):
        raise InputError(
            "This result of `pmdask rarity` holds nothing in the values' units. Leave out "
            "`--to-units`."
        )
    units = dataset[main].attrs.get("units") or None
    form = level_form(view, units, wanted, intensity=None)
    if units == form.units:
        return view
    hours = xr.Variable((), 1.0)
    if form.hours_power:
        hours = dataset["duration"].variable.to_base_variable() / np.timedelta64(1, "h")
        dataset = dataset.assign_coords(quantity=form.quantity)
    # The slope of a log is a share of the level, so it stays as it is unless the zero moves.
    differences = (ADJUSTMENT,) if is_scale else (ADJUSTMENT, *_SLOPES, *_CHANGES)
    no_offset = replace(form.convert, offset=0.0)
    conversions = dict.fromkeys(_LEVELS, form.convert) | dict.fromkeys(differences, no_offset)
    converted = {}
    for name in (name for name in conversions if name in dataset):
        variable = dataset.variables[name]
        variable = variable.astype(np.float64) if variable.dtype != np.float64 else variable
        converted[name] = changed(variable, partial(_scaled, convert=conversions[name]), hours)
        if own := variable.attrs.get("units"):
            # A slope's units are those of the levels, a slash, and those of the covariate.
            per = own.removeprefix(units) if name in _SLOPES else ""
            converted[name].attrs["units"] = wanted + per
    lost = [TAIL, *(_SLOPES if is_scale and form.convert.offset else ())]
    lost = [name for name in lost if name in dataset]
    statement = _statement(str(units), wanted, form, lost)
    is_relative = any(skill.error_is_relative for skill in interpolated.skills_of(dataset.attrs))
    if is_relative and form.convert.offset:
        statement += f" The gauges' error in per cent is still a share of their values in {units}."
    warn(statement)
    attrs = {CONVERSION: statement, **_skills(dataset, form)}
    return replace(view, dataset=dataset.drop_vars(lost).assign(converted).assign_attrs(attrs))


def _scaled(values: xr.Variable, hours: xr.Variable, convert: Conversion) -> xr.Variable:
    scaled: xr.Variable = convert(values * hours)
    return scaled


def _statement(units: str, wanted: str, form: LevelForm, lost: list[str]) -> str:
    scale, offset = form.convert.scale, form.convert.offset
    steps = [f"multiplied by {scale:.10g}"] * (scale != 1 or not (offset or form.hours_power))
    steps += ["multiplied by their duration in hours"] * bool(form.hours_power)
    steps += [f"moved by {offset:+.10g}"] * bool(offset)
    clauses = [f"The values were converted from {units} to {wanted}: {', then '.join(steps)}"]
    text = "; ".join([*clauses, *form.convert.assumptions]) + "."
    if lost:
        why = "a share of the level depends on where zero is" if set(lost) != {TAIL} else ""
        text += f" Left out, as they hold only in {units}: {', '.join(lost)}"
        text += f" ({why})." if why else "."
    return text


def _skills(dataset: xr.Dataset, form: LevelForm) -> dict[str, str]:
    """An interpolation's error at left-out gauges may be in the levels' units."""
    skills = interpolated.skills_of(dataset.attrs)
    if all(skill.error_is_relative for skill in skills):
        return {}
    if form.hours_power:
        raise InputError(
            "This interpolation's skill is in rates, so its levels cannot become totals. Give "
            "`--to-units` a rate, or run the gauges again with `--accumulate sum`."
        )
    scale = form.convert.scale
    scaled = [
        skill
        if skill.error_is_relative
        else skill.model_copy(update={"error": skill.error * scale})
        for skill in skills
    ]
    return {interpolated.SKILL: interpolated.stored_skills(scaled)}
