"""Where sites are on the globe, and which of them lie in a box of degrees."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import xarray as xr

from pmdask.errors import InputError
from pmdask.sources.cf.positions import Variables, grid_axis, latitude_longitude
from pmdask.sources.cf.record import Record
from pmdask.sources.choosing.projection import mapped_crs

if TYPE_CHECKING:
    import pyproj

#: Lower-case names of a dimension along which stations are listed.
STATION_DIMS = {"station", "stations", "site", "sites", "location", "gauge", "id", "station_id"}
_UNLABELLED_AXES = {"x", "y", "lat", "lon", "latitude", "longitude", "rlat", "rlon"}
#: Single precision can move a longitude by this many degrees, which is about 2 m.
ROUNDING = 2e-5

#: West, south, east and north.
Edges = tuple[float, float, float, float]


@dataclass(frozen=True)
class Geography:
    """The coordinates that place some sites: those of a source, a mask or a result."""

    variables: Variables
    #: All the sites' dimensions, with those such as level that repeat the same places.
    dims: tuple[str, ...]
    grid_mapping: str = ""

    @classmethod
    def of(cls, variables: Variables, dims: Collection[str], grid_mapping: str = "") -> Self:
        on_sites = {name: v for name, v in variables.items() if set(v.dims) <= set(dims)}
        return cls(on_sites, tuple(dims), grid_mapping)

    @classmethod
    def of_record(cls, record: Record) -> Self:
        return cls.of(record.coords.variables, record.sites, record.attrs.get("grid_mapping", ""))

    @cached_property
    def crs(self) -> "pyproj.CRS | None":
        return mapped_crs(self.variables, self.grid_mapping)

    @cached_property
    def axes(self) -> tuple[str, str] | None:
        """The names of the y and x of a projected or rotated grid."""
        y, x = grid_axis(self.variables, "Y"), grid_axis(self.variables, "X")
        return (y, x) if y and x else None

    @cached_property
    def degree_names(self) -> tuple[str, str] | None:
        """The names of the latitude and longitude, if they are stored."""
        lat, lon = latitude_longitude(self.variables)
        if lat and lon:
            return lat, lon
        is_plain = self.axes and self.crs and self.crs.is_geographic and not self.crs.is_derived
        return self.axes if is_plain else None

    @cached_property
    def horizontal_dims(self) -> tuple[str, ...]:
        """The two dimensions of a grid, or the one of a list of stations or cells."""
        names = (*(self.degree_names or ()), *(self.axes or ()))
        found = [dim for name in names for dim in self.variables[name].dims]
        found = found or [
            d for v in self.variables.values() if "cf_role" in v.attrs for d in v.dims
        ]
        found = found or [d for d in self.dims if d.lower() in STATION_DIMS | _UNLABELLED_AXES]
        # Some models repeat their latitudes along a leading dimension.
        return tuple(dict.fromkeys(map(str, found)))[-2:]

    @property
    def is_grid(self) -> bool:
        return len(self.horizontal_dims) > 1

    @property
    def has_degree_axes(self) -> bool:
        """Whether it is a grid whose rows are parallels and whose columns are meridians."""
        ranks = [self.variables[name].ndim for name in self.degree_names or ()]
        return self.is_grid and ranks == [1, 1]

    @property
    def is_located(self) -> bool:
        return bool(self.degree_names or (self.axes and self.crs))

    @cached_property
    def degrees(self) -> tuple[xr.Variable, xr.Variable]:
        """The latitudes and longitudes, each on its own dimensions, and NaN where not known."""
        names = self.degree_names or self.axes or ()
        lat, lon = (self.variables[name].to_base_variable() for name in names)
        if not self.degree_names:
            import pyproj

            y, x = spread(lat, lon)
            inverse = pyproj.Transformer.from_crs(self.crs, "EPSG:4326", always_xy=True)
            east, north = inverse.transform(x.values, y.values)
            lat, lon = xr.Variable(y.dims, north), xr.Variable(y.dims, east)
        return _within(lat, 90), _within(lon, 720)

    def require_located(self, flag: str, remedy: str) -> None:
        if not self.is_located:
            raise InputError(
                f"The sites have no latitude and longitude, nor a grid mapping that gives them, so "
                f"`{flag}` cannot place them. {remedy}"
            )

    def in_box(self, edges: Edges) -> xr.Variable:
        """Whether each centre is in the box or on its edge. A box that holds none is refused."""
        self.require_located("--bbox", "Leave it out, or choose by label with `--select`.")
        west, south, east, north = edges
        lat, lon = (degrees.astype(np.float64) for degrees in self.degrees)
        width = 360 if east - west >= 360 else (east - west) % 360
        between_parallels = (lat >= south - ROUNDING) & (lat <= north + ROUNDING)
        inside = between_parallels & ((lon - west + ROUNDING) % 360 <= width + 2 * ROUNDING)
        if not inside.any():
            raise InputError(
                f"No site is within `--bbox {box_text(edges)}`.{self.extent()} Give "
                "west,south,east,north of a box that holds a cell's centre or a station."
            )
        return inside

    def extent(self) -> str:
        """A sentence that says where the sites are, if that is known, after a space."""
        if not self.is_located:
            return ""
        lat, lon = (np.asarray(degrees.values, np.float64) for degrees in self.degrees)
        if np.isnan(lat).all() or np.isnan(lon).all():
            return " No site has a known latitude and longitude."
        # A region across a seam is given in the convention that keeps it in one piece.
        lon = min(lon, (lon + 180) % 360 - 180, lon % 360, key=lambda v: round(_span(v), 3))
        return (
            f" The sites lie at longitudes {np.nanmin(lon):g} to {np.nanmax(lon):g} and latitudes "
            f"{np.nanmin(lat):g} to {np.nanmax(lat):g}."
        )


def spread(first: xr.Variable, second: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """Both variables on the dimensions of either."""
    sizes = {**first.sizes, **second.sizes}
    return first.set_dims(sizes), second.set_dims(sizes)


def box_text(edges: Edges) -> str:
    return ",".join(f"{edge:.10g}" for edge in edges)


def _span(values: np.ndarray) -> float:
    return float(np.nanmax(values) - np.nanmin(values))


def _within(degrees: xr.Variable, limit: float) -> xr.Variable:
    values = np.asarray(degrees.values)
    return xr.Variable(degrees.dims, np.where(np.abs(values) <= limit + ROUNDING, values, np.nan))
