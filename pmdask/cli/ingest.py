"""`pmdask ingest`: station tables to a CF Zarr archive."""

import argparse

from pmdask.cli.flags import add_flags, given
from pmdask.cluster.options import OutputOptions
from pmdask.sources.tables.options import TableOptions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "tables", nargs="+", metavar="TABLE", help="a CSV, Parquet or .dly file, a glob or a folder"
    )
    parser.add_argument("out", metavar="OUT", help="the archive to write")
    parser.add_argument("--var", help="the column or element of values (default: the only one)")
    parser.add_argument("--time", help="the column of dates or years (default: found)")
    add_flags(parser, TableOptions, "station tables")
    add_flags(parser, OutputOptions, "output", only=("overwrite", "quiet", "storage_options"))


def execute(arguments: argparse.Namespace) -> None:
    from pmdask.pipeline.ingest import ingest
    from pmdask.storage.location import Location

    output = OutputOptions.parse(**given(arguments, OutputOptions))
    out = Location.of(arguments.out, output.storage_options)
    summary = ingest(
        arguments.tables,
        out,
        TableOptions.parse(**given(arguments, TableOptions)),
        var=arguments.var,
        time=arguments.time,
        overwrite=output.overwrite,
        storage_options=output.storage_options,
    )
    if not output.quiet:
        print(f"{summary}\nwrote     {out}")
