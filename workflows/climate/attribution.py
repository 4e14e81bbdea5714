"""Argentina's heat of 2022 at eight stations, by pmdask and by World Weather Attribution."""

import math
from collections.abc import Iterator

import pandas as pd
import xarray as xr

import pmdask
from workflows.climate.common import Setup, markdown

_YEAR, _COOLER = 2022, 1.2
#: World Weather Attribution's table has this for infinity.
_INFINITE = 1e6
#: Each of two 90 % bounds lies this many standard errors from the slope.
_BOUND_SCORE = 1.645
_LIMITS = {"at_most": "at most ", "estimate": "", "at_least": "at least "}


def attributed(setup: Setup) -> xr.Dataset:
    """Give the slopes and the event's rarity, in its own climate against the cooler one."""
    heat = setup.stations("climate/wwa_argentina_tx7x_degC")
    temperature = setup.global_temperature("climate/wwa_gmst_smoothed")
    now = temperature.sel(year=_YEAR).item()
    levels = pmdask.return_levels(
        heat, 100, method="pooled", covariate=temperature, climate_values=[now - _COOLER, now]
    )
    found = pmdask.rarity(levels, heat.sel(year=_YEAR, drop=True)).isel(climate=-1)
    # An upper bound at the longest period is none.
    for name in ("return_period_upper", "probability_ratio_upper"):
        found[name] = found[name].where(
            found[name] < 4095 * (levels["record_length"] + 1), math.inf
        )
    slope, doubt = levels["trend_slope"], _BOUND_SCORE * levels["trend_slope_error"]
    return found.assign(slope=slope, slope_lower=slope - doubt, slope_upper=slope + doubt)


def _number(value: float) -> str:
    if math.isnan(value):
        return "–"
    if value >= _INFINITE:
        return "∞"
    return f"{value:.2f}" if value < 10 else f"{value:,.0f}"


def _bounded(value: float, lower: float, upper: float) -> str:
    return f"{_number(value)} ({_number(lower)} to {_number(upper)})"


def report(setup: Setup) -> Iterator[str]:
    found = attributed(setup)
    flags = found["ratio_limit"].attrs
    limits = dict(zip(flags["flag_values"], flags["flag_meanings"].split(), strict=True))
    table = pd.read_csv(setup.data / "climate/wwa_argentina_results.csv", dtype={"station": str})
    rows = []
    for station, row in table.set_index("station").sort_index().iterrows():
        at = found.sel(station=station)
        theirs = [
            _bounded(*(row[f"{name}_{side}"] for side in ("est", "lower", "upper")))
            for name in ("alpha", "rp", "pr", "di")
        ]
        slope, period, ratio, change = (
            _bounded(*(at[name + side].item() for side in ("", "_lower", "_upper")))
            for name in ("slope", "return_period", "probability_ratio", "intensity_change")
        )
        ratio = _LIMITS[limits[at["ratio_limit"].item()]] + ratio
        rows.append([station, "WWA", *theirs])
        rows.append(["", "pmdask", slope, period, ratio, change])
    yield "## World Weather Attribution"
    yield (
        f"The hottest week of {_YEAR}, against a climate {_COOLER} °C cooler. pmdask fits the "
        "eight stations together by `pooled`, with the event and with WWA's covariate, and gives "
        "90 % bounds. WWA's bounds are as its table has them."
    )
    heading = ["station", "by", "slope", "period", "probability ratio", "change, °C"]
    yield markdown(heading, rows)
