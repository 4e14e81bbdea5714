"""`pmdask report`"""

import argparse

from pmdask.cli.showing import add_arguments, write_file
from pmdask.present.options import ReportOptions


def configure(parser: argparse.ArgumentParser) -> None:
    add_arguments(
        parser, ReportOptions, result="a result of `pmdask run`", file="the .html file to write"
    )


def execute(arguments: argparse.Namespace) -> None:
    from pmdask.present.report.page import write_report

    write_file(arguments, ReportOptions, write_report)
