"""Cloud-optimised GeoTIFF: north up, with one named band for each period."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pyproj
import rasterio
import rasterio.shutil
import xarray as xr
from numpy.typing import NDArray
from rasterio.windows import Window

from pmdask.common import limits
from pmdask.common.arrays import Floats
from pmdask.common.boxes import Box, cells, whole_box
from pmdask.errors import InputError, warn
from pmdask.present import wording
from pmdask.present.climates import COMPARISONS, against, design_life
from pmdask.present.exports.gdal_files import watched_files
from pmdask.present.geography.axes import ascending, cell_edges, continuous
from pmdask.present.geography.locator import Locator, distance_km
from pmdask.present.geography.places import Places
from pmdask.present.view import CONVERSION, View

_TILE = 256
#: An axis counts as regular if no centre is off by more of a cell, as on a Gaussian grid.
_IRREGULARITY = 0.05
_MOST_PIXELS_PER_CELL, _FEWEST_PIXELS = 64, 2**16
_KM_PER_DEGREE = 111.2
_TAGS = ("title", "history", CONVERSION)


@dataclass(frozen=True)
class _Raster:
    crs: str
    transform: rasterio.Affine
    shape: tuple[int, int]
    #: The flat index of the site in each pixel of a box, or -1.
    sites: Callable[[Box], NDArray[np.intp]]


def write_geotiff(view: View, path: Path, var: str | None) -> None:
    places = view.places
    if not places.is_grid:
        raise InputError(
            "A GeoTIFF holds a grid, and these sites are not one. Use .geojson or .csv."
        )
    if not places.is_located:
        raise InputError(
            "The grid has no latitude and longitude and no known grid mapping, so a GeoTIFF "
            "could not place it. Use .nc or .csv, or add those to the archive."
        )
    field = view.variable(var).transpose(..., *places.dims)
    remedy = "Choose some with `--periods`, `--duration` or `--select`, or use .nc."
    limits.BANDS.check(math.prod(field.shape[:-2]), "There would be", remedy)
    if field.name == "probability_ratio":
        _warn_of_limits(view.dataset)
    names, plain = _band_names(view, field), path.with_suffix(".plain.tif")
    # Anything that GDAL put in a second file beside the draft would be lost.
    with rasterio.Env(GDAL_PAM_ENABLED="NO", GDAL_CACHEMAX=2**26), watched_files() as files:
        raster = _on_own_axes(places) or _resampled(places)
        layout = {"height": raster.shape[0], "width": raster.shape[1], "count": len(names)}
        tiles = {"tiled": True, "blockxsize": _TILE, "blockysize": _TILE, "bigtiff": "if_safer"}
        values = {"dtype": "float64", "nodata": np.nan}
        place = {"crs": raster.crs, "transform": raster.transform}
        with rasterio.open(
            plain, "w", "GTiff", opener=files, **values, **layout, **tiles, **place
        ) as tiff:
            tiff.descriptions = names
            tiff.units = [field.attrs.get("units", "")] * len(names)
            tiff.update_tags(
                **{key: text for key, text in view.dataset.attrs.items() if key in _TAGS}
            )
            for _, box in cells(whole_box(raster.shape), (_TILE, 2 * _TILE)):
                tiff.write(_read(field, raster.sites(box)), window=Window.from_slices(*box))
                files.check()
        files.check()
        # A mean of neighbours would let one huge level spread through the overviews.
        packing = {"compress": "deflate", "level": 1, "resampling": "nearest"}
        with rasterio.open(plain, opener=files) as tiff:
            # A copy takes no opener, but shares that of an open file whose name starts alike.
            beside = tiff.name.removesuffix(plain.name) + path.name
            rasterio.shutil.copy(
                tiff, beside, driver="COG", blocksize=_TILE, bigtiff="if_safer", **packing
            )


def _band_names(view: View, field: xr.DataArray) -> list[str]:
    def labels(dim: str) -> list[str]:
        if dim in view.climate_dims:
            return [climate.name for climate in view.climates]
        if dim == "return_period":
            return [wording.period_name(view.dataset, period) for period in field[dim].values]
        return [f"{dim} {wording.label(value)}" for value in field[dim].values]

    notes = list(view.captions)
    if field.name == "design_level":
        notes.append(f"design life {design_life(view.dataset)}")
    if field.name in COMPARISONS:
        notes.append(against(view.reference))
    layers = [labels(str(dim)) for dim in field.dims[:-2]]
    return [", ".join([*parts, *notes]) or str(field.name) for parts in product(*layers)]


def _warn_of_limits(dataset: xr.Dataset) -> None:
    if "ratio_limit" in dataset and (count := int((abs(dataset["ratio_limit"]) == 1).sum())):
        warn(
            f"Some ratios ({count:,}) are only limits, which this file does not mark. Export "
            "`--var ratio_limit` too: it is 1 for at least, and -1 for at most."
        )


def _read(field: xr.DataArray, sites: NDArray[np.intp]) -> Floats:
    """All the bands of those pixels, reading only the rows and columns that they need."""
    bands = np.full((math.prod(field.shape[:-2]), *sites.shape), np.nan)
    if (inside := sites >= 0).any():
        rows, columns = np.divmod(sites[inside], field.shape[-1])
        rows, row_of = np.unique(rows, return_inverse=True)
        columns, column_of = np.unique(columns, return_inverse=True)
        block = field.variable[..., rows[0] : rows[-1] + 1, columns].values
        block = block.reshape(len(bands), *block.shape[-2:])
        bands[:, inside] = block[:, (rows - rows[0])[row_of], column_of]
    return bands


def _on_own_axes(places: Places) -> _Raster | None:
    """One pixel for each cell, if the axes are regular and a GeoTIFF can name their system."""
    if not places.x or (places.crs and not _fits_in_geotiff(places.crs)):
        return None
    x, columns = ascending(
        places.coords[places.x] if places.crs else continuous(places.coords[places.x])
    )
    y, rows = ascending(places.coords[places.y])
    steps = []
    for centres, edges in zip((x, y), cell_edges(x, y), strict=True):
        step = np.ptp(centres) / (len(centres) - 1) if len(centres) > 1 else np.ptp(edges)
        if (
            np.abs(centres - centres[0] - step * np.arange(len(centres))).max()
            > _IRREGULARITY * step
        ):
            return None
        steps.append(step)
    wide, high = steps
    return _Raster(
        places.crs.to_wkt() if places.crs else "EPSG:4326",
        rasterio.Affine(wide, 0, x[0] - wide / 2, 0, -high, y[-1] + high / 2),
        (len(y), len(x)),
        lambda box: rows[::-1][box[0], None] * places.shape[1] + columns[box[1]],
    )


def _fits_in_geotiff(crs: pyproj.CRS) -> bool:
    if not crs.is_projected:
        return False
    dot = {"width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    with rasterio.MemoryFile() as memory:
        memory.open("GTiff", crs=crs.to_wkt(), transform=rasterio.Affine.scale(2), **dot).close()
        with memory.open() as tiff:
            return bool(tiff.crs and tiff.crs.is_projected)


def _resampled(places: Places) -> _Raster:
    """Pixels of latitude and longitude, so fine that each cell's centre keeps its own value."""
    warn(
        "A GeoTIFF cannot describe this grid, so it was resampled to latitude and longitude. "
        "Each pixel has the value of the nearest cell. NetCDF keeps the grid as it is."
    )
    lat, lon = places.degrees[0], continuous(places.degrees[1])
    apart = [
        distance_km((north[1:], east[1:]), (north[:-1], east[:-1])).ravel() / _KM_PER_DEGREE
        for north, east in ((lat, lon), (lat.T, lon.T))
    ]
    spacing = np.concatenate(apart)
    spacing = spacing[spacing > 1e-9] if (spacing > 1e-9).any() else np.ones(1)
    stretch = 1 / max(np.cos(np.radians(np.nanmin(np.abs(lat)))), 0.05)
    margin = spacing.max()
    south, north = max(np.nanmin(lat) - margin, -90), min(np.nanmax(lat) + margin, 90)
    west, east = np.nanmin(lon) - margin * stretch, np.nanmax(lon) + margin * stretch
    west, east = (-180, 180) if east - west >= 360 else (west, east)
    area = (north - south) * (east - west) / stretch
    pixel = max(spacing.min() / 2, math.sqrt(area / (_MOST_PIXELS_PER_CELL * lat.size)))
    pixel = min(pixel, math.sqrt(area / _FEWEST_PIXELS))
    shape = math.ceil((north - south) / pixel), math.ceil((east - west) / (pixel * stretch))
    high, wide = (north - south) / shape[0], (east - west) / shape[1]
    y, x = north - high * (np.arange(shape[0]) + 0.5), west + wide * (np.arange(shape[1]) + 0.5)
    locator = Locator(places)
    return _Raster(
        "EPSG:4326",
        rasterio.Affine(wide, 0, west, 0, -high, north),
        shape,
        lambda box: locator.find(y[box[0], None], x[None, box[1]]),
    )
