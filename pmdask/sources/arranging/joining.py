"""Check that stretches belong to one source, and join them along time and along their members."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import xarray as xr

from pmdask.errors import InputError
from pmdask.options import Options
from pmdask.sources.arranging.overlaps import RepeatedStamps, settled_axis
from pmdask.sources.arranging.scalars import ScalarComparison, chosen_positions, is_member
from pmdask.sources.arranging.stacking import in_natural_order, stack_members
from pmdask.sources.arranging.stretch import Stretch
from pmdask.sources.arranging.views import innermost
from pmdask.sources.cf.calendars import can_join
from pmdask.sources.cf.record import Record, check_same_sites
from pmdask.sources.cf.time_axis import TimeAxis
from pmdask.sources.layout import FileLayout
from pmdask.sources.stored import StoredVariable
from pmdask.sources.zarr_array import ZarrArray


class JoinedStretches(NamedTuple):
    record: Record
    #: The variables' axes, end to end.
    axis: TimeAxis
    variables: list[StoredVariable]
    layouts: list[FileLayout]
    consumed_selections: tuple[str, ...]
    cautions: list[str]


def join(given: Iterable[Stretch], options: Options) -> JoinedStretches:
    stretches: list[Stretch] = []
    numbers_of: dict[tuple[str, ...], list[int]] = defaultdict(list)
    scalars, cautions = ScalarComparison(options), []
    for stretch in _selected(iter(given), options):
        scalars.add(stretch.label, stretch.scalars)
        cautions += [*stretch.record.cautions, *stretch.axis.cautions]
        members = stretch.record.members
        if stretches:
            first = stretches[0]
            is_new = members not in numbers_of and not {*members} & {*chain(*numbers_of)}
            is_apart = len(members) == len(first.record.members) and (
                is_new or members in numbers_of
            )
            _check_joinable(first, stretch, is_apart, options.regions)
            # One copy of the coordinates serves, however many files there are.
            stretch = replace(stretch, record=replace(first.record, members=members))
        numbers_of[members].append(len(stretches))
        stretches.append(stretch)

    repeats, advice = RepeatedStamps(), None
    for name, clause in list(scalars.differences.items())[:1]:
        advice = f"{clause}. {scalars.remedy(name)}"
        cautions.append(
            f"{clause}, yet they are joined along time. Check that they are one series."
        )
    groups = [
        (numbers, settled_axis([stretches[n] for n in numbers], options, repeats, advice))
        for numbers in map(numbers_of.__getitem__, sorted(numbers_of, key=in_natural_order))
    ]
    cautions += repeats.cautions()
    consumed = tuple(dict.fromkeys(chain(*(each.consumed_selections for each in stretches))))
    if len(groups) == 1:
        axis, layouts = groups[0][1], [each.layout for each in stretches if each.layout]
    else:
        stack, layouts = stack_members(stretches, groups, options)
        stretches, axis = [stack], stack.axis
        cautions += axis.cautions
    variables, said = [each.variable for each in stretches], list(dict.fromkeys(cautions))
    return JoinedStretches(stretches[0].record, axis, variables, layouts, consumed, said)


def _selected(stretches: Iterator[Stretch], options: Options) -> Iterable[Stretch]:
    """Keep the files whose scalar coordinates `--select` chooses."""
    first = next(stretches)
    if not (names := [name for name in options.select if name in first.scalars]):
        return chain([first], stretches)
    kept = [first, *stretches]
    for name in names:
        if lacking := [each.label for each in kept if name not in each.scalars]:
            raise InputError(
                f"{lacking[0]} has no single {name} to select by, as {first.label} has. Give only "
                "the files that you want."
            )
        labels = xr.Variable.concat([each.scalars[name] for each in kept], name)
        kept = [kept[at] for at in chosen_positions(labels, name, options)]
    return [replace(s, consumed_selections=(*s.consumed_selections, *names)) for s in kept]


def _check_joinable(first: Stretch, stretch: Stretch, is_apart: bool, regions: str | None) -> None:
    """`is_apart` says that the stretch's members may differ, since they can be stacked."""
    remedy = "Give only the files of one dataset."
    coords = first.record.coords.variables
    if first.record.durations != stretch.record.durations:
        remedy = (
            "Files are joined only along time. Choose durations that all have with `--durations`, "
            "or join the files along their durations first."
        )
    elif dims := [d for d in first.record.sites if d in coords and is_member(d, coords[d])]:
        remedy += f" If each holds other members, add `--combine {dims[0]}`."
    record = replace(stretch.record, members=first.record.members) if is_apart else stretch.record
    check_same_sites(first.record, record, (first.label, stretch.label), remedy, regions)
    if not can_join(first.axis.calendar, stretch.axis.calendar):
        raise InputError(
            f"{stretch.label} has the calendar {stretch.axis.calendar}, and {first.label} has "
            f"{first.axis.calendar}. {remedy}"
        )
    chunks = [
        [v.array.chunks[axis] for axis in v.axes[1:]] for v in (first.variable, stretch.variable)
    ]
    array = stretch.variable.array
    if isinstance(innermost(array), ZarrArray) and chunks[0] != chunks[1]:
        raise InputError(
            f"{stretch.label} and {first.label} divide the sites into different chunks. "
            "Join them into one store first."
        )
