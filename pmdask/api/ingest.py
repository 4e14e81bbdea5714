"""Turn station tables into an archive that appears whole or not at all."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from pmdask.api.keywords import PathLike, Texts, public
from pmdask.errors import InputError
from pmdask.pipeline.options import OutputOptions
from pmdask.sources.tables.options import TableOptions, is_table
from pmdask.sources.tables.source import TableSource
from pmdask.storage.claim import claim
from pmdask.storage.location import Location
from pmdask.storage.workspace import OneOffJob


@public(TableOptions, OutputOptions)
def ingest(
    tables: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    var: str | None = None,
    time: str | None = None,
    duration_dim: str | None = None,
    stations: PathLike | None = None,
    layout: Literal["auto", "long", "wide"] = "auto",
    station_column: str | None = None,
    columns: Texts = (),
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto",
    decimal: str = "auto",
    encoding: str | None = None,
    missing: Sequence[str | float] | str | float = (),
    duplicates: Literal["refuse", "merge", "max", "min"] = "refuse",
    last_year: int | None = None,
    max_gap: int = 150,
    units: str | None = None,
    format: str | None = None,
    skip_lines: int = 0,
    sheet: str | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Write station tables as a CF time-series archive, and print how they were read.

    Parameters
    ----------
    tables
        Text, Parquet, workbooks or an agency's files, as paths, globs, folders or URLs.
    out
        The Zarr store to write.
    var
        The column or element of values. By default it is the only one.
    time
        The column of dates or years. By default it is found.
    duration_dim
        For maxima by duration: their column, or "duration" if each has a column of its own. A unit
        for bare numbers may follow, as in "duration:min". The archive gains that dimension.

    Returns
    -------
    The archive, opened lazily.
    """
    given = dict(locals())
    options, output = TableOptions.take(given), OutputOptions.take(given)
    paths: Any = tables if isinstance(tables, list | tuple) else [tables]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("`tables` must be a path, a URL or a list of them. Save a table first.")
    source = TableSource(tuple(map(os.fsdecode, paths)), output.storage_options, options)
    location = Location.of(out, output.storage_options)
    if is_table(str(location)):
        raise InputError(
            f"The output {location} is named like a table, or holds tables. The last argument is "
            "the archive to write, such as stations.zarr."
        )
    with claim(location, "archive", source.locations()) as workspace:
        if location.names() and not output.overwrite:
            raise InputError(f"{location} is already an archive. Add `--overwrite` to replace it.")
        # Reading starts afresh each time, so what a killed ingest left is of no use.
        workspace.begin(OneOffJob(job="ingest"), overwrite=output.overwrite)
        summary = source.write(workspace.staged, var, time, duration_dim)
        workspace.commit()
    if not output.quiet:
        print(f"{summary}\nwrote     {location}")
    # Users go on to extend and correct an archive, so it is not tied to its checksums.
    archive: xr.Dataset = xr.open_zarr(location.zarr_store(), consolidated=True)
    archive.encoding["source"] = str(location)
    return archive
