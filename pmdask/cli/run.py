"""`pmdask run`"""

import argparse
from typing import Any

from pmdask.cli.flags import add_flags, given
from pmdask.cluster.options import ClusterOptions, OutputOptions
from pmdask.common.jobfile import read_job_file
from pmdask.errors import InputError
from pmdask.options import Options
from pmdask.sources.tables.options import TableOptions

_CLUSTER_CHOICES = {"scheduler", "scheduler_file", "cluster"}
_PATHS = ("source", "out", "exponents", "stations", "scheduler_file", "cluster")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "pmdask run SOURCE OUT [options]\n       pmdask run --config JOB.toml [options]"
    parser.add_argument(
        "paths",
        nargs="*",
        metavar="SOURCE OUT",
        help="a Zarr path or URL, NetCDF files or a quoted glob, or a table; then the result",
    )
    parser.add_argument("--config", metavar="JOB.toml", help="a job file; flags override it")
    add_flags(parser, Options, "the job")
    add_flags(parser, TableOptions, "station tables")
    add_flags(parser, OutputOptions, "output")
    add_flags(parser, ClusterOptions, "cluster")


def execute(arguments: argparse.Namespace) -> None:
    from pmdask.api.jobs import run_with
    from pmdask.cli.printing import print_outcome

    flags = given(arguments, Options, TableOptions, OutputOptions, ClusterOptions)
    job = read_job_file(arguments.config, _PATHS) if arguments.config else {}
    if _CLUSTER_CHOICES & flags.keys():
        job = {name: value for name, value in job.items() if name not in _CLUSTER_CHOICES}
    job |= flags
    source, out = _source_and_out(arguments.paths, job.pop("source", None), job.pop("out", None))
    quiet = OutputOptions.parse(quiet=job.get("quiet")).quiet
    print_outcome(*run_with(source, out, job, may_spawn=True), quiet=quiet)


def _source_and_out(paths: list[str], source: Any, out: Any) -> tuple[Any, str]:
    if len(paths) > 1:
        return paths[:-1], paths[-1]
    known = [path for path in (source, *paths, out) if path]
    if len(known) != 2:
        raise InputError(
            "Give both SOURCE and OUT: on the command line, or as `source` and `out` in a job file."
        )
    return known[0], known[1]
