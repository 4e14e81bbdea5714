"""The data that the report's script draws from, cut to fit an e-mail."""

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
from pmdask.present.report.climate_payload import climate_numbers, climate_payload
from pmdask.present.report.packing import described, flat, packed
from pmdask.present.view import View
from pmdask.result.borrowing_schema import SHARE
from pmdask.result.interpolated import DISTANCE
from pmdask.sources.cf.calendars import to_dates
from pmdask.status import Status

#: What the sites may take of 15 MB. The rest is for coastlines, a curved grid and a backtest.
_SITE_BYTES = 10_000_000
_FEWEST_EVENTS = 10
_MOST_OUTLINE_POINTS = 40_000
#: Stands for the status of a site outside the box or the mask. No flag has this bit.
_OUTSIDE = 2**15
_LEVELS = {"levels": "return_level", "lower": "level_lower", "upper": "level_upper"}


def fitted(view: View) -> tuple[View, int]:
    """The view with fewer events and then fewer sites, if need be, and the step between sites."""
    if not view.is_interpolated and _affordable_sites(view) < math.prod(view.places.shape):
        view = replace(view, dataset=view.dataset.isel(rank=slice(_FEWEST_EVENTS)))
    return view.thinned(_affordable_sites(view))


def payload(view: View) -> dict[str, Any]:
    """Arrays are flat, on ([climate], [period or rank], duration, site)."""
    dataset, places, options = view.dataset, view.places, view.options
    levels = {
        key: flat(view, dataset.variables[name]) for key, name in _LEVELS.items() if name in dataset
    }
    durations = np.ravel(dataset.coords.get("duration", []))
    lat, lon = places.degrees
    arrays = {
        **{key: packed(values, "f4") for key, values in levels.items()},
        **_evidence(view),
        "status": packed(_status(view), "u2"),
        "tail": packed(flat(view, dataset.variables["tail_index"]), "f4"),
        "lat": packed(lat, "f4"),
        "lon": packed(lon, "f4"),
    }
    # The climates share their colours, so that their maps compare.
    maps = levels["levels"]
    by_climate = maps.reshape(-1, dataset.sizes["return_period"], *maps.shape[1:])
    classes = [
        [Classes.of(layer.ravel(), minima=options.minima) for layer in of_period]
        for of_period in np.moveaxis(by_climate, 0, 2)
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
        "classes": described(classes),
        "colours": {"curve": METHODS[options.method].colour, "noLevel": NO_LEVEL},
        "flags": {int(flag): words for flag, words in view.flag_words.items()},
        "doubts": DOUBTS,
        "noData": int(Status.NO_DATA) | _OUTSIDE,
        "outside": _OUTSIDE,
        "map": _map(Canvas.of(places), lat.size),
        **({"climate": climate_payload(view)} if view.climates else {}),
    }


def as_script_text(data: Any) -> str:
    """JSON in which no text can end the script element that holds it."""
    text = json.dumps(data, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")


def _status(view: View) -> Array:
    status = flat(view, view.dataset.variables["status"])
    if view.selected is None:
        return status
    inside = view.selected.set_dims(view.places.sizes).values.ravel()
    return np.where(inside, status.astype(np.uint16), _OUTSIDE)


def _evidence(view: View) -> dict[str, Any]:
    """Each site's record and what it borrowed or, with no record, its distance from a gauge."""
    variables = view.dataset.variables
    if view.is_interpolated:
        return {"distance": packed(flat(view, variables[DISTANCE]), "f4")}
    top = flat(view, variables["top_value"])
    return {
        "top": packed(top, "f4"),
        **_dates(view, flat(view, variables["top_time"]), np.isfinite(top)),
        "length": packed(flat(view, variables["record_length"]), "f4"),
        **({"share": packed(flat(view, variables[SHARE]), "f4")} if SHARE in variables else {}),
    }


def _affordable_sites(view: View) -> int:
    sizes, sites = view.dataset.sizes, math.prod(view.places.shape)
    floats = sizes["return_period"] * sum(name in view.dataset for name in _LEVELS.values())
    floats *= max(len(view.climates), 1)
    events = 0 if view.is_interpolated else sizes["rank"] * (10 if _has_hours(view) else 8)
    floats += SHARE in view.dataset
    binary = sizes.get("duration", 1) * (4 * floats + events + 10) + 20
    binary += 4 * climate_numbers(view) if view.climates else 0
    sample, _ = view.thinned(2000)
    text = len(as_script_text(_labels(sample)).encode()) / math.prod(sample.places.shape)
    return min(sites, int(_SITE_BYTES / (binary * 4 / 3 + text)))


def _labels(view: View) -> list[str] | None:
    places = view.places
    return None if places.is_grid else [places.label(i) for i in np.ndindex(places.shape)]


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
        return {"step": packed(np.where(present, ticks, 0), "i4")}
    days, seconds = np.divmod(np.where(present, ticks, 0).astype(np.int64), DAY)
    distinct, which = np.unique(days, return_inverse=True)
    codes = [d.year * 10_000 + d.month * 100 + d.day for d in to_dates(distinct * DAY, calendar)]
    minutes = {"minute": packed(seconds // 60, "u2")} if _has_hours(view) else {}
    return {"date": packed(np.array(codes)[which], "i4"), **minutes}


def _map(canvas: Canvas | None, count: int) -> dict[str, Any]:
    if canvas is None:
        # Stations with no coordinates stand in rows, in the order of their ids.
        across = math.ceil(math.sqrt(1.6 * count))
        row, column = np.divmod(np.arange(count), across)
        arrays = {"x": packed(column, "f4"), "y": packed(-row, "f4")}
        return {"arrays": arrays, "extent": [-1, across, -int(row[-1]) - 1, 1], "aspect": 1}
    # Single precision is too coarse for a fine grid that lies far from its origin.
    west, east, south, north = map(float, canvas.extent)
    arrays = {"x": packed(canvas.x - west, "f4"), "y": packed(canvas.y - south, "f4")}
    for kind in ("coast", "borders"):
        points = canvas.outlines(kind) - [west, south]
        step = math.ceil(len(points) / _MOST_OUTLINE_POINTS) or 1
        kept = (np.arange(len(points)) % step == 0) | np.isnan(points[:, 0])
        arrays[kind] = packed(points[kept], "f4")
    if mesh := canvas.mesh:
        arrays["xEdges"] = packed(mesh.x_edges - west, "f4")
        arrays["yEdges"] = packed(mesh.y_edges - south, "f4")
        arrays["cells"] = packed(mesh.sites, "i2" if count < 2**15 else "i4")
    return {"arrays": arrays, "extent": [0, east - west, 0, north - south], "aspect": canvas.aspect}
