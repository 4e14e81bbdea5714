"""Stored numbers to values: unpack them, and turn every kind of missing value into NaN."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pmdask.common.arrays import Array
from pmdask.common.jit import inlined, kernel
from pmdask.sources.cf import missing
from pmdask.sources.cf.packing import Packing, decoded_type

#: Any value beyond this, of either sign, is a code for "missing".
_HUGE = 1e30


class Masked(NamedTuple):
    """Counts of the values that were made missing, though they are not a declared fill value."""

    codes: int
    #: Those that only the valid range removes, and that may therefore be readings.
    outside_range: int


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
    #: What NetCDF leaves where nothing was written, decoded; empty if `_FillValue` replaces it.
    default_fill: Array

    @classmethod
    def of(cls, dtype: np.dtype, attrs: Mapping[str, Any], encoding: Mapping[str, Any]) -> "Coding":
        """Read the coding: `attrs` holds what is still to apply, `encoding` what xarray applied."""
        packing = Packing.of(np.dtype(dtype), attrs)
        decoded = decoded_type(packing.stored, attrs)
        described = {**encoding, **attrs}
        in_file = Packing.in_file(np.dtype(dtype), attrs, encoding)
        fills = missing.declared_fills(attrs, packing.stored)
        stored_range, decoded_range = missing.valid_ranges(attrs, packing, in_file, decoded)
        is_packed = in_file.stored.kind in "iu" and "scale_factor" in described
        return cls(
            stored=packing.stored,
            dtype=decoded,
            scale=packing.scale,
            offset=packing.offset,
            fills=fills,
            stored_range=stored_range,
            decoded_range=decoded_range,
            codes=missing.undeclared_codes(packing, decoded, has_fill=bool(len(fills))),
            packing_step=(abs(in_file.scale) or None) if is_packed else None,
            default_fill=missing.default_fill(described, in_file, decoded),
        )

    @property
    def has_range(self) -> bool:
        return bool(len(self.stored_range) or len(self.decoded_range))

    def spelt(self) -> list[str]:
        """The coding as text. Stored results hold digests of this, so its form must last."""
        values = (getattr(self, f.name) for f in fields(self) if f.name != "default_fill")
        return [str(value.tolist() if isinstance(value, np.ndarray) else value) for value in values]

    def decode(
        self, stored: Array, out: Array, *, negate: bool = False, mark: bool = False
    ) -> Masked:
        """Fill the contiguous `out`, and count what was made missing.

        With `mark`, a value that only the valid range removes becomes +inf in place of NaN, if it
        lies beyond the range on the high side of `out`.
        """
        same_size = stored.dtype.itemsize == self.stored.itemsize and stored.dtype.isnative
        stored = stored.view(self.stored) if same_size else stored.astype(self.stored)
        # One kind of array means one compiled version for each type.
        flat = np.ascontiguousarray(stored).reshape(-1).view()
        flat.flags.writeable = False
        values = out.reshape(-1) if out.dtype == self.dtype else np.empty(out.size, self.dtype)
        scale, offset = self.dtype.type(self.scale), self.dtype.type(self.offset)
        masks = self.fills, self.stored_range, self.decoded_range, self._all_codes
        found = _decode(flat, values, scale, offset, *masks, negate, mark)
        if out.dtype != self.dtype:
            out.reshape(-1)[:] = values
        return Masked(*found)

    @cached_property
    def _all_codes(self) -> Array:
        return np.union1d(self.codes, self.default_fill)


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
    mark: bool,
) -> tuple[int, int]:
    number = out.dtype.type
    nan, infinity = number(np.nan), number(np.inf)
    low, high = -infinity, infinity
    for code in codes:
        low, high = (code, high) if code < 0 else (low, min(code, high))
    doubtful = False
    for i in range(len(out)):
        out[i] = value = number(stored[i]) * scale + offset
        doubtful |= (value <= low) | (value >= high)
    for fill in fills:
        for i in range(len(out)):
            out[i] = nan if stored[i] == fill else out[i]
    lowest, highest, least, most = -np.inf, np.inf, -infinity, infinity
    if len(stored_range):
        lowest, highest = stored_range
    if len(decoded_range):
        least, most = decoded_range
    found = outside = 0
    if doubtful:
        for i in range(len(out)):
            value = out[i]
            if ((value <= low) | (value >= high)) and _is_code(value, codes):
                # A range that excludes a code has declared it.
                is_valid = lowest <= stored[i] <= highest and least <= value <= most
                found += is_valid and np.isfinite(value)
                out[i] = nan
    if len(stored_range) or len(decoded_range):
        # Each is given its sign below, with all the other values.
        too_low = -infinity if mark and negate else nan
        too_high = infinity if mark and not negate else nan
        under, over = (too_high, too_low) if scale < 0 else (too_low, too_high)
        if len(stored_range):
            outside = _limit(out, stored, lowest, highest, under, over)
        else:
            outside = _limit(out, out, least, most, too_low, too_high)
    if negate:
        for i in range(len(out)):
            out[i] = -out[i]
    return found, outside


@inlined
def _limit(out: Array, numbers: Array, low: float, high: float, under: float, over: float) -> int:
    """Replace and count the values whose numbers lie beyond the limits, unless already missing."""
    count = 0
    for i in range(len(out)):
        count += ((numbers[i] < low) | (numbers[i] > high)) & (out[i] == out[i])
    for i in range(len(out) if count else 0):
        value = under if numbers[i] < low else (over if numbers[i] > high else out[i])
        out[i] = value if out[i] == out[i] else out[i]
    return count


@inlined
def _is_code(value: float, codes: Array) -> bool:
    is_code = abs(value) >= _HUGE
    for code in codes:
        is_code |= value == code
    return is_code
