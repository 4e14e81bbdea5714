"""The arguments and flags of each command. Each has the name of its keyword in Python."""

import argparse
from argparse import ArgumentParser
from functools import partial

from pmdask.cli.flags import add_flags
from pmdask.cluster.options import ClusterOptions
from pmdask.common.settings import Settings, flag
from pmdask.errors import for_terminal
from pmdask.methods.registry import METHODS
from pmdask.options import CHANGEABLE, SOURCE_OPTIONS, Options
from pmdask.pipeline.options import OutputOptions, UpdateOptions
from pmdask.present.options import ExportOptions, PlotOptions, ReportOptions, SiteOptions
from pmdask.sources.tables.options import TableOptions
from pmdask.validation import options as studies

_SOURCE = "a Zarr store, gridded files or tables, as paths, a folder, a quoted glob or a URL"
_RESULT = "a result of `pmdask run`"
_NO_DRY_RUN = ("overwrite", "quiet", "storage_options")


def demo(parser: ArgumentParser) -> None:
    where = "the folder to write in (default: pmdask-demo)"
    parser.add_argument("folder", nargs="?", default="pmdask-demo", metavar="DIR", help=where)
    _add_output_and_cluster(parser, ("quiet",))


def run(parser: ArgumentParser) -> None:
    parser.usage = "pmdask run SOURCE OUT [options]\n       pmdask run --config JOB.toml [options]"
    parser.add_argument(
        "paths", nargs="*", metavar="SOURCE OUT", help=f"{_SOURCE}; then the result"
    )
    parser.add_argument("--config", metavar="JOB.toml", help="a job file; flags override it")
    add_flags(parser, Options, "the job")
    add_flags(parser, TableOptions, "station tables")
    _add_output_and_cluster(parser)


def update(parser: ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help=_RESULT)
    add_flags(parser, UpdateOptions, "the archive")
    add_flags(parser, Options, "changes to the job", only=CHANGEABLE, show_defaults=False)
    _add_output_and_cluster(parser, ("dry_run", "quiet", "storage_options"))


def info(parser: ArgumentParser) -> None:
    parser.add_argument("store", nargs="+", metavar="SOURCE", help=f"{_SOURCE}; or a result")
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")
    parser.add_argument("--verify", action="store_true", help="check every file by its checksum")
    add_flags(parser, Options, "how to read a source", only=SOURCE_OPTIONS)
    add_flags(parser, TableOptions, "station tables")
    add_flags(parser, OutputOptions, "storage", only=("storage_options",))


def ingest(parser: ArgumentParser) -> None:
    kinds = "a CSV, Parquet or .dly file, a glob or a folder"
    parser.add_argument("tables", nargs="+", metavar="TABLE", help=kinds)
    parser.add_argument("out", metavar="OUT", help="the archive to write")
    parser.add_argument("--var", help="the column or element of values (default: the only one)")
    parser.add_argument("--time", help="the column of dates or years (default: found)")
    add_flags(parser, Options, "maxima by duration", only=("duration_dim",))
    add_flags(parser, TableOptions, "station tables")
    add_flags(parser, OutputOptions, "output", only=_NO_DRY_RUN)


def rarity(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="OUT", help=_RESULT)
    parser.add_argument("values", metavar="VALUES", help="a number, or a NetCDF or Zarr field")
    parser.add_argument("dest", metavar="DEST", help="the Zarr store or .nc file to write")
    parser.add_argument("--var", help="the field's name, where VALUES holds several")
    _add_output_and_cluster(parser, _NO_DRY_RUN)


def interpolate(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="OUT", help=f"{_RESULT}, with coordinates")
    parser.add_argument("dest", metavar="DEST", help="the Zarr store or .nc file to write")
    places = parser.add_argument_group("where to give levels")
    for name, metavar, meaning in (
        ("grid", "DEGREES", "on a grid of this spacing around the gauges, such as 0.05"),
        ("onto", "FILE", "at the places of this grid or table, which has lat and lon"),
        ("using", "FIELDS", "fields that the levels vary with, such as elevation"),
        ("max_distance", "KM", "no level further from a gauge (default: by their spacing)"),
    ):
        places.add_argument(flag(name), metavar=metavar, default=argparse.SUPPRESS, help=meaning)
    _add_output_and_cluster(parser)


