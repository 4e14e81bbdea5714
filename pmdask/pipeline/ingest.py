"""Turn station tables into an archive that appears whole or not at all."""

from collections.abc import Mapping, Sequence
from typing import Any

from pmdask.errors import InputError
from pmdask.sources.tables.files import expand
from pmdask.sources.tables.options import TableOptions, is_table
from pmdask.sources.tables.write import write_archive
from pmdask.storage.location import Location
from pmdask.storage.workspace import claim


def ingest(
    tables: Sequence[str],
    out: Location,
    options: TableOptions,
    *,
    var: str | None = None,
    time: str | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> str:
    """Write the tables to OUT as a CF time-series archive, and return how they were read."""
    if is_table(str(out)):
        raise InputError(
            f"The output {out} is named like a table, or holds tables. The last argument is the "
            "archive to write, such as stations.zarr."
        )
    sources = expand([*tables, options.stations] if options.stations else tables, storage_options)
    with claim(out, "archive", [Location.of(source.url) for source in sources]) as workspace:
        if out.names() and not overwrite:
            raise InputError(f"{out} is already an archive. Add --overwrite to replace it.")
        # Reading starts afresh each time, so what a killed ingest left is of no use.
        workspace.begin({"job": "ingest"}, overwrite=overwrite)
        workspace.staged.remove()
        summary = write_archive(
            tables, workspace.staged, options, var=var, time=time, storage_options=storage_options
        )
        workspace.commit()
    return summary
