"""What the report's script needs only with a covariate."""

import math
from typing import Any

import numpy as np
import xarray as xr

from pmdask.common.arrays import Floats
from pmdask.present.climates import design_life, usual_climate
from pmdask.present.colours import Classes
from pmdask.present.moving import by_record_year, check_record
from pmdask.present.report.packing import described, flat, packed
from pmdask.present.slopes import slope_title
from pmdask.present.view import View

#: The arrays that lie as the levels do, and their variables.
_ON_DURATIONS = {
    "slope": "trend_slope",
    "slopeError": "trend_slope_error",
    "design": "design_level",
}


def climate_payload(view: View) -> dict[str, Any]:
    """`annual` is on (year, member, duration, site), and `covariate` on (year, member, site or 1).

    `climateValues` holds each climate's covariate, on (climate, site or 1).
    """
    dataset, minima = view.dataset, view.options.minima
    maps = {
        key: flat(view, dataset[n].variable) for key, n in _ON_DURATIONS.items() if n in dataset
    }
    record, facts = ({}, {}) if view.is_interpolated else _record(view)
    arrays = maps | record
    classes = {
        "slope": [[Classes.of_changes(layer) for layer in maps["slope"][0]]],
        "slopeError": [[Classes.of(layer) for layer in maps["slopeError"][0]]],
        "design": [[Classes.of(v, minima=minima) for v in row] for row in maps.get("design", ())],
    }
    return {
        "arrays": {key: packed(array, "f4") for key, array in arrays.items()},
        "names": [climate.name for climate in view.climates],
        "usual": usual_climate(dataset, view.climates),
        **facts,
        "isScale": view.options.trend == "scale",
        "designLife": design_life(dataset) if "design" in maps else None,
        "titles": {
            key: slope_title(dataset, _ON_DURATIONS[key]) for key in ("slope", "slopeError")
        },
        "classes": {key: described(rows) for key, rows in classes.items()},
    }


def _record(view: View) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The arrays of each site's years and climates, and what is needed to read them."""
    dataset = view.dataset
    extremes, covariate = by_record_year(dataset)
    members = extremes.sizes.get("record_member", 1)
    by_year = {"record_year": extremes.sizes["record_year"], "record_member": members}
    values = dataset["site_climate" if "site_climate" in dataset else "climate"]
    # Only differences matter, and single precision would blur those of a covariate far from zero.
    origin = view.climates[0].value
    arrays = {
        "annual": flat(view, extremes.variable),
        "covariate": _by_site(view, covariate, by_year) - origin,
        "climateValues": _by_site(view, values, {"climate": len(view.climates)}) - origin,
    }
    return arrays, {"years": dataset["record_year"].values.tolist(), "members": members}


def climate_numbers(view: View) -> int:
    """Count the numbers that `climate_payload` holds for each site."""
    if view.is_interpolated:
        return 2 * view.dataset.sizes.get("duration", 1)
    check_record(dataset := view.dataset)
    names = [
        name
        for name in (*_ON_DURATIONS.values(), "annual_extreme", "site_climate")
        if name in dataset
    ]
    count = sum(dataset[name].size for name in names) // math.prod(view.places.shape)
    years = dataset.sizes["record_year"] * dataset.sizes.get("record_member", 1)
    return count + years * _varies(view, dataset["covariate"])


def _varies(view: View, data: xr.DataArray) -> bool:
    return bool(set(data.dims) & set(view.places.dims))


def _by_site(view: View, data: xr.DataArray, leading: dict[str, int]) -> Floats:
    sites = view.places.sizes if _varies(view, data) else {}
    variable = data.variable.to_base_variable()
    # Masking a dataset may have spread the covariate over the durations too.
    variable = variable.max("duration") if "duration" in variable.dims else variable
    return np.asarray(variable.set_dims(leading | sites).values, np.float64)
