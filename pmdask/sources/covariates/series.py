"""A covariate as it has been read: one value a year, in memory."""

import hashlib
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from pmdask.common.arrays import Array

#: The name of a covariate that has none of its own.
UNNAMED = "covariate"
KEPT_ATTRIBUTES = ("units", "long_name")


@dataclass(frozen=True, eq=False)
class CovariateSeries:
    #: Where it came from, as `Options.covariate` records it.
    label: str
    #: Floats on consecutive calendar years, then any members and sites. A lacking year is NaN.
    array: xr.DataArray
    #: A digest of the array, which is the same wherever and however that was stored.
    stamp: str

    @classmethod
    def of(cls, label: str, array: xr.DataArray) -> Self:
        labels = [
            (str(name), array[name].dims, _spelt(array[name].values))
            for name in sorted(array.coords, key=str)
        ]
        attrs = [(key, str(array.attrs[key])) for key in KEPT_ATTRIBUTES if key in array.attrs]
        described = (str(array.name or UNNAMED), array.dims, array.shape, labels, attrs)
        digest = hashlib.sha256(repr(described).encode())
        for rows in np.array_split(array.values, array.size // 2**22 + 1):
            digest.update(_as_bytes(rows))
        return cls(label, array, digest.hexdigest()[:16])


def _spelt(labels: Array) -> str:
    is_number = labels.dtype.kind in "iuf"
    content = _as_bytes(labels) if is_number else repr(labels.astype(str).tolist()).encode()
    return hashlib.sha256(content).hexdigest()


def _as_bytes(numbers: Array) -> bytes:
    """The same bytes for equal numbers, whatever their type and the sign of a zero or a NaN."""
    doubles = numbers.astype(np.float64) + 0.0
    return np.where(np.isnan(doubles), np.nan, doubles).astype("<f8").tobytes()
