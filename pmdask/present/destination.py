"""The file that a plot, a report or an export goes to."""

from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager
from pathlib import Path, PurePosixPath

from pmdask.errors import InputError
from pmdask.storage.files import replacing
from pmdask.storage.location import Location


def format_of(file: Location, known: Collection[str]) -> str:
    """The file's ending, which chooses its format."""
    if (ending := PurePosixPath(str(file)).suffix.lower()) not in known:
        raise InputError(
            f"Cannot write {file} in that format. End it in one of: {', '.join(known)}."
        )
    return ending


def destination(file: Location, inputs: Sequence[Location]) -> AbstractContextManager[Path]:
    """A draft that replaces `file` when it is finished. An input is never written to."""
    if not file.can_list:
        raise InputError(f"Cannot write to {file} over HTTP. Give a path, or a bucket's URL.")
    for source in inputs:
        if source.contains(file):
            raise InputError(f"{file} is an input, or lies inside one. Choose another file.")
    return replacing(file, (), overwrite=True)
