"""Count what the draws leave out or have had filled in, and tell the user once."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmdask.common.arrays import Floats, Integers
from pmdask.common.boxes import Box
from pmdask.errors import InputError
from pmdask.extremes.accumulator import close
from pmdask.extremes.dry_years import is_mostly_dry, may_lack_dry_years
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.summary import Summary
from pmdask.extremes.tallies import StepKind
from pmdask.extremes.years import Years, breaks_schedule, has_readings
from pmdask.methods.registry import DRY_YEARS_METHOD
from pmdask.model.estimator import Estimator
from pmdask.sources.cf.calendars import spell_tick
from pmdask.sources.cf.record import Record
from pmdask.sources.cf.site_names import name_site

#: A series that falls this often, for each time that it rises, is no running total.
_FALLS_PER_RISE = 0.6


class DroppedRecord(NamedTuple):
    """A value in a dropped year that is more extreme than all that its site uses."""

    #: How far, in the result's units. It is -inf if there is no such value.
    lead: float = -np.inf
    value: float = np.nan
    highest_used: float = np.nan
    step: float = 0
    duration: float = 0
    site: float = 0


def survey_changes(estimator: Estimator, whole: Summary, box: Box) -> tuple[dict[str, int], Floats]:
    """Give a block's counts, which add up, and its `DroppedRecord` with the greatest lead."""
    recipe, options = estimator.recipe, estimator.recipe.options
    closed = close(recipe, estimator.with_members(box), whole)
    numbers = estimator.whereabouts(box).number
    worst, dropped_years = DroppedRecord(), 0
    has_record, is_patchy, is_dry = np.zeros((3, len(numbers)), bool)
    for duration in range(len(estimator.factors)) if options.sample == "annual" else ():
        years = Years.of(closed, recipe, duration)
        has_levels = years.is_usable.sum(axis=(1, 2)) >= options.min_years
        dropped_years = max(dropped_years, int(years.is_dropped.sum()))
        is_patchy |= has_levels & may_lack_dry_years(years, recipe)
        is_dry |= has_levels & is_mostly_dry(years)
        is_record = has_levels & (years.highest(years.is_dropped) > years.highest(years.is_usable))
        has_record |= is_record
        if is_record.any():
            found = _furthest_record(estimator, years, duration, np.flatnonzero(is_record))
            worst = max(worst, found._replace(site=numbers[int(found.site)]), key=_rank)
    counts = _count_steps(closed, recipe) | {
        "dropped_years": dropped_years,
        "dropped_records": int(has_record.sum()),
        "patchy": int(is_patchy.sum()),
        "mostly_dry": int(is_dry.sum()),
    }
    return counts, np.array(worst, np.float64)


def _count_steps(closed: Summary, recipe: Recipe) -> dict[str, int]:
    """Count the steps of each kind, those that were filled, and the sites that miss restarts."""
    counts = {kind.value: int(closed.tally(kind, recipe).sum()) for kind in StepKind}
    counts["filled"] = counts["off_schedule"] = 0
    timeline = recipe.timeline
    if recipe.options.missing_as is not None:
        series = sum(int(has_readings(closed, recipe, n).sum()) for n in range(recipe.series_count))
        steps = len(timeline) if timeline.is_lead_in is None else int((~timeline.is_lead_in).sum())
        counts["filled"] = series * len(recipe.shifts) * steps - counts[StepKind.PRESENT.value]
    if recipe.options.deaccumulate:
        counts["off_schedule"] = int(breaks_schedule(closed, recipe).sum())
    return counts


def _furthest_record(
    estimator: Estimator, years: Years, duration: int, sites: Integers
) -> DroppedRecord:
    """Of those sites of a block, describe the one whose dropped value leads by the most."""
    dropped, used = years.highest(years.is_dropped), years.highest(years.is_usable)
    site = sites[(dropped[sites] - used[sites]).argmax()]
    step = years.step[site][years.is_dropped[site] & (years.value[site] == dropped[site])].min()
    factor = estimator.recipe.options.sign * estimator.factors[duration]
    value, highest = factor * np.r_[dropped[site], used[site]] + estimator.offset
    return DroppedRecord(abs(value - highest), value, highest, step, duration, site)


