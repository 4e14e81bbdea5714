"""Stored numbers to values: unpack them, and turn every kind of missing value into NaN."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmdask.common.arrays import Array
from pmdask.common.jit import kernel
from pmdask.errors import InputError

#: Codes for "missing" that files often fail to declare. So is any value beyond ±`_HUGE`.
_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -32767, -32768, -99999, -999999, -9.99e8)
_LARGE_CODES = (1e15, 1e20, -1e20)
_HUGE = 1e30


@dataclass(frozen=True)
class Coding:
    """A variable's CF packing and missing values."""

    stored: np.dtype
    #: The type that xarray would decode to, so that values equal what users see there.
    dtype: np.dtype
    scale: float
    offset: float
    fills: Array
    #: The lowest and highest valid value, as stored and as decoded; empty where there is no limit.
    stored_range: Array
    decoded_range: Array
    codes: Array
    #: The step of an integer packing.
    packing_step: float | None

    @classmethod
    def of(cls, dtype: np.dtype, attrs: Mapping[str, Any], encoding: Mapping[str, Any]) -> "Coding":
        """Read the coding: `attrs` holds what is still to apply, `encoding` what xarray applied."""
        stored = _stored_type(np.dtype(dtype), attrs)
        scale, offset = _number(attrs, "scale_factor", 1), _number(attrs, "add_offset", 0)
        decoded = _decoded_type(stored, attrs)
        declared = np.concatenate([_numbers(attrs, n) for n in ("_FillValue", "missing_value")])
        fills = _representable(declared, stored)
        packing = {**encoding, **attrs}
        is_packed = np.dtype(encoding.get("dtype", stored)).kind in "iu"
        step = abs(_number(packing, "scale_factor", 0)) if is_packed else 0
        stored_range, decoded_range = _valid_ranges(attrs, encoding, stored, decoded)
        return cls(
            stored=stored,
            dtype=decoded,
            scale=scale,
            offset=offset,
            fills=fills,
            stored_range=stored_range,
            decoded_range=decoded_range,
            codes=_undeclared_codes(stored, decoded, scale, offset, has_fill=bool(len(fills))),
            packing_step=step or None,
        )

    def outside_range(self, stored: Array) -> int:
        """How many values only the valid range makes missing."""
        if not len(self.stored_range) and not len(self.decoded_range):
            return 0
        unlimited = replace(self, stored_range=np.empty(0), decoded_range=np.empty(0, self.dtype))
        missing = []
        for coding in (self, unlimited):
            coding.decode(stored, values := np.empty(stored.shape, self.dtype))
            missing.append(int(np.isnan(values).sum()))
        return missing[0] - missing[1]

    def decode(self, stored: Array, out: Array, *, negate: bool = False) -> int:
        """Fill the contiguous `out`, and count the undeclared codes that were made missing."""
        same_size = stored.dtype.itemsize == self.stored.itemsize and stored.dtype.isnative
        stored = stored.view(self.stored) if same_size else stored.astype(self.stored)
        # One kind of array means one compiled version for each type.
        flat = np.ascontiguousarray(stored).reshape(-1).view()
        flat.flags.writeable = False
        values = out.reshape(-1) if out.dtype == self.dtype else np.empty(out.size, self.dtype)
        scale, offset = self.dtype.type(self.scale), self.dtype.type(self.offset)
        ranges = self.stored_range, self.decoded_range
        found = _decode(flat, values, scale, offset, self.fills, *ranges, self.codes, negate)
        if out.dtype != self.dtype:
            out.reshape(-1)[:] = values
        return found


@kernel
def _decode(
    stored: Array,
    out: Array,
    scale: float,
    offset: float,
    fills: Array,
    stored_range: Array,
    decoded_range: Array,
    codes: Array,
    negate: bool,
) -> int:
    number = out.dtype.type
    nan = number(np.nan)
    low, high = number(-np.inf), number(np.inf)
    for code in codes:
        low, high = (code, high) if code < 0 else (low, min(code, high))
    doubtful = False
    for i in range(len(out)):
        out[i] = value = number(stored[i]) * scale + offset
        doubtful |= (value <= low) | (value >= high)
    for fill in fills:
        for i in range(len(out)):
            out[i] = nan if stored[i] == fill else out[i]
    if len(stored_range):
        lowest, highest = stored_range
        for i in range(len(out)):
            out[i] = nan if (stored[i] < lowest) | (stored[i] > highest) else out[i]
    if len(decoded_range):
        least, most = decoded_range
        for i in range(len(out)):
            out[i] = nan if (out[i] < least) | (out[i] > most) else out[i]
    found = 0
    if doubtful:
        for i in range(len(out)):
            value = out[i]
            if (value <= low) | (value >= high):
                is_code = abs(value) >= _HUGE
                for code in codes:
                    is_code |= value == code
                found += is_code and np.isfinite(value)
                out[i] = nan if is_code else value
    if negate:
        for i in range(len(out)):
            out[i] = -out[i]
    return found


