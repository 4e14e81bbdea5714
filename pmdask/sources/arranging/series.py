"""One variable while it is being rearranged: its metadata, and its values, which are not read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import dask.array as da
import numpy as np
import xarray as xr

from pmdask.common import limits
from pmdask.common.arrays import Integers
from pmdask.sources.arranging.views import Folded, WithAxis, without
from pmdask.sources.cf.coding import Coding
from pmdask.sources.stored import StoredArray

#: Data that Dask does not back is cut into chunks of this size.
_CHUNK_SIZE = "32MiB"
_CHUNK_ENCODING = ("chunks", "chunksizes", "preferred_chunks", "shards")


@dataclass(frozen=True)
class ArrangedSeries:
    #: The file or store, as messages name it.
    label: str
    dataset: xr.Dataset
    name: str
    #: None for xarray data, whose values are those in `dataset`.
    array: StoredArray | None
    coding: Coding
    #: The name of the time variable, if it is known.
    time: str | None
    #: The coordinates and attributes that have one value here, and may have others in other files.
    scalars: Mapping[str, xr.Variable] = field(default_factory=dict)
    #: For a forecast, the seconds from its start to each step.
    leads: Integers | None = None
    #: As `TimeAxis.inside`, where the bounds were those of readings and not of steps.
    inside: Integers | None = None
    #: For a time axis that is not a stored one: any stored dimension along which it runs, and the
    #: steps in each entry of that.
    folded_from: tuple[str | None, int] | None = None
    #: What has been done to the values, in a form that an append leaves as it is.
    changes: tuple[Any, ...] = ()
    #: The dimensions that have become part of the time axis, or have been merged away.
    absorbed: tuple[str, ...] = ()
    consumed_selections: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def variable(self) -> xr.Variable:
        return self.dataset.variables[self.name]

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(map(str, self.variable.dims))

    def saying(self, caution: str) -> Self:
        return replace(self, cautions=(*self.cautions, caution))

    def consuming(self, *selections: str) -> Self:
        return replace(self, consumed_selections=(*self.consumed_selections, *selections))

    def with_coords(self, coords: Mapping[str, xr.Variable], dropped: Sequence[str] = ()) -> Self:
        dataset = self.dataset.drop_vars([*coords, *dropped], errors="ignore")
        return replace(self, dataset=dataset.assign_coords(xr.Coordinates(coords, indexes={})))

    def with_values(
        self, values: StoredArray | da.Array, dims: Sequence[str], gone: Sequence[str], change: Any
    ) -> Self:
        """Put other values in the variable's place, and drop all that lies along `gone`."""
        old = self.variable
        encoding = {key: v for key, v in old.encoding.items() if key not in _CHUNK_ENCODING}
        data: Any
        if isinstance(values, da.Array):
            array, data = None, values
        else:
            array, data = values, np.broadcast_to(np.zeros((), values.dtype), values.shape)
            size = int(np.prod(np.minimum(values.chunks, values.shape))) * values.dtype.itemsize
            opening = f"{self.name} in {self.label}, once it is rearranged, has"
            limits.CHUNK_BYTES.check(size, opening, "Give it smaller chunks.")
        variables = self.dataset.variables
        stale = [name for name, v in variables.items() if {*v.dims} & {*gone}]
        # A new dimension takes the place of any scalar of its name.
        stale += [dim for dim in dims if dim in variables and variables[dim].dims[:1] != (dim,)]
        dataset = self.dataset.drop_vars({self.name, *stale})
        dataset[self.name] = xr.Variable(dims, data, old.attrs, encoding)
        return replace(self, dataset=dataset, array=array, changes=(*self.changes, change))

    def with_axis(self, dim: str) -> Self:
        """Add a first dimension of length one."""
        values = as_dask_array(self.variable)[None] if self.array is None else WithAxis(self.array)
        return self.with_values(values, (dim, *self.dims), [dim], ("added", dim))

    def folded(self, dims: Sequence[str], new: str, chosen: Mapping[str, Integers]) -> Self:
        """Make those dimensions into one. Of those in `chosen`, keep only some positions."""
        axes = tuple(map(self.dims.index, dims))
        if self.array is None:
            values = _fold(as_dask_array(self.variable), axes, [chosen.get(dim) for dim in dims])
        else:
            kept = tuple(chosen.get(dim, np.arange(self.variable.sizes[dim])) for dim in dims)
            values = Folded(self.array, axes, kept)
        inner = [self.variable.sizes[dim] for dim in dims[1:]]
        change = ("folded", tuple(dims), inner, {dim: at.tolist() for dim, at in chosen.items()})
        return self.with_values(values, (new, *without(self.dims, axes)), [*dims, new], change)


def _fold(array: da.Array, axes: tuple[int, ...], chosen: Sequence[Integers | None]) -> Any:
    array = array.transpose(*axes, *without(range(array.ndim), axes))
    for axis, positions in enumerate(chosen):
        array = array if positions is None else da.take(array, positions, axis)
    array = array.rechunk(dict.fromkeys(range(1, len(axes)), -1), method="tasks")
    return array.reshape(-1, *array.shape[len(axes) :])


def with_numpy_type(variable: xr.Variable) -> xr.Variable:
    if isinstance(variable.dtype, np.dtype):
        return variable
    return variable.copy(data=variable.data.to_numpy(np.float64, na_value=np.nan))


def as_dask_array(variable: xr.Variable) -> da.Array:
    """Give the values as a Dask array with no mask and no empty chunk."""
    variable = with_numpy_type(variable)
    if variable.chunks is None:
        # Naming the array would mean hashing all its values.
        return variable.chunk(_CHUNK_SIZE, name=False).data  # type: ignore[arg-type]
    array = variable.data
    if isinstance(da.utils.meta_from_array(array), np.ma.MaskedArray):
        array = da.ma.filled(array.astype(np.result_type(array.dtype, "f4")), np.nan)
    chunks = tuple(tuple(filter(None, sizes)) or (0,) for sizes in array.chunks)
    return array.rechunk(chunks, method="tasks")
