"""Codes such as −9999, which stand for no value without saying so."""

from collections import Counter

import numpy as np

from pmdask.sources.tables.notes import Notes

# Nothing measured takes these values, nor any of 1e20 or more.
_CERTAIN = (-999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -99999.9, -999999, -9999999, -32768)
_HUGE = 9.9e19
# These may be real, so they are codes only when this many times further from 0 than other values.
_DOUBTFUL_LOW, _FAR_BELOW = (-99, -99.9, -99.99, -999), 1.25
_DOUBTFUL_HIGH, _FAR_ABOVE = (99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767), 3.0


class Sentinels:
    """Finds the codes among a table's values. It sees each value once, and decides at the end."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._doubtful: Counter[float] = Counter()
        self._lowest = self._highest = 0.0

    def without_certain(self, values: np.ndarray) -> np.ndarray:
        certain = np.isin(values, _CERTAIN) | (np.abs(values) > _HUGE)
        for code, count in zip(*np.unique(values[certain], return_counts=True), strict=True):
            self._report(code if abs(code) < _HUGE else values[certain].max(), count)
        values = np.where(certain, np.nan, values)
        doubtful = np.isin(values, _DOUBTFUL_LOW + _DOUBTFUL_HIGH)
        codes, counts = np.unique(values[doubtful], return_counts=True)
        self._doubtful.update(dict(zip(codes.tolist(), counts.tolist(), strict=True)))
        self._lowest = np.fmin.reduce(values[~doubtful], initial=self._lowest)
        self._highest = np.fmax.reduce(values[~doubtful], initial=self._highest)
        return values

    def settle(self) -> list[float]:
        """The doubtful values that the whole table shows to be codes."""
        codes = []
        for code, count in sorted(self._doubtful.items()):
            if not _FAR_BELOW * self._lowest <= code <= _FAR_ABOVE * self._highest:
                codes.append(code)
                self._report(code, count)
            elif not self._lowest <= code <= self._highest or code >= 9999:
                remedy = f"If it stands for none, give `--missing={code:g}`."
                self._notes.add(f"kept {code}", f"{code:g} is kept as a value. {remedy}", count)
        return codes

    def _report(self, code: float, count: int) -> None:
        message = f"The value {code:.8g} is read as missing. Give `--missing={code:.8g}` to say so."
        self._notes.add("huge" if abs(code) > _HUGE else f"code {code}", message, count)
