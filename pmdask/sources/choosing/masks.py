"""Read whatever `--mask` names, and say which sites are inside it."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Union

import numpy as np
import xarray as xr

from pmdask.errors import InputError, warn
from pmdask.sources.base import Source
from pmdask.sources.cf.record import Record
from pmdask.sources.choosing.fields import geotiff_field, plain_field, stored_field
from pmdask.sources.choosing.geography import Geography
from pmdask.sources.choosing.matching import field_on_sites
from pmdask.sources.covariates.labels import join_column, names_a_file, split_column
from pmdask.sources.kinds import absolute, find_places
from pmdask.sources.signatures import GEOTIFF, kind_of
from pmdask.storage.location import Location

if TYPE_CHECKING:
    from pmdask.sources.choosing.polygons import Polygons

Mask = Union[xr.DataArray, "Polygons"]

#: The label of a mask that was given as a DataArray.
PYTHON_MASK = "<Python data>"
_GEOJSON, _GEOTIFF = (".geojson", ".json"), (".tif", ".tiff")
_OTHER_VECTORS = (".shp", ".gpkg", ".kml", ".kmz", ".gml", ".fgb")


def mask_label(given: Any) -> str:
    """The text that `Options.mask` records, in which a path is absolute."""
    if isinstance(given, xr.DataArray):
        return PYTHON_MASK
    if not isinstance(given, str | os.PathLike) or not (text := os.fsdecode(given)).strip():
        raise InputError(
            "Give `--mask` a GeoJSON file, a file that holds a field, the name of a variable or, "
            "in Python, a DataArray."
        )
    if isinstance(given, str) and not _is_file(text):
        return text
    file, name = split_column(text)
    return join_column(absolute(file), name)


def mask_files(label: str | None) -> list[Location]:
    """Any local file or store that the label names, over which no output may be written."""
    file = Location.of(split_column(label)[0]) if label and _is_file(label) else None
    return [file] if file and file.is_local else []


def read_mask(
    given: Any, source: Source, record: Record, storage_options: Mapping[str, Any] | None
) -> Mask:
    """Read polygons, or a field whose missing values are NaN."""
    if isinstance(given, xr.DataArray):
        return plain_field(given, record)
    if (label := mask_label(given)) == PYTHON_MASK:
        raise InputError(
            "The mask was given as Python data, which has no path. In Python, give it again as "
            "`--mask`."
        )
    if _is_file(label):
        return _from_file(label, record, storage_options)
    try:
        holder = source.datasets()[0]
    except InputError:
        raise InputError(
            f"There is no file {label}, and this kind of source has no variable to take a mask "
            "from. Give `--mask` a GeoJSON file, or choose stations with `--select`."
        ) from None
    return stored_field(holder, label, record)


def inside_mask(mask: Mask, geography: Geography, sizes: Mapping[str, int]) -> xr.Variable:
    """Whether each site is inside, on the dimensions along which that can vary."""
    if isinstance(mask, xr.DataArray):
        values = field_on_sites(mask, geography, sizes)
        label, inside = mask.name, values.notnull() & (values != 0)
        _warn_of_doubtful_values(mask, values.values[inside.values])
    else:
        label, inside = mask.label, mask.holds(geography)
    if not inside.any():
        raise InputError(
            f"No site is inside the mask {label}.{geography.extent()} Give `--mask` polygons that "
            "hold a cell's centre or a station, or a field that is neither 0 nor missing there."
        )
    return inside


def _warn_of_doubtful_values(field: xr.DataArray, values: np.ndarray) -> None:
    """State the rule, where the values of the places inside may not mean "inside"."""
    if negative := np.count_nonzero(values < 0):
        warn(
            f"The mask {field.name} is below 0 at {negative:,} places, as with {values.min():g}, "
            "and they count as inside. If that means missing, declare it as the fill value."
        )
    whole = 100 if field.attrs.get("units") in ("%", "percent") else 1
    is_share = len(values) and values.min() > 0 and values.max() <= 1.001 * whole
    if is_share and (count := np.count_nonzero(values < whole / 2)):
        warn(
            f"The mask {field.name} holds shares, and any share above 0 counts as inside: "
            f"{count:,} of the {len(values):,} places inside have under a half. For another "
            "threshold, give a mask of 0 and 1."
        )


def _is_file(label: str) -> bool:
    return names_a_file(label) or label.lower().endswith(_GEOJSON + _GEOTIFF + _OTHER_VECTORS)


def _from_file(label: str, record: Record, storage_options: Mapping[str, Any] | None) -> Mask:
    path, name = split_column(label)
    file = Location.of(path, storage_options)
    if file.is_local and not file.exists():
        raise InputError(f"There is no mask at {file}. Check the path.")
    lower = str(file).lower()
    if lower.endswith(_OTHER_VECTORS):
        raise InputError(
            f"The mask {file} is in a format that is not read. Convert it to GeoJSON, as with "
            "ogr2ogr or a GIS."
        )
    start = (file.read(0, 64) or b"") if file.is_local and file.is_file() else b""
    is_tiff = lower.endswith(_GEOTIFF) or kind_of(start) == GEOTIFF
    if not (is_tiff or lower.endswith(_GEOJSON) or start.lstrip().startswith(b"{")):
        return stored_field(find_places(path, storage_options)[0], name, record)
    if (content := file.read()) is None:
        raise InputError(f"There is no mask at {file}. Check the path.")
    if is_tiff:
        return plain_field(geotiff_field(content, str(file), name), record)
    if name:
        raise InputError(f"The mask {file} is GeoJSON, which is used whole. Leave out ':{name}'.")
    # Only polygons need shapely.
    from pmdask.sources.choosing.polygons import Polygons

    return Polygons.of(content, str(file))
