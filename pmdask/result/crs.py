"""Tell GDAL the coordinate reference system of a result's sites."""

from typing import Any

from pmdask.sources.cf.positions import latitude_longitude
from pmdask.sources.cf.record import Record
from pmdask.sources.choosing.projection import mapped_crs

_WGS84 = "http://www.opengis.net/def/crs/EPSG/0/4326"


def gdal_attributes(record: Record) -> dict[str, Any]:
    """Older GDAL ignores a Zarr array's CF grid mapping, and looks only for `_CRS`."""
    variables = record.coords.variables
    if crs := mapped_crs(variables, record.attrs.get("grid_mapping", "")):
        return {"_CRS": {"wkt": crs.to_wkt()}}
    is_geographic = all(name in record.sites for name in latitude_longitude(variables))
    return {"_CRS": {"url": _WGS84}} if is_geographic else {}
