"""The agencies' formats, and which of them a file is in. It imports no reader until one is used."""

import re
from dataclasses import dataclass

from pmdask.errors import InputError
from pmdask.sources.tables import files
from pmdask.storage.location import Location

_START_CHARACTERS = 2**15


@dataclass(frozen=True)
class AgencyFormat:
    #: What `--format` calls it.
    name: str
    #: A pattern that some line near the start of every such file matches.
    signature: str


FORMATS = (
    AgencyFormat("ghcn", r"\A\s*[A-Z0-9_-]{11}\d{6}[A-Z0-9*]{4}[ \d-]{4}\d"),
    AgencyFormat("usgs-peaks", r"^agency_cd\tsite_no\tpeak_dt"),
    AgencyFormat("watstore", r"^3[ \d]{15}\d{4}"),
    AgencyFormat("nrfa-am", r"^\[AM Values\]"),
    AgencyFormat("nrfa-pt", r"^\[POT Details\]"),
)


def format_of(file: Location) -> AgencyFormat | None:
    """The agency's format whose signature is at the start of `file`, if there is one."""
    try:
        start = next(files.read_text(file, None, _START_CHARACTERS), "")
    except InputError:
        return None
    return next((f for f in FORMATS if re.search(f.signature, start, re.MULTILINE)), None)
