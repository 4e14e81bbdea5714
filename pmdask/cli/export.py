"""`pmdask export`"""

import argparse

from pmdask.cli.showing import add_arguments, write_file
from pmdask.present.options import ExportOptions


def configure(parser: argparse.ArgumentParser) -> None:
    add_arguments(
        parser,
        ExportOptions,
        result="a result of `pmdask run` or `rarity`",
        file="the file to write: .nc, .tif, .csv or .geojson",
    )


def execute(arguments: argparse.Namespace) -> None:
    from pmdask.present.exports.formats import write_export

    write_file(arguments, ExportOptions, write_export)
