"""Find table files, and open them whatever their compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from pmdask.common import limits
from pmdask.errors import InputError, without_credentials
from pmdask.sources.tables.finding import find_files
from pmdask.sources.tables.notes import Notes, quoted
from pmdask.sources.tables.repeats import Repeats
from pmdask.storage.location import Location

_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zX": lzma.open}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: Old workbooks have a signature. New ones are zips, and any other zip is opened to its member.
_WORKBOOK_STARTS = (b"\xd0\xcf\x11\xe0", b"PK\x03\x04")
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_WORKBOOK = "is a spreadsheet workbook. Save the sheet as CSV"
_NETCDF = "is NetCDF, not a table. Give it to `pmdask run` as it is"
_FOREIGN = {
    _WORKBOOK_STARTS: _WORKBOOK,
    (b"CDF\x01", b"CDF\x02", b"\x89HDF"): _NETCDF,
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "is a web page or XML. Save the table as CSV",
}
# Joined files keep their marks, old exports pad with NUL or end with Ctrl-Z, and pages have
# spaces of their own.
_INVISIBLE = dict.fromkeys("\ufeff\u200b\0\x1a", "") | dict.fromkeys("\xa0\u2009\u202f", " ")
# Bytes that are not UTF-8 arrive as lone surrogates.
_STRAY_BYTES = re.compile("[\udc80-\udcff]")
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_WESTERN[0xDCA0] = " "
# Western words have an accent here and there. Other scripts give runs of such bytes, or use
# those that Windows-1252 leaves (nearly) idle.
_OTHER_SCRIPT = re.compile(
    "[\udc80-\udcff][^\x00-\x7f]{2}|[^\x00-\x7f]{2}[\udc80-\udcff]"
    "|[\udc81-\udc83\udc8d\udc8f\udc90\udc9d]"
)


def expand(
    paths: Sequence[str], storage_options: Mapping[str, Any] | None = None
) -> list[Location]:
    """The files that paths, globs and folders stand for, each once, in a fixed order."""
    found: list[Location] = []
    for path in map(os.fspath, paths):
        if not (matches := find_files(path, storage_options).tables):
            raise InputError(f"There is no table at {Location.of(path)}. Check the path.")
        found += matches
    return sorted(set(found), key=lambda file: file.url)


def stem(file: Location) -> str:
    name = os.path.basename(str(file))
    return os.path.splitext(re.sub(r"(?i)\.(gz|bz2|xz|zip)$", "", name))[0]


@contextmanager
def open_bytes(file: Location) -> Iterator[IO[bytes]]:
    """The file's content, decompressed. A damaged file raises `InputError`."""
    with file.explaining(), _decompressed(file) as stream:
        yield stream


@contextmanager
def _decompressed(file: Location) -> Iterator[IO[bytes]]:
    try:
        with ExitStack() as stack:
            stream = stack.enter_context(file.filesystem.open(file.url, "rb"))
            start = _peek(stream)
            for magic, decompress in _DECOMPRESSORS.items():
                if start.startswith(magic):
                    stream = stack.enter_context(decompress(stream))
            if start.startswith(b"PK\x03\x04"):
                archive = zipfile.ZipFile(stream)
                if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                    stream = stack.enter_context(_only_member(archive, file))
                stream.seek(0)
            yield stream
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        reason = f"{type(error).__name__}: {without_credentials(str(error))}"
        raise InputError(
            f"Cannot read {file} ({reason}). Check the path, and that the file is whole."
        ) from None
    except ValueError as error:
        if "range requests" not in str(error):
            raise
        raise InputError(f"The server cannot send {file} in parts. Download it first.") from None


def is_parquet(file: Location) -> bool:
    with open_bytes(file) as stream:
        return stream.read(4) == b"PAR1"


def is_workbook(file: Location) -> bool:
    with open_bytes(file) as stream:
        return stream.read(4) in _WORKBOOK_STARTS


def read_text(file: Location, encoding: str | None, size: int) -> Iterator[str]:
    """The text in pieces of whole lines, each of about `size` characters."""
    with open_bytes(file) as stream:
        start = _peek(stream)
        for magic, complaint in _FOREIGN.items():
            if start.startswith(magic):
                raise InputError(f"{file} {complaint}.")
        chosen = encoding or _marked_encoding(start)
        errors = "strict" if chosen else "surrogateescape"
        text = io.TextIOWrapper(stream, chosen or "utf-8", errors)
        repeats = Repeats(file)
        try:
            while piece := text.read(size):
                rest = text.readline(limits.LINE_CHARACTERS.most + 1)
                remedy = "Check that it is a table, or save it with one value a row."
                limits.LINE_CHARACTERS.check(len(rest), f"{file} has at least", remedy)
                piece += rest
                repeats.add_text(piece)
                yield visible(piece)
        except UnicodeError:
            raise InputError(
                f"{file} is not {chosen} text throughout. Name its encoding with `--encoding`."
            ) from None


def visible(text: str) -> str:
    """`text` with plain spaces, and without the characters that show as nothing."""
    for old, new in _INVISIBLE.items():
        text = text.replace(old, new)
    return text


def as_western(text: str) -> str:
    """`text`, with any bytes that were not UTF-8 read as Windows-1252."""
    return text if text.isascii() else text.translate(_WESTERN)


def decoded(text: str, file: Location, notes: Notes) -> str:
    """Apply `as_western` to text that will reach the archive, and report or refuse the guess."""
    if text.isascii() or not (stray := _STRAY_BYTES.search(text)):
        return text
    if _OTHER_SCRIPT.search(text):
        raise InputError(
            f"{file} is neither UTF-8 nor Western European text. Name its encoding, such as "
            "`--encoding cp1251` (Cyrillic), gbk (Chinese), cp932 (Japanese) or cp949 (Korean)."
        )
    example = quoted(as_western(text[max(0, stray.start() - 8) : stray.end() + 8]))
    notes.add(
        "encoding",
        f"{file} is not UTF-8, and was read as Windows-1252. "
        f"If {example} is misspelt, name the encoding with `--encoding`.",
    )
    return as_western(text)


def _peek(stream: IO[bytes]) -> bytes:
    start = stream.read(64)
    stream.seek(0)
    return start


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[first::2].count(0) > len(start) // 4:
            return encoding
    return None


def _only_member(archive: zipfile.ZipFile, file: Location) -> IO[bytes]:
    names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if len(names) != 1:
        raise InputError(f"{file} holds {len(names)} files. Unzip it, and name the tables.")
    return archive.open(names[0])
