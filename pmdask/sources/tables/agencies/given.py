"""What an agency's reader is given: one file, the user's choices, and places for what it learns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pmdask.errors import InputError, suggestion
from pmdask.sources.tables import headings
from pmdask.sources.tables.descriptions import Descriptions
from pmdask.sources.tables.layout import Names
from pmdask.sources.tables.notes import Notes, listing, quoted
from pmdask.sources.tables.omissions import Omissions
from pmdask.sources.tables.options import TableOptions
from pmdask.storage.location import Location


@dataclass(frozen=True)
class AgencyFile:
    file: Location
    #: What messages call the format.
    title: str
    #: The station of a file that names none.
    own_id: str
    options: TableOptions
    names: Names
    notes: Notes
    descriptions: Descriptions
    omissions: Omissions
    #: The formats of all the files of the source, by name.
    formats: frozenset[str]
    #: The ids that the source's readers have read so far, by their format and the station's number.
    stations_read: dict[tuple[str, str], str]

    def place(self, line: int) -> str:
        return f"{self.file}, line {line}"

    def fault(self, problem: str, line: int | None = None) -> InputError:
        """The error for a file that is not as its format should be."""
        return InputError(
            f"{self.file if line is None else self.place(line)} {problem}, so it cannot be read "
            f"as {self.title}. Correct it or download it again, or if it is another kind of table "
            "give `--format plain`."
        )

    def quantity(
        self,
        known: Sequence[str],
        aliases: Mapping[str, str] | None = None,
        columns: Sequence[str] = (),
    ) -> str:
        """Which of `known` `--var` asks for, or else the first.

        `columns` are the file's own names, in order, which `--columns` may have replaced.
        """
        if (var := self.names.var) is None or var == "value":
            return known[0]
        renamed = dict(zip(self.options.columns, columns, strict=False))
        wanted = (aliases or {}).get(key(var)) or renamed.get(var, var)
        for name in known:
            if key(name) == key(wanted):
                return name
        raise InputError(
            f"{self.file} is {self.title}, and has no {quoted(var)}. Give `--var` one of "
            f"{listing(list(known), 14)}.{suggestion(var, known)}"
        )

    def check_column_flags(self, times: Sequence[str], stations: Sequence[str]) -> None:
        """Refuse a flag that names another column than those that the format uses."""
        flags = {
            "`--time`": (self.names.time, times),
            "`--station-column`": (self.options.station_column, stations),
        }
        for flag, (given, usual) in flags.items():
            if given and given not in self.options.columns and key(given) not in map(key, usual):
                raise InputError(
                    f"{self.file} is {self.title}, whose columns are known. Leave out {flag}, or "
                    "give `--format plain` to read it as any other table."
                )


def key(heading: str) -> str:
    """A heading without its case, its units or any marks between its words."""
    return "".join(headings.words(headings.without_units(heading)))
