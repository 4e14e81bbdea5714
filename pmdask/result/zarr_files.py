"""The arrays of a result, with one fixed codec, so that a worker can write a chunk's file itself.

Writing the chunks through zarr-python would take a tenth of the time of a job on a gigabyte.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.codecs import BloscCodec

from pmdask.common.arrays import Array
from pmdask.common.boxes import Index, whole_box

_BLOSC = numcodecs.Blosc("lz4", 5, numcodecs.Blosc.SHUFFLE)


@dataclass(frozen=True)
class ChunkedArray:
    sizes: dict[str, int]
    chunks: tuple[int, ...]
    dtype: np.dtype
    fill: float
    attrs: dict[str, Any] = field(default_factory=dict)

    def chunk(self, values: Array) -> bytes:
        # A chunk at the array's edge is stored at full size.
        full = np.full(self.chunks, self.fill, self.dtype.newbyteorder("<"))
        full[whole_box(values.shape)] = values
        return bytes(_BLOSC.encode(full.reshape(-1)))

    def create(self, root: zarr.Group, name: str, more: Mapping[str, Any]) -> None:
        """Have zarr-python write the metadata that describes those chunks."""
        attrs = {key: np.asarray(value).tolist() for key, value in self.attrs.items()} | {**more}
        settings: dict[str, Any]
        if root.metadata.zarr_format == 2:
            attrs["_ARRAY_DIMENSIONS"] = list(self.sizes)
            # xarray masks a Zarr 2 fill value, which would turn flags and counts into floats.
            fill = self.fill if np.isnan(self.fill) else None
            settings = {"compressors": _BLOSC, "fill_value": fill, "order": "C"}
        else:
            blosc = BloscCodec(cname=_BLOSC.cname, clevel=_BLOSC.clevel, shuffle="shuffle")
            settings = {
                "compressors": blosc,
                "fill_value": self.fill,
                "dimension_names": [*self.sizes],
            }
        shape, dtype = tuple(self.sizes.values()), self.dtype.newbyteorder("<")
        root.create_array(
            name,
            shape=shape,
            chunks=self.chunks,
            dtype=dtype,
            filters=None,
            attributes=attrs,
            **settings,
        )


def chunk_key(index: Index, zarr_format: int) -> str:
    if zarr_format == 2:
        return ".".join(map(str, index)) or "0"
    return "/".join(["c", *map(str, index)])
