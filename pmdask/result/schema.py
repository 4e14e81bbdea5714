"""The variables of a result and their CF metadata."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from pydantic import ValidationError

from pmdask._version import __version__
from pmdask.common.settings import Settings
from pmdask.errors import InputError, without_credentials
from pmdask.extremes.timeline import YEAR_NUMBERS, Timeline
from pmdask.methods.registry import METHODS
from pmdask.model.climate.stage import SLOPE_VARIABLES
from pmdask.model.estimator import Estimator
from pmdask.options import Options, seconds
from pmdask.result import borrowing_schema, climate_schema
from pmdask.sources.cf.calendars import TICK_UNITS, month_starts, spell_tick
from pmdask.sources.cf.record import Record
from pmdask.status import Status

Stored = TypeVar("Stored", bound=Settings)

#: Raised whenever an older pmdask could misread what a newer one stores.
FORMAT_VERSION = 2
KIND = "result"

SITE_VARIABLES = {"return_level", "status", "record_length", "top_count", "tail_index"}
SITE_VARIABLES |= {"top_value", "top_time", "level_lower", "level_upper"}
_OWN_NAMES = SITE_VARIABLES | {"return_period", "duration", "rank", "summary"}
_OWN_NAMES |= {"kept_rank", "kept_value", "kept_dither"}
_PERIOD_MEANINGS = {
    "annual": ("return period: 1 / annual exceedance probability", "year"),
    "peaks": ("return period: average recurrence interval", "year"),
    "values": ("return period, in draws", "1"),
}


@dataclass(frozen=True)
class Field:
    """A variable that the workers fill. Its dimensions are `leading`, then those of the sites."""

    leading: dict[str, int]
    dtype: str
    #: What a place that was never written reads as.
    fill: float
    attrs: dict[str, Any]


def restored(model: type[Stored], stored: Mapping[str, Any] | str) -> Stored:
    """Restore the settings that a result holds, or say that this release is too old for them."""
    try:
        return (
            model.model_validate_json(stored) if isinstance(stored, str) else model.restore(stored)
        )
    except ValidationError as error:
        name = error.errors()[0]["loc"][-1:] or ("options",)
        raise InputError(
            f"This pmdask does not understand the result's {name[0]}. Upgrade pmdask."
        ) from None


def options_of(dataset: xr.Dataset) -> Options:
    return restored(Options, str(dataset.attrs.get("pmdask_options", "{}")))


def outer_name(name: str) -> str:
    """What a source's dimension or coordinate is called in the result, which has its own names."""
    return f"source_{name}" if name in _OWN_NAMES else name


def site_sizes(record: Record) -> dict[str, int]:
    return {outer_name(dim): size for dim, size in record.sites.items()}


def site_fields(record: Record, estimator: Estimator) -> dict[str, Field]:
    recipe, options = estimator.recipe, estimator.recipe.options
    durations = {"duration": len(options.durations)} if options.durations else {}
    periods = {"return_period": len(options.periods), **durations}
    ranks = {"rank": recipe.top, **durations}
    subject = _subject(record)
    units = {"units": estimator.units} if estimator.units is not None else {}
    counted = {"annual": "usable years", "peaks": "years observed", "values": "valid draws"}
    period_units = _PERIOD_MEANINGS[options.sample][1]
    by_climate = periods
    if estimator.outlook:
        climate_schema.check_names(record)
        by_climate = {"climate": len(estimator.outlook.climates.values), **periods}
    level = {
        "long_name": f"{'low ' if options.minima else ''}return level of {subject}",
        **units,
        "ancillary_variables": "status record_length",
    }
    length = {"long_name": f"record length: {counted[options.sample]}", "units": period_units}
    fields = {
        "return_level": Field(by_climate, "f8", np.nan, level),
        "status": Field(durations, "i2", Status.NOT_COMPUTED, status_attributes()),
        "record_length": Field(durations, "f8" if options.sample == "peaks" else "i4", 0, length),
        "top_count": Field(durations, "i2", 0, {"long_name": "top values used", "units": "1"}),
        "tail_index": Field(durations, "f8", np.nan, {"long_name": "tail index", "units": "1"}),
        "top_value": Field(ranks, "f8", np.nan, {"long_name": f"top values of {subject}", **units}),
        "top_time": Field(ranks, "f8", np.nan, _time_attributes(recipe.timeline)),
    }
    if METHODS[options.method].gives_bounds:
        for side in ("lower", "upper"):
            bound = {"long_name": f"{side} 90 % bound on the true quantile", **units}
            fields[f"level_{side}"] = Field(by_climate, "f8", np.nan, bound)
    if estimator.outlook:
        further = climate_schema.site_variables(estimator.outlook, estimator.units, subject)
        for name, (leading, attrs) in further.items():
            fields[name] = Field(leading, "f8", np.nan, attrs)
    borrowed = borrowing_schema.site_variables(record, estimator, durations, by_climate)
    for name, (leading, attrs) in borrowed.items():
        fields[name] = Field(leading, "f8", np.nan, attrs)
    if mapping := record.attrs.get("grid_mapping"):
        for field in fields.values():
            field.attrs["grid_mapping"] = mapping
    return fields


