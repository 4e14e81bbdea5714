"""The data that the report's script draws from, cut to fit an e-mail."""

import base64
import json
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array, Floats
from pmdask.methods.registry import METHODS
from pmdask.options import DAY
from pmdask.present import wording
from pmdask.present.colours import DOUBTS, NO_LEVEL, Classes
from pmdask.present.geography.canvas import Canvas
from pmdask.present.view import View
from pmdask.sources.cf.calendars import to_dates
from pmdask.status import PLAIN_WORDS, Status

#: What the sites may take of 15 MB. The rest is for coastlines, a curved grid and a backtest.
_SITE_BYTES = 10_000_000
_FEWEST_EVENTS = 10
_MOST_OUTLINE_POINTS = 40_000
_LEVELS = {"levels": "return_level", "lower": "level_lower", "upper": "level_upper"}


def fitted(view: View) -> tuple[View, int]:
    """The view with fewer events and then fewer sites, if need be, and the step between sites."""
    if _affordable_sites(view) < math.prod(view.places.shape):
        view = replace(view, dataset=view.dataset.isel(rank=slice(_FEWEST_EVENTS)))
    return view.thinned(_affordable_sites(view))


def payload(view: View) -> dict[str, Any]:
    """Arrays are flat, on ([period or rank], duration, site)."""
    dataset, places, options = view.dataset, view.places, view.options
    levels = {key: _flat(view, name) for key, name in _LEVELS.items() if name in dataset}
    durations = np.ravel(dataset.coords.get("duration", []))
    lat, lon = places.degrees
    top = _flat(view, "top_value")
    arrays = {
        **{key: _packed(values, "f4") for key, values in levels.items()},
        "top": _packed(top, "f4"),
        **_dates(view, _flat(view, "top_time"), np.isfinite(top)),
        "status": _packed(_flat(view, "status"), "u2"),
        "length": _packed(_flat(view, "record_length"), "f4"),
        "tail": _packed(_flat(view, "tail_index"), "f4"),
        "lat": _packed(lat, "f4"),
        "lon": _packed(lon, "f4"),
    }
    classes = [
        [Classes.of(layer, minima=options.minima) for layer in of_period]
        for of_period in levels["levels"]
    ]
    return {
        "arrays": arrays,
        "siteCount": lat.size,
        "labels": _labels(view),
        "periods": dataset["return_period"].values.tolist(),
        "periodUnit": wording.period_unit(dataset),
        "durations": [wording.label(length) for length in durations],
        "units": dataset["return_level"].attrs.get("units", ""),
        "isPeaks": options.sample == "peaks",
        "isMinima": options.minima,
        "classes": [[{**vars(c), "labels": c.labels} for c in row] for row in classes],
        "colours": {"curve": METHODS[options.method].colour, "noLevel": NO_LEVEL},
        "flags": {int(flag): words for flag, words in PLAIN_WORDS.items()},
        "doubts": DOUBTS,
        "noData": int(Status.NO_DATA),
        "map": _map(Canvas.of(places), lat.size),
    }


def as_script_text(data: Any) -> str:
    """JSON in which no text can end the script element that holds it."""
    text = json.dumps(data, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")


def _affordable_sites(view: View) -> int:
    sizes, sites = view.dataset.sizes, math.prod(view.places.shape)
    floats = sizes["return_period"] * sum(name in view.dataset for name in _LEVELS.values())
    event = 10 if _has_hours(view) else 8
    binary = sizes.get("duration", 1) * (4 * floats + event * sizes["rank"] + 10) + 20
    sample, _ = view.thinned(2000)
    text = len(as_script_text(_labels(sample)).encode()) / math.prod(sample.places.shape)
    return min(sites, int(_SITE_BYTES / (binary * 4 / 3 + text)))


def _labels(view: View) -> list[str] | None:
    places = view.places
    return None if places.is_grid else [places.label(i) for i in np.ndindex(places.shape)]


def _flat(view: View, name: str) -> Array:
    variable, places = view.dataset.variables[name], view.places
    # A period at a time, so that no more than one map is ever read whole.
    parts = variable if variable.dims[:1] in (("return_period",), ("rank",)) else [variable]
    values = [part.compute().transpose(..., *places.dims).values for part in parts]
    return np.reshape(values, (len(values), -1, math.prod(places.shape)))


def _packed(values: Array, dtype: str) -> dict[str, str]:
    with np.errstate(over="ignore"):
        content = np.asarray(values).astype(f"<{dtype}").tobytes()
    return {"type": dtype, "base64": base64.b64encode(content).decode()}


def _has_hours(view: View) -> bool:
    if view.stored is not None:
        return 0 < view.stored.timeline.spacing < DAY
    # Daily steps all have the same time of day.
    times = view.dataset["top_time"]
    ticks = times.values[view.dataset["top_value"].notnull().values]
    return "calendar" in times.attrs and len(np.unique(ticks % DAY)) > 1


def _dates(view: View, ticks: Floats, present: NDArray[np.bool_]) -> dict[str, Any]:
    """Dates as YYYYMMDD, which suits any calendar, or else year numbers or positions."""
    calendar = view.dataset["top_time"].attrs.get("calendar")
    if calendar is None:
        return {"step": _packed(np.where(present, ticks, 0), "i4")}
    days, seconds = np.divmod(np.where(present, ticks, 0).astype(np.int64), DAY)
    distinct, which = np.unique(days, return_inverse=True)
    codes = [d.year * 10_000 + d.month * 100 + d.day for d in to_dates(distinct * DAY, calendar)]
    minutes = {"minute": _packed(seconds // 60, "u2")} if _has_hours(view) else {}
    return {"date": _packed(np.array(codes)[which], "i4"), **minutes}


def _map(canvas: Canvas | None, count: int) -> dict[str, Any]:
    if canvas is None:
        # Stations with no coordinates stand in rows, in the order of their ids.
        across = math.ceil(math.sqrt(1.6 * count))
        row, column = np.divmod(np.arange(count), across)
        arrays = {"x": _packed(column, "f4"), "y": _packed(-row, "f4")}
        return {"arrays": arrays, "extent": [-1, across, -int(row[-1]) - 1, 1], "aspect": 1}
    # Single precision is too coarse for a fine grid that lies far from its origin.
    west, east, south, north = map(float, canvas.extent)
    arrays = {"x": _packed(canvas.x - west, "f4"), "y": _packed(canvas.y - south, "f4")}
    for kind in ("coast", "borders"):
        points = canvas.outlines(kind) - [west, south]
        step = math.ceil(len(points) / _MOST_OUTLINE_POINTS) or 1
        kept = (np.arange(len(points)) % step == 0) | np.isnan(points[:, 0])
        arrays[kind] = _packed(points[kept], "f4")
    if mesh := canvas.mesh:
        arrays["xEdges"] = _packed(mesh.x_edges - west, "f4")
        arrays["yEdges"] = _packed(mesh.y_edges - south, "f4")
        arrays["cells"] = _packed(mesh.sites, "i2" if count < 2**15 else "i4")
    return {"arrays": arrays, "extent": [0, east - west, 0, north - south], "aspect": canvas.aspect}
