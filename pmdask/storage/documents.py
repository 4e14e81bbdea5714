"""Zarr's metadata files as JSON documents, in which a user may add to what pmdask wrote."""

import json
import re
from collections.abc import Collection, Iterator
from typing import Any

from pmdask.storage.location import ZARR_METADATA

Document = dict[str, Any]
#: The keys that lead to one value inside a document.
Route = tuple[str, ...]

#: For each file at the root of a store: where it keeps the root's attributes, and where it keeps
#: the consolidated copy of every other file.
ROOT_ATTRIBUTES: dict[str, Route] = {
    ".zattrs": (),
    ".zmetadata": ("metadata", ".zattrs"),
    "zarr.json": ("attributes",),
}
CONSOLIDATED: dict[str, Route] = {
    ".zmetadata": ("metadata",),
    "zarr.json": ("consolidated_metadata", "metadata"),
}
_CHUNK = re.compile(r"c|(c[./])?\d+([./]\d+)*")


def is_metadata(name: str) -> bool:
    return name.rpartition("/")[2] in ZARR_METADATA


def node_of(name: str) -> str:
    """Give the path of the array or group that a metadata file describes. The root's is empty."""
    return name.rpartition("/")[0]


def describes_array(name: str, content: str | bytes) -> bool:
    if name.endswith("/zarr.json"):
        return (parse(content) or {}).get("node_type") == "array"
    return name.endswith("/.zarray")


def dimensions_of(array: Any) -> list[str]:
    """Name a Zarr array's dimensions, which Zarr 2 keeps in an attribute. There may be none."""
    names = getattr(array.metadata, "dimension_names", None)
    return list(names or array.attrs.get("_ARRAY_DIMENSIONS") or ())


def is_chunk(name: str, arrays: Collection[str]) -> bool:
    """Whether a file is named as a chunk of one of those arrays."""
    parts = name.split("/")
    return any(
        "/".join(parts[:depth]) in arrays and _CHUNK.fullmatch("/".join(parts[depth:]))
        for depth in range(1, len(parts))
    )


def parse(content: str | bytes | None) -> Document | None:
    """Give the document, or None if this is not one."""
    try:
        document = json.loads(content or "")
    except ValueError:
        return None
    return document if isinstance(document, dict) else None


def part_of(document: Document, route: Route) -> Document | None:
    part: Any = document
    for key in route:
        part = part.get(key) if isinstance(part, dict) else None
    return part if isinstance(part, dict) else None


def contains(found: Any, written: Any) -> bool:
    """Whether all that was written is still there, unchanged."""
    if isinstance(found, dict) and isinstance(written, dict):
        return all(key in found and contains(found[key], value) for key, value in written.items())
    # As text, NaN equals itself and 1 differs from true.
    return json.dumps(found, sort_keys=True) == json.dumps(written, sort_keys=True)


def additions(found: Document, written: Document) -> Iterator[tuple[Route, Any]]:
    """Give each entry that was added to a document, at any depth."""
    for key, value in found.items():
        if key not in written:
            yield (key,), value
        elif isinstance(value, dict) and isinstance(written[key], dict):
            for route, added in additions(value, written[key]):
                yield (key, *route), added
