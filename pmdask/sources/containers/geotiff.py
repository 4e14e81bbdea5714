"""Open a GeoTIFF as one time step, or as a step for each band."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from pmdask.errors import InputError
from pmdask.sources.containers.dates import UnclearDates, dates_in, spelt
from pmdask.sources.containers.parts import FilePart, OpenedFile, from_extra, lazy_variable, remark
from pmdask.sources.containers.rasters import RasterArray, RasterFile
from pmdask.sources.netcdf import slab_shape

#: rioxarray's name for the values.
_NAME = "band_data"
#: rioxarray takes longer to describe a grid than rasterio to open a file, so it does that once.
_grids: dict[tuple[Any, ...], dict[str, xr.Variable]] = {}


@contextmanager
def open_geotiff(part: FilePart) -> Iterator[OpenedFile]:
    from_extra("rioxarray", "geotiff", f"{part} is a GeoTIFF")
    file = RasterFile(part)
    with file.open() as raster, file.checking():
        key = (raster.crs and raster.crs.to_wkt(), tuple(raster.transform), raster.shape)
        if (grid := _grids.get(key)) is None:
            _grids.clear()
            grid = _grids[key] = _grid(part, raster)
        dates, bands = _arrangement(part, raster)
        arrays = {name: _array(part, raster, own, bool(dates)) for name, own in bands.items()}
        attrs = {name: _attributes(raster, array, grid) for name, array in arrays.items()}
    coords = {name: variable.copy(deep=False) for name, variable in grid.items()} | _time(dates)
    dims = (*_time(dates), "y", "x")
    variables = {name: lazy_variable(dims, array, attrs[name]) for name, array in arrays.items()}
    yield OpenedFile(xr.Dataset(variables, xr.Coordinates(coords, indexes={})), arrays.__getitem__)


def _grid(part: FilePart, raster: Any) -> dict[str, xr.Variable]:
    """Give the centres of the pixels, and the CRS in CF's terms."""
    transform = raster.transform
    if transform.b or transform.d:
        raise InputError(
            f"The rows of {part} do not run along its x axis. Put it on an upright grid first, as "
            "gdalwarp does."
        )
    centres = {
        "y": transform.f + transform.e * (np.arange(raster.height) + 0.5),
        "x": transform.c + transform.a * (np.arange(raster.width) + 0.5),
    }
    blank = xr.Dataset(coords=centres)
    if raster.crs:
        blank.rio.write_crs(raster.crs, inplace=True)
        blank.rio.write_coordinate_system(inplace=True)
        blank.rio.write_transform(raster.transform, inplace=True)
    return {str(name): v.to_base_variable() for name, v in blank.coords.variables.items()}


def _arrangement(part: FilePart, raster: Any) -> tuple[list[str], dict[str, tuple[int, ...]]]:
    """Give the dates, if there are any, and the bands that each variable has."""
    bands = [band for band in raster.indexes if raster.colorinterp[band - 1].name != "alpha"]
    described = [raster.descriptions[band - 1] or "" for band in bands]
    why = part.why_undated
    if len(bands) > 1 or not part.date:
        try:
            dates = dates_in(described)
        except UnclearDates as unclear:
            if len(bands) > 1:
                why = str(unclear) if any(described) else "its bands have no descriptions"
        else:
            kind = "years" if len(dates[0]) == 4 else "dates"
            remark(f"The descriptions of the GeoTIFF bands are read as their {kind}.")
            return dates, {_NAME: tuple(bands)}
    if part.series is not None and not part.date:
        raise InputError(
            f"The dates of {part} are unclear: {why or 'it is a single map'}. Give a file for each "
            "step, named like rain.2001.tif or rain.2001.01.31.tif, or describe each band by its "
            "date."
        )
    dates = [part.date] if part.date else []
    if len(bands) == 1:
        return dates, {_NAME: tuple(bands)}
    names = [re.sub(r"\W+", "_", text) for text in described]
    if not all(names) or len(set(names)) < len(names):
        names = [f"band_{band}" for band in bands]
    if part.series == "":
        raise InputError(
            f"{part} stands for {spelt(part.date)}, and has {len(bands)} bands that are not dated. "
            f"Choose one, as in `--var {names[0]}`, or describe each band by its date."
        )
    return dates, {name: (band,) for name, band in zip(names, bands, strict=True)}


def _time(dates: list[str]) -> dict[str, xr.Variable]:
    if not dates:
        return {}
    if len(dates[0]) == 4:
        return {"year": xr.Variable("year", np.array(dates).astype(np.int64))}
    attrs = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    return {"time": xr.Variable("time", np.array(dates, "M8[s]").astype(np.int64), attrs)}


def _array(part: FilePart, raster: Any, bands: tuple[int, ...], is_dated: bool) -> RasterArray:
    packings = {(raster.scales[band - 1], raster.offsets[band - 1]) for band in bands}
    has_mask = any(flag.name == "per_dataset" for flag in raster.mask_flag_enums[bands[0] - 1])
    unpacks = has_mask or len(packings) > 1
    dtype = np.dtype("f8" if unpacks else raster.dtypes[0])
    steps = (len(bands),) if is_dated else ()
    # A block holds every band, unless the bands are stored apart.
    is_apart = raster.interleaving is None or raster.interleaving.name == "band"
    stored = (*((1,) if is_apart and steps else steps), *raster.block_shapes[0])
    shape = (*steps, *raster.shape)
    return RasterArray(part, bands, shape, slab_shape(shape, stored, dtype), dtype, unpacks)


def _attributes(raster: Any, array: RasterArray, grid: dict[str, xr.Variable]) -> dict[str, Any]:
    band = array.bands[0]
    tags = {key.lower(): text for key, text in (raster.tags() | raster.tags(band)).items()}
    attrs: dict[str, Any] = {key: tags[key] for key in ("units", "long_name") if key in tags}
    if raster.units[band - 1]:
        attrs["units"] = raster.units[band - 1]
    if "spatial_ref" in grid:
        attrs["grid_mapping"] = "spatial_ref"
    scale, offset = raster.scales[band - 1], raster.offsets[band - 1]
    if (scale, offset) == (1, 0):
        # A file that was made from NetCDF may keep these, whether it was unpacked or not.
        if (float(tags.get("scale_factor", 1)), float(tags.get("add_offset", 0))) != (1, 0):
            remark(
                "The GeoTIFF's metadata has a scale_factor or add_offset, which is not applied, "
                "since its bands have no scale. If the values are still packed, set the scale "
                "with gdal_edit."
            )
    elif not array.unpacks:
        attrs |= {"scale_factor": scale, "add_offset": offset}
    if raster.nodata is not None and not array.unpacks and _can_hold(array.dtype, raster.nodata):
        attrs["_FillValue"] = array.dtype.type(raster.nodata)
    return attrs


def _can_hold(dtype: np.dtype, value: float) -> bool:
    if dtype.kind == "f":
        return True
    return float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
