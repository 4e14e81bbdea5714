"""`pmdask calibrate`: find the exponents A and B for any N."""

import argparse

from pmdask.cli.flags import add_flags, given
from pmdask.cluster.options import ClusterOptions, OutputOptions
from pmdask.errors import without_credentials
from pmdask.validation.options import CalibrationOptions

_HEADINGS = {"A": "A", "B": "B", "worst_error": "worst error", "paper_worst_error": "the paper's"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help="where to write the exponents, as Zarr")
    add_flags(parser, CalibrationOptions, "what to calibrate")
    add_flags(parser, OutputOptions, "output")
    add_flags(parser, ClusterOptions, "cluster")


def execute(arguments: argparse.Namespace) -> None:
    from pmdask.validation.calibration.minimax import rounded_trials
    from pmdask.validation.calibration.study import calibrate

    options = CalibrationOptions.parse(**given(arguments, CalibrationOptions))
    output = OutputOptions.parse(**given(arguments, OutputOptions))
    cluster = ClusterOptions.parse(**given(arguments, ClusterOptions))
    if output.dry_run:
        print(
            f"{len(options.top)} tasks, one for each N. Each fits on "
            f"{rounded_trials(options.trials):,} trials a shape, and checks on as many fresh ones."
        )
        return
    result = calibrate(arguments.out, options, cluster, output, processes=True)
    if not output.quiet:
        frame = result[list(_HEADINGS)].to_dataframe(dim_order=["top", "ratio"]).reset_index()
        frame = frame.rename(columns=_HEADINGS)
        print(frame.to_string(index=False, na_rep="-", float_format="{:.4g}".format))
        print(f"To use them: pmdask run ... --exponents {without_credentials(arguments.out)}")
