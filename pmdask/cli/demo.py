"""`pmdask demo`"""

import argparse
import shlex

from pmdask.cli.flags import add_flags, given
from pmdask.cluster.options import ClusterOptions, OutputOptions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        default="pmdask-demo",
        metavar="DIR",
        help="the folder to write in (default: pmdask-demo)",
    )
    add_flags(parser, OutputOptions, "output", only=("quiet",))
    add_flags(parser, ClusterOptions, "cluster")


def execute(arguments: argparse.Namespace) -> None:
    from pmdask.api.demo import run_demo

    flags = given(arguments, OutputOptions, ClusterOptions)
    demo = run_demo(arguments.folder, **flags)
    if not flags.get("quiet"):
        report = ["pmdask", "report", str(demo.result), str(demo.result.with_name("report.html"))]
        print(f"Synthetic archive: {demo.archive}")
        print(f"Result:            {demo.result}")
        print(f"Maps:              {demo.maps}")
        print(f"Next, try:         {shlex.join(report)}")
