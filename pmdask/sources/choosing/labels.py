"""Find the labels that a user typed in a coordinate."""

from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd
import xarray as xr

from pmdask.common.arrays import Array, Integers
from pmdask.errors import InputError, suggestion
from pmdask.options import spell
from pmdask.sources.cf.durations import label_seconds, unit_seconds

_SINGLE_PRECISION = 2e-7
_MOST_LISTED = 12
_MOST_COMPARED = 20_000
_MOST_COMMAS_IN_A_LABEL = 5


def positions_of(variable: xr.Variable, name: str, text: str) -> Integers:
    """Where the comma-separated labels are in a one-dimensional coordinate, in stored order."""
    find, parts = _finder(variable), text.split(",")
    chosen = np.zeros(variable.size, bool)
    while parts:
        # A name such as "Portland, OR" holds a comma, so the longest known label is taken.
        for count in range(min(len(parts), _MOST_COMMAS_IN_A_LABEL + 1), 0, -1):
            if (found := find(",".join(parts[:count]).strip())).any():
                break
        else:
            raise _unknown(variable, name, parts[0].strip())
        chosen |= found
        parts = parts[count:]
    return np.flatnonzero(chosen)


def label_texts(labels: Array) -> Array:
    """The labels as a user would type them."""
    if labels.dtype.kind == "S":
        labels = np.char.decode(labels, "utf-8", "replace")
    elif labels.dtype.kind == "M":
        labels = np.datetime_as_string(labels, unit="auto")
    elif labels.dtype.kind == "m":
        lengths = labels / np.timedelta64(1, "s")
        labels = np.array([spell(int(n)) if n % 1 == 0 else f"{n:g}s" for n in lengths])
    elif labels.dtype.kind != "U":
        labels = np.array([str(label) for label in labels], str)
    return np.char.strip(labels)


def _finder(variable: xr.Variable) -> Callable[[str], Array]:
    """Give a function that says which entries of the coordinate have one label."""
    labels = np.asarray(variable.values)
    if labels.dtype.kind == "m":
        lengths = labels / np.timedelta64(1, "s")
        return lambda text: _equal_numbers(lengths, 0 if text == "0" else label_seconds(text))
    if labels.dtype.kind in "iuf":
        unit = unit_seconds(str(variable.attrs.get("units", "")))
        is_longitude = str(variable.attrs.get("units", "")).lower().endswith(("_east", "_e"))
        return lambda text: _among_numbers(labels, text, unit, is_longitude)
    if labels.dtype.kind == "M":
        return lambda text: _equal_dates(labels, text)
    texts = label_texts(labels)
    # The spaces after commas are lost when an option is read.
    texts = np.char.replace(texts, ", ", ",") if texts.size else texts
    return lambda text: np.asarray(texts == text.replace(", ", ","))


def _among_numbers(labels: Array, text: str, unit: float | None, is_longitude: bool) -> Array:
    try:
        number = float(text)
    except ValueError:
        length = label_seconds(text) if unit else None
        return _equal_numbers(labels, length / unit if length is not None and unit else None)
    if labels.dtype.kind != "f":
        # A long id has more digits than a float holds.
        return np.asarray(labels == (int(Decimal(text)) if number.is_integer() else number))
    found = _equal_numbers(labels, number)
    if is_longitude and not found.any():
        return _equal_numbers(labels, number + (360 if number < 0 else -360))
    return found


def _equal_numbers(labels: Array, number: float | None) -> Array:
    if number is None or not np.isfinite(number):
        return np.zeros(labels.shape, bool)
    values = labels.astype(np.float64)
    gaps = np.nan_to_num(np.abs(values - number), nan=np.inf)
    # Whole numbers are ids or levels, which are not rounded, and whose neighbours may be close.
    is_whole = labels.dtype != np.float32 and float(number).is_integer() and not (values % 1).any()
    reach = 0 if is_whole else _SINGLE_PRECISION * abs(number) + 1e-12 * np.nanmax(np.abs(values))
    return np.asarray((gaps <= reach) & (gaps == gaps.min()))


def _equal_dates(labels: Array, text: str) -> Array:
    with suppress(ValueError):
        if "," not in text:
            return np.asarray(labels == pd.Timestamp(text).to_datetime64())
    return np.zeros(labels.shape, bool)


def _unknown(variable: xr.Variable, name: str, text: str) -> InputError:
    labels = np.asarray(variable.values)
    known = list(dict.fromkeys(label_texts(labels[:_MOST_COMPARED]).tolist()))
    listed = ", ".join(known[:_MOST_LISTED]) + (", …" if len(known) > _MOST_LISTED else "")
    hint = "" if labels.dtype.kind in "iufmM" else suggestion(text, known)
    if labels.dtype.kind in "iuf" and len(known) > _MOST_LISTED:
        with suppress(ValueError):
            hint = f" The nearest is {labels[np.nanargmin(np.abs(labels - float(text)))]!s}."
    return InputError(f"There is no {name} {text!r}. Give `--select` some of: {listed}.{hint}")