def _undeclared_codes(
    stored: np.dtype, decoded: np.dtype, scale: float, offset: float, *, has_fill: bool
) -> Array:
    """The decoded values that mean missing, though no attribute says so."""
    usual = np.array([*_CODES, *_LARGE_CODES])
    raw = []
    if stored.kind in "iu" and stored.itemsize > 1:
        # Unpacked, -9999 × 0.1 is not quite -999.9.
        nearest = np.rint((usual - offset) / (scale or 1))
        raw = list(nearest[np.isclose(nearest * scale + offset, usual, rtol=1e-6)])
        limits = np.iinfo(stored)
        if not has_fill:
            # NetCDF's own default. With an offset, any other integer may be a reading.
            raw.append(limits.min + 1 if limits.min else limits.max)
        if not has_fill and not offset:
            raw += [limits.max, *([-9999, limits.min] if limits.min else [])]
    packed = np.array(raw, np.float64).astype(decoded)
    unpacked = packed * decoded.type(scale) + decoded.type(offset)
    return np.unique(np.r_[usual, usual.astype(np.float32), unpacked].astype(decoded))


def _stored_type(dtype: np.dtype, attrs: Mapping[str, Any]) -> np.dtype:
    if dtype.kind not in "iuf" or dtype.itemsize > 8:
        raise InputError(
            f"The values are of type {dtype}, not real numbers. Choose another `--var`."
        )
    if dtype.kind == "f":
        return np.dtype(f"f{max(dtype.itemsize, 4)}")
    unsigned = str(attrs.get("_Unsigned", dtype.kind == "u")).lower() == "true"
    return np.dtype(f"{'u' if unsigned else 'i'}{dtype.itemsize}")


def _decoded_type(stored: np.dtype, attrs: Mapping[str, Any]) -> np.dtype:
    types = {np.asarray(attrs[n]).dtype for n in ("scale_factor", "add_offset") if n in attrs}
    if not types:
        fits = stored == np.float32 or stored.itemsize <= 2
    elif "add_offset" in attrs:
        fits = "scale_factor" in attrs and types == {np.dtype("f4")} and stored != np.int32
    else:
        fits = types == {np.dtype("f4")}
    return np.dtype(np.float32 if fits and stored != np.float64 else np.float64)


def _numbers(attrs: Mapping[str, Any], name: str) -> Array:
    given = attrs.get(name)
    try:
        return np.array([] if given is None else given, np.float64).reshape(-1)
    except ValueError:
        raise InputError(f"The attribute {name} is {given!r}, not a number. Correct it.") from None


def _number(attrs: Mapping[str, Any], name: str, default: float) -> float:
    return float(next(iter(_numbers(attrs, name)), default))


def _representable(values: Array, stored: np.dtype) -> Array:
    values = values[np.isfinite(values)]
    if stored.kind == "f":
        return np.unique(values[np.abs(values) <= np.finfo(stored).max].astype(stored))
    limits = np.iinfo(stored)
    # With `_Unsigned`, the fill value is written as its signed twin.
    values = np.where((values < 0) & (limits.min == 0), values + 2.0**limits.bits, values)
    values = values[(values >= limits.min) & (values <= limits.max) & (values % 1 == 0)]
    return np.unique(np.array([min(int(value), limits.max) for value in values], stored))


def _valid_ranges(
    attrs: Mapping[str, Any], encoding: Mapping[str, Any], stored: np.dtype, decoded: np.dtype
) -> tuple[Array, Array]:
    names = [name for name in ("valid_range", "valid_min", "valid_max") if name in attrs]
    if not names:
        return np.empty(0), np.empty(0, decoded)
    low, high = -np.inf, np.inf
    if len(both := _numbers(attrs, "valid_range")) == 2:
        low, high = both
    limits = np.array([_number(attrs, "valid_min", low), _number(attrs, "valid_max", high)])
    # CF gives the range in packed units, but many files give it unpacked. Its type tells which.
    in_packed_units = all(np.asarray(attrs[name]).dtype.kind in "iu" for name in names)
    if in_packed_units and stored.kind in "iu":
        if stored.kind == "u" and limits[1] < 0:
            limits[1] += 2.0 ** (8 * stored.itemsize)
        return limits, np.empty(0, decoded)
    if in_packed_units and np.dtype(encoding.get("dtype", stored)).kind in "iu":
        scale, offset = _number(encoding, "scale_factor", 1), _number(encoding, "add_offset", 0)
        limits = np.sort((limits + np.array([-0.5, 0.5])) * scale + offset)
    with np.errstate(over="ignore"):
        return np.empty(0), limits.astype(decoded)
