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
    columns: dict[str, Array] = {}
    for _, column in cells.items():
        texts = column.fillna("").str.strip()
        if heading := texts.iloc[0]:
            if (name := headings.as_variable(heading)) in columns:
                raise InputError(f"{file} has two columns called {name}. Rename one.")
            columns[name] = _values(name, texts.iloc[1:], has_decimal_comma=separator == ";")
    return xr.Dataset(coords={name: ("place", values) for name, values in columns.items()})


def _values(name: str, texts: pd.Series, *, has_decimal_comma: bool) -> Array:
    """Give numbers if every cell is one or is missing. Ids, and codes such as 007, stay text."""
    is_missing = texts.str.fullmatch(f"(?:{numbers.MISSING})", case=False)
    with_points = texts.str.replace(",", ".") if has_decimal_comma else texts
    found = pd.to_numeric(with_points.mask(is_missing), "coerce")
    is_code = headings.role(name) not in LIMITS and texts.str.fullmatch(r"0\d+").any()
    is_numeric = found.notna().any() and (found.notna() | is_missing).all()
    if is_code or name.lower() in _ID_COLUMNS or not is_numeric:
        return np.asarray(texts, str)
    return np.asarray(found)
