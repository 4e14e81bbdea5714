"""What `interpolate` gives: its variables, and its skill as stored and in words."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from pmdask.errors import warn, without_credentials
from pmdask.interpolation.skill import Skill
from pmdask.result.forms import Result, places_read
from pmdask.result.schema import restored, status_attributes
from pmdask.storage.location import Location
from pmdask.storage.output import Output
from pmdask.storage.repository import split_version

KIND = "interpolation"
#: The attribute that holds the skill, as JSON. Exports keep it, so it marks them too.
SKILL = "pmdask_skill"
#: The attribute that names the gauges' result and the file of places, as JSON.
INPUTS = "pmdask_inputs"
#: Ends a caution about some of the places, which one place's table leaves to its own flags.
OF_SOME_PLACES = "They have no level."
DISTANCE = "gauge_distance"
LEVELS = ("return_level", "level_lower", "level_upper")
HAS_NO_RECORD = (
    "holds interpolated levels, with no record of its own. Give the result at the gauges, from "
    "`pmdask run`."
)


def is_interpolated(dataset: xr.Dataset) -> bool:
    return SKILL in dataset.attrs


def stored_inputs(inputs: Sequence[Location]) -> str:
    return json.dumps([without_credentials(str(one)) for one in inputs])


def inputs_of(result: Result) -> list[Location]:
    """Where any result is read from and, if it is interpolated, what that was done from."""
    attrs = Output.open(result).attributes if isinstance(result, Location) else result.attrs
    named = json.loads(attrs.get(INPUTS, "[]"))
    return [*places_read(result), *(split_version(Location.of(path))[0] for path in named)]


def variable_attributes(
    result: xr.Dataset, units: str | None, *, has_covariate: bool
) -> dict[str, dict[str, Any]]:
    """Describe each variable, from the result at the gauges and the units of its draws."""

    def as_at_gauges(name: str) -> dict[str, Any]:
        attrs = result[name].attrs
        return {key: attrs[key] for key in ("long_name", "units") if key in attrs}

    level = as_at_gauges("return_level") | ({"units": units} if units else {})
    slopes = ("trend_slope", "trend_slope_error") if has_covariate else ()
    return {
        "return_level": level | {"ancillary_variables": f"status {DISTANCE}"},
        "level_lower": level | {"long_name": "lower 90 % bound on the true quantile"},
        "level_upper": level | {"long_name": "upper 90 % bound on the true quantile"},
        "status": status_attributes(),
        "tail_index": {"long_name": "tail index", "units": "1"},
        DISTANCE: {"long_name": "distance to the nearest gauge that is used", "units": "km"},
        **{name: as_at_gauges(name) for name in slopes},
    }


def stored_skills(skills: Sequence[Skill]) -> str:
    return json.dumps([skill.model_dump(mode="json") for skill in skills])


def skills_of(attrs: Mapping[str, Any]) -> list[Skill]:
    return [restored(Skill, one) for one in json.loads(attrs.get(SKILL, "[]"))]


def skills_in_words(dataset: xr.Dataset) -> list[str]:
    """Say what the left-out gauges show, in a paragraph for each region and duration."""
    return [_in_words(skill, dataset) for skill in skills_of(dataset.attrs)]


def _in_words(skill: Skill, dataset: xr.Dataset) -> str:
    units = dataset["return_level"].attrs.get("units", "")
    error = f"{skill.error:.3g} {units}".strip()
    error = f"{100 * skill.error:.3g} %" if skill.error_is_relative else error
    is_undated = dataset.attrs.get("sample") == "values"
    unit = "draw" if is_undated else "year"
    counts = ", and ".join(
        f"the {period:.4g}-{unit} level {observed:,} times for {expected:,.1f} expected"
        f" ({observed / expected:.2f})"
        for period, observed, expected in zip(
            skill.periods, skill.observed, skill.expected, strict=True
        )
    )
    where = f" ({skill.subject})" if skill.subject else ""
    worth = float(f"{skill.worth:.2g}")
    tail = ""
    if skill.tail_from:
        tail = f" From {skill.tail_from:.2g} years up, only the most extreme years are fitted."
    return (
        f"Skill at {skill.left_out:,} gauges, each left out in turn{where}: their mean extreme is "
        f"missed by {error}, and the map is worth about {worth:,g} {unit}s of record on the spot. "
        f"They passed {counts}. No level is given over {skill.max_distance_km:,g} km from a gauge."
        + tail
    )


def warn_of_poor_skill(dataset: xr.Dataset) -> None:
    """Repeat the warnings of `interpolate`, for an output that has no room for them."""
    for caution in skill_cautions(skills_of(dataset.attrs)):
        warn(caution)


def skill_cautions(skills: Sequence[Skill]) -> list[str]:
    def where(poor: list[Skill]) -> str:
        subjects = [skill.subject for skill in poor]
        return f" ({'; '.join(subjects[:5])}{'; …' * (len(poor) > 5)})" if subjects[0] else ""

    cautions = []
    if poor := [skill for skill in skills if skill.is_imprecise]:
        cautions.append(
            f"The skill at left-out gauges is poor{where(poor)}: a gauge's neighbours say less "
            "about it than three of its own extremes would. The values do not vary smoothly "
            "between the gauges, as river flow does not, so the levels are high and the bounds "
            "wide. Give `--using` a field that explains the differences, or do not interpolate."
        )
    if poor := [skill for skill in skills if skill.is_miscalibrated]:
        cautions.append(
            f"The skill at left-out gauges is poor{where(poor)}: they passed their levels over "
            "1.5 times more or less often than they should have. Do not design to these levels."
        )
    return cautions
