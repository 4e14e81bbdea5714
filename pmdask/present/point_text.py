"""One place's table, and what a reader must know about it, as text for a terminal."""

import math
import textwrap
from collections.abc import Iterator

import numpy as np
import xarray as xr

from pmdask.present import wording
from pmdask.present.climates import design_life
from pmdask.present.point import PointTable
from pmdask.present.site_levels import INTENSITY, MEAN, TOTAL, VALUE
from pmdask.result.interpolated import OF_SOME_PLACES

_WIDTH, _DIGITS = 100, 4
_BOUNDS = {"level_lower": "lower", "level_upper": "upper"}
_MEANINGS = {
    VALUE: "Levels",
    TOTAL: "Totals over each duration",
    MEAN: "Means of the time steps' values over each duration",
    INTENSITY: "Mean intensities over each duration",
}


def as_text(table: PointTable) -> str:
    dataset, site = table.dataset, table.site
    parts = [_wrapped(_heading(table))]
    levels = [name for name in ("return_level", *_BOUNDS) if name in dataset]
    for position, climate in enumerate(site.climates):
        parts.append(f"In the {climate.name}:\n{_grid(dataset.isel(climate=position), levels)}")
    if not site.climates:
        parts.append(_grid(dataset, levels))
    if "design_level" in dataset:
        title = f"Design levels, passed as often on average over {design_life(dataset)}:"
        parts.append(f"{title}\n{_grid(dataset, ['design_level'])}")
    return "\n\n".join(filter(None, [*parts, _wrapped(_notes(table))]))


def _heading(table: PointTable) -> Iterator[str]:
    dataset, options = table.dataset, table.site.options
    method = "" if table.site.is_interpolated else f", by the method {options.method}"
    yield f"{dataset.attrs.get('title', 'Return levels')}{method}"
    if place := ", ".join(table.site.captions):
        yield f"{'Cell' if table.is_cell else 'Site'}: {place}"
    if table.at:
        distance = float(dataset["distance_km"])
        asked = f"{wording.latitude(table.at[0])} {wording.longitude(table.at[1])}"
        subject = "Its centre" if table.is_cell else "This nearest site"
        yield f"{subject} is {distance:,.{1 if distance < 100 else 0}f} km from {asked}."
    has_durations, units = "duration" in dataset.coords, table.levels.units_text
    meaning = _MEANINGS[table.levels.quantity if has_durations else VALUE]
    unit = wording.period_unit(dataset)
    passed = "undercut" if options.minima else "passed"
    chance = {
        "annual": f"is {passed} in one year out of T",
        "peaks": f"is {passed} once in T years",
        "values": f"is {passed} by one draw out of T",
    }
    yield f"{meaning} ({units or 'no stated units'})."
    yield f"The level for a return period of T {unit}s {chance[options.sample]}, on average."


def _grid(dataset: xr.Dataset, names: list[str]) -> str:
    """Durations by periods, with the bounds under each level."""
    periods = [wording.period_name(dataset, period) for period in dataset["return_period"].values]
    rows = [["duration" if "duration" in dataset.coords else "", *periods]]
    for one in _by_duration(dataset):
        label = wording.label(one["duration"].values) if "duration" in one.coords else "level"
        for name in names:
            title = f"  {_BOUNDS[name]}" if name in _BOUNDS else label
            rows.append([title, *map(_number, one[name].values)])
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join([title.ljust(first), *map(str.rjust, cells, others)]) for title, *cells in rows
    )


def _notes(table: PointTable) -> Iterator[str]:
    dataset = table.dataset
    if "level_lower" in dataset:
        yield "Lower and upper are 90 % bounds on the true quantile."
    else:
        yield "This method gives no bounds."
    if "record_length" in dataset and dataset["record_length"].notnull().all():
        lengths = dataset["record_length"].values
        span = " to ".join(dict.fromkeys(map(wording.number, (lengths.min(), lengths.max()))))
        yield f"The record has {span} usable {wording.period_unit(dataset)}s."
    if "gauge_distance" in dataset and dataset["gauge_distance"].notnull().any():
        yield f"The nearest gauge is {float(dataset['gauge_distance'].max()):,.1f} km away."
        cautions = table.site.dataset.attrs.get("comment", "").splitlines()
        yield from (caution for caution in cautions if not caution.endswith(OF_SOME_PLACES))
    for assumption in table.levels.assumptions:
        yield f"In converting, {assumption}."
    if dataset["return_level"].isnull().all():
        yield "There is no level at this place."
    rows = list(_by_duration(dataset))
    for flag, words in table.site.flag_words.items():
        flagged = [row for row in rows if int(row["status"]) & flag]
        if len(flagged) == len(rows):
            yield f"Flagged: {words}."
        elif flagged:
            durations = ", ".join(wording.label(row["duration"].values) for row in flagged)
            yield f"Flagged at {durations}: {words}."


def _by_duration(dataset: xr.Dataset) -> Iterator[xr.Dataset]:
    for position in range(dataset.sizes.get("duration", 1)):
        yield dataset.isel(duration=position, missing_dims="ignore")


def _number(value: float) -> str:
    """Trailing zeros stay, so that a column is even."""
    rounded = float(f"{value:.{_DIGITS}g}")
    if not np.isfinite(value) or not 1e-3 <= abs(rounded) < 1e7:
        return wording.number(value, _DIGITS)
    return f"{rounded:,.{max(_DIGITS - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def _wrapped(lines: Iterator[str]) -> str:
    return "\n".join(textwrap.fill(line, _WIDTH, subsequent_indent="  ") for line in lines)
