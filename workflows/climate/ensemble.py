"""Count the exceedances in the future of a large ensemble: CanESM5's hottest days at Paris."""

from collections.abc import Iterator

import xarray as xr

import pmdask
from workflows.climate.common import Setup, markdown, smoothed

_FIRST, _LAST_TRAINED, _LAST = 1961, 2020, 2060
_PERIODS = (20, 100, 500)
_SCENARIOS = ("ssp245", "ssp126", "ssp370", "ssp585")
_SHOWN = ("pooled", "pooled+covariate", "mcrobie", "mcrobie+covariate")


def scores_of(members: xr.Dataset, scenario: str, out: str) -> xr.Dataset:
    past, future = (members.sel(scenario=name, drop=True) for name in ("historical", scenario))
    joined = past.fillna(future).astype(float)
    return pmdask.backtest(
        joined["TX3x"].sel(year=slice(_FIRST, _LAST)),
        out,
        method="pooled,mcrobie",
        periods=_PERIODS,
        split="time",
        # Each member's year counts as a year.
        train=(_LAST_TRAINED - _FIRST + 1) * members.sizes["run"],
        combine="run",
        covariate=smoothed(joined["GMST"]),
        quiet=True,
    )


def report(setup: Setup) -> Iterator[str]:
    members = xr.load_dataset(setup.data / "climate/canesm5_paris_tx3x_50_members.nc")
    members = members.isel(run=slice(3 if setup.quick else None))
    rows = []
    for scenario in sorted(_SCENARIOS[:1] if setup.quick else _SCENARIOS):
        scores = scores_of(members, scenario, str(setup.out / f"ensemble-{scenario}.zarr"))
        for period in _PERIODS:
            at = scores.sel(return_period=period)
            counts = [f"{at['observed'].sel({'method': name}).item():.0f}" for name in _SHOWN]
            rows.append([scenario, period, f"{at['expected'].values[0]:.3g}", *counts])
    yield "## A large ensemble"
    yield (
        f"CanESM5's {members.sizes['run']} members at Paris are combined, and trained on "
        f"{_FIRST}–{_LAST_TRAINED}. Each has its own global temperature, as a centred five-year "
        f"mean. The table counts their years {_LAST_TRAINED + 1}–{_LAST} that pass the level."
    )
    yield markdown(["scenario", "T", "expected", *(f"`{name}`" for name in _SHOWN)], rows)
