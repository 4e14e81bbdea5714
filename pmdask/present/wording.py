"""How numbers, periods and places are written for people."""

from typing import Any

import numpy as np
import xarray as xr

from pmdask.options import spell


def number(value: float, digits: int = 4) -> str:
    """So many significant digits, with no exponent at everyday sizes."""
    if not np.isfinite(value):
        return "–"
    rounded = float(f"{value:.{digits}g}") + 0.0
    if rounded == 0 or 1e-3 <= abs(rounded) < 1e7:
        return f"{rounded:,.15g}"
    mantissa, exponent = f"{rounded:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.15g}e{int(exponent)}"


def label(value: Any) -> str:
    """One entry of a coordinate, as a user would type it."""
    value = np.asarray(value)[()]
    if isinstance(value, np.timedelta64):
        return spell(int(value / np.timedelta64(1, "s")))
    if isinstance(value, np.floating):
        return np.format_float_positional(value, trim="-")
    return str(value)


def period_unit(dataset: xr.Dataset) -> str:
    return "draw" if dataset.attrs.get("sample") == "values" else "year"


def period_name(dataset: xr.Dataset, period: Any) -> str:
    return f"{label(period)}-{period_unit(dataset)}"


def with_units(text: str, variable: xr.DataArray) -> str:
    units = variable.attrs.get("units", "1")
    return text if units == "1" else f"{text} ({units})"


def latitude(degrees: float) -> str:
    return f"{round(abs(degrees), 4):.7g}°{'S' if degrees < 0 else 'N' if degrees else ''}"


def longitude(degrees: float) -> str:
    east = (degrees + 180) % 360 - 180
    side = "" if east in (0, -180) else "W" if east < 0 else "E"
    return f"{round(abs(east), 4):.7g}°{side}"