def check_running_total(counts: Mapping[str, Any], name: str) -> None:
    falls = int(counts[StepKind.RESTARTED.value] + counts[StepKind.CORRECTED.value])
    rises = int(counts[StepKind.RISEN.value])
    if falls > _FALLS_PER_RISE * rises:
        raise InputError(
            f"{name} falls {falls:,} times and rises {rises:,} times, so it is no running total. "
            "Leave out `--deaccumulate`. If it is a total of negative values, change its sign."
        )


def change_cautions(
    counts: Mapping[str, Any], examples: Sequence[Floats], record: Record, estimator: Estimator
) -> Iterator[str]:
    if counts["dropped_records"]:
        worst = max((DroppedRecord(*example) for example in examples), key=_rank)
        yield _dropped_record(int(counts["dropped_records"]), worst, record, estimator)
    if patchy := int(counts["patchy"]):
        yield (
            f"At {spell_sites(patchy)}, a quarter or more of the years are missing here and there. "
            "The levels are too high if those were dry years: then add `--missing-as 0`. Such "
            "sites are flagged values_left_out."
        )
    options = estimator.recipe.options
    allows_for_dry = options.method == DRY_YEARS_METHOD and not options.covariate
    if (dry := int(counts["mostly_dry"])) and not allows_for_dry:
        yield (
            f"At {spell_sites(dry)}, most years have one and the same value, as dry years do. "
            f"Levels beyond the record can be far out there. `--method {DRY_YEARS_METHOD}` allows "
            "for that, if there is no covariate."
        )
    if off_schedule := int(counts["off_schedule"]):
        yield (
            f"At {spell_sites(off_schedule)}, the running total does not restart when the others "
            "do, or not in every year. Such sites have no levels, and are flagged values_left_out. "
            "Run them apart with `--select`, or each period with `--start` and `--end`."
        )
    if restarts := int(counts[StepKind.RESTARTED.value]):
        yield (
            f"The running total falls by over half {restarts:,} times where no regular restart is "
            "due. Each is taken as a restart from zero. One whose first value passes the total "
            "before it cannot be seen, and gives too little."
        )
    if corrections := int(counts[StepKind.CORRECTED.value]):
        yield (
            f"The running total falls by less than half {corrections:,} times. Each such step "
            "counts as 0, and the site is flagged if a restart there could have given a top value."
        )


def change_notes(counts: Mapping[str, Any], estimator: Estimator) -> Iterator[str]:
    """Count the changes that the job's own options ask for, and which so need no warning."""
    options = estimator.recipe.options
    if filled := counts["filled"]:
        yield f"{filled:,} missing values are taken as {options.missing_as:g}."
    if rounded := counts[StepKind.ROUNDED.value]:
        yield f"{rounded:,} slight falls of the running total count as 0."
    if unknown := counts[StepKind.UNKNOWN.value]:
        yield f"{unknown:,} totals follow a gap, so their increases count as missing."
    if years := counts["dropped_years"]:
        share = f"{100 * options.min_coverage:g} %"
        yield f"Years left out for having under {share} of their steps: {years:,} over all sites."


def _dropped_record(sites: int, worst: DroppedRecord, record: Record, estimator: Estimator) -> str:
    timeline, options = estimator.recipe.timeline, estimator.recipe.options
    units = f" {estimator.units}" if estimator.units else ""
    units += f" in {options.durations[int(worst.duration)]}" if options.durations else ""
    date = spell_tick(timeline.ticks[int(worst.step)], timeline.calendar)
    place = name_site(record, int(worst.site))
    return (
        f"At {spell_sites(sites)}, a year that is left out for its gaps holds a value beyond all "
        f"that are used, so the levels may be too {'high' if options.minima else 'low'}. "
        f"{'It' if sites == 1 else 'The furthest beyond'} is {worst.value:.5g}{units} on {date}"
        f"{place and f' at {place}'}, against {worst.highest_used:.5g}. Such sites are flagged "
        "values_left_out. To use such years, lower `--min-coverage`."
    )


def _rank(found: DroppedRecord) -> tuple[float, float]:
    """Of equal leads the first site's is named, however the sites are divided."""
    return found.lead, -found.site


def spell_sites(count: int) -> str:
    return f"{count:,} site{'' if count == 1 else 's'}"
