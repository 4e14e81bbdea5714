"""What a user asks for: a source and the options that decide the result."""

import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pmdask.common.settings import Settings, flag
from pmdask.errors import InputError, without_credentials
from pmdask.methods.mcrobie.method import read_exponents
from pmdask.options import Options
from pmdask.sources.archive import Archive, locate, open_archive
from pmdask.sources.tables.options import TableOptions, is_table
from pmdask.storage.location import Location, stamp

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@dataclass(frozen=True)
class Request:
    #: Absolute, with any glob unexpanded, so that an update finds new files.
    paths: tuple[str, ...]
    options: Options
    tables: TableOptions
    #: The content of the file that `options.exponents` names.
    exponents: str | None
    storage_options: Mapping[str, Any] | None

    @classmethod
    def of(
        cls,
        source: Paths,
        options: Options,
        tables: TableOptions,
        storage_options: Mapping[str, Any] | None,
    ) -> "Request":
        if tables.stations:
            tables = tables.model_copy(update={"stations": absolute(tables.stations)[0]})
        exponents = options.exponents and read_exponents(options.exponents, storage_options)
        if options.exponents:
            options = options.model_copy(update={"exponents": str(Location.of(options.exponents))})
        request = cls(absolute(source), options, tables, exponents, storage_options)
        if not request.is_table and (given := tables.model_dump(exclude_defaults=True)):
            raise InputError(f"{flag(next(iter(given)))} is only for tables. Leave it out.")
        return request

    @property
    def is_table(self) -> bool:
        return all(map(is_table, self.paths))

    def locations(self) -> list[Location]:
        """Every file and store that the job reads."""
        if not self.is_table:
            return locate(self.paths, self.storage_options)
        # Tables need pyarrow, which takes a while to import.
        from pmdask.sources.tables.files import expand

        stations = [self.tables.stations] if self.tables.stations else []
        files = expand([*self.paths, *stations], self.storage_options)
        return [Location.of(file.url, self.storage_options) for file in files]

    def open(self, scratch: Location) -> Archive:
        """Tables are first written to an archive at `scratch`, unless an earlier try did that."""
        if not self.is_table:
            return open_archive(self.locations(), self.options)
        from pmdask.sources.tables.write import write_archive

        options, store = self.options, scratch / "archive.zarr"
        if not (scratch / "archive-written").exists():
            store.remove()
            named = {"var": options.var, "time": options.time}
            write_archive(
                self.paths, store, self.tables, **named, storage_options=self.storage_options
            )
            (scratch / "archive-written").write(b"yes")
        return open_archive([store], options.model_copy(update={"var": None, "time": None}))

    def naming(self, variable: str) -> "Request":
        """The same request with the variable spelt out, so that both spellings are one job."""
        return replace(self, options=self.options.model_copy(update={"var": variable}))

    def identity(self, source_stamp: str | None) -> dict[str, Any]:
        """Equal for two requests only if their results are. It holds no credential."""
        return {
            "source": [without_credentials(path) for path in self.paths],
            "source_stamp": source_stamp,
            "options": self.options.model_dump(mode="json"),
            "tables": self.tables.model_dump(mode="json")
            | {"stations": self.tables.stations and without_credentials(self.tables.stations)},
            "exponents": self.exponents,
        }

    def stamp(self, archive: Archive | None) -> str:
        """Changes when the source does. Other variables of a Zarr store play no part."""
        if self.is_table or archive is None:
            return stamp(self.locations())
        arrays = (piece.array.location for piece in archive.source.pieces)
        return stamp(arrays, archive.fingerprint())


def absolute(source: Paths) -> tuple[str, ...]:
    paths = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(paths, Sequence) or not paths:
        raise InputError(
            "The source must be a path, a URL or a list of paths. "
            "For data that xarray has open, use pmdask.return_levels."
        )
    texts = (os.fspath(path).removeprefix("file://") for path in paths)
    return tuple(t if "://" in t else os.path.abspath(os.path.expanduser(t)) for t in texts)


def command_line(identity: Mapping[str, Any]) -> str:
    """The command that computes the result of that job."""
    words = ["pmdask", "run", *identity["source"], "OUT"]
    settings: list[Settings] = [Options(**identity["options"]), TableOptions(**identity["tables"])]
    for given in settings:
        for name, value in given.model_dump(exclude_defaults=True).items():
            items = value if isinstance(value, tuple) else (value,)
            text = ",".join(f"{item:.15g}" if type(item) is float else str(item) for item in items)
            words.append(flag(name) if value is True else f"{flag(name)}={text}")
    return shlex.join(words)
