"""Codes such as −99.99 among a covariate's values, which stand for none without saying so."""

import numpy as np

from pmdask.common.arrays import Array
from pmdask.errors import warn

_NINES = (9.99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999)
#: They are compared in single precision, in which a file may have held them.
_CODES = np.array([*_NINES, *np.negative(_NINES), -99, -9999999, 9999999, 32767], np.float32)
#: A code is missing if it lies beyond the other values by this share of their range.
_APART = 0.25


class MissingCodes:
    """Watches the values as they pass, and judges the codes once it has seen them all."""

    def __init__(self) -> None:
        #: How many values were codes beyond any doubt, which decoding has already left out.
        self.certain = 0
        self._seen: set[float] = set()
        self._lowest, self._highest = np.inf, -np.inf

    def watch(self, values: Array) -> None:
        is_code = are_among(values, _CODES)
        self._seen.update(np.unique(values[is_code].astype(np.float32)).tolist())
        self._lowest = np.fmin.reduce(values, None, initial=self._lowest, where=~is_code)
        self._highest = np.fmax.reduce(values, None, initial=self._highest, where=~is_code)

    def settle(self, what: str) -> Array:
        """Warn of what was seen, and give the codes that are still to be left out."""
        if self.certain:
            warn(
                f"{what} has codes such as -999 or -9999, which are read as missing "
                f"({self.certain:,} in all). Mark them as missing to say so."
            )
        margin = _APART * max(self._highest - self._lowest, 0)
        missing = []
        for code in sorted(self._seen):
            if not self._lowest - margin <= code <= self._highest + margin:
                missing.append(code)
                warn(f"{what} has the code {code:.7g}, which is read as missing. Mark it so.")
            elif abs(code) >= 99:
                warn(
                    f"{what} has {code:.7g} among values like it, so that is kept as a value. "
                    "If it stands for none, mark it as missing."
                )
        return np.array(missing, np.float32)


def are_among(values: Array, codes: Array) -> Array:
    return np.isin(values.astype(np.float32, copy=False), codes)
