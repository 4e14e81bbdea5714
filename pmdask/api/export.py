"""Export a result, in the format that the file's ending chooses."""

import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from fnmatch import fnmatchcase
from typing import Any

from pmdask.api.datasets import to_write
from pmdask.api.inputs import GivenResult
from pmdask.api.keywords import Numbers, PathLike, public
from pmdask.errors import InputError
from pmdask.pipeline.options import OutputOptions
from pmdask.present.exports.converting import in_units
from pmdask.present.exports.geotiff import write_geotiff
from pmdask.present.exports.netcdf import write_netcdf
from pmdask.present.exports.tables import write_csv, write_geojson
from pmdask.present.options import ExportOptions
from pmdask.present.view import CONVERSION, View
from pmdask.result.forms import Result
from pmdask.result.interpolated import inputs_of
from pmdask.sources.choosing.geography import box_text
from pmdask.sources.choosing.masks import mask_files
from pmdask.sources.covariates.reading import covariate_files
from pmdask.sources.locating import is_read_by
from pmdask.sources.opening import open_undecoded
from pmdask.storage.files import format_of, replacing
from pmdask.storage.location import Location

_GEOTIFF = (".tif", ".tiff")
_WRITERS = {".nc": write_netcdf, ".csv": write_csv, ".geojson": write_geojson}


@public(ExportOptions, OutputOptions)
def export(
    result: GivenResult,
    file: PathLike,
    *,
    periods: Numbers | None = None,
    duration: str | timedelta | None = None,
    select: Mapping[str, Any] | str | None = None,
    bbox: Numbers | None = None,
    var: str | None = None,
    to_units: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write a result as NetCDF, GeoTIFF, CSV or GeoJSON.

    Parameters
    ----------
    result
        A dataset from `run`, `return_levels`, `rarity` or `interpolate`, or the path of one.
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
    is_computed = view.dataset.attrs.get("source", "<").startswith("<")
    if is_computed and ending == ".nc" and target.exists() and not _is_ours(target):
        raise InputError(
            f"{target} exists, and may be the archive, since the result does not say which files "
            "it came from. Choose another file, or remove this one."
        )
    with replacing(target, files_behind(found, view, target)) as draft:
        view = _with_history(in_units(view, options.to_units) if options.to_units else view)
        if ending in _GEOTIFF:
            write_geotiff(view, draft, options.var)
        else:
            _WRITERS[ending](view, draft)


def _with_history(view: View) -> View:
    """Record in the file how it differs from the result."""
    attrs = view.dataset.attrs
    changes = [f"Cut to the box {box_text(view.bbox)}."] if view.bbox else []
    changes += [attrs[CONVERSION]] if CONVERSION in attrs else []
    if not (changes := [text for text in changes if text not in attrs.get("history", "")]):
        return view
    history = f"{attrs.get('history', '')}\npmdask export: {' '.join(changes)}".lstrip()
    return replace(view, dataset=view.dataset.assign_attrs(history=history))


def files_behind(result: Result, view: View, file: Location) -> list[Location]:
    """What a result was read or made from, which `file` must not replace."""
    covariates = covariate_files(view.options.covariate)
    return [
        *inputs_of(result),
        *_archive_at(file, view),
        *covariates,
        *mask_files(view.options.mask),
    ]


def _is_ours(file: Location) -> bool:
    with suppress(InputError), open_undecoded(file) as (dataset, _):
        return "pmdask_options" in dataset.attrs
    return False


def _archive_at(file: Location, view: View) -> list[Location]:
    """The parts of the result's own archive that `file` could be."""
    if not file.exists():
        return []
    job, attrs = view.stored and view.stored.job, view.dataset.attrs
    paths = (
        [*job.source, job.tables.stations]
        if job
        else [*attrs.get("source", "").split(", "), *_station_lists(attrs.get("history", ""))]
    )
    nearby = (path for path in paths if path and Location.of(path).is_local == file.is_local)
    if any(is_read_by(file, path, file.storage_options) for path in nearby):
        return [file]
    sources = [Location.of(path) for path in paths if path]
    return [file if fnmatchcase(str(file), str(source)) else source for source in sources]


def _station_lists(history: str) -> list[str]:
    """A dataset, or an output made from a result, has the run's `--stations` in its command."""
    flag = "--stations="
    # Other tools add lines to a history, with quotes that need not match.
    for line in history.splitlines():
        with suppress(ValueError):
            words = shlex.split(line.partition("pmdask run ")[2])
            if found := [word.removeprefix(flag) for word in words if word.startswith(flag)]:
                return found
    return []
