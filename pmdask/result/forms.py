"""A result in either of its forms: the store that pmdask wrote, or a dataset."""

import xarray as xr

from pmdask.storage.location import Location
from pmdask.storage.output import Output
from pmdask.storage.repository import split_version

Result = xr.Dataset | Location


def kind_of(result: Result) -> str | None:
    if isinstance(result, Location):
        return Output.open(result).kind
    return result.attrs.get("pmdask_kind")


def places_read(result: Result) -> list[Location]:
    """The store or file that a result is read from, which nothing may be written over."""
    source = result if isinstance(result, Location) else result.encoding.get("source")
    if not isinstance(source, str | Location):
        return []
    return [split_version(source if isinstance(source, Location) else Location.of(source))[0]]
