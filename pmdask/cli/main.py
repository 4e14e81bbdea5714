"""The `pmdask` command: choose a subcommand, and turn failures into one message."""

import argparse
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib import import_module
from typing import Any, NoReturn

from pmdask._version import __version__
from pmdask.cli.stopping import STOPPED, exit_now, stoppable
from pmdask.cluster.launch import Launch
from pmdask.errors import InputError, PmdaskWarning, RunError, for_terminal, without_credentials

# Each is a function in `arguments`, and one in `commands`.
COMMANDS = {
    "demo": "make a synthetic archive, run it and draw the maps",
    "run": "compute return levels from an archive",
    "update": "bring a result up to date with its archive, or change its periods or method",
    "info": "say how a source would be read, or describe a result",
    "ingest": "turn station tables into a Zarr archive",
    "rarity": "find the return period of an event or a threshold at each site",
    "interpolate": "give levels where there is no gauge, on a grid or at any points",
    "point": "print one place's table of levels, by duration and period",
    "validate": "check a predictor by Monte Carlo",
    "calibrate": "find the exponents A and B for any N",
    "backtest": "train on some years of an archive and count exceedances in the others",
    "plot": "draw maps, one site's curves or a calibration plot",
    "report": "write a self-contained HTML report",
    "export": "write a result as NetCDF, GeoTIFF, CSV or GeoJSON",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        # Otherwise argparse takes the value in `--climate-values -0.3,1` for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 when done, 2 for bad input or usage, and 1 otherwise."""
    words = list(sys.argv[1:] if argv is None else argv)
    is_program = argv is None
    try:
        with (
            stoppable(is_program),
            _own_messages_only(is_program),
            _launch(words, is_program) as is_leader,
        ):
            if is_leader:
                flags = vars(_parse(words))
                getattr(import_module("pmdask.cli.commands"), flags.pop("command"))(**flags)
    except InputError as error:
        return _fail(for_terminal(error), 2)
    except BrokenPipeError:
        # The reader has had enough, as `head` does.
        return exit_now(1) if is_program else 1
    except (RunError, OSError) as error:
        return _fail(for_terminal(error), 1)
    except MemoryError:
        return _fail("Out of memory. Use fewer --workers; --dry-run prints the need of each.", 1)
    except KeyboardInterrupt:
        _fail(STOPPED, 1)
        # Threads may still be inside tasks.
        return exit_now(1) if is_program else 1
    return 0


def _launch(words: list[str], is_program: bool) -> AbstractContextManager[bool]:
    """Whether this process runs the command. Under srun or mpirun, most are workers instead."""
    launch = Launch.find() if is_program else None
    if launch is None:
        return nullcontext(True)
    if not words or words[0] not in COMMANDS or {"-h", "--help"} & set(words):
        # Help, the version and a wrong command need no cluster, so no rank waits for another.
        return nullcontext(launch.rank == 0)
    from pmdask.cli.flags import add_flags, given
    from pmdask.cluster.allocation import allocation
    from pmdask.cluster.options import ClusterOptions

    parser = _Parser(prog="pmdask", add_help=False, allow_abbrev=False)
    add_flags(parser, ClusterOptions, "cluster")
    options = ClusterOptions.parse(**given(parser.parse_known_args(words)[0], ClusterOptions))
    return allocation(launch, words, options)


@contextmanager
def _own_messages_only(is_program: bool) -> Iterator[None]:
    """Libraries log what pmdask then explains, and their logs may hold credentials."""
    previous = logging.root.manager.disable
    if not os.environ.get("PMDASK_DEBUG"):
        logging.disable()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PmdaskWarning)
            warnings.showwarning = _show_warning
            yield
    finally:
        # As a program exits, asyncio may still log the timers of a cluster that has closed.
        if not is_program:
            logging.disable(previous)


def _parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="pmdask", description="Probability-matching return-level maps, on Dask.")
    parser.add_argument("--version", action="version", version=f"pmdask {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # The options are imported only for a command, which keeps --help quick.
        if words[:1] == [name]:
            getattr(import_module("pmdask.cli.arguments"), name)(command)
            return command.parse_intermixed_args(words[1:], argparse.Namespace(command=name))
    return parser.parse_args(words)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say(f"warning: {for_terminal(message)}")


def _fail(message: str, exit_status: int) -> int:
    _say(f"error: {message}")
    return exit_status


def _say(message: str) -> None:
    # After a hang-up there is no terminal to write to.
    with suppress(OSError):
        print(f"pmdask: {without_credentials(message)}", file=sys.stderr)
