"""Change a stored variable's values only as they are read, so that no export loads it whole."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

Change = Callable[[xr.Variable, xr.Variable], xr.Variable]


def changed(variable: xr.Variable, change: Change, other: xr.Variable) -> xr.Variable:
    """Give `change(variable, other)`, where `other` is small and has some of the dimensions."""
    array = _ChangedArray(variable.to_base_variable(), change, other)
    return xr.Variable(variable.dims, indexing.LazilyIndexedArray(array), variable.attrs)


class _ChangedArray(BackendArray):
    def __init__(self, variable: xr.Variable, change: Change, other: xr.Variable) -> None:
        self._variable, self._change, self._other = variable, change, other
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        positions = dict(zip(self._variable.dims, key, strict=True))
        part = self._variable.isel(positions).compute()
        result = self._change(part, self._other.isel(positions, missing_dims="ignore"))
        return np.asarray(result.transpose(*part.dims).values, self.dtype)
