"""The places that `interpolate` gives levels for: a grid over the gauges, or those of a file."""

import math
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pmdask.api.place_table import read_places
from pmdask.common import limits
from pmdask.common.arrays import Floats
from pmdask.errors import InputError, suggestion
from pmdask.present.geography.places import Places
from pmdask.sources.cf.positions import grid_axis, latitude_longitude
from pmdask.sources.locating import locate
from pmdask.sources.opening import open_undecoded
from pmdask.sources.xarray_data import stacked_dims
from pmdask.storage.location import Location

_NORTH = {"standard_name": "latitude", "units": "degrees_north"}
_EAST = {"standard_name": "longitude", "units": "degrees_east"}
_COARSER = "Give a coarser grid, or a part of it at a time with `--onto FILE`."


@dataclass(frozen=True)
class Targets:
    #: All that was given, of which `places` has the coordinates that the output keeps.
    given: xr.Dataset
    places: Places
    #: The name of a projected grid's mapping, if it has one.
    mapping: str | None = None

    @classmethod
    def grid_over(cls, lat: Floats, lon: Floats, step: float) -> Self:
        """Make the smallest grid on multiples of `step` that holds those places."""
        ends = [(lat.min(), lat.max()), _shortest_arc(lon)]
        # A step so small that this overflows is refused for its count just the same.
        steps = [[min(max(float(end) / step, -1e18), 1e18) for end in pair] for pair in ends]
        spans = [(math.floor(low + 1e-9), math.ceil(high - 1e-9) + 1) for low, high in steps]
        count = math.prod(stop - start for start, stop in spans) if step > 1e-15 else 10**30
        limits.TARGETS.check(count, f"`--grid {step:g}` makes", _COARSER)
        north, east = (np.round(np.arange(*span) * step, 10) for span in spans)
        north, east = north[np.abs(north) <= 90], east[east < east[0] + 360 - step / 2]
        return cls.of(
            xr.Dataset(coords={"lat": ("lat", north, _NORTH), "lon": ("lon", east, _EAST)})
        )

    @classmethod
    def of(cls, given: xr.Dataset, taken: Collection[str] = ()) -> Self:
        """A coordinate that has one of the `taken` names is left out."""
        given = given.reset_index(list(stacked_dims(given)))
        variables = given.variables
        mappings = (
            n for n, v in variables.items() if {"grid_mapping_name", "crs_wkt"} & {*v.attrs}
        )
        mapping = next(map(str, mappings), None)
        axes = latitude_longitude(variables)
        if not all(axes) and mapping:
            axes = grid_axis(variables, "Y"), grid_axis(variables, "X")
        if not all(axes):
            raise InputError(
                "`--onto` has no latitude and longitude. Give it numbers called lat and lon, in "
                f"degrees. It has: {', '.join(map(str, variables)) or 'nothing'}."
            )
        sizes = {str(d): n for name in axes for d, n in variables[name].sizes.items()}
        limits.TARGETS.check(count := math.prod(sizes.values()), "`--onto` has", _COARSER)
        if not count or len(sizes) > 2 or set(sizes) & set(taken):
            raise InputError(
                f"The places of `--onto` lie along {sizes}. Give at least one, in a list or on a "
                "grid of two dimensions, whose names are not those of the result's own."
            )
        on_places = {n: v for n, v in variables.items() if v.dims and set(v.dims) <= set(sizes)}
        names = [n for n, v in on_places.items() if n in given.coords or v.dtype.kind in "OSTU"]
        kept = [name for name in (*names, *axes, mapping) if name and name not in taken]
        coords = {name: _plain(variables[name]) for name in kept}
        attrs = {"grid_mapping": mapping} if mapping else {}
        blank = np.broadcast_to(np.int16(0), tuple(sizes.values()))
        places = Places.of(xr.Dataset({"status": (tuple(sizes), blank, attrs)}, coords))
        targets = cls(given, places, mapping)
        if not (np.abs(targets.degrees[0]) <= 90).any():
            raise InputError(
                "No place of `--onto` has a latitude between -90 and 90. Give degrees, and check "
                "that latitude and longitude are not swapped."
            )
        return targets

    @cached_property
    def degrees(self) -> tuple[Floats, Floats]:
        """The latitudes and longitudes, which broadcast to the places. A grid's take no room."""
        places = self.places
        if not (places.latitude and places.longitude):
            return places.degrees
        lat, lon = (places.coords.variables[name] for name in (places.latitude, places.longitude))
        return self._on_places(lat).astype(np.float64), self._on_places(lon).astype(np.float64)

    def field(self, name: str) -> xr.Variable:
        """Give a variable's value at every place."""
        known = [
            str(n) for n, v in self.given.variables.items() if set(v.dims) & {*self.places.dims}
        ]
        if name not in self.given.variables:
            raise InputError(
                f"The places to interpolate to have no field {name!r}. Give `--onto` a file that "
                f"has it, or `--using` one of: {', '.join(known)}." + suggestion(name, known)
            )
        variable = self.given.variables[name].to_base_variable()
        others = [dim for dim in variable.dims if dim not in self.places.dims]
        if wide := [dim for dim in others if variable.sizes[dim] != 1]:
            raise InputError(f"{name} varies along {wide[0]}. Give it one value for each place.")
        variable = variable.squeeze(others).compute()
        return variable.set_dims(self.places.sizes).transpose(*self.places.dims)

    def _on_places(self, variable: xr.Variable) -> np.ndarray:
        sizes = {dim: variable.sizes.get(dim, 1) for dim in self.places.dims}
        return np.asarray(variable.to_base_variable().set_dims(sizes).transpose(*sizes).values)


