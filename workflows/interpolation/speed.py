"""Time `interpolate` beside a run with as many sites, and weigh a worker on a million places."""

import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import pmdask
from workflows.benchmarks.timing import cluster
from workflows.climate.common import markdown

_PLACES_PER_GAUGE = 100


def report(places: int) -> Iterator[str]:
    """The larger job has so many places, and the smaller a tenth of them and of the gauges."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch, cluster(1, "2GB") as client:
        folder = Path(scratch)

        def timed(action: Callable[..., object], *arguments: object, **keywords: object) -> float:
            """Processor time, in the command and its worker, which other jobs disturb least."""
            before = time.process_time() + sum(client.run(time.process_time).values())
            action(*arguments, **keywords, quiet=True, overwrite=True)
            return time.process_time() + sum(client.run(time.process_time).values()) - before

        def mapping(count: int) -> float:
            gauges, side = folder / f"{count}.zarr", round(count**0.5)
            pmdask.run(_maxima(max(count // _PLACES_PER_GAUGE, 20)), gauges, quiet=True)
            onto = xr.Dataset(coords={n: np.linspace(0, 20, side) for n in ("lat", "lon")})
            return timed(pmdask.interpolate, gauges, folder / "map.zarr", onto=onto)

        # The first job loads the compiled kernels.
        mapping(100)
        small, large = mapping(places // 10), mapping(places)
        peak = max(client.run(_peak_megabytes).values())
        baseline = [
            timed(pmdask.run, _maxima(count), folder / "run.zarr", method="pooled")
            for count in (100, places // 10)
        ][-1]
    for count, seconds in ((places // 10, small), (places, large)):
        each = seconds / count
        ratio = f"{each / (baseline / (places // 10)):.2f}"
        gauges = max(count // _PLACES_PER_GAUGE, 20)
        rows.append([f"{count:,}", f"{gauges:,}", f"{seconds:.1f}", f"{1e3 * each:.3f}", ratio])
    heading = ["places", "gauges", "processor time, s", "ms a place", "÷ a site of a `pooled` run"]
    yield markdown(heading, rows)
    yield f"Ten times the size took {large / small:.1f} times as long. A worker's peak: {peak} MB."


def _maxima(count: int) -> xr.DataArray:
    random = np.random.default_rng(count)
    lat, lon = random.uniform(0, 20, (2, count))
    values = random.gumbel(50, 15, (40, count)) * np.exp(0.2 * np.sin(lat) * np.cos(lon))
    coords = {"year": 1980 + np.arange(40), "lat": ("station", lat), "lon": ("station", lon)}
    return xr.DataArray(values, coords, ("year", "station"), "synthetic")


def _peak_megabytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
