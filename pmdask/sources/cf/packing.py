"""How CF's attributes pack values into stored numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pmdask.common.arrays import Array
from pmdask.errors import InputError


@dataclass(frozen=True)
class Packing:
    """A value is its stored number × `scale` + `offset`."""

    #: The type that the numbers were written as, and the type that they mean under `_Unsigned`.
    written: np.dtype
    stored: np.dtype
    scale: float
    offset: float

    @classmethod
    def of(cls, dtype: np.dtype, attrs: Mapping[str, Any]) -> Self:
        scale, offset = number(attrs, "scale_factor", 1), number(attrs, "add_offset", 0)
        return cls(dtype.newbyteorder("="), _stored_type(dtype, attrs), scale, offset)

    @classmethod
    def in_file(
        cls, dtype: np.dtype, attrs: Mapping[str, Any], encoding: Mapping[str, Any]
    ) -> Self:
        """The packing that the values had before xarray, if it has unpacked them."""
        is_decoded = dtype.kind == "f" or "_Unsigned" in encoding
        written = np.dtype(encoding.get("dtype", dtype)) if is_decoded else dtype
        return cls.of(written if written.kind in "iuf" else dtype, {**encoding, **attrs})

    @property
    def changes_values(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def unpack(self, numbers: Array, decoded: np.dtype) -> Array:
        """Give the values with the very rounding that the data gets."""
        with np.errstate(over="ignore", invalid="ignore"):
            return numbers.astype(decoded) * decoded.type(self.scale) + decoded.type(self.offset)


def decoded_type(stored: np.dtype, attrs: Mapping[str, Any]) -> np.dtype:
    """The type that xarray would decode to."""
    types = {np.asarray(attrs[n]).dtype for n in ("scale_factor", "add_offset") if n in attrs}
    if not types:
        fits = stored == np.float32 or stored.itemsize <= 2
    elif "add_offset" in attrs:
        fits = "scale_factor" in attrs and types == {np.dtype("f4")} and stored != np.int32
    else:
        fits = types == {np.dtype("f4")}
    return np.dtype(np.float32 if fits and stored != np.float64 else np.float64)


def numbers(attrs: Mapping[str, Any], name: str) -> Array:
    given = attrs.get(name)
    try:
        return np.array([] if given is None else given, np.float64).reshape(-1)
    except ValueError:
        raise InputError(f"The attribute {name} is {given!r}, not a number. Correct it.") from None


def number(attrs: Mapping[str, Any], name: str, default: float) -> float:
    return float(next(iter(numbers(attrs, name)), default))


def _stored_type(dtype: np.dtype, attrs: Mapping[str, Any]) -> np.dtype:
    if dtype.kind not in "iuf" or dtype.itemsize > 8:
        raise InputError(
            f"The values are of type {dtype}, not real numbers. Choose another `--var`."
        )
    if dtype.kind == "f":
        return np.dtype(f"f{max(dtype.itemsize, 4)}")
    unsigned = str(attrs.get("_Unsigned", dtype.kind == "u")).lower() == "true"
    return np.dtype(f"{'u' if unsigned else 'i'}{dtype.itemsize}")
