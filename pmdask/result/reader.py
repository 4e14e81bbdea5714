"""A complete result on disk: its variables, and the state that it keeps for later work."""

import json
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
import zarr
from dask.base import tokenize
from zarr.abc.store import Store

from pmdask.cluster.graph import Graph
from pmdask.common.arrays import Arrays
from pmdask.common.boxes import Box, at_sites, box_shape, cells, chunk_boxes, whole_box
from pmdask.errors import InputError
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.summary import FIELDS, Summary
from pmdask.extremes.timeline import Timeline
from pmdask.model.estimator import Estimator
from pmdask.result import schema
from pmdask.result.identity import JobIdentity
from pmdask.result.kept import with_kept_draws
from pmdask.result.zarr_files import chunk_key
from pmdask.sources.cf.record import Record
from pmdask.status import Status
from pmdask.storage.location import Location
from pmdask.storage.unchanged import UnchangedStore


class IncompleteResult(InputError):
    """A result that has lost files, as to an interrupted copy."""


def state_to_store(
    record: Record, recipe: Recipe, job: JobIdentity, read_from: int
) -> dict[str, Any]:
    """Gather what the `summary` group holds beside its arrays."""
    timeline = recipe.timeline
    return {
        "job": {**job.model_dump(mode="json"), "read_from": read_from},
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

    def __init__(self, location: Location) -> None:
        self.location = location = location.published()
        check_readable(location)
        state = ((location / "summary").zarr_attributes() or {}).get("state")
        lost = self._lost_chunk() if state else "summary"
        if lost:
            raise IncompleteResult(
                f"{location} is not complete: {lost} is missing. "
                "Copy it again, or compute it again with `--overwrite`."
            )
        self._state = json.loads(str(state))
        job = dict(self._state["job"])
        #: The first step that the last run or update read.
        self.read_from: int = job.pop("read_from")
        self.job = schema.restored(JobIdentity, job)
        self.options = self.job.options
        self.reach: int = self._state["reach"]

    @cached_property
    def dataset(self) -> xr.Dataset:
        return open_result(self.location, self.estimator, self.job)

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
        return Estimator.build(self.record, self.timeline, self.options, self.job.exponents)

    @property
    def fitted(self) -> Arrays:
        return {n: np.atleast_2d(self.dataset[n].values) for n in self.estimator.model.variables}

    @property
    def summaries(self) -> SummaryReader:
        return SummaryReader(self.location, len(self.timeline))

    def _lost_chunk(self) -> str | None:
        """Find a missing chunk, which would read as a fill value and not as an error."""
        if not self.location.can_list:
            return None
        files = self.location.files()
        root = zarr.open_group(self.location.zarr_store(), mode="r")
        for name, array in root.members(max_depth=1):
            # Workers write every chunk; zarr-python may omit one of a coordinate.
            is_ours = name in schema.SITE_VARIABLES or name.removeprefix("summary/") in FIELDS
            if is_ours and isinstance(array, zarr.Array):
                for index, _ in cells(whole_box(array.shape), array.chunks):
                    key = f"{name}/{chunk_key(index, root.metadata.zarr_format)}"
                    if key not in files:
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


def open_store(location: Location, store: Store | None = None) -> xr.Dataset:
    """Open a store that pmdask wrote, lazily, with the variables that plain xarray would see."""
    dataset: xr.Dataset = xr.open_zarr(store or location.zarr_store(), consolidated=True)
    dataset.encoding["source"] = str(location)
    # GDAL's attribute is a dictionary, which `to_netcdf` would refuse.
    for variable in dataset.data_vars.values():
        variable.attrs.pop("_CRS", None)
    return dataset


def open_result(location: Location, estimator: Estimator, job: JobIdentity) -> xr.Dataset:
    """Open the result of that job lazily, with the kept draws that its summary gives."""
    arrays = [*schema.SITE_VARIABLES, *estimator.model.variables]
    dataset = open_store(location, UnchangedStore(location, job.options.zarr_format, arrays))
    graph = Graph(tokenize(location.url, job.model_dump_json(), dataset["return_level"].data.name))
    summaries = SummaryReader(location, len(estimator.recipe.timeline))
    shared = graph.share(summaries), graph.share(estimator)
    chunks = [sizes for dim, sizes in dataset["status"].chunksizes.items() if dim != "duration"]
    blocks = {i: graph.add(_kept_draws, *shared, box) for i, box in chunk_boxes(chunks).items()}
    return with_kept_draws(dataset, estimator, graph.to_layers(), blocks)


def _kept_draws(summaries: SummaryReader, estimator: Estimator, box: Box) -> Arrays:
    summary = summaries.read(estimator.recipe, estimator.with_members(box))
    return estimator.kept_draws(estimator.samples(summary, box), box)
