"""From a closed summary to the draws that a method takes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Flags, Floats, Integers
from pmdask.extremes.checks import has_suspect_top, has_trend
from pmdask.extremes.left_out import lowest_top_value, may_change_top
from pmdask.extremes.recipe import Recipe, draws_needed
from pmdask.extremes.summary import Summary
from pmdask.extremes.timeline import UNDATED
from pmdask.extremes.years import Years, breaks_schedule, by_site
from pmdask.methods.base import Draws, Method
from pmdask.status import Status
from pmdask.theory.sizes import MIN_TOP

#: With no dates, this many equal stretches of the record stand in for years when pooling.
_UNDATED_BLOCKS = 64
#: A record of peaks may fall short of `min_years` by this much, as a year may of its steps.
_YEARS_TOLERANCE = 0.1


#: The flags that describe a sample, whatever a method then makes of it.
SAMPLE_FLAGS = Status.NO_DATA | Status.SHORT_RECORD | Status.NO_REGION
SAMPLE_FLAGS |= Status.TREND | Status.SUSPECT_TOP | Status.VALUES_LEFT_OUT


class TooFewEventsKept(Exception):
    """A stored summary does not reach as far down the ranks as the job now needs."""


@dataclass(frozen=True)
class Sample:
    """One duration's draws at a flat row of sites."""

    draws: Draws
    #: The step of each of `draws.values`; -1 where there is no value.
    steps: NDArray[np.int32]
    record_length: Floats
    status: Flags
    #: Each usable year's extreme before its factor, as (site, member, year).
    annual: Floats


def take_sample(
    summary: Summary,
    recipe: Recipe,
    duration: int,
    method: Method,
    factor: float,
    offset: float = 0.0,
    removed_before: Floats | None = None,
) -> Sample:
    """Rank one duration's draws. `factor` and then `offset` give a window's sum the result's units.

    `removed_before` is each site's most extreme step among those that the archive itself left out.
    """
    options, packing_step = recipe.options, recipe.source.packing_step
    years, expected = Years.of(summary, recipe, duration), recipe.expected_windows(duration)
    count, usable = years.count, years.is_usable
    annual = np.where(usable, years.value, np.nan)
    length = _record_length(count, expected, usable, options.sample)
    span = length if options.sample == "peaks" else length + 1

    if options.sample == "annual":
        values, steps = annual, years.step
    else:
        values = by_site(summary.event_value[:, duration], recipe).astype(np.float64)
        steps = by_site(summary.event_step[:, duration], recipe)
    dither = recipe.dither(steps, recipe.shifts[:, None])
    values, dither, steps, column = _ranked(values, dither, steps)

    peaks, has_data = options.sample == "peaks", count.any(axis=(1, 2))
    held = np.count_nonzero(~np.isnan(values), axis=1)
    top = np.minimum(options.top or method.default_top(length, peaks=peaks), held)
    enough = (top >= MIN_TOP) & (length >= options.min_years - _YEARS_TOLERANCE)
    if options.sample != "annual":
        needed = draws_needed(top, span, options.periods[0])
        needed = np.full(len(top), np.inf) if method.needs_every_draw(peaks=peaks) else needed
        _check_floor(summary, duration, values, dither, np.where(has_data, needed, 0))
        values[~has_data], steps[~has_data] = np.nan, -1

    status = np.zeros(len(top), np.int16)
    status[~enough & ~has_data] |= Status.NO_DATA.value
    status[~enough & has_data] |= Status.SHORT_RECORD.value
    status[enough & has_trend(annual)] |= Status.TREND.value
    status[enough & has_suspect_top(values)] |= Status.SUSPECT_TOP.value
    lowest_top = lowest_top_value(values, top, length)
    is_doubtful = may_change_top(summary, recipe, duration, years, lowest_top, removed_before)
    status[enough & is_doubtful] |= Status.VALUES_LEFT_OUT.value
    if options.deaccumulate:
        status[breaks_schedule(summary, recipe)] |= Status.VALUES_LEFT_OUT.value

    if offset:
        values, annual = (array + options.sign * offset / factor for array in (values, annual))
    year, year_count = _years(recipe, steps)
    draws = Draws(
        values=values * factor,
        dither=dither,
        span=span,
        top=np.where(enough, top, 0).astype(np.int64),
        peaks=peaks,
        resolution=options.resolution and options.resolution * factor,
        packing_step=packing_step and packing_step * factor,
        noise=recipe.noise,
        year=year,
        year_count=year_count,
        column=column,
        annual=options.sample == "annual",
    )
    return Sample(draws, steps, length, status, annual)


def _record_length(
    count: NDArray[np.int32], expected: Integers, usable: NDArray[np.bool_], sample: str
) -> Floats:
    if sample == "peaks":
        shares = np.minimum(count / expected, 1).reshape(len(count), -1)
        # Unlike `sum`, this adds in one order whatever the array's layout.
        return np.ascontiguousarray(shares.cumsum(axis=1)[:, -1])
    return (usable if sample == "annual" else count).sum(axis=(1, 2), dtype=np.float64)


def _ranked(
    values: Floats, dither: Floats, steps: NDArray[np.int32]
) -> tuple[Floats, Floats, NDArray[np.int32], Integers]:
    """Each site's draws from all its members, largest first, with NaN last, and that order."""
    rows = (len(values), -1)
    values, dither, steps = values.reshape(rows), dither.reshape(rows), steps.reshape(rows)
    values = np.where(values > -np.inf, values, np.nan)
    order = np.argsort(-values, axis=1)
    ranked = np.take_along_axis(values, order, axis=1)
    # Sorting on two keys is several times slower, so only the sites with ties pay for it.
    tied = np.flatnonzero((ranked[:, 1:] == ranked[:, :-1]).any(axis=1))
    order[tied] = np.lexsort((-dither[tied], -values[tied]))
    present = ~np.isnan(ranked)
    return (
        np.ascontiguousarray(ranked + 0.0),  # -0.0 and 0.0 tie, and must not tell the order
        np.ascontiguousarray(np.where(present, np.take_along_axis(dither, order, axis=1), 0.0)),
        np.where(present, np.take_along_axis(steps, order, axis=1), np.int32(-1)),
        order,
    )


def _check_floor(
    summary: Summary, duration: int, values: Floats, dither: Floats, needed: Floats
) -> None:
    """Blank the events below any member's floor, and raise if too few remain."""
    floors = (
        array[duration].reshape(-1, len(values), 1)
        for array in (summary.floor_value, summary.floor_dither)
    )
    for floor, floor_dither in zip(*floors, strict=True):
        certain = (values > floor) | ((values == floor) & (dither >= floor_dither))
        if ((floor[:, 0] > -np.inf) & (certain.sum(axis=1) < needed)).any():
            raise TooFewEventsKept
        values[~certain] = np.nan


def _years(recipe: Recipe, steps: NDArray[np.int32]) -> tuple[NDArray[np.int32], int]:
    timeline = recipe.timeline
    steps = np.maximum(steps, 0)
    if timeline.calendar == UNDATED:
        blocks = min(_UNDATED_BLOCKS, len(timeline))
        return (steps.astype(np.int64) * blocks // len(timeline)).astype(np.int32), blocks
    return np.ascontiguousarray(timeline.year[steps]), len(timeline.years)
