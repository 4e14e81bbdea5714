"""`pmdask update`"""

import argparse

from pmdask.cli.flags import add_flags, given
from pmdask.cluster.options import ClusterOptions, OutputOptions, UpdateOptions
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
    from pmdask.api.jobs import update_with
    from pmdask.cli.printing import print_outcome

    flags = given(arguments, UpdateOptions, Options, OutputOptions, ClusterOptions)
    quiet = flags.get("quiet", False)
    print_outcome(*update_with(arguments.out, flags, may_spawn=True), quiet=quiet, is_update=True)
