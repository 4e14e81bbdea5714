"""The mask of a request: as the user gave it, or as a stored result needs it again."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import xarray as xr
from dask.base import tokenize

from pmdask.sources.base import Source
from pmdask.sources.cf.record import Record
from pmdask.sources.choosing.masks import Mask, mask_files, mask_label, read_mask
from pmdask.sources.listing import list_files, stamp_of


@dataclass(frozen=True, eq=False)
class MaskRequest:
    """A mask that is yet to be read, since that needs the archive's sites."""

    given: str | xr.DataArray
    #: Shows a change in a mask that is apart from the source.
    stamp: str | None
    storage_options: Mapping[str, Any] | None

    @classmethod
    def of(
        cls, label: str | None, data: xr.DataArray | None, storage_options: Mapping[str, Any] | None
    ) -> Self | None:
        if data is not None:
            data = data.compute()
            return cls(data, tokenize(data), storage_options)
        if label is None:
            return None
        stamp = None
        for file in mask_files(label):
            if file.is_file():
                stamp = hashlib.sha256(file.read() or b"").hexdigest()[:32]
            else:
                stamp = stamp_of([list_files(file)])
        return cls(label, stamp, storage_options)

    def read(self, source: Source, record: Record) -> Mask:
        return read_mask(self.given, source, record, self.storage_options)


def take_mask(given: dict[str, Any]) -> xr.DataArray | None:
    """Leave the mask's label in `given`, as options hold it, and give any Python object."""
    if (mask := given.get("mask")) is None:
        return None
    given["mask"] = mask_label(mask)
    return mask if isinstance(mask, xr.DataArray) else None
