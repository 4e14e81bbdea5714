"""Open the result of `validate` or `backtest` to show it."""

import xarray as xr

from pmdask.errors import InputError, warn
from pmdask.present import wording
from pmdask.present.options import Selection
from pmdask.present.selecting import position_of, with_periods
from pmdask.result.forms import Result, kind_of
from pmdask.result.reader import open_store
from pmdask.storage.location import Location
from pmdask.storage.output import Output

STUDY_KINDS = ("validation", "backtest")
_SIMULATED_CLIMATES = {1.0: " (the last year's)", 2.0: " (twice the record's warming)"}


def open_study(study: Result, selection: Selection) -> xr.Dataset:
    """The scores that were selected, for one duration."""
    if isinstance(study, Location):
        if kind_of(study) not in STUDY_KINDS:
            raise InputError(
                f"{study} is not a result of `pmdask validate` or `backtest`. Check the path."
            )
        study = open_store(Output.open(study)).load()
    study = with_periods(study, selection.periods)
    for dim, text in selection.labels.items():
        study = study.isel({dim: position_of(study, dim, text)})
    if (count := study.sizes.get("duration", 0)) > 1:
        first = wording.label(study["duration"].values[0])
        warn(f"Showing duration {first}, the first of {count}. Choose with `--duration`.")
    return study.isel(duration=0) if count else study


def in_one_climate(study: xr.Dataset) -> xr.Dataset:
    """Narrow a validation on regions that warm to its first climate, with a warning."""
    first = study.isel(climate=0, missing_dims="ignore")
    if (count := study.sizes.get("climate", 0)) > 1:
        warn(
            f"Showing {climate_of_study(first)}, the first of {count}. "
            "Choose with `--select climate=VALUE`."
        )
    return first


def climate_of_study(study: xr.Dataset) -> str:
    """Name a simulated climate. The covariate rises from 0 to 1 over the record."""
    value = float(study["climate"])
    return f"climate {wording.label(value)}" + _SIMULATED_CLIMATES.get(value, "")
