"""Export a result, in the format that the file's ending chooses."""

from collections.abc import Mapping
from datetime import timedelta
from fnmatch import fnmatchcase
from typing import Any

from numpy.typing import ArrayLike

from pmdask.api.datasets import to_write
from pmdask.api.inputs import GivenResult
from pmdask.api.keywords import PathLike, public
from pmdask.errors import InputError
from pmdask.pipeline.options import OutputOptions
from pmdask.present.destination import destination, format_of
from pmdask.present.exports.geotiff import write_geotiff
from pmdask.present.exports.netcdf import write_netcdf
from pmdask.present.exports.tables import write_csv, write_geojson
from pmdask.present.options import ExportOptions
from pmdask.present.view import View
from pmdask.result.forms import places_read
from pmdask.storage.location import Location

_GEOTIFF = (".tif", ".tiff")
_WRITERS = {".nc": write_netcdf, ".csv": write_csv, ".geojson": write_geojson}


@public(ExportOptions, OutputOptions)
def export(
    result: GivenResult,
    file: PathLike,
    *,
    periods: ArrayLike | None = None,
    duration: str | timedelta | None = None,
    select: Mapping[str, Any] | str | None = None,
    var: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write a result as NetCDF, GeoTIFF, CSV or GeoJSON.

    Parameters
    ----------
    result
        A dataset from `run`, `return_levels` or `rarity`, or the path of one.
    file
        The file to write, whose ending chooses the format: .nc, .tif, .csv or .geojson. It is
        replaced if it exists.
    """
    given = dict(locals())
    options, storage = ExportOptions.take(given), OutputOptions.take(given).storage_options
    found, target = to_write(result, storage), Location.of(file, storage)
    ending = format_of(target, [*_WRITERS, *_GEOTIFF])
    if options.var and ending not in _GEOTIFF:
        raise InputError("`--var` is for GeoTIFF, which holds one variable. Leave it out.")
    view = View.of(found, options)
    with destination(target, [*places_read(found), *_archive_at(target, view)]) as draft:
        if ending in _GEOTIFF:
            write_geotiff(view, draft, options.var)
        else:
            _WRITERS[ending](view, draft)


def _archive_at(file: Location, view: View) -> list[Location]:
    """The parts of the result's own archive that `file` could be."""
    if not file.exists():
        return []
    job = view.stored and view.stored.job
    paths = (
        [*job.source, job.tables.stations]
        if job
        else view.dataset.attrs.get("source", "").split(", ")
    )
    sources = [Location.of(path) for path in paths if path]
    return [file if fnmatchcase(str(file), str(source)) else source for source in sources]
