"""How a user chooses some of the sites: by a box of degrees, or by labels."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator


def _edges(value: Any) -> tuple[float, ...]:
    try:
        west, south, east, north = map(float, value.split(",") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise ValueError("give four numbers, west,south,east,north, such as -11,49,2,61") from None
    if not -90 <= south <= north <= 90:
        raise ValueError("give west,south,east,north, with the latitudes rising within -90 to 90")
    if not (-360 <= west <= 360 and -360 <= east <= 360):
        raise ValueError("give west,south,east,north, with longitudes from -180 or from 0")
    return west, south, east, north


def _labels(value: Any) -> dict[str, str]:
    if isinstance(value, Mapping):
        return {str(dim): _listed(labels) for dim, labels in value.items()}
    chosen: dict[str, list[str]] = {}
    labels = None
    for part in _listed(value).split(","):
        if "=" in part:
            dim, part = part.split("=", 1)
            labels = chosen.setdefault(dim.strip(), [])
        if labels is None:
            raise ValueError("give a dimension and its labels, such as level=850 or member=1,2")
        labels.append(part.strip())
    return {dim: ",".join(labels) for dim, labels in chosen.items()}


def _listed(labels: Any) -> str:
    labels = getattr(labels, "values", labels)
    if (kind := getattr(getattr(labels, "dtype", None), "kind", None)) in ("m", "M"):
        # In nanoseconds, `tolist` would give bare integers.
        labels = labels.astype(f"{kind}8[us]")
    labels = labels.tolist() if hasattr(labels, "tolist") else labels
    return ",".join(map(str, labels)) if isinstance(labels, list | tuple | range) else str(labels)


#: West, south, east and north. If west lies east of east, the box crosses the date line.
BoundingBox = Annotated[tuple[float, float, float, float], BeforeValidator(_edges)]
#: For each dimension or coordinate, its chosen labels with commas between them.
Selection = Annotated[dict[str, str], BeforeValidator(_labels)]
