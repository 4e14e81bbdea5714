"""The coordinate reference system of a result's grid."""

from typing import Any

from pmdask.archive.record import Record


def gdal_attributes(record: Record) -> dict[str, Any]:
    """Older GDAL ignores a Zarr array's CF grid mapping, and looks only for `_CRS`."""
    mapping = record.attrs.get("grid_mapping", "").split(":")[0]
    if not mapping:
        names = {dim.lower() for dim in record.sites}
        is_geographic = names & {"lat", "latitude"} and names & {"lon", "longitude"}
        return {"_CRS": {"url": _WGS84}} if is_geographic else {}
    import pyproj

    try:
        return {"_CRS": {"wkt": pyproj.CRS.from_cf(record.coords[mapping].attrs).to_wkt()}}
    except (pyproj.exceptions.CRSError, KeyError, ValueError):
        return {}


_WGS84 = "http://www.opengis.net/def/crs/EPSG/0/4326"
