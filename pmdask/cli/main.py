"""The `pmdask` command: choose a subcommand, and turn failures into one message."""

import argparse
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from pmdask._version import __version__
from pmdask.errors import InputError, PmdaskWarning, RunError

# Each is a module of this package with `configure(parser)` and `execute(arguments)`.
COMMANDS = {
    "demo": "make a synthetic archive, run it and draw the maps",
    "run": "compute return levels from an archive",
    "update": "bring a result up to date with its archive, or change its periods or method",
    "info": "describe an archive or a result",
    "ingest": "turn station tables into a Zarr archive",
    "rarity": "find the return period of an event or a threshold at each site",
    "validate": "check a predictor by Monte Carlo",
    "calibrate": "find the exponents A and B for any N",
    "backtest": "train on some years of an archive and count exceedances in the others",
    "plot": "draw maps, one site's curves or a calibration plot",
    "report": "write a self-contained HTML report",
    "export": "write a result as NetCDF, GeoTIFF, CSV or GeoJSON",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 when done, 2 for bad input or usage, and 1 otherwise."""
    words = list(sys.argv[1:] if argv is None else argv)
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PmdaskWarning)
            warnings.showwarning = _show_warning
            arguments = _parse(words)
            import_module(f"pmdask.cli.{arguments.command}").execute(arguments)
    except InputError as error:
        return _fail(str(error), 2)
    except (RunError, OSError) as error:
        return _fail(str(error), 1)
    except KeyboardInterrupt:
        return _fail("Stopped. The same command continues from the finished work.", 1)
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
    return 0


def _parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="pmdask", description="Probability-matching return-level maps, on Dask.")
    parser.add_argument("--version", action="version", version=f"pmdask {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Only the chosen command is imported, which keeps --help quick.
        if words[:1] == [name]:
            import_module(f"pmdask.cli.{name}").configure(command)
            return command.parse_intermixed_args(words[1:], argparse.Namespace(command=name))
    return parser.parse_args(words)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"pmdask: warning: {message}", file=sys.stderr)


def _fail(message: str, exit_status: int) -> int:
    print(f"pmdask: error: {message}", file=sys.stderr)
    return exit_status