def point(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="OUT", help=f"{_RESULT} or `interpolate`")
    add_flags(parser, SiteOptions, "what to show")
    where = "write the table to this .csv file, which is replaced if it exists; - prints it as CSV"
    parser.add_argument("--csv", metavar="FILE", help=where)
    add_flags(parser, OutputOptions, "output", only=("quiet", "storage_options"))
    _ignore_overwrite(parser)


def validate(parser: ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help="where to write the result, as Zarr")
    parser.epilog = (
        f"Predictors: {', '.join([*METHODS, *studies.LIMIT_NAMES])}. "
        f"Distributions: {', '.join(studies.DISTRIBUTIONS)}."
    )
    add_flags(parser, studies.ValidationOptions, "what to simulate")
    title = "regions, for methods that pool (default --size: 63)"
    add_flags(parser, studies.RegionOptions, title, only=studies.REGION_OPTIONS)
    add_flags(parser, studies.WarmingOptions, "regions that warm", only=studies.WARMING_OPTIONS)
    _add_output_and_cluster(parser)


def calibrate(parser: ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help="where to write the exponents, as Zarr")
    add_flags(parser, studies.CalibrationOptions, "what to calibrate")
    _add_output_and_cluster(parser)


def backtest(parser: ArgumentParser) -> None:
    parser.add_argument("source", nargs="+", metavar="SOURCE", help=_SOURCE)
    parser.add_argument("out", metavar="OUT", help="where to write the scores, as Zarr")
    add_flags(parser, studies.BacktestOptions, "the test")
    add_flags(parser, Options, "the annual extremes", only=studies.SAMPLING)
    title = "a changing climate, in which each method is scored again"
    add_flags(parser, Options, title, only=studies.COVARIATE_OPTIONS)
    for name, reason in studies.CLIMATE_REFUSALS.items():
        # These store nothing. They are here so that the error can give its reason.
        refuse, hidden = partial(_refuse, reason), argparse.SUPPRESS
        parser.add_argument(flag(name), type=refuse, dest="covariate", default=hidden, help=hidden)
    add_flags(parser, TableOptions, "station tables")
    _add_output_and_cluster(parser)


def _refuse(reason: str, value: str) -> None:
    raise argparse.ArgumentTypeError(for_terminal(reason).removesuffix("."))


def plot(parser: ArgumentParser) -> None:
    result = f"{_RESULT}, `rarity`, `interpolate`, `validate` or `backtest`"
    _add_showing(parser, PlotOptions, result, "the picture to write: .png, .pdf, .svg or .jpg")


def report(parser: ArgumentParser) -> None:
    _add_showing(parser, ReportOptions, f"{_RESULT} or `interpolate`", "the .html file to write")


def export(parser: ArgumentParser) -> None:
    file = "the file to write: .nc, .tif, .csv or .geojson"
    _add_showing(parser, ExportOptions, f"{_RESULT}, `rarity` or `interpolate`", file)


def _add_showing(parser: ArgumentParser, model: type[Settings], result: str, file: str) -> None:
    parser.add_argument("result", metavar="OUT", help=result)
    parser.add_argument("file", metavar="FILE", help=f"{file}; it is replaced if it exists")
    add_flags(parser, model, "what to show")
    add_flags(parser, OutputOptions, "output", only=("quiet", "storage_options"))
    _ignore_overwrite(parser)


def _ignore_overwrite(parser: ArgumentParser) -> None:
    # Scripts pass this to every command that writes.
    parser.add_argument("--overwrite", action="store_true", help=argparse.SUPPRESS)


def _add_output_and_cluster(parser: ArgumentParser, only: tuple[str, ...] | None = None) -> None:
    add_flags(parser, OutputOptions, "output", only=only)
    add_flags(parser, ClusterOptions, "cluster")
