"""What every reader gives: values by station and time, and how it read them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Records:
    """Values, each with a station (its place in `ids`), a time and the line it came from."""

    ids: list[str]
    stations: np.ndarray
    times: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    #: Each value's duration in seconds, in a table of maxima by duration.
    durations: np.ndarray | None = None

    def select(self, rows: np.ndarray) -> "Records":
        """Those rows. Every station stays listed, even one that is left with no values."""
        durations = None if self.durations is None else self.durations[rows]
        columns = (self.stations, self.times, self.values, self.lines)
        stations, times, values, lines = (column[rows] for column in columns)
        return Records(self.ids, stations, times, values, lines, durations)


@dataclass(frozen=True)
class FileFacts:
    """What a file says of its records. Its times are years if `in_years`, otherwise stamps."""

    in_years: bool
    #: The heading of the values, if they have one.
    quantity: str | None
    units: str | None
    description: str
    #: What a year means, where the format settles that.
    remark: str | None = None
    #: The agency's code for what was measured, where the heading differs from station to station.
    code: str | None = None


class Reader(Protocol):
    """Reads one file: first its records, and then what they showed."""

    def records(self) -> Iterator[Records]: ...

    def facts(self) -> FileFacts: ...
