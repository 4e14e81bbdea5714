"""Which maps a figure holds, and in which rows and columns."""

import math

import xarray as xr

from pmdask.common import limits
from pmdask.errors import warn
from pmdask.present import wording
from pmdask.present.climates import COMPARISONS
from pmdask.present.options import PlotOptions
from pmdask.present.view import View

#: One period of a variable and the position of a climate, or None for an empty place.
Panel = tuple[xr.DataArray, int] | None

#: With a row for each climate, more periods than this are cut to those nearest the usual ones.
_MOST_COLUMNS, _USUAL_PERIODS = 4, (10, 100, 1000)


def arranged(view: View, options: PlotOptions) -> tuple[list[Panel], int]:
    """Give the maps row by row, and the number of columns."""
    field = view.variable(options.var)
    climates = len(view.climates) if "climate" in field.dims else 0
    if climates > 1 and not options.periods and field.sizes.get("return_period", 0) > _MOST_COLUMNS:
        field = view.near_periods(_USUAL_PERIODS).variable(options.var)
        periods = ", ".join(map(wording.label, field["return_period"].values))
        warn(f"Showing the periods {periods} in each climate. Choose others with `--periods`.")
    fields = [field]
    if "return_period" in field.dims:
        fields = list(field.transpose("return_period", ...))
    elif climates and not options.var and view.climates != (view.reference,):
        fields += [
            view.dataset[n] for n in ("probability_ratio", "intensity_change") if n in view.dataset
        ]
    remedy = "Choose some with `--periods`" + " or `--select climate=VALUE`" * (climates > 1)
    limits.MAPS.check(len(fields) * max(climates, 1), "There would be", f"{remedy}.")
    if climates < 2:
        return _wrapped([(one, 0) for one in fields])

    # A rarity's first climate is not compared with itself.
    has_reference = view.climates[0] == view.reference
    fields = [one.compute() for one in fields]
    is_compared = [has_reference and one.name in COMPARISONS for one in fields]
    panels: list[Panel] = [
        None if compared and not climate else (one, climate)
        for climate in range(climates)
        for one, compared in zip(fields, is_compared, strict=True)
    ]
    return (panels, len(fields)) if len(fields) > 1 else _wrapped([*filter(None, panels)])


def _wrapped(panels: list[Panel]) -> tuple[list[Panel], int]:
    return panels, len(panels) if len(panels) < 4 else math.ceil(math.sqrt(len(panels)))
