"""Unpack values into one coding of floats, for arrays that must share one or must hold gaps."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmdask.common.arrays import Array
from pmdask.common.boxes import Box
from pmdask.sources.arranging.views import ArrayView
from pmdask.sources.cf.coding import Coding
from pmdask.sources.stored import unwritten_in, with_unwritten

#: What a file's own coding masks must still be counted by the reader. So a value beyond its valid
#: range is put beyond the common range, and an undeclared code becomes one that all codings know.
_COMMON_RANGE, _BEYOND_RANGE, _UNDECLARED_CODE = 1e28, 1e29, 1e20


def common_coding(codings: Sequence[Coding]) -> Coding:
    """The coding of what `recode` gives for any of these."""
    dtype = np.result_type(*(coding.dtype for coding in codings))
    bounds = np.array([-_COMMON_RANGE, _COMMON_RANGE], dtype)
    attrs = {"valid_range": bounds} if any(coding.has_range for coding in codings) else {}
    step = max(coding.packing_step or 0 for coding in codings) or None
    return replace(Coding.of(dtype, attrs, {}), packing_step=step)


def decoded(stored: Array, coding: Coding) -> Array:
    coding.decode(stored, values := np.empty(stored.shape, coding.dtype))
    return values


def recode(stored: Array, coding: Coding) -> Array:
    masked = coding.decode(stored, values := np.empty(stored.shape, coding.dtype))
    if masked.codes:
        is_declared = np.isin(stored.astype(coding.stored), coding.fills) | ~np.isfinite(stored)
        values[np.isnan(values) & ~is_declared] = _UNDECLARED_CODE
    for sign in (1, -1) if masked.outside_range else ():
        coding.decode(stored, marks := np.empty_like(values), negate=sign < 0, mark=True)
        values[marks == np.inf] = sign * _BEYOND_RANGE
    return values


def gap_value(dtype: np.dtype, coding: Coding) -> Any:
    """A stored number that means missing, or None if there is none."""
    if dtype.kind == "f":
        return dtype.type(np.nan)
    return coding.fills.astype(dtype)[0] if len(coding.fills) else None


@dataclass(frozen=True)
class Recoded(ArrayView):
    coding: Coding

    @property
    def shape(self) -> tuple[int, ...]:
        return self.base.shape

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.base.chunks

    @property
    def dtype(self) -> np.dtype:
        return self.coding.dtype

    @property
    def fill_value(self) -> Any:
        return recode(np.full(1, self.base.fill_value, self.base.dtype), self.coding)[0]

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        with closing(self.base.read(boxes)) as chunks:
            for stored in chunks:
                if stored is None:
                    yield None
                else:
                    values = recode(np.asarray(stored), self.coding)
                    yield with_unwritten(values, unwritten_in(stored))
