"""A job's options, turned into the numbers that the kernels need."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Floats, Integers
from pmdask.errors import InputError
from pmdask.extremes.tallies import StepKind, tallies_for
from pmdask.extremes.timeline import UNDATED, Timeline
from pmdask.extremes.totals import LOOKBACK, fall_tolerance
from pmdask.methods.base import MARGIN, Draws, Method
from pmdask.methods.ties import dither_keys
from pmdask.options import DAY, MONTH, Options, seconds, spell

DEFAULT_SEPARATION = 5 * DAY


@dataclass(frozen=True)
class SourceFacts:
    """What a summary must know of its source, beyond the type and the times of its values."""

    units: str | None = None
    #: The step of an integer packing.
    packing_step: float | None = None
    #: Whether it has a valid range, which may remove an extreme.
    has_range: bool = False
    #: Whether a step's length decides what it adds to a window.
    sums_rate: bool = False
    is_grid: bool = False


@dataclass(frozen=True)
class Recipe:
    """How any stretch of any site's series is summarised."""

    options: Options
    timeline: Timeline
    #: The type of the decoded source.
    dtype: np.dtype
    #: The steps in each duration. That is one where there are none, or the source holds them.
    windows: Integers
    #: See `Timeline.unbroken_run`.
    run: NDArray[np.int32]
    #: (duration, before or after, step): the neighbours that a peak must beat.
    neighbours: NDArray[np.int32]
    #: The most neighbours on one side of any step.
    reach: int
    #: A value's dither is its step's key plus its member's shift, wrapped round.
    keys: Floats
    shifts: Floats
    #: The largest N that any site can use.
    top: int
    #: The events kept for each site; 0 where the annual maxima are the draws.
    capacity: int
    source: SourceFacts = field(default_factory=SourceFacts)
    #: Each step's share of `Timeline.step_seconds`, where a rate is summed over uneven steps.
    weights: Floats | None = None

    @classmethod
    def build(
        cls,
        options: Options,
        timeline: Timeline,
        dtype: np.dtype,
        method: Method,
        members: Sequence[str],
        source: SourceFacts,
    ) -> "Recipe":
        _check_sampling(options, timeline)
        lengths = [seconds(duration) for duration in options.durations]
        windows = np.ones(max(len(lengths), 1), np.int64)
        if options.has_windows:
            windows[:] = [_steps_in(duration, timeline) for duration in options.durations]
        neighbours = np.zeros((len(windows), 2, len(timeline)), np.int32)
        if options.sample == "peaks":
            for row, length in zip(neighbours, lengths or [0], strict=True):
                row[:] = timeline.neighbours(max(_separation(options), length))
        labels = np.array([zlib.crc32(member.encode()) for member in members], np.int64)
        top, capacity = _sizes(options, timeline, method, max(len(members), 1))
        weights = None
        if source.sums_rate and timeline.lengths is not None:
            weights = timeline.lengths / timeline.step_seconds
        return cls(
            options=options,
            timeline=timeline,
            dtype=np.dtype(dtype),
            windows=windows,
            run=timeline.unbroken_run(),
            neighbours=neighbours,
            reach=int(neighbours.max()),
            keys=dither_keys(options.seed, timeline.ticks),
            shifts=dither_keys(options.seed, labels) if members else np.zeros(1),
            top=top,
            capacity=capacity,
            source=source,
            weights=None if weights is None or (weights == 1).all() else weights,
        )

    @property
    def back(self) -> int:
        """How many earlier steps decide whether a step's window is a peak."""
        return int(self.windows[-1]) - 1 + self.reach + LOOKBACK * self.options.deaccumulate

    @property
    def halo(self) -> int:
        return self.back + self.reach

    @property
    def tallies(self) -> tuple[StepKind, ...]:
        """What is counted at each site and year, beside its extreme."""
        return tallies_for(self.options)

    @property
    def may_lose_values(self) -> bool:
        return self.source.has_range or self.options.deaccumulate

    @cached_property
    def fall_tolerance(self) -> float:
        return fall_tolerance(self.source.packing_step, self.source.units)

    @property
    def series_count(self) -> int:
        """How many values a site has in the source at each step."""
        return len(self.windows) if self.options.duration_dim else 1

    def series_of(self, duration: int) -> int:
        """Which of a site's values in the source that duration is made of."""
        return duration if self.options.duration_dim else 0

    @property
    def value_dtype(self) -> np.dtype:
        return np.dtype(np.float64) if self.options.has_windows else self.dtype

    @property
    def noise(self) -> float:
        """The relative difference within which two values tie. See `Draws.noise`."""
        if restarts := self.timeline.restarts:
            # An increase has the rounding error of its total, which may be that of many storms.
            years = len(self.timeline.years)
            storms = {"none": 32 * years, "month": 32}.get(restarts.period, 8)
            return float(max(storms * np.finfo(self.dtype).eps, 4 * Draws.noise))
        if not self.options.has_windows:
            return Draws.noise
        # Two sums of the same true size differ by the rounding of their terms.
        return float(max(np.finfo(self.dtype).eps, 4 * Draws.noise))

    @property
    def kept_count(self) -> int:
        """How many draws a site's summary of the whole record has room for."""
        per_member = self.capacity_for(0, len(self.timeline)) or len(self.timeline.years)
        return per_member * len(self.shifts)

    def expected_windows(self, duration: int) -> Integers:
        """The windows in each complete year, less those that would span a season's break."""
        timeline, earlier = self.timeline, int(self.windows[duration]) - 1
        expected = timeline.expected - timeline.breaks * earlier
        if timeline.is_monthly and not timeline.breaks and 2 * earlier <= expected[0]:
            # The two windows of 3M that start before the record would cost it its first year.
            expected[0] -= earlier
        return np.maximum(expected, 1)

    def most_events(self, start: int, stop: int) -> int:
        if self.options.sample != "peaks":
            return stop - start
        elapsed = int(self.timeline.ticks[stop - 1] - self.timeline.ticks[start])
        return min(stop - start, elapsed // _separation(self.options) + 1)

    def capacity_for(self, start: int, stop: int) -> int:
        """How many events of those steps to make room for, with one to spare if they all fit."""
        return min(self.capacity, self.most_events(start, stop) + 1)

    def bytes_per_site(self, start: int, stop: int) -> int:
        """The size of one site's summary of those steps."""
        years = self.timeline.year_range(start, stop)
        value = self.value_dtype.itemsize
        table = (years.stop - years.start) * (value + 8)
        events = self.capacity_for(start, stop) * (value + 4)
        changes = len(self.tallies) * 4 + self.may_lose_values * self.dtype.itemsize
        changes *= (years.stop - years.start) * self.series_count
        return len(self.windows) * (table + events) + changes + 2 * self.halo * self.dtype.itemsize

    def dither(self, steps: NDArray[np.int32], shifts: Floats) -> Floats:
        keys = self.keys[steps] + shifts
        return keys - np.floor(keys + 0.5)


def draws_needed(top: Integers, span: Floats, shortest_period: float) -> Floats:
    """How far down its ranks a site's levels can depend."""
    rank = span / shortest_period
    # A lower bound on a level within the record lies some standard errors further down.
    return np.maximum(top + MARGIN, np.ceil(rank + 1.65 * np.sqrt(rank)) + 2)


def _sizes(options: Options, timeline: Timeline, method: Method, members: int) -> tuple[int, int]:
    peaks = options.sample == "peaks"
    longest = members * (len(timeline) if options.sample == "values" else len(timeline.years))
    top = options.top or int(method.default_top(np.array([float(longest)]), peaks=peaks)[0])
    top = max(1, min(top, members * len(timeline) if peaks else longest))
    if options.sample == "annual":
        return top, 0
    if method.needs_every_draw(peaks=peaks):
        return top, len(timeline) + 1
    needed = draws_needed(np.array([top]), np.array([longest + 1.0]), options.periods[0])[0]
    # The spare room lets an update follow a growing record without reading it all again.
    return top, math.ceil(1.1 * needed) + 12


def _separation(options: Options) -> int:
    return seconds(options.separation) if options.separation else DEFAULT_SEPARATION


def _check_sampling(options: Options, timeline: Timeline) -> None:
    if options.duration_dim:
        return
    if not timeline.spacing and (options.durations or options.sample == "peaks"):
        asked = "`--durations`" if options.durations else "`--sample peaks`"
        held = "has no dates" if timeline.calendar == UNDATED else "has one value a year"
        hint = " For maxima by duration, see `--duration-dim`." if options.durations else ""
        raise InputError(
            f"{asked} needs a dated series finer than a year, and this one {held}. Leave it out."
            + hint
        )


def check_windows_fit(recipe: Recipe) -> None:
    """Refuse a duration that no run of steps fills, as where only some hours of each day exist."""
    steps, longest = int(recipe.windows[-1]), int(recipe.run.max())
    if steps > longest:
        raise InputError(
            f"The duration {recipe.options.durations[-1]} needs {steps:,} steps in a row, and the "
            f"archive never has more than {longest:,}. Choose a shorter one."
        )


def _steps_in(duration: str, timeline: Timeline) -> int:
    length, spacing = seconds(duration), timeline.spacing
    if timeline.is_monthly:
        steps = round(length / MONTH)
        if not 28 * DAY * steps <= length <= 31 * DAY * steps:
            raise InputError(
                f"The duration {duration} is not a whole number of time steps, which are months "
                "here. Give months, such as 1M or 3M."
            )
    else:
        steps = length // spacing
        if length % spacing or spacing > 31 * DAY:
            raise InputError(
                f"The duration {duration} is not a whole number of equal time steps, which are "
                f"about {spell(spacing)} here. Choose multiples of the step."
            )
    if steps > timeline.expected.max():
        raise InputError(
            f"The duration {duration} is longer than the year or season. Choose a shorter one."
        )
    return steps
