"""Which numbers mean "missing": fill values, the valid range, and codes that nobody declared."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pmdask.common.arrays import Array
from pmdask.sources.cf.packing import Packing, number, numbers

#: Codes for "missing" that files often fail to declare.
_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -32767, -32768, -99999, -999999, -9.99e8)
_LARGE_CODES = (1e15, 1e20, -1e20)
#: NetCDF's default fill values. Bytes have none that counts, and that of floats is simply huge.
_DEFAULT_FILLS = {"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63}
_DEFAULT_FILLS |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}


def declared_fills(
    attrs: Mapping[str, Any],
    stored: np.dtype,
    names: tuple[str, ...] = ("_FillValue", "missing_value"),
) -> Array:
    """The values of those attributes that a number of the stored type can have."""
    values = np.concatenate([numbers(attrs, name) for name in names])
    if stored.kind == "f":
        return np.unique(values[np.abs(values) <= np.finfo(stored).max].astype(stored))
    limits = np.iinfo(stored)
    whole = [value for name in names for value in _whole_numbers(attrs, name, limits.max)]
    # With `_Unsigned`, the fill value is written as its signed twin.
    whole = [value + 2**limits.bits if value < 0 == limits.min else value for value in whole]
    return np.unique(np.array([v for v in whole if limits.min <= v <= limits.max], stored))


def default_fill(described: Mapping[str, Any], in_file: Packing, decoded: np.dtype) -> Array:
    """NetCDF's default fill value, decoded. Only `_FillValue` replaces it, not `missing_value`."""
    fill = _DEFAULT_FILLS.get(in_file.written.str[1:])
    if fill is None or len(declared_fills(described, in_file.stored, ("_FillValue",))):
        return np.empty(0, decoded)
    return in_file.unpack(np.array([fill], in_file.written).view(in_file.stored), decoded)


def undeclared_codes(packing: Packing, decoded: np.dtype, *, has_fill: bool) -> Array:
    """The decoded values that mean missing, though no attribute says so."""
    usual = np.array([*_CODES, *_LARGE_CODES])
    stored, scale, offset = packing.stored, packing.scale, packing.offset
    raw = []
    if stored.kind in "iu" and stored.itemsize > 1:
        # Unpacked, -9999 × 0.1 is not quite -999.9.
        nearest = np.rint((usual - offset) / (scale or 1))
        raw = list(nearest[np.isclose(nearest * scale + offset, usual, rtol=1e-6)])
        limits = np.iinfo(stored)
        if not has_fill and stored == packing.written:
            raw.append(_DEFAULT_FILLS[stored.str[1:]])
        # With an offset, the whole range of the type may be in use.
        if not has_fill and not offset:
            raw += [limits.max, *([-9999, limits.min] if limits.min else [])]
    unpacked = packing.unpack(np.array(raw, np.float64), decoded)
    return np.unique(np.r_[usual, usual.astype(np.float32), unpacked].astype(decoded))


def valid_ranges(
    attrs: Mapping[str, Any], packing: Packing, in_file: Packing, decoded: np.dtype
) -> tuple[Array, Array]:
    """The limits of the numbers as they are held, and of the values. At most one is not empty."""
    names = [name for name in ("valid_range", "valid_min", "valid_max") if name in attrs]
    if not names:
        return np.empty(0), np.empty(0, decoded)
    low, high = -np.inf, np.inf
    if len(both := numbers(attrs, "valid_range")) == 2:
        low, high = both
    limits = np.array([number(attrs, "valid_min", low), number(attrs, "valid_max", high)])
    # CF gives the range in packed units, but many files give it unpacked. Its type tells which.
    types = {np.asarray(attrs[name]).dtype for name in names}
    if in_file.stored.kind in "iu" and all(dtype.kind in "iu" for dtype in types):
        limits = _as_unsigned(limits, in_file)
        if packing.stored.kind in "iu":
            return limits, np.empty(0, decoded)
        limits = np.sort((limits + np.array([-0.5, 0.5])) * in_file.scale + in_file.offset)
    elif in_file.changes_values and types == {in_file.stored}:
        if packing.changes_values:
            return limits, np.empty(0, decoded)
        limits = np.sort(in_file.unpack(limits, decoded))
    with np.errstate(over="ignore"):
        return np.empty(0), limits.astype(decoded)


def _as_unsigned(limits: Array, packing: Packing) -> Array:
    """With `_Unsigned`, a large limit is written as its signed twin."""
    if packing.stored.kind != "u":
        return limits
    low, high = np.where(limits < 0, limits + 2.0 ** (8 * packing.stored.itemsize), limits)
    is_twin = packing.written.kind == "i" and low <= high
    return np.array([low if is_twin else limits[0], high])


def _whole_numbers(attrs: Mapping[str, Any], name: str, largest: int) -> list[int]:
    """The attribute's whole numbers, exactly: float64 cannot hold every 64-bit integer."""
    given = np.asarray(attrs.get(name, []))
    if given.dtype.kind in "iu":
        return list(given.reshape(-1).tolist())
    values = [value for value in numbers(attrs, name).tolist() if value.is_integer()]
    return [largest if value == float(largest) else int(value) for value in values]
