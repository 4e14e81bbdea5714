"""`pmdask plot`"""

import argparse
import re

from pmdask.cli.showing import add_arguments, write_file
from pmdask.present.options import PlotOptions


def configure(parser: argparse.ArgumentParser) -> None:
    # Otherwise argparse takes the value in `--at -33.9,151.2` for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add_arguments(
        parser,
        PlotOptions,
        result="a result of `pmdask run`, `rarity`, `validate` or `backtest`",
        file="the picture to write: .png, .pdf, .svg or .jpg",
    )


def execute(arguments: argparse.Namespace) -> None:
    from pmdask.present.plots.figures import write_plot

    write_file(arguments, PlotOptions, write_plot)
