"""The dimensions and coordinates that say where, and who, a result's sites are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj
import xarray as xr
from numpy.typing import NDArray

from pmdask.common.arrays import Array, Floats
from pmdask.sources.cf.positions import grid_axis, latitude_longitude
from pmdask.sources.choosing.geography import STATION_DIMS
from pmdask.sources.choosing.projection import mapped_crs

_NAMES = ("name", "station_name", "site_name")


@dataclass(frozen=True)
class Places:
    """Where the sites are: on a grid (two dimensions), in a list (one), or alone (none).

    Other dimensions, such as duration, member or level, are layers of the same places.
    """

    coords: xr.Dataset
    #: The size of each dimension of the places, with rows before columns.
    sizes: dict[str, int]
    latitude: str | None
    longitude: str | None
    #: The coordinates along the columns and the rows, where a grid has such axes.
    x: str | None
    y: str | None
    #: The system of `x` and `y`, unless they are longitude and latitude or it is not known.
    crs: pyproj.CRS | None

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Places":
        status = dataset["status"]
        variables = status.coords.variables
        sizes = {str(dim): size for dim, size in status.sizes.items() if dim != "duration"}
        lat, lon = latitude_longitude(variables)
        x, y = grid_axis(variables, "X"), grid_axis(variables, "Y")
        crs = mapped_crs(dataset.variables, status.attrs.get("grid_mapping", ""))
        is_plain = crs is not None and crs.is_geographic and not crs.is_derived
        if is_plain and not (lat and lon):
            lat, lon = y, x
        if not (lat and lon):
            lat = lon = None
        elif variables[lat].ndim == variables[lon].ndim == 1:
            x, y, is_plain = lon, lat, True
        if is_plain or not (x and y):
            crs = None
        pair = (y, x) if crs or not lat else (lat, lon)
        spanned = [str(dim) for name in pair if name and all(pair) for dim in variables[name].dims]
        dims = list(dict.fromkeys(spanned))[-2:] or _unplaced_dims(status, list(sizes), bool(lat))
        has_axes = x and y and [*variables[y].dims, *variables[x].dims] == dims
        if not crs and not (has_axes and (not lat or (y, x) == (lat, lon))):
            x = y = None
        coords = status.coords.to_dataset()
        return cls(coords, {dim: sizes[dim] for dim in dims}, lat, lon, x, y, crs)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def is_grid(self) -> bool:
        return len(self.sizes) == 2

    @property
    def is_located(self) -> bool:
        return bool(self.latitude or self.crs)

    @property
    def is_latitude_longitude_grid(self) -> bool:
        return self.is_grid and self.y is not None and self.y == self.latitude

    def spread(self, name: str) -> Array:
        """A coordinate's value at every site."""
        variable = self.coords.variables[name]
        layers = {dim: 0 for dim in variable.dims if dim not in self.sizes}
        return np.asarray(variable.isel(layers).set_dims(self.sizes).values)

    @cached_property
    def degrees(self) -> tuple[Floats, Floats]:
        """Each site's latitude and longitude; NaN where they are not known."""
        if self.latitude and self.longitude:
            lat, lon = self.spread(self.latitude), self.spread(self.longitude)
        elif self.crs and self.x and self.y:
            lon, lat = self.projection.transform(
                self.spread(self.x), self.spread(self.y), direction="INVERSE"
            )
        else:
            lat = lon = np.full(self.shape, np.nan)
        known = (np.abs(lat) <= 90) & (np.abs(lon) <= 720)
        return np.where(known, np.float64(lat), np.nan), np.where(known, np.float64(lon), np.nan)

    @cached_property
    def projection(self) -> pyproj.Transformer:
        """The transform from longitude and latitude to `x` and `y`."""
        return pyproj.Transformer.from_crs("EPSG:4326", self.crs, always_xy=True)

    @cached_property
    def ids(self) -> NDArray[np.str_] | None:
        """What each station is called in the source. A grid's cells have no ids."""
        if self.is_grid:
            return None
        own = {str(n): v for n, v in self.coords.variables.items() if v.dims == self.dims}
        found = [
            *(name for name, variable in own.items() if "cf_role" in variable.attrs),
            *(name for name in own if name in self.dims or name.lower() in STATION_DIMS),
            *(name for name, variable in own.items() if self.dims and _is_text(variable)),
        ]
        found = [name for name in found if name not in (self.latitude, self.longitude)]
        if found:
            return self.spread(found[0]).astype(object).astype(str)
        return np.arange(self.shape[0]).astype(str) if self.dims else None

    @cached_property
    def names(self) -> NDArray[np.str_] | None:
        for name, variable in self.coords.variables.items():
            if str(name).lower() in _NAMES and variable.dims == self.dims and _is_text(variable):
                return self.spread(str(name)).astype(object).astype(str)
        return None

    def label(self, index: tuple[int, ...]) -> str:
        """A site's id and name, or nothing if it has neither."""
        parts = (str(texts[index]) for texts in (self.ids, self.names) if texts is not None)
        return " ".join(dict.fromkeys(part for part in parts if part))


def _is_text(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "OSTU"


def _unplaced_dims(status: xr.DataArray, dims: list[str], has_one_place: bool) -> list[str]:
    """Guess the sites' dimensions without coordinates: the stations, or else the last two."""
    identified = {dim for c in status.coords.values() if "cf_role" in c.attrs for dim in c.dims}
    stations = [dim for dim in dims if dim in identified or dim.lower() in STATION_DIMS]
    if stations or has_one_place:
        return stations[-1:]
    return dims[-1:] if any(_is_text(status[dim].variable) for dim in dims[-2:]) else dims[-2:]
