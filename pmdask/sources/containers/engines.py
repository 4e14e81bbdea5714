"""Choose the reader of a gridded file."""

import os
from contextlib import AbstractContextManager

from pmdask.errors import InputError
from pmdask.sources.containers.geotiff import open_geotiff
from pmdask.sources.containers.grib import open_grib
from pmdask.sources.containers.parts import FilePart, OpenedFile
from pmdask.sources.containers.remote_netcdf import open_remote_netcdf
from pmdask.sources.netcdf import open_netcdf
from pmdask.sources.signatures import (
    GEOTIFF,
    GRIB,
    KERCHUNK,
    NETCDF_4,
    ZIP_START,
    ZIPPED_ZARR,
    head_of,
    kind_of,
)
from pmdask.storage.location import Location


def is_gridded_file(place: Location) -> bool:
    """Whether `open_file` reads this. Anything else is read as Zarr."""
    if isinstance(place, FilePart):
        return place.kind not in (ZIPPED_ZARR, KERCHUNK)
    return os.path.isfile(place.url)


def open_file(file: Location) -> AbstractContextManager[OpenedFile]:
    if isinstance(file, FilePart):
        part = file
    else:
        part = FilePart.at(file, kind=kind_of(head := head_of(file)))
        if head.startswith(ZIP_START):
            raise InputError(
                f"{file} is a zip that is cut short, or that holds no Zarr store, NetCDF or GRIB. "
                "Download it again, or unpack it and give its files."
            )
    if part.kind == GRIB:
        return open_grib(part)
    if part.kind == GEOTIFF:
        return open_geotiff(part)
    # NetCDF 3 interleaves its records, so that even its time stamps lie all through the file.
    if part.kind == NETCDF_4 and not part.is_local and not part.member and part.has_ranges:
        return open_remote_netcdf(part)
    return open_netcdf(file)
