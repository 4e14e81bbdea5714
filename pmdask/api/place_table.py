"""Read the table of places that `interpolate --onto` takes."""

import io

import numpy as np
import pandas as pd
import xarray as xr

from pmdask.common.arrays import Array
from pmdask.errors import InputError
from pmdask.sources.tables import files, headings, numbers
from pmdask.sources.tables.degrees import LIMITS
from pmdask.storage.location import Location

_ID_COLUMNS = ("station", "site", "id", "station_id", "gauge", "name")
_CHARACTERS_AT_ONCE = 2**20


def read_places(file: Location) -> xr.Dataset:
    """Give each headed column as a coordinate along `place`, named as in a stations file."""
    if not file.exists():
        raise InputError(f"There is no file {file}. Check `--onto`.")
    text = files.as_western("".join(files.read_text(file, None, _CHARACTERS_AT_ONCE)))
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    try:
        # Told of the header, pandas would shift the columns of rows that are longer than it.
        cells = pd.read_csv(
            io.StringIO(text), sep=separator, header=None, dtype=str, keep_default_na=False
        )
    except ValueError as error:
        raise InputError(
            f"Cannot read {file}: {str(error).strip().rstrip('.')}. Give a table with a row for "
            "each place, under a line such as name,lat,lon."
        ) from None
    cells = cells.fillna("").map(str.strip)
    cells = cells[(cells != "").any(axis=1)]
    if separator == ";":
        _check_one_decimal_mark(cells, file)
    columns: dict[str, Array] = {}
    for _, texts in cells.items():
        if len(texts) and (heading := texts.iloc[0]):
            if (name := headings.as_variable(heading)) in columns:
                raise InputError(f"{file} has two columns called {name}. Rename one.")
            columns[name] = _values(name, texts.iloc[1:], file, has_decimal_comma=separator == ";")
    return xr.Dataset(coords={name: ("place", values) for name, values in columns.items()})


def _check_one_decimal_mark(cells: pd.DataFrame, file: Location) -> None:
    """Beside decimal commas, 1.250 may be a little over one, or over a thousand."""
    texts = pd.Series(cells.to_numpy().ravel(), dtype=str)
    unclear = texts[texts.str.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}")]
    if len(unclear) and texts.str.fullmatch(r"[-+]?\d+,\d+").any():
        raise InputError(
            f"{file} has decimal commas, so the point in {unclear.iloc[0]} may mark thousands. "
            "Write all numbers with one decimal mark, and no thousands separator."
        )


def _values(name: str, texts: pd.Series, file: Location, *, has_decimal_comma: bool) -> Array:
    """Give numbers if every cell is one or is missing. Ids, and codes such as 007, stay text."""
    is_missing = texts.str.fullmatch(f"(?:{numbers.MISSING})", case=False)
    plain = texts.str.normalize("NFKC").str.replace("−", "-")
    plain = plain.str.replace(",", ".") if has_decimal_comma else plain
    found = pd.to_numeric(plain.mask(is_missing), "coerce")
    is_degrees, unread = headings.role(name) in LIMITS, texts[found.isna() & ~is_missing]
    if is_degrees and len(unread):
        raise InputError(
            f"The column {name} of {file} holds {unread.iloc[0]!r}. Give decimal degrees, with a "
            "minus for south and west, under one line of headings."
        )
    is_code = not is_degrees and texts.str.fullmatch(r"0\d+").any()
    if is_code or name.lower() in _ID_COLUMNS or len(unread) or found.isna().all():
        return np.asarray(texts, str)
    return np.asarray(found)
