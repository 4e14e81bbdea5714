"""Synthetic maxima, and the files that hold them."""

import base64
import itertools
import json
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from pmdask.errors import PmdaskWarning
from pmdask.options import Options
from pmdask.sources.findings import Findings
from pmdask.sources.kinds import find_source
from pmdask.sources.tables.options import TableOptions

CASES = Path(__file__).parents[2] / "cases" / "grids"


def maxima(years=12, seed=0):
    """Whole numbers, which every format keeps exactly."""
    values = np.random.default_rng(seed).integers(1, 900, (years, 3, 4)).astype("f4")
    coords = {
        "time": pd.date_range("2001-01-01", periods=years, freq="YS"),
        "lat": ("lat", [52.0, 51.0, 50.0], {"units": "degrees_north"}),
        "lon": ("lon", [4.0, 5.0, 6.0, 7.0], {"units": "degrees_east"}),
    }
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "pr", {"units": "mm"})


def source_of(path, storage_options=None):
    return find_source(path, TableOptions.parse(), storage_options)


def opened(path, storage_options=None, **options):
    """Give the archive, and what opening it said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        archive = source_of(path, storage_options).open(Options.parse(**options), None)
    return archive, [str(w.message) for w in caught if w.category is PmdaskWarning]


def read(path, storage_options=None, **options):
    """Give the decoded values as a job's scan gets them, without the cost of a job."""
    archive, _ = opened(path, storage_options, **options)
    shape, steps = archive.record.scan_shape, len(archive.timeline)
    values = np.empty((steps, *shape))
    first = archive.reader.variables[0]
    sizes = [first.array.chunks[axis] for axis in first.axes[1:]]
    sides = [
        [slice(start, min(start + size, length)) for start in range(0, length, size)]
        for length, size in zip(shape, sizes, strict=True)
    ]
    for box in itertools.product(*sides):
        with archive.reader.stream([box], 0, steps, Findings(), negate=False) as columns:
            rows = np.concatenate([batch.copy() for batch in next(columns)])
        values[:, *box] = rows.reshape(values[:, *box].shape)
    return values


def top(result):
    return result["top_value"].max("rank").values.squeeze()


def grib_message(values, year, sample="regular_ll_sfc_grib2", **keys):
    import eccodes

    handle = eccodes.codes_grib_new_from_samples(sample)
    grid = {
        "Ni": 4,
        "Nj": 3,
        "latitudeOfFirstGridPointInDegrees": 52,
        "latitudeOfLastGridPointInDegrees": 50,
        "longitudeOfFirstGridPointInDegrees": 4,
        "longitudeOfLastGridPointInDegrees": 7,
        "iDirectionIncrementInDegrees": 1,
        "jDirectionIncrementInDegrees": 1,
    }
    grid = {} if "gridType" in keys else grid
    for key, value in (grid | {"dataDate": year * 10000 + 101, "dataTime": 0} | keys).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set(handle, "bitsPerValue", 16)
    if np.isnan(values).any():
        eccodes.codes_set(handle, "bitmapPresent", 1)
    eccodes.codes_set_values(handle, np.nan_to_num(np.ravel(values).astype("f8"), nan=9999))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def grib(values, **keys):
    return b"".join(grib_message(v, 2001 + n, **keys) for n, v in enumerate(np.asarray(values)))


def geotiff(path, values, *, mask=None, crs="EPSG:32631", nodata=None, **described):
    import rasterio

    values = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    count, height, width = values.shape
    transform = rasterio.Affine(250, 0, 500_000, 0, -250, 5_700_000)
    profile = {"crs": crs, "transform": transform, "dtype": values.dtype, "nodata": nodata}
    with rasterio.open(path, "w", "GTiff", width, height, count, **profile) as file:
        file.write(values)
        for name, each_band in described.items():
            setattr(file, name, each_band)
        if mask is not None:
            file.write_mask(mask)


def references(folder, url="a.nc"):
    """Refer to the chunks of a NetCDF file where h5py says that they are."""
    (data := maxima()).to_netcdf(folder / "a.nc", encoding={"pr": {"chunksizes": (4, 3, 4)}})
    zarr = folder / "model.zarr"
    plain = {"pr": {"chunks": (4, 3, 4), "compressors": None}}
    data.to_dataset().to_zarr(zarr, zarr_format=2, consolidated=False, encoding=plain)
    refs = {
        str(file.relative_to(zarr)): "base64:" + base64.b64encode(file.read_bytes()).decode()
        for file in zarr.rglob("*")
        if file.is_file()
    }
    with h5py.File(folder / "a.nc") as file:
        for number in range(3):
            chunk = file["pr"].id.get_chunk_info(number)
            refs[f"pr/{number}.0.0"] = ["{{u}}", chunk.byte_offset, chunk.size]
    written = {"version": 1, "templates": {"u": url}, "refs": refs}
    (folder / "refs.json").write_text(json.dumps(written))
    return folder / "refs.json"
