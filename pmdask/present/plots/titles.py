"""The titles of maps, which say what is drawn and for which climate."""

import textwrap

import xarray as xr

from pmdask.present import wording
from pmdask.present.climates import COMPARISONS, against, design_life
from pmdask.present.slopes import slope_title
from pmdask.present.view import View

_WIDEST_LINE = 48
_LEVELS = (None, "return_level", "level_lower", "level_upper", "design_level")


def main_title(view: View, var: str | None) -> str:
    """The title over all the maps of a variable."""
    title = str(view.dataset.attrs["title"])
    subject = title.removeprefix("Return levels of ")
    if var not in _LEVELS and subject != title:
        title = f"{str(var).replace('_', ' ').capitalize()} for {subject}"
    return f"{title} ({', '.join([view.made_by, *view.captions])})"


def map_title(view: View, field: xr.DataArray, climate: int) -> str:
    dataset, name = view.dataset, str(field.name).replace("_", " ")
    if "return_period" in field.coords:
        name = f"{wording.period_name(dataset, field['return_period'])} {name}"
    lines = [wording.with_units(name, field)]
    if not view.options.covariate:
        return lines[0]
    if field.name in ("trend_slope", "trend_slope_error"):
        lines = [slope_title(dataset, str(field.name))]
    if field.name == "design_level":
        lines.append(f"for {design_life(dataset)}")
    if "climate" in field.dims:
        lines.append(view.climates[climate].name)
    if field.name in COMPARISONS:
        lines.append(against(view.reference))
    return "\n".join(map(_wrapped, lines))


def _wrapped(line: str) -> str:
    parts = line.replace(" (", "\n(", 1).splitlines() if len(line) > _WIDEST_LINE else [line]
    return "\n".join(textwrap.fill(part, _WIDEST_LINE) for part in parts)
