"""Choose an export's format by the file's ending."""

from fnmatch import fnmatchcase

from pmdask.errors import InputError
from pmdask.present.destination import destination, format_of
from pmdask.present.exports.geotiff import write_geotiff
from pmdask.present.exports.netcdf import write_netcdf
from pmdask.present.exports.tables import write_csv, write_geojson
from pmdask.present.options import ExportOptions
from pmdask.present.view import View
from pmdask.storage.location import Location

_GEOTIFF = (".tif", ".tiff")
_WRITERS = {".nc": write_netcdf, ".csv": write_csv, ".geojson": write_geojson}


def write_export(result: Location, file: Location, options: ExportOptions) -> None:
    ending = format_of(file, [*_WRITERS, *_GEOTIFF])
    if options.var and ending not in _GEOTIFF:
        raise InputError("--var is for GeoTIFF, which holds one variable. Leave it out.")
    view = View.of(result, options)
    with destination(file, [result, *_archive_at(file, view)]) as draft:
        if ending in _GEOTIFF:
            write_geotiff(view, draft, options.var)
        else:
            _WRITERS[ending](view, draft)


def _archive_at(file: Location, view: View) -> list[Location]:
    """The parts of the result's own archive that `file` could be."""
    if view.stored is None or not file.exists():
        return []
    job = view.stored.job
    paths = [*job["source"], job["tables"].get("stations")]
    sources = [Location.of(path) for path in paths if path]
    return [file if fnmatchcase(str(file), str(source)) else source for source in sources]
