"""The units of a result, and how a summary's values are turned into them."""

from collections.abc import Iterator
from dataclasses import dataclass

from pmdask.common.units.converting import Conversion, between, conversion, read_source_unit
from pmdask.common.units.names import MONTH as MONTH_UNIT
from pmdask.common.units.reading import Unit, read_unit
from pmdask.errors import InputError
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.timeline import Timeline
from pmdask.options import DAY, Options, seconds, spell
from pmdask.sources.cf.record import Record
from pmdask.sources.cf.spacing import time_of_day
from pmdask.sources.cf.units import is_rate, summed


@dataclass(frozen=True)
class ResultUnits:
    """A window's sum becomes `sum * factor + offset`, with a factor for each duration."""

    name: str | None
    factors: tuple[float, ...]
    offset: float = 0.0
    #: A sentence for each conversion.
    notes: tuple[str, ...] = ()


def sums_rate(record: Record, timeline: Timeline, options: Options) -> bool:
    """Whether a step's length decides what it adds to a window. In mm/month it does not."""
    if timeline.lengths is None or not options.has_windows or options.accumulate != "sum":
        return False
    return summed(record.attrs.get("units", ""), timeline.step_seconds)[1] != 1


def result_units(record: Record, recipe: Recipe) -> ResultUnits:
    options, units = recipe.options, record.attrs.get("units")
    # Such values may be intensities, or totals that kept their series' units: neither is assumed.
    if options.duration_dim and options.accumulate == "sum" and units and is_rate(units):
        raise InputError(
            f"{record.name} is in {units}, which is a rate, and `--duration-dim` takes values as "
            "totals over their durations. Add `--accumulate mean` if they are intensities or "
            f"means. If they are totals, correct the units, as to {summed(units, 1)[0]}."
        )
    if options.deaccumulate and units and is_rate(units):
        raise InputError(
            f"{record.name} is in {units}, which is a rate and not a running total. Leave out "
            f"`--deaccumulate`, or correct the units, as to {summed(units, 1)[0]}."
        )
    factors, notes = tuple(1 / recipe.windows), [*_increases(recipe), *_inexact_durations(recipe)]
    if _is_total(options):
        total, factor = summed(units or "", recipe.timeline.step_seconds)
        if units and total != units:
            notes.append(f"The rate in {units} is summed to totals in {total}.")
        units, factors = units and total, (factor,) * len(recipe.windows)
    if not options.to_units:
        return ResultUnits(units, factors, notes=tuple(notes))
    change = _conversion(units, options.to_units, recipe)
    if change.offset and _is_total(options):
        raise InputError(
            f"A sum of temperatures cannot be converted to {options.to_units}. Add "
            "`--accumulate mean`, or leave out `--to-units`."
        )
    if units != options.to_units:
        assumed = "".join(f"; {assumption}" for assumption in change.assumptions)
        notes.append(f"Values in {units} are converted to {options.to_units}{assumed}.")
    factors = tuple(factor * change.scale for factor in factors)
    return ResultUnits(options.to_units, factors, change.offset, tuple(notes))


def _is_total(options: Options) -> bool:
    return options.has_windows and options.accumulate == "sum"


def _increases(recipe: Recipe) -> Iterator[str]:
    if (restarts := recipe.timeline.restarts) is None:
        return
    clock = ", ".join(dict.fromkeys(map(time_of_day, restarts.times)))
    days = ", ".join(dict.fromkeys(str(time // DAY + 1) for time in restarts.times))
    schedule = {
        "day": f"It starts afresh each day, with the step stamped {clock}.",
        "month": f"It starts afresh each month, with the step stamped {clock} on day {days}.",
        "forecast": "It starts afresh with each forecast.",
        "none": "It shows no daily or monthly restart.",
    }
    yield f"The running total is turned into its increases. {schedule[restarts.period]}"


def _inexact_durations(recipe: Recipe) -> Iterator[str]:
    timeline, options = recipe.timeline, recipe.options
    if timeline.lengths is None or not options.has_windows:
        return
    if (timeline.lengths != timeline.spacing).any():
        for duration, steps in zip(options.durations, recipe.windows.tolist(), strict=True):
            if not timeline.is_monthly or seconds(duration) != steps * timeline.step_seconds:
                yield f"The steps differ in length, and {duration} is taken as {steps} of them."


def _conversion(units: str | None, target: str, recipe: Recipe) -> Conversion:
    """Convert directly, or else between a step's total and its rate."""
    options, timeline = recipe.options, recipe.timeline
    has_steps = timeline.spacing and not options.duration_dim
    if not units or units == target or _is_total(options) or not has_steps:
        return conversion(units, target)
    source, wanted = read_source_unit(units), read_unit(target)
    if between(source, wanted):
        return conversion(units, target)
    step = Unit(timeline.spacing, {"second": 1})
    is_even = timeline.lengths is None or len(set(timeline.lengths)) == 1
    if timeline.is_monthly and MONTH_UNIT in {*source.powers, *wanted.powers}:
        step, is_even = Unit(1, {MONTH_UNIT: 1}), True
    # The mean of a rate over a window is no step's total.
    as_total = None if options.has_windows else between(source.times(step), wanted)
    if not (found := as_total or between(source.times(step, -1), wanted)):
        return conversion(units, target)
    length = spell(timeline.step_seconds)
    if not is_even:
        remedy = f"For each step's total, add `--durations {length}`."
        raise InputError(
            f"The steps differ in length, so no one factor turns {units} into {target}. "
            + (remedy if as_total else "Leave out `--to-units`.")
        )
    spread = f"each value is taken to last its step of {length}"
    return Conversion(found.scale, 0.0, (spread, *found.assumptions))
