"""Whether the curves of several durations cross, and what fitting them together does to a score."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import pmdask
from workflows.climate.common import markdown
from workflows.regional.common import PERIODS, Setup, cells, verdict

#: Colorado has 30 years, and two in three Canadian gauges have no more than 31.
TRAINING_YEARS = 15
_CURVES = {"return_level": "level", "level_lower": "lower bound", "level_upper": "upper bound"}
_SHOWN_PERIOD = 100


def canada(setup: Setup) -> dict[str, Any]:
    return {
        "source": setup.data / "stations" / "eccc_canada_idf_mm.nc",
        "var": "depth",
        "duration_dim": "duration:min",
        "durations": ["5min", "10min", "15min", "30min", "1h", "2h", "6h", "12h", "1D"],
    }


def colorado(setup: Setup) -> dict[str, Any]:
    table = setup.table("ghcn_colorado_daily_precip_long.csv.gz")
    # Nine jobs read it, so it is parsed once.
    store = setup.out / "colorado.zarr"
    pmdask.ingest(table["source"], store, stations=table["stations"], overwrite=True, quiet=True)
    durations = ["1D", "2D", "3D", "5D", "7D", "10D"]
    return {"source": store, "months": tuple(range(4, 11)), "durations": durations}


NETWORKS = {"canada": canada, "colorado": colorado}


def falls(values: xr.DataArray) -> xr.DataArray:
    """Whether any duration lies below a shorter one. Missing durations are passed over."""
    values = values.transpose("duration", ...)
    return (values < np.fmax.accumulate(values.values)).any("duration")


def crossing_shares(depth: xr.DataArray) -> list[float]:
    """The shares of gauges at which depth falls, and at which intensity rises, at any period."""
    intensity = depth / (depth["duration"] / np.timedelta64(1, "h"))
    gauges = (depth.count("duration") > 1).any("return_period").sum()
    return [(falls(a).any("return_period").sum() / gauges).item() for a in (depth, -intensity)]


def crossing_rows(setup: Setup, name: str, options: dict[str, Any]) -> Iterator[list[str]]:
    for method in setup.compared:
        result = setup.run(f"{name}-{method}", method=method, **options)
        for variable in (variable for variable in _CURVES if variable in result):
            depth = result[variable]
            shares = crossing_shares(depth.sel(return_period=[_SHOWN_PERIOD]))
            shares += crossing_shares(depth)
            is_met = verdict(not any(shares)) if method == setup.method else ""
            yield [f"`{method}`", _CURVES[variable], *(f"{100 * x:.1f} %" for x in shares), is_met]


def score_rows(setup: Setup, name: str, options: dict[str, Any]) -> Iterator[list[str]]:
    """The splits depend only on the archive's years and the seed, so every job has the same."""

    def scores_of(label: str, durations: list[str]) -> xr.Dataset:
        given = options | {"durations": durations, "method": setup.method, "train": TRAINING_YEARS}
        return setup.backtest(f"{name}-{label}", **given).squeeze("method")

    labels = options["durations"]
    together = scores_of("together", labels)
    alone = xr.concat([scores_of(label, [label]) for label in labels], "duration")
    # They differ only if some site has a level in one job and not in the other.
    is_same = (abs(together["expected"] / alone["expected"] - 1) < 1e-9).all("return_period").values
    ours, theirs = together["quantile_score"], alone["quantile_score"]
    for number, label in enumerate(labels):
        note = "" if is_same[number] else "not the same tests"
        yield [label, *cells((ours / theirs).isel(duration=number), 3), note]
    ratio = ours.sum("duration", skipna=False) / theirs.sum("duration", skipna=False)
    yield ["all", *cells(ratio, 3), verdict((ratio.round(3) <= 1).all())]


def report(setup: Setup) -> Iterator[str]:
    for name in setup.chosen(NETWORKS):
        options = NETWORKS[name](setup)
        options["durations"] = options["durations"][: 2 if setup.quick else None]
        yield f"## Durations in {name.title()}"
        yield "The share of gauges with a crossing, at one period and at any of the default ones:"
        faults = [
            f"{fault}, {where}"
            for where in (f"T = {_SHOWN_PERIOD}", "any T")
            for fault in ("depth falls", "intensity rises")
        ]
        yield markdown(["method", "curve", *faults, "none"], crossing_rows(setup, name, options))
        yield (
            f"The quantile score of `{setup.method}` with the durations together ÷ that with each "
            f"alone, on the same splits and {TRAINING_YEARS} training years:"
        )
        heading = ["duration", f"T = {PERIODS[0]}", *map(str, PERIODS[1:]), "≤ 1"]
        yield markdown(heading, score_rows(setup, name, options))
