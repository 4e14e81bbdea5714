"""A DataArray or a Dataset, in memory, in a file or backed by Dask."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from dask.base import tokenize

from pmdask.errors import warn
from pmdask.options import Options
from pmdask.sources.archive import Archive, Stretch, join_stretches
from pmdask.sources.arranging.arrange import arrange, choose_series
from pmdask.sources.arranging.axes import axis_at
from pmdask.sources.arranging.series import as_dask_array, with_numpy_type
from pmdask.sources.arranging.stretch import time_axis_of
from pmdask.sources.base import Source
from pmdask.sources.cf.coding import Coding
from pmdask.sources.graph_inputs import GraphInputs
from pmdask.sources.listing import list_files
from pmdask.sources.stored import HeldChunks
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.versions import SourceState
from pmdask.storage.location import Location


@dataclass(frozen=True, eq=False)
class XarraySource(Source):
    dataset: xr.Dataset
    #: The name of the variable, if a DataArray was given.
    series: str | None
    names = ("<xarray data>",)
    is_expression = True

    @classmethod
    def recognise(
        cls, given: Any, tables: TableOptions, storage_options: Mapping[str, Any] | None
    ) -> Self | None:
        if not isinstance(given, xr.DataArray | xr.Dataset):
            return None
        data = given.reset_index(list(stacked_dims(given)))
        if isinstance(data, xr.Dataset):
            return cls(data, None)
        is_named = data.name is not None and data.name not in {*data.coords, *data.dims}
        name = str(data.name) if is_named else "values"
        return cls(data.to_dataset(name=name), name)

    def datasets(self) -> list[xr.Dataset]:
        return [self.dataset]

    def open(self, options: Options, scratch: Location) -> Archive:
        dataset = self.dataset
        name = self.series or choose_series("The dataset", dataset, options)
        variable = dataset.variables[name]
        if variable.encoding.get("_FillValue") == 0 and "chunks" in variable.encoding:
            warn(
                "The data's Zarr fill value is 0, so xarray has made every zero missing. If zeros "
                "are readings, give the store's path, or open it with mask_and_scale=False and "
                "drop _FillValue."
            )
        coding = Coding.of(with_numpy_type(variable).dtype, variable.attrs, variable.encoding)
        series = arrange("the data", dataset, name, None, coding, options)
        axis = time_axis_of(series)
        if (np.diff(axis.ticks) < 0).any():
            order = np.argsort(axis.ticks, kind="stable")
            leads = None if series.leads is None else series.leads[order]
            series = replace(series, dataset=series.dataset.isel({axis.dim: order}), leads=leads)
            axis = axis_at(axis, order)
        stretch = Stretch.of_arranged(series, HeldChunks((), (), coding.stored), axis, options)
        array, axes, durations = as_dask_array(series.variable), stretch.variable.axes, None
        if stored := stretch.variable.durations:
            array = array.rechunk({stored.axis: -1}, method="tasks").transpose(*axes, stored.axis)
            durations = stored._replace(axis=len(axes))
        else:
            array = array.transpose(axes)
        held = stretch.variable._replace(
            array=HeldChunks(array.shape, array.chunksize, array.dtype),
            axes=tuple(range(len(axes))),
            lengths=array.chunks[0],
            durations=durations,
        )
        archive = join_stretches([replace(stretch, variable=held)], options)
        return replace(archive, dask_array=array, is_lazy=variable.chunks is not None)

    def state(self, archive: Archive | None) -> SourceState:
        """A Dask array's name says how it is made, and the stamps say from what."""
        described = [
            (str(name), v.dims, v.attrs, _coding_applied(v), _content(v))
            for name, v in self.dataset.variables.items()
            if archive is None or name == archive.record.name or name in self.dataset.coords
        ]
        known = tokenize(sorted(described, key=lambda entry: entry[0])).encode()
        known += archive.fingerprint() if archive else b""
        listings = list(map(list_files, self._inputs.locations))
        state = SourceState.of_files(listings, known + self._inputs.digest)
        return state.also_showing(archive.record.descriptions()) if archive else state

    def locations(self) -> list[Location]:
        return [*self._inputs.roots, *self._inputs.locations]

    def sees_changes(self) -> bool:
        return self._inputs.show_changes

    @cached_property
    def _inputs(self) -> GraphInputs:
        return GraphInputs.of(self.dataset.__dask_graph__())


def stacked_dims(data: xr.DataArray | xr.Dataset) -> dict[Any, Any]:
    """The dimensions that have a MultiIndex, each with the names of its levels."""
    indexes = ((dim, index) for dim, index in data.indexes.items() if dim in data.dims)
    return {dim: list(index.names) for dim, index in indexes if index.nlevels > 1}


def _coding_applied(variable: xr.Variable) -> list[str]:
    return [str(variable.encoding.get(key)) for key in ("dtype", "scale_factor", "add_offset")]


def _content(variable: xr.Variable) -> str:
    """Name a Dask array, or hash any other, a chunk at a time."""
    variable = variable.to_base_variable()
    if variable.chunks is not None:
        return str(variable.data.name)
    if variable.dtype.kind not in "iuf" or not isinstance(variable.dtype, np.dtype):
        return repr(variable.values.tolist())
    digest = hashlib.sha256(f"{variable.dtype}{variable.shape}".encode())
    for chunk in as_dask_array(variable).to_delayed().flat if variable.size else ():
        digest.update(np.ascontiguousarray(chunk.compute(scheduler="synchronous")).data)
    return digest.hexdigest()
