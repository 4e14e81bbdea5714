"""`pmdask info`"""

import argparse
import json
from collections.abc import Iterator, Mapping
from typing import Any

from pmdask.cli.flags import add_flags, given
from pmdask.cluster.options import OutputOptions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="an archive or a result")
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")
    add_flags(parser, OutputOptions, "storage", only=("storage_options",))


def execute(arguments: argparse.Namespace) -> None:
    from pmdask.pipeline.inspection import inspect

    output = OutputOptions.parse(**given(arguments, OutputOptions))
    facts = inspect(arguments.store, output.storage_options)
    print(json.dumps(facts, indent=2, default=str) if arguments.json else "\n".join(_lines(facts)))


def _lines(facts: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    for name, value in facts.items():
        if isinstance(value, Mapping):
            yield f"{indent}{name}:"
            yield from _lines(value, indent + "  ")
        elif isinstance(value, bool):
            yield f"{indent}{name}: {'yes' if value else 'no'}"
        elif isinstance(value, list):
            yield f"{indent}{name}: {', '.join(str(item).removesuffix('.0') for item in value)}"
        elif value is not None:
            yield f"{indent}{name}: {value}"
