"""Read a Parquet file as a `Sheet`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pmdask.common import limits
from pmdask.errors import InputError
from pmdask.sources.tables.files import open_bytes
from pmdask.sources.tables.repeats import Repeats
from pmdask.sources.tables.sheet import RowBlock, Sheet
from pmdask.storage.location import Location

BLOCK_CELLS = 2**19
_UNIT_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def open_parquet(file: Location) -> Sheet:
    with _opened(file) as parquet:
        fields = [field for field in parquet.schema_arrow if not pa.types.is_nested(field.type)]
    stored = [field.name for field in fields]
    time_units = {
        column: _UNIT_SECONDS[field.type.unit]
        for column, field in enumerate(fields)
        if pa.types.is_duration(field.type)
    }
    # A partitioned table keeps some columns in its folders' names, as in station=A/part-0.parquet.
    folders = re.search(r"(/[^/=]+=[^/]*)*/[^/]*$", str(file))
    pairs = re.findall(r"([^/=]+)=([^/]*)(?=/)", folders[0] if folders else "")
    keys = {name: unquote(text) for name, text in pairs if name not in stored}
    headings = [name.strip() for name in (*stored, *keys)]
    blocks = partial(_blocks, file, stored, list(keys.values()))
    return Sheet(file, headings, blocks, "Parquet", time_units=time_units)


@contextmanager
def _opened(file: Location, coded: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
    with open_bytes(file) as stream:
        try:
            yield pq.ParquetFile(stream, buffer_size=2**16, pre_buffer=False, read_dictionary=coded)
        except pa.ArrowException as error:
            raise InputError(f"Cannot read {file} as Parquet ({error}). Save it again.") from None


def _blocks(file: Location, stored: list[str], keys: list[str]) -> Iterator[RowBlock]:
    """Read the rows as text, which keeps every digit, so that one reader serves all formats."""
    width, rows_read = len(stored) + len(keys), 0
    repeats, previous = Repeats(file), None
    # Text stays coded until it is measured, since one long cell may stand for millions.
    with _opened(file, coded=stored) as parquet:
        for batch in parquet.iter_batches(max(1, BLOCK_CELLS // width), columns=stored):
            size = sum(map(_text_bytes, batch.columns))
            limits.PARQUET_TEXT.check(size, f"{file} has", "Save it without its long texts.")
            rows = np.arange(len(batch))
            columns = [column.cast(pa.string()).fill_null("") for column in batch.columns]
            columns += [pa.repeat(key, len(batch)) for key in keys]
            texts = pc.utf8_trim_whitespace(pa.concat_arrays(columns))
            repeats.add(previous is not None and texts.equals(previous), len(batch), size)
            previous = texts
            index = rows[:, None] + np.arange(width) * len(batch)
            yield RowBlock(texts, index, rows + rows_read + 1, np.full(len(batch), width))
            rows_read += len(batch)


def _text_bytes(column: pa.Array) -> int:
    if not pa.types.is_dictionary(column.type):
        return 0
    lengths = pc.binary_length(column.dictionary).take(column.indices)
    return int(pc.sum(lengths).as_py() or 0)
