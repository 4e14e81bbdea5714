"""What each command does with its arguments: one call of the library, and a few printed lines."""

import json as json_text
import shlex
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pmdask
from pmdask.api.info import describe
from pmdask.api.jobs import run_with, update_with
from pmdask.cli import printing
from pmdask.common.jobfile import read_job_file
from pmdask.errors import InputError, for_terminal, without_credentials
from pmdask.pipeline.options import OutputOptions
from pmdask.result.interpolated import skills_in_words
from pmdask.result.reader import count_flags
from pmdask.sources.covariates.labels import names_a_file
from pmdask.storage.location import Location

_CLUSTER_CHOICES = {"scheduler", "scheduler_file", "cluster"}
_PATHS = ("source", "out", "exponents", "stations", "scheduler_file", "cluster")
#: These name either a file or a variable.
_MAY_BE_PATHS = {"covariate": names_a_file, "mask": names_a_file}


def demo(**flags: Any) -> None:
    made = pmdask.demo(**flags)
    if not flags.get("quiet"):
        words = ["pmdask", "report", str(made.result), str(made.result.with_name("report.html"))]
        print(f"Synthetic archive: {made.archive}")
        print(f"Result:            {made.result}")
        print(f"Maps:              {made.maps}")
        print(f"Next, try:         {shlex.join(words)}")


def run(paths: list[str], config: str | None, **flags: Any) -> None:
    job = read_job_file(config, _PATHS, _MAY_BE_PATHS) if config else {}
    if _CLUSTER_CHOICES & flags.keys():
        job = {name: value for name, value in job.items() if name not in _CLUSTER_CHOICES}
    job |= flags
    source, out = _source_and_out(paths, job.pop("source", None), job.pop("out", None))
    quiet = OutputOptions.parse(quiet=job.get("quiet")).quiet
    printing.print_outcome(run_with(source, out, **job), quiet=quiet)


def update(**flags: Any) -> None:
    printing.print_outcome(update_with(**flags), quiet=flags.get("quiet", False), is_update=True)


def info(json: bool, **flags: Any) -> None:
    facts = describe(spell=for_terminal, **flags)
    lines = [json_text.dumps(facts, indent=2, default=str)] if json else printing.as_lines(facts)
    print(*lines, sep="\n")


def ingest(**flags: Any) -> None:
    pmdask.ingest(**flags)


def rarity(values: Any, **flags: Any) -> None:
    with suppress(ValueError):
        values = float(values)
    periods = pmdask.rarity(values=values, **flags)
    if not flags.get("quiet"):
        counts = count_flags(periods["return_period"], periods["status"])
        printing.print_flags(counts, has_covariate="probability_ratio" in periods)
        print(f"Result: {without_credentials(flags['dest'])}")


def interpolate(**flags: Any) -> None:
    levels = pmdask.interpolate(**flags)
    if flags.get("dry_run"):
        print(f"Would give levels on {dict(levels['return_level'].sizes)}.")
    if not flags.get("quiet") or flags.get("dry_run"):
        print(*skills_in_words(levels), sep="\n")
    if not flags.get("quiet") and not flags.get("dry_run"):
        counts = count_flags(levels["return_level"], levels["status"])
        printing.print_flags(counts, has_covariate=False)
        print(f"Result: {without_credentials(flags['dest'])}")


def point(csv: str | None, overwrite: bool, quiet: bool = False, **flags: Any) -> None:
    # The other commands have no need of the geography that this loads.
    from pmdask.api.point import point_table
    from pmdask.present.point_text import as_text

    table = point_table(csv=None if csv == "-" else csv, **flags)
    if csv == "-":
        print(table.as_csv(), end="")
    elif csv is None or not quiet:
        print(as_text(table) + ("" if csv is None else f"\nWrote {Location.of(csv)}"))


def validate(**flags: Any) -> None:
    if (study := pmdask.validate(**flags)) and not flags.get("quiet"):
        print(printing.validation_table(study))


def calibrate(**flags: Any) -> None:
    if (study := pmdask.calibrate(**flags)) and not flags.get("quiet"):
        print(printing.calibration_table(study))
        print(f"To use them: pmdask run ... --exponents {without_credentials(flags['out'])}")


def backtest(**flags: Any) -> None:
    if (scores := pmdask.backtest(**flags)) and not flags.get("quiet"):
        print(printing.backtest_heading(scores), printing.backtest_table(scores), sep="\n")


def plot(**flags: Any) -> None:
    _write_file(pmdask.plot.save, **flags)


def report(**flags: Any) -> None:
    _write_file(pmdask.report, **flags)


def export(**flags: Any) -> None:
    _write_file(pmdask.export, **flags)


def _write_file(
    write: Callable[..., None], overwrite: bool, quiet: bool = False, **flags: Any
) -> None:
    write(**flags)
    if not quiet:
        print(f"Wrote {Location.of(flags['file'])}")


def _source_and_out(paths: list[str], source: Any, out: Any) -> tuple[Any, str]:
    if len(paths) > 1:
        return paths[:-1], paths[-1]
    known = [path for path in (source, *paths, out) if path]
    if len(known) != 2:
        raise InputError(
            "Give both SOURCE and OUT: on the command line, or as `source` and `out` in a job file."
        )
    return known[0], known[1]
