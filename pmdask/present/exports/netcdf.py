"""CF NetCDF, with every variable of the result."""

from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from pmdask.model.climate.stage import SLOPE_VARIABLES
from pmdask.present.climates import COMPARISONS, against
from pmdask.present.geography.places import Places
from pmdask.present.view import View

#: Units that hydrologists write, as UDUNITS spells them.
_UDUNITS = {"cfs": "ft3 s-1", "cms": "m3 s-1", "cumecs": "m3 s-1", "mgd": "Mgallon day-1"}
_UDUNITS |= {"Celsius": "degC", "deg C": "degC", "deg F": "degF"}
#: They describe how the source was stored, or GDAL's view of a Zarr store.
_STALE = ("_CRS", "_ChunkSizes", "actual_range", "coordinates")
_SLOPES = ("trend_slope", "trend_slope_error", *SLOPE_VARIABLES)


def write_netcdf(view: View, path: Path) -> None:
    places = view.places
    dataset = view.dataset.transpose(..., *places.dims, missing_dims="ignore")
    for name, variable in view.dataset.variables.items():
        if not set(variable.dims) <= set(view.dataset["status"].dims) and name in dataset.coords:
            # The vertices of a cell's bounds stay last.
            dataset = dataset.assign_coords({name: variable})
    slab = next(view.slabs())
    dataset = dataset.drop_encoding().chunk({dim: side.stop for dim, side in slab.items()})
    dataset = _with_cf_coordinates(dataset, places).copy()
    # A store's kind marks it as one that pmdask can update.
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if key != "pmdask_kind"}
    dataset.attrs["Conventions"] = "CF-1.11, ACDD-1.3"
    for name, variable in dataset.variables.items():
        variable.attrs = _attributes(variable)
        variable.encoding = _encoding(variable, is_data=name in view.dataset.data_vars)
        if name in dataset.dims and variable.dtype.kind in "OTU":
            # CF has no axis of strings, but takes characters, which xarray reads back as one.
            variable.encoding["dtype"] = "S1"
    if view.climates:
        _describe_changes(dataset, view)
    _link(dataset)
    # HDF5 has one writer, and this keeps a single slab in memory even beside a running cluster.
    with dask.config.set(scheduler="synchronous"):
        dataset.to_netcdf(path, engine="netcdf4")


def _with_cf_coordinates(dataset: xr.Dataset, places: Places) -> xr.Dataset:
    for name, axis in ((places.latitude, "north"), (places.longitude, "east")):
        if name:
            quantity = "latitude" if axis == "north" else "longitude"
            described = {"standard_name": quantity, "units": f"degrees_{axis}"}
            dataset = dataset.assign_coords({name: dataset[name].assign_attrs(described).variable})
    if places.crs and not places.latitude:
        lat, lon = places.degrees
        dataset = dataset.assign_coords(
            latitude=(places.dims, lat, {"standard_name": "latitude", "units": "degrees_north"}),
            longitude=(places.dims, lon, {"standard_name": "longitude", "units": "degrees_east"}),
        )
    if "duration" in dataset.coords:
        lengths = dataset["duration"].variable
        seconds = lengths.values / np.timedelta64(1, "s")
        unit, size = ("seconds", 1) if (seconds % 3600).any() else ("hours", 3600)
        # With `dtype`, xarray reads the numbers back as lengths of time.
        attrs = {**lengths.attrs, "units": unit, "dtype": "timedelta64[ns]"}
        dataset = dataset.assign_coords(duration=(lengths.dims, seconds / size, attrs))
    return dataset


def _attributes(variable: xr.Variable) -> dict[str, Any]:
    attrs = {key: value for key, value in variable.attrs.items() if key not in _STALE}
    if "units" in attrs:
        attrs["units"] = _UDUNITS.get(attrs["units"], attrs["units"])
    # Zarr's JSON has forgotten the types that CF asks for.
    for key in {"flag_masks", "flag_values", "valid_range", "valid_min", "valid_max"} & set(attrs):
        attrs[key] = np.array(attrs[key], variable.dtype)
    return {
        key: str(value) if isinstance(value, bool | dict | None) else value
        for key, value in attrs.items()
    }


def _encoding(variable: xr.Variable, *, is_data: bool) -> dict[str, Any]:
    if variable.dtype.kind not in "iuf":
        return {}
    may_be_missing = variable.dtype.kind == "f" and (is_data or bool(variable.isnull().any()))
    encoding: dict[str, Any] = {"_FillValue": np.nan if may_be_missing else None}
    if variable.ndim and variable.chunks:
        # A chunk is one slab of one map, so each is written once and a map is quick to read.
        sizes = [chunks[0] for chunks in variable.chunks]
        sizes[:-2] = [1] * len(sizes[:-2])
        encoding |= {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": sizes}
    return encoding


def _describe_changes(dataset: xr.Dataset, view: View) -> None:
    """Respell the slopes' units, and name a rarity's first climate, which may be left out."""
    for name, variable in dataset.variables.items():
        if name in _SLOPES and "units" in variable.attrs:
            above, _, below = variable.attrs["units"].partition("/")
            variable.attrs["units"] = f"{_UDUNITS.get(above, above)}/{_UDUNITS.get(below, below)}"
        if name in COMPARISONS:
            comments = (against(view.reference), variable.attrs.get("comment"))
            variable.attrs["comment"] = "; ".join(filter(None, comments))


def _link(dataset: xr.Dataset) -> None:
    """Name each variable's coordinates, and describe those that the source left bare."""
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    for name, variable in dataset.variables.items():
        if name in bounds:
            variable.attrs = {}
        elif not {"long_name", "standard_name", "grid_mapping_name"} & set(variable.attrs):
            variable.attrs["long_name"] = str(name).replace("_", " ")
        for link in ("bounds", "grid_mapping"):
            if link in variable.attrs:
                # From the encoding, xarray knows that these are not coordinates.
                variable.encoding[link] = variable.attrs.pop(link)
