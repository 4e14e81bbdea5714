"""What `plot`, `report` and `export` share: a result in, and one file out."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pmdask.cli.flags import add_flags, given
from pmdask.cluster.options import OutputOptions
from pmdask.common.settings import Settings

if TYPE_CHECKING:
    from pmdask.storage.location import Location


def add_arguments(
    parser: argparse.ArgumentParser, model: type[Settings], *, result: str, file: str
) -> None:
    parser.add_argument("out", metavar="OUT", help=result)
    parser.add_argument("file", metavar="FILE", help=f"{file}; it is replaced if it exists")
    add_flags(parser, model, "what to show")
    add_flags(parser, OutputOptions, "output", only=("quiet", "storage_options"))
    # Scripts pass this to every command that writes.
    parser.add_argument("--overwrite", action="store_true", help=argparse.SUPPRESS)


def write_file(
    arguments: argparse.Namespace,
    model: type[Settings],
    write: Callable[["Location", "Location", Any], None],
) -> None:
    from pmdask.storage.location import Location

    options = model.parse(**given(arguments, model))
    output = OutputOptions.parse(**given(arguments, OutputOptions))
    result, file = (Location.of(p, output.storage_options) for p in (arguments.out, arguments.file))
    write(result, file, options)
    if not output.quiet:
        print(f"Wrote {file}")
