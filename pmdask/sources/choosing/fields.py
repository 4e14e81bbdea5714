"""Read a mask's field from NetCDF, Zarr, GeoTIFF or a DataArray, with its coordinates."""

import warnings

import numpy as np
import xarray as xr

from pmdask.errors import InputError, suggestion, warn
from pmdask.sources.cf.positions import latitude_longitude
from pmdask.sources.cf.record import Record, plain_coordinate
from pmdask.sources.cf.time_axis import holds_dates
from pmdask.sources.choosing.matching import field_geography
from pmdask.sources.covariates.variable import Holder, name_of, opened

#: A mask that is repeated along time is compared at this many steps.
_COMPARED_STEPS = 14


def stored_field(holder: Holder, name: str | None, record: Record) -> xr.DataArray:
    """The variable of that name or, with none, the only field."""
    with opened(holder) as (dataset, _):
        name = _choose(dataset, name, name_of(holder))
        variable = dataset.variables[name]
        mapping = str(variable.attrs.get("grid_mapping", "")).split(":")[0].strip()
        coords = {
            other: plain_coordinate(str(other), v, is_mapping=_is_mapping(v))
            for other, v in dataset.variables.items()
            if other != name or v.dims == (name,)
            if _describes_sites(dataset, str(other), variable)
            if not _is_mapping(v) or mapping in ("", other)
        }
        coords = {n: v for n, v in coords.items() if set(v.dims) <= set(variable.dims)}
        return plain_field(xr.DataArray(variable.to_base_variable(), coords, name=name), record)


def plain_field(field: xr.DataArray, record: Record) -> xr.DataArray:
    """The field in memory, unpacked, and without any dimension along which it only repeats."""
    field = field.rename(field.name or "field")
    if field.dtype.kind not in "biuf" or holds_dates(field.variable):
        raise InputError(
            f"The mask {field.name} does not hold numbers. Give `--mask` a field that does, or "
            f"choose by label with `--select {field.name}=LABEL`."
        )
    if not field.size:
        raise InputError(f"The mask {field.name} is empty. Check it.")
    places = field_geography(field).horizontal_dims
    for dim in [str(d) for d in field.dims if d not in record.sites and d not in places]:
        is_axis = field.ndim <= len(record.sites) and not places
        if field.sizes[dim] == 1 or not is_axis:
            field = _without(field, dim)
    attrs = {key: value for key, value in field.attrs.items() if key != "dtype"}
    stored = xr.Variable(field.dims, np.asarray(field.values), attrs)
    with warnings.catch_warnings(action="ignore"):
        decoded = xr.conventions.decode_cf_variable(
            field.name, stored, decode_times=False, decode_timedelta=False
        )
    values = np.array(decoded.values, np.float32)
    # Cells that were never written hold NetCDF's default fill, whether or not it is declared.
    values[(np.abs(values) >= 1e20) | _is_default_fill(stored.values)] = np.nan
    return xr.DataArray(values, field.coords, field.dims, field.name, decoded.attrs)


def geotiff_field(content: bytes, label: str, band: str | None) -> xr.DataArray:
    import rasterio

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.MemoryFile(content) as file,
            file.open() as raster,
        ):
            bands = [str(number) for number in raster.indexes]
            if band not in bands and (band or len(bands) > 1):
                raise InputError(
                    f"The mask {label} has the bands 1 to {len(bands)}. Name one, as in "
                    "`--mask FILE:1`."
                )
            values = raster.read(int(band or 1), masked=True).astype(np.float32).filled(np.nan)
            crs, grid = raster.crs, raster.transform
    except rasterio.errors.RasterioError:
        raise InputError(f"The mask {label} is not a whole GeoTIFF. Write it again.") from None
    if grid.b or grid.d or grid.is_identity:
        raise InputError(
            f"The mask {label} is rotated, or has no coordinates. Warp it to the source's grid."
        )
    y = grid.f + grid.e * (np.arange(values.shape[0]) + 0.5)
    x = grid.c + grid.a * (np.arange(values.shape[1]) + 0.5)
    units = {"units": crs.linear_units} if crs and crs.is_projected else {}
    coords = {"y": xr.Variable("y", y, units), "x": xr.Variable("x", x, units)}
    if crs:
        coords["crs"] = xr.Variable((), 0, {"crs_wkt": crs.to_wkt(version="WKT2_2019")})
    return xr.DataArray(values, coords, ("y", "x"), label)


def _is_default_fill(values: np.ndarray) -> np.ndarray:
    is_wide_integer = values.dtype.kind == "i" and values.dtype.itemsize > 1
    return values <= np.iinfo(values.dtype).min + 2 if is_wide_integer else np.zeros((), bool)


def _is_mapping(variable: xr.Variable) -> bool:
    return bool({"grid_mapping_name", "crs_wkt"} & variable.attrs.keys())


def _describes_sites(dataset: xr.Dataset, name: str, field: xr.Variable) -> bool:
    variable = dataset.variables[name]
    dims = variable.dims[:-1] if variable.dtype == "S1" else variable.dims
    is_label = (
        name in dataset.coords
        or name in latitude_longitude(dataset.variables)
        or name in str(field.attrs.get("coordinates", "")).split()
        or "cf_role" in variable.attrs
        or variable.dtype.kind in "OSTU"
    )
    return _is_mapping(variable) or (is_label and set(dims) <= set(field.dims))


def _choose(dataset: xr.Dataset, name: str | None, where: str) -> str:
    if name is not None and name in dataset.variables:
        return name
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    fields = [
        str(other)
        for other, data in dataset.data_vars.items()
        if data.ndim and data.dtype.kind in "biuf" and other not in bounds
        if not any(_describes_sites(dataset, str(other), v) for v in dataset.variables.values())
    ]
    if name is None and len(fields) == 1:
        return fields[0]
    listed = ", ".join(sorted(fields)) or "none"
    if name is None:
        raise InputError(
            f"Cannot tell which variable of {where} is the mask; its fields are: {listed}. Name "
            "one, as in `--mask FILE:VAR`."
        )
    raise InputError(
        f"{where} has no variable {name!r} to take as the mask. Give `--mask` a file, or one of: "
        f"{listed}." + suggestion(name, fields)
    )


def _without(field: xr.DataArray, dim: str) -> xr.DataArray:
    """Archives often repeat a land mask at every time step."""
    size, first = field.sizes[dim], field.variable.isel({dim: 0}).compute()
    steps = np.unique(np.linspace(0, size - 1, _COMPARED_STEPS).astype(int))
    if not all(first.equals(field.variable.isel({dim: step}).compute()) for step in steps[1:]):
        raise InputError(
            f"The mask {field.name} varies along {dim}, which the sites lack. Give `--mask` one "
            f"field, such as its first {dim}."
        )
    if len(steps) < size:
        warn(
            f"The mask {field.name} is the same at {len(steps)} of its {size:,} entries along "
            f"{dim} that were compared, so the first is used."
        )
    return field.isel({dim: 0})
