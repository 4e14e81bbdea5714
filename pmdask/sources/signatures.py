"""Tell what kind of gridded file a file is by its first bytes, whatever its name says."""

import os
import re
import zipfile
import zlib
from typing import IO

from pmdask.errors import RunError
from pmdask.storage.location import Location
from pmdask.storage.seekable import first_bytes, open_seekable

NETCDF_3 = "NetCDF 3"
#: Any HDF5 file has this signature.
NETCDF_4 = "NetCDF 4"
GRIB = "GRIB"
GEOTIFF = "GeoTIFF"
ZIPPED_ZARR = "zipped Zarr"
ZIPPED_FILES = "zip of NetCDF or GRIB"
KERCHUNK = "kerchunk"

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
#: A file with such a name and no signature is damaged.
GRIDDED_SUFFIXES = (*NETCDF_SUFFIXES, ".grib", ".grib1", ".grib2", ".grb", ".grb2", ".tif", ".tiff")

HEAD_BYTES = 4096
ZIP_START = b"PK\x03\x04"
_HDF5 = b"\x89HDF\r\n\x1a\n"
#: A bulletin's heading may come before the first message. The eighth byte is the edition.
_GRIB = re.compile(rb".{0,256}?GRIB...[\x01\x02]", re.DOTALL)
_REFERENCES = re.compile(rb'\s*\{(?!\s*"metadata").*"(refs|[^"]*\.zgroup)"\s*:', re.DOTALL)
#: A zip of thousands of tables is not read through in search of a grid.
_MEMBERS_TRIED = 20


def container_of(location: Location | str | os.PathLike[str]) -> str | None:
    """Name the kind of gridded file that is there. Give None for any other file, or a folder."""
    location = location if isinstance(location, Location) else Location.of(location)
    head = head_of(location)
    if not head.startswith(ZIP_START):
        return kind_of(head)
    with open_seekable(location) as file:
        return _kind_of_zip(file)


def head_of(location: Location) -> bytes:
    """Read the first bytes of a file. A folder has none."""
    if not location.is_local:
        return first_bytes(location, HEAD_BYTES)
    # To read from a pipe would take its bytes from the reader that needs them.
    if not os.path.isfile(location.url):
        return b""
    try:
        with open(location.url, "rb") as file:
            return file.read(HEAD_BYTES)
    except OSError:
        return b""


def kind_of(head: bytes) -> str | None:
    """Name the kind of a file that starts so, unless it is a zip."""
    if head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return NETCDF_3
    # HDF5 lets a block of the writer's own come first.
    if any(head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048)):
        return NETCDF_4
    if head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return GEOTIFF
    if _GRIB.match(head) and not head.startswith(ZIP_START):
        return GRIB
    return KERCHUNK if _REFERENCES.match(head) else None


def members_of(archive: zipfile.ZipFile) -> list[str]:
    """List the files in a zip, less those that macOS adds."""
    names = {name for name in archive.namelist() if not name.endswith("/")}
    return sorted(name for name in names if not name.startswith("__MACOSX/"))


def kind_of_member(archive: zipfile.ZipFile, name: str) -> str | None:
    with archive.open(name) as member:
        return kind_of(member.read(HEAD_BYTES))


def _kind_of_zip(file: IO[bytes]) -> str | None:
    try:
        with zipfile.ZipFile(file) as archive:
            names = members_of(archive)
            if any(name.rpartition("/")[2] in (".zgroup", "zarr.json") for name in names):
                return ZIPPED_ZARR
            kinds = (kind_of_member(archive, name) for name in names[:_MEMBERS_TRIED])
            return ZIPPED_FILES if any(k in (NETCDF_3, NETCDF_4, GRIB) for k in kinds) else None
    except RunError:
        raise
    # A password raises RuntimeError, and so does an unknown compression.
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        return None
