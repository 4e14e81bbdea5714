"""`pmdask validate`: check a predictor by Monte Carlo."""

import argparse
from typing import TYPE_CHECKING

from pmdask.cli.flags import add_flags, given
from pmdask.cluster.options import ClusterOptions, OutputOptions
from pmdask.validation.options import (
    DISTRIBUTIONS,
    PREDICTORS,
    REGION_OPTIONS,
    RegionOptions,
    ValidationOptions,
)

if TYPE_CHECKING:
    import xarray as xr

_HEADINGS = {
    "delivered_ratio": "delivered/target",
    "standard_error": "standard error",
    "level_ratio": "level/true",
    "coverage": "covered",
    "unanswered": "unanswered",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help="where to write the result, as Zarr")
    parser.epilog = (
        f"Predictors: pooled, {', '.join(PREDICTORS)}. Distributions: {', '.join(DISTRIBUTIONS)}."
    )
    add_flags(parser, ValidationOptions, "what to simulate")
    add_flags(
        parser, RegionOptions, "regions, for pooled (default --size: 63)", only=REGION_OPTIONS
    )
    add_flags(parser, OutputOptions, "output")
    add_flags(parser, ClusterOptions, "cluster")


def execute(arguments: argparse.Namespace) -> None:
    from pmdask.validation.montecarlo.regions import RegionValidation
    from pmdask.validation.montecarlo.samples import Validation

    output = OutputOptions.parse(**given(arguments, OutputOptions))
    cluster = ClusterOptions.parse(**given(arguments, ClusterOptions))
    asked = given(arguments, RegionOptions)
    validation: Validation | RegionValidation
    if "pooled" in asked.get("predictor", "") or asked.keys() & REGION_OPTIONS:
        validation = RegionValidation(RegionOptions.parse(**asked), output)
    else:
        validation = Validation(ValidationOptions.parse(**asked), output)
    if output.dry_run:
        print(validation.describe())
        return
    result = validation.run(arguments.out, cluster, processes=True)
    if not output.quiet:
        print(_table(result))


def _table(result: "xr.Dataset") -> str:
    names = [name for name in _HEADINGS if name in result]
    frame = result[names].to_dataframe(dim_order=list(map(str, result["delivered_ratio"].dims)))
    frame = frame.reset_index().rename(columns=_HEADINGS | {"sample_size": "size"})
    if "unanswered" in frame and not frame["unanswered"].any():
        del frame["unanswered"]
    labels = [name for name in frame if name not in _HEADINGS.values()]
    frame = frame[labels + [name for name in frame if name not in labels]]
    return str(frame.to_string(index=False, na_rep="-", float_format="{:.4g}".format))
