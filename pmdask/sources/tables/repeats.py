"""Refuse a table that goes on and on with nothing new, as a small compressed file can.

How well a file compresses is no guide, since a real table of dry days compresses as well.
"""

from pmdask.common import limits
from pmdask.storage.location import Location

_REMEDY = "Check that it is the right file, or remove those lines."


class Repeats:
    """Counts the consecutive blocks of a file that hold only the lines of the block before."""

    def __init__(self, file: Location) -> None:
        self._file = file
        self._previous = ""
        self._lines = self._characters = 0

    def add_text(self, piece: str) -> None:
        # In nearly every table, the last lines show at once that the piece is new.
        is_repeat = all(line in self._previous for line in piece.rsplit("\n", 3)[1:])
        is_repeat = is_repeat and {*piece.split("\n")} <= {*self._previous.split("\n")}
        self._previous = piece
        self.add(is_repeat, piece.count("\n") if is_repeat else 0, len(piece))

    def add(self, is_repeat: bool, lines: int, characters: int = 0) -> None:
        self._lines = self._lines + lines if is_repeat else 0
        self._characters = self._characters + characters if is_repeat else 0
        limits.REPEATED_LINES.check(self._lines, f"{self._file} has at least", _REMEDY)
        limits.REPEATED_CHARACTERS.check(self._characters, f"{self._file} has at least", _REMEDY)
