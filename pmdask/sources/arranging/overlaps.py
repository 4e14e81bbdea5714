"""Join the time axes of one member's stretches, and settle the stamps that occur twice."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pmdask.common import limits
from pmdask.common.arrays import Array, Integers
from pmdask.common.boxes import cells, whole_box
from pmdask.errors import InputError
from pmdask.extremes.timeline import UNDATED
from pmdask.options import Options, spell
from pmdask.sources.arranging.axes import joined_axis, per_step
from pmdask.sources.arranging.recoding import decoded
from pmdask.sources.arranging.stretch import Stretch
from pmdask.sources.arranging.views import chunk_side, filled
from pmdask.sources.cf.calendars import spell_tick
from pmdask.sources.cf.time_axis import TimeAxis

#: The lead of a step that is not part of a forecast.
_NO_LEAD = np.iinfo(np.int64).min


@dataclass
class RepeatedStamps:
    """Counts of the steps that were left out because another has their stamp."""

    starts: int = 0
    seams: int = 0
    first_seam: str = ""

    def cautions(self) -> list[str]:
        said = []
        if self.starts:
            said.append(
                f"Step 0 of {self.starts:,} forecasts repeats the last valid time of the forecast "
                "before, and is left out."
            )
        if self.seams:
            said.append(
                f"Files share {self.seams:,} time stamp{'s' * (self.seams > 1)} where they meet; "
                f"the first is {self.first_seam}. The values do not conflict, and each is read "
                "once."
            )
        return said


def settled_axis(
    stretches: Sequence[Stretch], options: Options, repeats: RepeatedStamps, advice: str | None
) -> TimeAxis:
    """The axes end to end, with each stamp used once. `advice` is for files that overlap."""
    count = sum(len(stretch.axis.ticks) for stretch in stretches)
    limits.STEPS.check(count, "Together the files have", "Give fewer files.")
    axis = joined_axis([stretch.axis for stretch in stretches])
    has_leads = any(stretch.leads is not None for stretch in stretches)
    if (np.diff(axis.ticks) > 0).all() and not (has_leads and options.deaccumulate):
        return axis
    steps = _JoinedSteps(stretches, axis)
    repeats.starts += steps.drop_repeated_starts()
    steps.settle_seams(repeats, advice)
    restarts = steps.restarts() if has_leads and options.deaccumulate else None
    used = None if steps.used.all() else steps.used
    return replace(axis, used=used, restarts=axis.restarts if restarts is None else restarts)


class _JoinedSteps:
    def __init__(self, stretches: Sequence[Stretch], axis: TimeAxis) -> None:
        self.stretches, self.axis, self.ticks = stretches, axis, axis.ticks
        lengths = [len(stretch.axis.ticks) for stretch in stretches]
        self.offsets = np.cumsum([0, *lengths])
        self.owner = np.repeat(np.arange(len(lengths)), lengths)
        self.used = per_step(axis, "used").copy()
        self.leads = np.concatenate(
            [
                np.full(length, _NO_LEAD) if stretch.leads is None else stretch.leads
                for stretch, length in zip(stretches, lengths, strict=True)
            ]
        )

    def drop_repeated_starts(self) -> int:
        ends = self.ticks[self.used & (self.leads > 0)]
        repeated = self.used & (self.leads == 0) & np.isin(self.ticks, ends)
        self.used &= ~repeated
        return len(np.unique(self.ticks[repeated]))

    def settle_seams(self, repeats: RepeatedStamps, advice: str | None) -> None:
        order = self._in_order()
        at = np.flatnonzero(np.diff(self.ticks[order]) == 0)
        pairs = np.c_[order[at], order[at + 1]]
        owners = self.owner[pairs] @ np.array([len(self.stretches), 1])
        by_owners = np.argsort(owners, kind="stable")
        groups = np.split(by_owners, np.flatnonzero(np.diff(owners[by_owners])) + 1)
        # Each pair of files is taken in the order of the first stamp that it shares.
        for group in sorted(filter(len, groups), key=lambda group: group[0]):
            shared = pairs[group]
            ticks = [self.stretches[number].axis.ticks for number in self.owner[shared[0]]]
            is_swapped = (ticks[0].min(), ticks[0].max()) > (ticks[1].min(), ticks[1].max())
            earlier, later = (shared[:, ::-1] if is_swapped else shared).T
            self._settle(earlier, later, advice)
            repeats.first_seam = repeats.first_seam or self._where(earlier[0], later[0])
            repeats.seams += len(earlier)

    def _settle(self, earlier: Integers, later: Integers, advice: str | None) -> None:
        """Keep one of each pair of steps, which lie in the same two stretches."""
        old, new = (self.stretches[self.owner[steps[0]]] for steps in (earlier, later))
        leads, ticks = self.leads[[earlier, later]], self.ticks[earlier]
        # cfgrib pads a file's first and last forecast, so two files may each hold part of one.
        is_one_forecast = (leads[0] == leads[1]).all() and leads.min() > 0
        is_one_forecast = is_one_forecast and not np.ptp(ticks - leads[0])
        is_at_ends = ticks.max() == old.axis.ticks.max() and new.axis.ticks.min() == ticks.min()
        is_seam = is_one_forecast or (len(ticks) == 1 and is_at_ends)
        if (leads[0] != leads[1]).any() and leads.min() >= 0:
            advice = (
                "They are forecasts whose valid_time overlaps. Keep steps that do not, as with "
                f"`--select step={spell(int(leads[leads > 0].min()))}`. If each file is one "
                "forecast, name its start with `--time` to keep the leads apart."
            )
        if old is new or advice or not is_seam or self.axis.calendar == UNDATED:
            raise self._duplicate(earlier[0], later[0], advice)
        ours, theirs = self._values(earlier), self._values(later)
        steps = [stretch.variable.coding.packing_step or 0 for stretch in (old, new)]
        is_same_coding = old.variable.coding.spelt() == new.variable.coding.spelt()
        rtol, atol = (0, 0) if is_same_coding else (2e-7, sum(steps) / 2)
        is_equal = partial(np.allclose, rtol=rtol, atol=atol, equal_nan=True)
        for a, b, first, second in zip(earlier, later, ours, theirs, strict=True):
            if is_one_forecast and np.isnan(first).all() and not np.isnan(second).all():
                self.used[a] = False
            elif (is_one_forecast and np.isnan(second).all()) or is_equal(first, second):
                self.used[b] = False
            else:
                raise self._duplicate(a, b, "Their values there differ. Remove the wrong step.")

    def _values(self, steps: Integers) -> Array:
        """The values at some steps of one stretch, at all its sites."""
        number = self.owner[steps[0]]
        variable, rows = self.stretches[number].variable, steps - self.offsets[number]
        array, time = variable.array, variable.axes[0]
        shape = [len(rows) if axis == time else size for axis, size in enumerate(array.shape)]
        values, whole = np.empty(shape, variable.coding.dtype), list(whole_box(array.shape))
        first, last = (chunk_side(array, time, row) for row in (rows.min(), rows.max()))
        whole[time] = slice(first.start, last.stop)
        boxes = [box for _, box in cells(tuple(whole), array.chunks)]
        with closing(array.read(boxes)) as chunks:
            for box, stored in zip(boxes, chunks, strict=True):
                held = np.flatnonzero((rows >= box[time].start) & (rows < box[time].stop))
                taken = filled(array, stored, box).take(rows[held] - box[time].start, time)
                place: Any = (*box[:time], held, *box[time + 1 :])
                values[place] = decoded(taken, variable.coding)
        if durations := variable.durations:
            return values.take(durations.places, durations.axis).transpose(
                *variable.axes, durations.axis
            )
        return values.transpose(variable.axes)

    def restarts(self) -> Array | None:
        """Mark the first step of each forecast, if there are several."""
        order = self._in_order()
        ticks, leads = self.ticks[order], self.leads[order]
        if leads.min() < 0 or not leads.any() or not np.ptp(ticks - leads):
            return None
        gaps = np.diff(ticks)
        is_first = np.r_[True, (np.diff(ticks - leads) != 0) | (leads[:-1] == 0)]
        if len(late := 1 + np.flatnonzero(is_first[1:] & (leads[1:] > gaps))):
            raise InputError(
                f"The forecast that gives {spell_tick(ticks[late[0]], self.axis.calendar)} is read "
                f"from its step {spell(int(leads[late[0]]))} on, and that total covers earlier "
                "steps too, so `--deaccumulate` cannot divide it. Give each forecast's first "
                "steps, or take the differences beforehand."
            )
        # A total whose first steps are absent has nothing to be subtracted from it.
        restarts = np.zeros(len(self.ticks), bool)
        restarts[order] = is_first & (leads <= np.median(gaps))
        return restarts

    def _in_order(self) -> Integers:
        steps = np.flatnonzero(self.used)
        return steps[np.argsort(self.ticks[steps], kind="stable")]

    def _where(self, first: int, second: int) -> str:
        labels = [self.stretches[self.owner[step]].label for step in (first, second)]
        is_one = self.owner[first] == self.owner[second]
        place = f"twice in {labels[0]}" if is_one else f"in both {labels[0]} and {labels[1]}"
        return f"{spell_tick(self.ticks[first], self.axis.calendar)}, {place}"

    def _duplicate(self, first: int, second: int, advice: str | None) -> InputError:
        return InputError(
            f"The {self.axis.dim} axis has duplicate stamps; the first is "
            f"{self._where(first, second)}. "
            + (advice or "Remove the repeated steps, or the files that overlap.")
        )
