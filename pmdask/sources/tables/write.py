"""Write station tables as a CF time-series archive."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import zarr

from pmdask._version import __version__
from pmdask.options import DAY, Options, spell
from pmdask.sources.tables import files
from pmdask.sources.tables.axis import Axis, check_gaps, choose_axis, completed
from pmdask.sources.tables.duplicates import Filler
from pmdask.sources.tables.gather import Gathered, gather
from pmdask.sources.tables.layout import Names
from pmdask.sources.tables.notes import Notes
from pmdask.sources.tables.omissions import LARGEST, SMALLEST, Omissions
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.spill import Spill, chunk_shape
from pmdask.storage.location import Location

_DIMENSIONS = ("time", "year", "station")
_ATTRIBUTES = {
    "station": {"cf_role": "timeseries_id", "long_name": "station id"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "name": {"long_name": "station name"},
    LARGEST: {"long_name": "largest reading that was left out"},
    SMALLEST: {"long_name": "smallest reading that was left out"},
}


def write_archive(
    paths: Sequence[str],
    store: Location,
    options: TableOptions,
    *,
    var: str | None,
    time: str | None,
    duration: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    job: Options | None = None,
) -> str:
    """Read tables, globs or folders of tables into a Zarr store. Returns how they were read.

    The archive has one float64 variable on (`time` or `year`, `station`), with stations sorted
    by id. `var` and `time` name the columns of values and times where a table leaves a choice.
    With `duration`, which is what `--duration-dim` says, the variable is on `duration` too.
    An archive for one `job` has every step if that fills missing values, and keeps only the
    left-out readings within its dates.
    """
    tables, notes = files.expand(paths, storage_options), Notes()
    lists = files.expand([options.stations] if options.stations else [], storage_options)
    omissions = Omissions(job.start, job.end) if job else Omissions()
    with Spill(takes_extremes=options.duplicates in ("max", "min")) as spill:
        found = gather(tables, lists, spill, options, Names(var, time, duration), notes, omissions)
        check_gaps(spill, found.in_years, options.max_gap, tables, notes)
        axis, ids = choose_axis(spill, found.in_years), spill.ids
        axis = replace(axis, remark=found.remark or axis.remark)
        if job and job.missing_as is not None:
            axis = completed(axis)
        # A positive code is a guess, and may have been the largest reading.
        for guessed in spill.holding([code for code in found.codes if code > 0]):
            ticks = axis.ticks[axis.steps[np.searchsorted(spill.times, guessed.times)]]
            omissions.keep_extremes(replace(guessed, times=ticks), in_years=axis.in_years)
        found = replace(found, coordinates=found.coordinates | omissions.coordinates(ids))
        durations, each = spill.durations, spill.per_station
        array = _create(store, axis, ids, durations, found)
        filler = Filler(axis, ids, durations, tables, found.codes, options.duplicates, notes)
        count, low, high = 0, np.inf, -np.inf
        for chunk in spill.chunks(axis.steps):
            (times, series), values = chunk.region, filler.fill(chunk)
            stations = slice(series.start // each, series.stop // each)
            array[times, stations] = values.reshape(len(values), -1, *array.shape[2:])
            count += int(np.isfinite(values).sum())
            low = np.fmin.reduce(values, axis=None, initial=low)
            high = np.fmax.reduce(values, axis=None, initial=high)
    zarr.consolidate_metadata(store.zarr_store(read_only=False), zarr_format=2)
    notes.issue()
    steps = "year" if axis.in_years else "time"
    lines = [f"read      {_several(n, 'file')}: {how}" for how, n in found.readings.items()]
    lines += [
        f"stations  {len(ids):,}" + "".join(f", {name}" for name in found.coordinates),
        f"time      {_several(len(axis.ticks), steps)}, {axis.spell(0)} to {axis.spell(-1)}"
        + (f"; {axis.remark}" if axis.remark else ""),
        *([f"durations {', '.join(map(spell, durations))}"] if durations else []),
        f"{found.name:9} {_several(count, 'value')}, {low:g} to {high:g}"
        + (f" {found.units}" if found.units else ""),
    ]
    return "\n".join(lines)


def _several(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def _create(
    store: Location, axis: Axis, ids: list[str], durations: list[int], found: Gathered
) -> zarr.Array:
    """Write the coordinates, and return the empty array of values."""
    attributes: dict[str, Any] = {
        "Conventions": "CF-1.10",
        "featureType": "timeSeries",
        "history": f"Made from station tables by pmdask {__version__}",
        "pmdask_kind": "archive",
    }
    group = zarr.open_group(
        store.zarr_store(read_only=False), mode="w", zarr_format=2, attributes=attributes
    )

    def add_coordinate(name: str, dimension: str, values: np.ndarray, described: dict) -> None:
        group.create_array(
            name,
            data=values,
            chunks=(min(len(values), 2**20),),
            fill_value=np.nan if values.dtype.kind == "f" else None,
            attributes={"_ARRAY_DIMENSIONS": [dimension], **described},
            # With no fill value, a chunk of zeros that was left unwritten would mean nothing.
            config={"write_empty_chunks": True},
        )

    time = "year" if axis.in_years else "time"
    further = {"duration": len(durations)} if durations else {}
    name = f"{found.name}_value" if found.name in (*_DIMENSIONS, *further) else found.name
    add_coordinate(time, time, *_time_coordinate(axis))
    add_coordinate("station", "station", np.array(ids), _ATTRIBUTES["station"])
    if durations:
        add_coordinate("duration", "duration", *_duration_coordinate(durations))
    labels = []
    for column, values in found.coordinates.items():
        labels.append(f"station_{column}" if column in (*_DIMENSIONS, *further, name) else column)
        units = {"units": found.units} if found.units and column in (LARGEST, SMALLEST) else {}
        add_coordinate(labels[-1], "station", values, _ATTRIBUTES.get(labels[-1], {}) | units)
    unnamed = "extremes by duration" if durations else "station values"
    described = {
        "_ARRAY_DIMENSIONS": [time, "station", *further],
        "coordinates": " ".join(labels),
        "long_name": unnamed if name == "value" else None,
        "units": found.units,
        "comment": axis.remark,
    }
    shape = (len(axis.ticks), len(ids))
    return group.create_array(
        name,
        shape=(*shape, *further.values()),
        chunks=(*chunk_shape(*shape, len(durations) or 1), *further.values()),
        dtype="f8",
        fill_value=np.nan,
        attributes={key: value for key, value in described.items() if value},
    )


def _duration_coordinate(durations: list[int]) -> tuple[np.ndarray, dict[str, str]]:
    lengths = np.array(durations, np.int64)
    unit, size = ("seconds", 1) if (lengths % 60).any() else ("minutes", 60)
    # xarray gives timedeltas only where this attribute asks for them.
    return lengths // size, {"long_name": "duration", "units": unit, "dtype": "timedelta64[s]"}


def _time_coordinate(axis: Axis) -> tuple[np.ndarray, dict[str, str]]:
    if axis.in_years:
        return axis.ticks, {"long_name": "year"}
    unit, size = ("seconds", 1) if (axis.ticks % DAY).any() else ("days", DAY)
    return axis.ticks // size, {
        "standard_name": "time",
        "axis": "T",
        "units": f"{unit} since 1970-01-01",
        "calendar": "proleptic_gregorian",
    }
