"""The time steps that one file, store or array holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import xarray as xr

from pmdask.common.arrays import Integers
from pmdask.options import Options
from pmdask.sources.arranging.series import ArrangedSeries
from pmdask.sources.cf.coding import Coding
from pmdask.sources.cf.durations import read_duration_axis
from pmdask.sources.cf.record import Record, describe
from pmdask.sources.cf.time_axis import TimeAxis, read_time_axis
from pmdask.sources.layout import FileLayout
from pmdask.sources.stored import StoredArray, StoredDurations, StoredVariable


@dataclass(frozen=True)
class Stretch:
    """One file, store or array, which holds some of the record's time steps."""

    label: str
    record: Record
    axis: TimeAxis
    variable: StoredVariable
    layout: FileLayout | None = None
    #: These three are as in `ArrangedSeries`.
    scalars: Mapping[str, xr.Variable] = field(default_factory=dict)
    leads: Integers | None = None
    consumed_selections: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        label: str,
        dataset: xr.Dataset,
        name: str,
        array: StoredArray,
        coding: Coding,
        options: Options,
        axis: TimeAxis | None = None,
    ) -> Self:
        """Describe the variable `name` of the dataset. Its values will be read from `array`."""
        axis = axis or read_time_axis(dataset, name, options.time)
        dims, held = dataset.variables[name].dims, None
        facts = (dataset, name, axis.dim, options, coding.dtype, coding.packing_step)
        if found := read_duration_axis(dataset, name, axis.dim, options):
            record = describe(*facts, found.dim, found.lengths)
            held = StoredDurations(dims.index(found.dim), found.places, found.lengths)
        else:
            record = describe(*facts)
        order = [axis.dim, *([options.combine] if options.combine else []), *record.sites]
        axes = tuple(map(dims.index, order))
        return cls(label, record, axis, StoredVariable(array, coding, axes, durations=held))

    @classmethod
    def of_arranged(
        cls, series: ArrangedSeries, array: StoredArray, axis: TimeAxis, options: Options
    ) -> Self:
        plain = cls.of(
            series.label, series.dataset, series.name, array, series.coding, options, axis
        )
        consumed = series.consumed_selections
        return replace(
            plain, scalars=series.scalars, leads=series.leads, consumed_selections=consumed
        )


def time_axis_of(series: ArrangedSeries) -> TimeAxis:
    axis = read_time_axis(series.dataset, series.name, series.time)
    inside = axis.inside if series.inside is None else series.inside
    return replace(axis, inside=inside, cautions=axis.cautions + series.cautions)