def status_attributes() -> dict[str, Any]:
    return {
        "long_name": "why a value is missing or deserves a second look",
        "standard_name": "status_flag",
        "flag_masks": np.array(list(Status), np.int16),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Status),
    }


def absent_time(timeline: Timeline) -> float:
    """The `top_time` of an unused rank.

    xarray has no missing date outside NumPy's calendar and range: it would show NaN as 1970.
    There, a date far outside the record stands in.
    """
    fits_numpy = np.abs(timeline.ticks[[0, -1]]).max() < 2**63 / 1e9
    is_gregorian = timeline.calendar in ("standard", "proleptic_gregorian")
    if not timeline.is_dated or (is_gregorian and fits_numpy):
        return np.nan
    first_year, last_year = month_starts(12 * np.array([1, 9999]), timeline.calendar)
    return float(first_year if first_year < timeline.ticks[0] else last_year)


def frame(record: Record, estimator: Estimator) -> xr.Dataset:
    """A result with its coordinates, attributes and any covariate, but nothing that is computed."""
    options, timeline = estimator.recipe.options, estimator.recipe.timeline
    meaning, units = _PERIOD_MEANINGS[options.sample]
    ranks = np.arange(1, estimator.recipe.top + 1, dtype=np.int32)
    coords: dict[str, Any] = {
        "return_period": (
            "return_period",
            np.array(options.periods),
            {"long_name": meaning, "units": units},
        ),
        "rank": ("rank", ranks, {"long_name": "rank: 1 is the most extreme", "units": "1"}),
    }
    if options.durations:
        lengths = np.array([seconds(d) for d in options.durations], "m8[s]").astype("m8[ns]")
        name = f"duration of the moving {options.accumulate}"
        coords["duration"] = ("duration", lengths, {"long_name": name})
    if estimator.outlook:
        coords |= climate_schema.coordinates(estimator.outlook, record)
    taken = _OWN_NAMES & {*map(str, record.coords.variables), *map(str, record.coords.dims)}
    sites = record.coords.rename({name: outer_name(name) for name in taken})
    first, last = (spell_tick(tick, timeline.calendar) for tick in timeline.ticks[[0, -1]])
    result = sites.assign_coords(coords)
    if estimator.outlook:
        result["covariate"] = climate_schema.stored_covariate(estimator.outlook, site_sizes(record))
    if estimator.conversions:
        result.attrs["conversions"] = " ".join(estimator.conversions)
    mask = options.mask and without_credentials(options.mask)
    stored = options.model_copy(update={"var": record.name, "mask": mask})
    return result.assign_attrs(
        Conventions="CF-1.9, ACDD-1.3",
        title=f"Return levels of {_subject(record)}",
        summary=_summary(record, options),
        history=f"computed by pmdask {__version__}",
        references="McRobie (2013), Probability-Matching Predictors for Extreme Extremes",
        time_coverage_start=first,
        time_coverage_end=last,
        method=options.method,
        sample=options.sample,
        pmdask_version=__version__,
        pmdask_format=FORMAT_VERSION,
        pmdask_options=stored.model_dump_json(),
    )


def fitted_variables(record: Record, estimator: Estimator, fitted: Mapping[str, Any]) -> xr.Dataset:
    """Label what the model's stages have learnt about each region."""
    if not estimator.model.variables:
        return xr.Dataset()
    is_taken = "region" in {*record.coords.variables, *record.sites}
    dim = f"{estimator.recipe.options.method}_region" if is_taken else "region"
    variables = {
        name: (("duration", dim), fitted[name], {"long_name": description, "units": "1"})
        for name, description in estimator.model.variables.items()
    }
    if estimator.outlook:
        for name in SLOPE_VARIABLES:
            del variables[name][2]["units"]
            variables[name][2].update(
                climate_schema.slope_units(estimator.outlook, estimator.units)
            )
    labels = (dim, estimator.region_labels, {"long_name": "region that shares one prior"})
    dataset = xr.Dataset(variables, {dim: labels})
    return dataset if estimator.recipe.options.durations else dataset.isel(duration=0)


def _time_attributes(timeline: Timeline) -> dict[str, Any]:
    if not timeline.is_dated:
        what = "year" if timeline.calendar == YEAR_NUMBERS else "position"
        return {"long_name": f"{what} of each top value"}
    attrs = {
        "long_name": "time of each top value, or of the last step of its window",
        "units": TICK_UNITS,
        "calendar": timeline.calendar,
    }
    if not np.isnan(absent := absent_time(timeline)):
        attrs["comment"] = f"{spell_tick(int(absent), timeline.calendar)} marks an unused rank"
    return attrs


def _subject(record: Record) -> str:
    return record.attrs.get("long_name", record.name)


def _summary(record: Record, options: Options) -> str:
    extremes = "minima" if options.minima else "maxima"
    draws = {"annual": f"annual {extremes}", "peaks": "independent events", "values": "values"}
    assumption = "They assume a stationary record."
    if options.covariate:
        assumption = (
            f"They are for stated climates, and assume that the extremes {options.trend} "
            "with a covariate."
        )
    return (
        f"Return levels of {_subject(record)}, from each site's {draws[options.sample]}, by "
        f"{METHODS[options.method].description}. {assumption}"
    )
