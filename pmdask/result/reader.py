"""A complete result on disk: its variables, and the state that it keeps for later work."""

import json
import math
import os
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from pmdask.common import graphs
from pmdask.common.arrays import Arrays
from pmdask.common.boxes import Box, at_sites, box_shape, cells, whole_box
from pmdask.errors import InputError
from pmdask.extremes.accumulator import close
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.sample import is_usable
from pmdask.extremes.summary import FIELDS, Summary
from pmdask.extremes.timeline import Timeline
from pmdask.model.estimator import Estimator, Priors
from pmdask.options import Options
from pmdask.result import schema
from pmdask.result.zarr_files import chunk_key
from pmdask.sources.cf.record import Record
from pmdask.status import Status
from pmdask.storage.location import Location


class IncompleteResult(InputError):
    """A result that has lost files, as to an interrupted copy."""


def state_to_store(record: Record, recipe: Recipe, job: Mapping[str, Any]) -> dict[str, Any]:
    """What the `summary` group holds beside its arrays."""
    timeline = recipe.timeline
    return {
        "job": job,
        "timeline": {name: getattr(timeline, name) for name in ("calendar", "spacing", "breaks")},
        "reach": recipe.reach,
        "name": record.name,
        "sites": list(record.sites.items()),
        "coords": sorted(map(str, record.coords.variables)),
        "attrs": record.attrs,
        "members": record.members,
        "dtype": record.dtype.name,
        "packing_step": record.packing_step,
    }


@dataclass(frozen=True)
class SummaryReader:
    """Reads a stored summary on a worker."""

    result: Location
    steps: int

    def read(self, recipe: Recipe, box: Box) -> Summary:
        group: Any = zarr.open_group(self.result.zarr_store(), path="summary", mode="r")
        # Arrays that would be empty are not stored.
        blank = Summary.empty(recipe, 0, self.steps, box_shape(box))
        arrays = {
            name: np.asarray(group[name][at_sites(box)] if name in group else getattr(blank, name))
            for name in FIELDS
        }
        return Summary(0, self.steps, **arrays)


