"""A result in either of its forms: the store that pmdask wrote, or a dataset."""

import xarray as xr

from pmdask.storage.location import Location

Result = xr.Dataset | Location


def kind_of(result: Result) -> str | None:
    attrs = result.attrs if isinstance(result, xr.Dataset) else result.published().zarr_attributes()
    return (attrs or {}).get("pmdask_kind")


def places_read(result: Result) -> list[Location]:
    """The store or file that a result is read from, which nothing may be written over."""
    if isinstance(result, Location):
        return [result]
    source = result.encoding.get("source")
    return [Location.of(source)] if isinstance(source, str) else []