def open_onto(
    onto: Any, wanted: Collection[str], storage_options: Mapping[str, Any] | None
) -> tuple[xr.Dataset, list[Location]]:
    """Give the places as a dataset, with any of the `wanted` fields, and the file that was read."""
    if isinstance(onto, xr.DataArray):
        onto = onto.coords.to_dataset().assign({onto.name or "field": onto.variable})
    if isinstance(onto, xr.Dataset):
        # A variable that was taken from its dataset still knows its file.
        encodings = [onto.encoding, *(one.encoding for one in onto.variables.values())]
        sources = {encoding.get("source") for encoding in encodings}
        return onto, [
            Location.of(path) for path in sorted(s for s in sources if isinstance(s, str))
        ]
    if not isinstance(onto, str | os.PathLike):
        raise InputError(f"`--onto` must be a file or a Dataset, not {type(onto).__name__}.")
    if os.fspath(onto).lower().endswith((".csv", ".txt", ".tsv")):
        file = Location.of(onto, storage_options)
        return read_places(file), [file]
    file = locate([os.fspath(onto)], storage_options)[0]
    with open_undecoded(file) as (raw, _):
        dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
        # The size is checked before any field is read.
        places = Targets.of(dataset).places
        for name in {*places.coords.variables, *wanted} & set(dataset.variables):
            dataset.variables[name].load()
    return dataset, [file]


def _plain(variable: xr.Variable) -> xr.Variable:
    """A coordinate in memory, without the links and the packing of the file that it came from."""
    attrs = {key: value for key, value in variable.attrs.items() if key != "bounds"}
    return xr.Variable(variable.dims, variable.values, attrs)


def _shortest_arc(lon: Floats) -> tuple[float, float]:
    """The western and eastern ends of the longitudes, in their own convention if that will do."""
    around = np.sort(lon % 360)
    gaps = np.diff(around, append=around[0] + 360)
    width = 360 - gaps.max()
    if np.ptp(lon) <= width + 1e-6:
        return lon.min(), lon.max()
    west = (around[(gaps.argmax() + 1) % len(around)] + 180) % 360 - 180
    return west, west + width