class StoredResult:
    """Raises `InputError` unless the location holds a whole result that this version can read."""

    def __init__(
        self,
        location: "Location | str | os.PathLike[str]",
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(location, Location):
            location = Location.of(location, storage_options)
        self.location = location = location.published()
        check_readable(location)
        self._state = json.loads(((location / "summary").zarr_attributes() or {}).get("state", "0"))
        if not self._state or (lost := self._lost_chunk()):
            raise IncompleteResult(
                f"{location} is not complete: {lost if self._state else 'summary'} is missing. "
                "Copy it again, or compute it again with --overwrite."
            )
        #: What made the result: the source, its stamp, and the options as they were given.
        self.job: dict[str, Any] = self._state["job"]
        self.options = Options.parse(**self.job["options"])
        self.reach: int = self._state["reach"]

    @cached_property
    def dataset(self) -> xr.Dataset:
        return open_result(self.location)

    @cached_property
    def timeline(self) -> Timeline:
        group: Any = zarr.open_group(self.location.zarr_store(), path="summary", mode="r")
        (ticks, year), (years, expected) = group["steps"][:].T.copy(), group["years"][:].T.copy()
        arrays = {"year": year.astype(np.int32), "years": years, "expected": expected}
        return Timeline(ticks=ticks, **arrays, **self._state["timeline"])

    @cached_property
    def record(self) -> Record:
        state = self._state
        names = {
            schema.outer_name(name): name for name in [*state["coords"], *dict(state["sites"])]
        }
        raw = xr.open_zarr(
            self.location.zarr_store(), chunks=None, decode_times=False, decode_timedelta=False
        )
        kept = {n: v.load().drop_encoding() for n, v in raw.variables.items() if n in names}
        coords = xr.Dataset(coords=kept)
        present = {*coords.variables, *coords.dims}
        coords = coords.rename({n: m for n, m in names.items() if n != m and n in present})
        return Record(
            name=state["name"],
            sites=dict(state["sites"]),
            coords=coords,
            attrs=state["attrs"],
            members=tuple(state["members"]),
            dtype=np.dtype(state["dtype"]),
            packing_step=state["packing_step"],
        )

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator.build(self.record, self.timeline, self.options, self.job["exponents"])

    @property
    def priors(self) -> Priors | None:
        if not (names := getattr(self.estimator.method, "prior_variables", None)):
            return None
        return {name: np.atleast_2d(self.dataset[name].values) for name in names}

    @property
    def summaries(self) -> SummaryReader:
        return SummaryReader(self.location, len(self.timeline))

    def annual_extremes(self) -> xr.DataArray:
        """Each year's extreme, lazily; NaN where the year is not usable. Members add years."""
        years = np.repeat(self.timeline.years, len(self.estimator.recipe.shifts))
        extremes = self.map_blocks(_annual_extremes, {"extreme": ({"year": len(years)}, "f8")})
        units = {"units": self.estimator.units} if self.estimator.units else {}
        return extremes["extreme"].assign_coords(year=years).assign_attrs(units)

    def map_blocks(
        self,
        function: Callable[..., Arrays],
        outputs: Mapping[str, tuple[dict[str, int], str]],
        values: xr.DataArray | None = None,
    ) -> xr.Dataset:
        """Apply `function(estimator, summary, box, priors, values)` lazily to each block of sites.

        `outputs` gives each variable's dimensions before duration and sites, and its type.
        `values` lies on the result's ([duration], sites).
        """
        status, sites = self.dataset["status"], schema.site_sizes(self.record)
        chunks = [status.chunksizes[dim] for dim in sites]
        name, context = graphs.unique_name("stored"), graphs.unique_name("context")
        layer: dict[Any, Any] = {
            context: DataNode(context, (self.summaries, self.estimator, self.priors))
        }
        field = None if values is None else da.asarray(values.data).rechunk(status.chunks or ())
        for index, box in graphs.chunk_boxes(chunks).items():
            first = (0,) * (status.ndim - len(index))
            block = None if field is None else TaskRef((field.name, *first, *index))
            key = (name, *index)
            layer[key] = Task(key, _on_block, function, TaskRef(context), box, block)
        graph = HighLevelGraph.from_collections(name, layer, [] if field is None else [field])
        variables = {}
        for output, (leading, dtype) in outputs.items():
            sizes = (*leading.values(), *status.shape[: status.ndim - len(sites)])
            array = graphs.unpack(graph, name, chunks, output, sizes, dtype)
            variables[output] = ((*leading, *status.dims), array)
        return xr.Dataset(variables, status.coords)

    def _lost_chunk(self) -> str | None:
        """A missing chunk would read as a fill value, and not as an error."""
        if not self.location.can_list:
            return None
        files = self.location.files()
        root = zarr.open_group(self.location.zarr_store(), mode="r")
        for name, array in root.members(max_depth=1):
            # Workers write every chunk; zarr-python may omit one of a coordinate.
            is_ours = name in schema.SITE_VARIABLES or name.removeprefix("summary/") in FIELDS
            if is_ours and isinstance(array, zarr.Array):
                for index, _ in cells(whole_box(array.shape), array.chunks):
                    if (
                        key := f"{name}/{chunk_key(index, root.metadata.zarr_format)}"
                    ) not in files:
                        return key
        return None


def check_readable(location: Location) -> None:
    attrs = location.zarr_attributes()
    if attrs is None and location.partial.names():
        raise InputError(f"{location} is not complete. Repeat its command to finish it.")
    if attrs is None or attrs.get("pmdask_kind") != schema.KIND:
        raise InputError(f"{location} is not a result of `pmdask run`. Check the path.")
    if attrs["pmdask_format"] > schema.FORMAT_VERSION:
        raise InputError(
            f"{location} has format version {attrs['pmdask_format']}, and this pmdask reads up to "
            f"{schema.FORMAT_VERSION}. Upgrade pmdask."
        )


def count_flags(values: xr.DataArray, status: xr.DataArray) -> Counter[str]:
    """How many sites there are, how many have a value, and how many carry each flag."""
    durations = [dim for dim in status.dims if dim == "duration"]
    has_value = values.notnull().any([*durations, *(set(values.dims) - set(status.dims))])
    counts = {flag.name: ((status & int(flag)) != 0).any(durations).sum() for flag in Status}
    totals = xr.Dataset({**counts, "computed": has_value.sum()}).compute()
    return Counter({str(name): int(n) for name, n in totals.items()} | {"sites": has_value.size})


def open_result(location: Location) -> xr.Dataset:
    dataset: xr.Dataset = xr.open_zarr(location.zarr_store(), consolidated=True)
    # GDAL's attribute is a dictionary, which `to_netcdf` would refuse.
    for variable in dataset.data_vars.values():
        variable.attrs.pop("_CRS", None)
    return dataset


def _on_block(function: Callable[..., Arrays], context: tuple, box: Box, values: Any) -> Arrays:
    summaries, estimator, priors = context
    summary = summaries.read(estimator.recipe, estimator.with_members(box))
    return function(estimator, summary, box, priors, values)


def _annual_extremes(estimator: Estimator, whole: Summary, box: Box, *_: Any) -> Arrays:
    recipe = estimator.recipe
    closed = close(recipe, estimator.with_members(box), whole)
    durations = range(len(recipe.windows))
    shape = (len(closed.annual_value), len(durations), -1, math.prod(box_shape(box)))
    expected = np.stack([recipe.expected_windows(d) for d in durations], axis=1)[..., None, None]
    usable = is_usable(closed.annual_count.reshape(shape), expected, recipe.options.min_coverage)
    factors = np.array(estimator.factors)[:, None, None] * (-1 if recipe.options.minima else 1)
    extremes = np.where(usable, closed.annual_value.reshape(shape) * factors + 0.0, np.nan)
    return {"extreme": extremes.swapaxes(1, 2).reshape(-1, len(durations), *box_shape(box))}
