"""Take a station's name and position from the catchment descriptors beside its peaks."""

import re
from functools import cache
from typing import Any

from pmdask.sources.tables import files
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.lines import stated
from pmdask.sources.tables.agencies.nrfa import station_key

_GRIDS = {"gb": "EPSG:27700", "ireland": "EPSG:29902"}
_OUTLET = (
    r"(?:IHDTM NGR|CATCHMENT)\W+(GB|Ireland)\W+(\d+)\W+(\d+)",
    r'<CatchmentDescriptors\b(?=[^>]*\bgrid="(GB|Ireland)")(?=[^>]*\bx="(\d+))(?=[^>]*\by="(\d+))',
)
_START_BYTES = 2**16


def describe_station(given: AgencyFile) -> None:
    with files.open_bytes(given.file) as stream:
        text = stream.read(_START_BYTES).decode("utf-8", "surrogateescape")
    text = files.as_western(text)
    number = stated([text], r"\[STATION NUMBER\]\W+(\d+)") or given.own_id
    read = (given.stations_read.get((name, station_key(number))) for name in ("nrfa-am", "nrfa-pt"))
    if (station := next(filter(None, read), None)) is None:
        return
    parts = (stated(text.splitlines(), f"^{title},(.*)") for title in ("NAME", "LOCATION"))
    given.descriptions.describe(station, str(given.file), name=" at ".join(filter(None, parts)))
    for pattern in _OUTLET:
        if found := re.search(pattern, text, re.IGNORECASE):
            lon, lat = _to_degrees(found[1].lower()).transform(int(found[2]), int(found[3]))
            position = {"lat": round(lat, 5), "lon": round(lon, 5)}
            given.descriptions.describe(station, str(given.file), **position)


@cache
def _to_degrees(grid: str) -> Any:
    # It takes a while to import.
    import pyproj

    return pyproj.Transformer.from_crs(_GRIDS[grid], "EPSG:4326", always_xy=True)
