"""`pmdask rarity`"""

import argparse
from contextlib import suppress

from pmdask.cli.flags import add_flags, given
from pmdask.cluster.options import ClusterOptions, OutputOptions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help="a result of `pmdask run`")
    parser.add_argument("values", metavar="VALUES", help="a number, or a NetCDF or Zarr field")
    parser.add_argument("dest", metavar="DEST", help="the Zarr store or .nc file to write")
    parser.add_argument("--var", help="the field's name, where VALUES holds several")
    add_flags(parser, OutputOptions, "output", only=("overwrite", "quiet", "storage_options"))
    add_flags(parser, ClusterOptions, "cluster")


def execute(arguments: argparse.Namespace) -> None:
    from pmdask.cli.printing import print_flags
    from pmdask.errors import without_credentials
    from pmdask.pipeline.rarity import rarity
    from pmdask.result.reader import count_flags

    values, flags = arguments.values, given(arguments, OutputOptions, ClusterOptions)
    with suppress(ValueError):
        values = float(values)
    periods = rarity(arguments.out, values, arguments.dest, var=arguments.var, **flags)
    if not flags.get("quiet"):
        print_flags(count_flags(periods["return_period"], periods["status"]))
        print(f"Result: {without_credentials(arguments.dest)}")
