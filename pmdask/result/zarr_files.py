"""The files of a Zarr 2 or 3 array with one fixed codec.

Making these through zarr-python would take a tenth of the time of a job on a gigabyte.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numcodecs
import numpy as np

from pmdask.common.arrays import Array
from pmdask.common.boxes import Index, whole_box
from pmdask.storage.location import ZARR_METADATA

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

    def metadata(self, name: str, zarr_format: int, more: Mapping[str, Any]) -> dict[str, bytes]:
        attrs = {key: np.asarray(value).tolist() for key, value in self.attrs.items()} | {**more}
        fill = int(self.fill) if np.isfinite(self.fill) else json.dumps(float(self.fill))
        common = {"zarr_format": zarr_format, "shape": list(self.sizes.values())}
        if zarr_format == 2:
            array = {
                "chunks": self.chunks,
                "dtype": self.dtype.newbyteorder("<").str,
                # xarray masks a Zarr 2 fill value, which would turn flags and counts into floats.
                "fill_value": fill if np.isnan(self.fill) else None,
                "order": "C",
                "filters": None,
                "compressor": _BLOSC.get_config(),
            }
            attrs["_ARRAY_DIMENSIONS"] = list(self.sizes)
            return {f"{name}/.zarray": _json(common | array), f"{name}/.zattrs": _json(attrs)}
        blosc = {"cname": _BLOSC.cname, "clevel": _BLOSC.clevel, "shuffle": "shuffle"}
        blosc |= {"typesize": self.dtype.itemsize, "blocksize": 0}
        array = {
            "node_type": "array",
            "data_type": self.dtype.name,
            "chunk_grid": _named("regular", chunk_shape=self.chunks),
            "chunk_key_encoding": _named("default", separator="/"),
            "fill_value": fill,
            "codecs": [_named("bytes", endian="little"), _named("blosc", **blosc)],
            "dimension_names": list(self.sizes),
            "attributes": attrs,
        }
        return {f"{name}/zarr.json": _json(common | array)}


def chunk_key(index: Index, zarr_format: int) -> str:
    if zarr_format == 2:
        return ".".join(map(str, index)) or "0"
    return "/".join(["c", *map(str, index)])


def group_metadata(name: str, zarr_format: int, attrs: Mapping[str, Any]) -> dict[str, bytes]:
    if zarr_format == 2:
        return {f"{name}/.zgroup": _json({"zarr_format": 2}), f"{name}/.zattrs": _json(attrs)}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    return {f"{name}/zarr.json": _json(group)}


def consolidated(files: Mapping[str, bytes], zarr_format: int) -> dict[str, bytes]:
    """The root file that repeats the metadata of a whole store."""
    names = sorted(name for name in files if name.rsplit("/", 1)[-1] in ZARR_METADATA)
    documents = {name: json.loads(files[name]) for name in names}
    if zarr_format == 2:
        return {".zmetadata": _json({"zarr_consolidated_format": 1, "metadata": documents})}
    root = documents.pop("zarr.json")
    nodes = {name.removesuffix("/zarr.json"): node for name, node in documents.items()}
    inline = {"kind": "inline", "must_understand": False, "metadata": nodes}
    return {"zarr.json": _json(root | {"consolidated_metadata": inline})}


def _named(name: str, **configuration: Any) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}


def _json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document).encode()
