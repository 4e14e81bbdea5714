"""Members that lie in different files, seen as one array along all their time stamps."""

import math
import re
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from pmdask.common import limits
from pmdask.common.arrays import Array, Integers
from pmdask.common.boxes import Box, box_shape
from pmdask.errors import InputError
from pmdask.options import Options
from pmdask.sources.arranging.axes import axis_at, joined_axis, per_step
from pmdask.sources.arranging.recoding import Recoded, common_coding, gap_value
from pmdask.sources.arranging.stretch import Stretch
from pmdask.sources.arranging.views import ArrayView, chunk_side, filled, read_without_repeats
from pmdask.sources.cf.calendars import spell_tick
from pmdask.sources.cf.time_axis import TimeAxis
from pmdask.sources.layout import FileLayout
from pmdask.sources.stored import (
    StoredArray,
    StoredVariable,
    locations_of,
    unwritten_in,
    with_unwritten,
)
from pmdask.storage.location import Location

#: The stretches that hold the same members, by their numbers, and their settled axis.
Group = tuple[list[int], TimeAxis]
_ABSENT = -1


@dataclass(frozen=True)
class MemberStack(ArrayView):
    """An array on (time, member, sites, any durations). `base` is the first of its parts."""

    #: Each file's array, with its axes in that order.
    parts: tuple[tuple[StoredArray, tuple[int, ...]], ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    #: The first row of each chunk along time.
    starts: Integers
    #: For each such chunk and each group of members: the part that holds it, and its row there.
    sources: Integers
    stored_type: np.dtype
    gap: Any

    @property
    def dtype(self) -> np.dtype:
        return self.stored_type

    @property
    def locations(self) -> list[Location]:
        return [location for array, _ in self.parts for location in locations_of(array)]

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        plans = zip(boxes, map(self._source_of, boxes), strict=True)
        for number, group in groupby(plans, key=lambda plan: plan[1][0]):
            run = list(group)
            if number == _ABSENT:
                gap = np.array(self.gap, self.dtype)
                yield from (np.broadcast_to(gap, box_shape(box)) for box, _ in run)
                continue
            array, axes = self.parts[number]
            with closing(read_without_repeats(array, (plan[1] for _, plan in run))) as chunks:
                for (_, (_, piece, wanted)), values in zip(run, chunks, strict=True):
                    if values is None and array.fill_value == self.fill_value:
                        yield None
                        continue
                    taken = filled(array, values, piece).transpose(axes)[wanted]
                    is_missing = values is None and np.isnan(array.fill_value)
                    unwritten = 0 if is_missing else unwritten_in(values)
                    yield with_unwritten(taken.astype(self.dtype, copy=False), unwritten)

    def _source_of(self, box: Box) -> tuple[int, Box, Box]:
        """The part that holds the box, its chunk in stored order, and the box within that chunk."""
        chunk = int(np.searchsorted(self.starts, box[0].start, side="right")) - 1
        group, member = divmod(box[1].start, self.shape[1] // self.sources.shape[1])
        number, row = self.sources[chunk, group].tolist()
        if number == _ABSENT:
            return number, (), ()
        array, axes = self.parts[number]
        firsts = (row + box[0].start - int(self.starts[chunk]), member)
        sides = [chunk_side(array, axes[axis], firsts[axis]) for axis in (0, 1)]
        offsets = [firsts[axis] - sides[axis].start for axis in (0, 1)]
        wanted = tuple(slice(at, at + n) for at, n in zip(offsets, box_shape(box[:2]), strict=True))
        sides += box[2:]
        return number, tuple(sides[axis] for axis in np.argsort(axes)), wanted


def in_natural_order(members: tuple[str, ...]) -> list[Any]:
    """A key by which r2i1p1 comes before r10i1p1."""
    parts = re.split(r"(\d+)", ",".join(members))
    return [int(part) if number % 2 else part for number, part in enumerate(parts)]


def stack_members(
    stretches: Sequence[Stretch], groups: Sequence[Group], options: Options
) -> tuple[Stretch, list[FileLayout]]:
    """One stretch that holds all the groups, and the layouts that say which rows each file has."""
    members = tuple(m for numbers, _ in groups for m in stretches[numbers[0]].record.members)
    limits.MEMBERS.check(len(members), "Together the files have", "Check `--combine`.")
    used = [axis_at(axis, np.flatnonzero(per_step(axis, "used"))) for _, axis in groups]
    everything = joined_axis(used)
    axis = axis_at(everything, np.unique(everything.ticks, return_index=True)[1])
    _check_same_steps(stretches, groups, used, axis)
    joined_rows: dict[int, Integers] = {}
    for numbers, own in groups:
        rows = np.where(per_step(own, "used"), np.searchsorted(axis.ticks, own.ticks), _ABSENT)
        ends = np.cumsum([len(stretches[number].axis.ticks) for number in numbers])
        joined_rows |= dict(zip(numbers, np.split(rows, ends[:-1]), strict=True))
    short = [n for n, own in enumerate(used) if len(own.ticks) < len(axis.ticks)]
    cautions: tuple[str, ...] = ()
    if short:
        first = stretches[groups[short[0]][0][0]].record.members
        tick = np.setdiff1d(axis.ticks, used[short[0]].ticks)[0]
        lack = (
            f"{len(short) * len(first):,} of the {len(members):,} members lack some steps that "
            f"others have, as {options.combine} {first[0]} lacks {spell_tick(tick, axis.calendar)}."
        )
        if options.missing_as is not None:
            raise InputError(
                f"{lack} `--missing-as` would invent values there. Keep the time that all have "
                "by giving only its files."
            )
        cautions = (f"{lack} They count as missing there.",)
    variable = _stacked_variable(stretches, groups, joined_rows, len(axis.ticks), bool(short))
    record = replace(stretches[0].record, members=members)
    layouts = [
        replace(stretch.layout, joined_rows=joined_rows[number], members=stretch.record.members)
        for number, stretch in enumerate(stretches)
        if stretch.layout
    ]
    return Stretch(stretches[0].label, record, replace(axis, cautions=cautions), variable), layouts


def _check_same_steps(
    stretches: Sequence[Stretch], groups: Sequence[Group], used: Sequence[TimeAxis], axis: TimeAxis
) -> None:
    """Refuse members whose stamps fall between each other's, which would leave all half empty."""
    for (numbers, _), own in zip(groups, used, strict=True):
        rows = np.sort(np.searchsorted(axis.ticks, own.ticks))
        if len(rows) > 1 and np.median(np.diff(rows)) > 1:
            between = axis.ticks[rows[np.argmax(np.diff(rows) > 1)] + 1]
            other = next(stretch for stretch in stretches if between in stretch.axis.ticks)
            raise InputError(
                f"{other.label} has stamps between those of {stretches[numbers[0]].label}, first "
                f"{spell_tick(between, axis.calendar)}. Members are combined only on the same "
                "steps. Give them the same stamps first."
            )


def _stacked_variable(
    stretches: Sequence[Stretch],
    groups: Sequence[Group],
    joined_rows: dict[int, Integers],
    length: int,
    has_gaps: bool,
) -> StoredVariable:
    variables = [stretch.variable for stretch in stretches]
    first, arrays = variables[0], [variable.array for variable in variables]
    coding, dtype, gap = first.coding, first.array.dtype, gap_value(first.array.dtype, first.coding)
    is_alike = all((v.array.dtype, v.coding.spelt()) == (dtype, coding.spelt()) for v in variables)
    if not is_alike or (has_gaps and gap is None):
        coding = common_coding([variable.coding for variable in variables])
        arrays, dtype, gap = [Recoded(v.array, v.coding) for v in variables], coding.dtype, np.nan
    orders = [(*v.axes, *([v.durations.axis] if v.durations else [])) for v in variables]
    if first.durations and len({variable.durations[1:] for variable in variables}) > 1:  # type: ignore[index]
        raise InputError("The members keep their durations in different orders. Give them one.")

    # The chunks along time end wherever a chunk of any file does.
    edges = [np.array([0, length])]
    for number, rows in joined_rows.items():
        size = arrays[number].chunks[orders[number][0]]
        is_cut = (np.diff(rows) != 1) | (np.arange(1, len(rows)) % size == 0) | (rows[:-1] < 0)
        edges += [
            rows[np.r_[True, is_cut][: len(rows)]],
            rows[np.r_[is_cut, True][: len(rows)]] + 1,
        ]
    cuts = np.unique(np.concatenate(edges).clip(0))
    sources = np.full((len(cuts) - 1, len(groups), 2), _ABSENT)
    for group, (numbers, _) in enumerate(groups):
        for number in numbers:
            own = np.flatnonzero(np.isin(joined_rows[number], cuts[:-1]))
            held = np.searchsorted(cuts, joined_rows[number][own])
            sources[held, group] = np.c_[np.full(len(own), number), own]

    _, each, *sites = (first.array.shape[axis] for axis in orders[0])
    together = math.gcd(each, *(a.chunks[o[1]] for a, o in zip(arrays, orders, strict=True)))
    lengths = np.diff(cuts).tolist()
    shape = (length, each * len(groups), *sites)
    chunks = (max(lengths), together, *(first.array.chunks[axis] for axis in orders[0][2:]))
    parts = tuple(zip(arrays, orders, strict=True))
    stack = MemberStack(arrays[0], parts, shape, chunks, cuts[:-1], sources, dtype, gap)
    durations = first.durations and first.durations._replace(axis=len(first.axes))
    return StoredVariable(stack, coding, tuple(range(len(first.axes))), lengths, durations)
