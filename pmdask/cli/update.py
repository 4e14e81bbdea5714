"""`pmdask update`"""

import argparse

from pmdask.cli.flags import add_flags, given
from pmdask.engine.options import ClusterOptions, OutputOptions, UpdateOptions
from pmdask.options import CHANGEABLE, Options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help="a result of `pmdask run`")
    add_flags(parser, UpdateOptions, "the archive")
    add_flags(parser, Options, "changes to the job", only=CHANGEABLE, show_defaults=False)
    add_flags(
        parser, OutputOptions, "output", only=OutputOptions.model_fields.keys() - {"overwrite"}
    )
    add_flags(parser, ClusterOptions, "cluster")


def execute(arguments: argparse.Namespace) -> None:
    from pmdask.cli.summary import print_outcome
    from pmdask.engine.api import update_with

    flags = given(arguments, UpdateOptions, Options, OutputOptions, ClusterOptions)
    quiet = flags.get("quiet", False)
    print_outcome(*update_with(arguments.out, flags, may_spawn=True), quiet=quiet, is_update=True)
