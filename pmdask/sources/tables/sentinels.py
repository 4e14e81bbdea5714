"""Codes such as −9999, which stand for no value without saying so."""

from collections import Counter
from dataclasses import replace

import numpy as np

from pmdask.sources.tables.notes import Notes
from pmdask.sources.tables.omissions import whereabouts
from pmdask.sources.tables.records import Records

# Nothing measured takes these values, nor any of 1e20 or more.
_CERTAIN = (-999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -99999.9, -999999, -9999999, -32768)
_HUGE = 9.9e19
# These may be real, so they are codes only when this many times further from 0 than other values.
_DOUBTFUL_LOW, _FAR_BELOW = (-99, -99.9, -99.99, -99.999, -99.9999, -999, -999.999), 1.25
_DOUBTFUL_HIGH, _FAR_ABOVE = (99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767), 3.0
# This is so common a reading that it is not worth a word unless it stands somewhat apart.
_COMMON, _APART = 99, 1.5
#: Given to `--missing`, this says that the doubtful values are all readings.
_NONE = "none"


class Sentinels:
    """Finds the codes among a table's values. It sees each value once, and decides at the end."""

    def __init__(self, notes: Notes, declared: tuple[str, ...]) -> None:
        self._notes, self._guesses = notes, _NONE not in declared
        self._doubtful: Counter[float] = Counter()
        #: The doubtful values of files whose format has no such code.
        self._readings: set[float] = set()
        self._first: dict[float, Records] = {}
        self._lowest = self._highest = 0.0

    def without_certain(self, records: Records, *, knows_codes: bool) -> Records:
        """Mask the certain codes. If the file's format `knows_codes`, no others are guessed."""
        values = records.values
        certain = np.isin(values, _CERTAIN) | (np.abs(values) > _HUGE)
        for code, count in zip(*np.unique(values[certain], return_counts=True), strict=True):
            self._report(code if abs(code) < _HUGE else values[certain].max(), count)
        values = np.where(certain, np.nan, values)
        codes = _DOUBTFUL_LOW if knows_codes else (*_DOUBTFUL_LOW, *_DOUBTFUL_HIGH, _COMMON)
        doubtful = np.isin(values, codes if self._guesses else ())
        found = records.select(np.flatnonzero(doubtful))
        for code in np.unique(found.values).tolist():
            rows = np.flatnonzero(found.values == code)
            self._doubtful[code] += len(rows)
            if knows_codes:
                self._readings.add(code)
            self._first.setdefault(code, found.select(rows[:1]))
        self._lowest = np.fmin.reduce(values[~doubtful], initial=self._lowest)
        self._highest = np.fmax.reduce(values[~doubtful], initial=self._highest)
        return replace(records, values=values)

    def settle(self, in_years: bool) -> list[float]:
        """The doubtful values that the whole table shows to be codes."""
        codes, highest = [], self._highest
        for code, count in sorted(self._doubtful.items()):
            usual = _APART * highest if code == _COMMON else highest
            is_far = not _FAR_BELOW * self._lowest <= code <= _FAR_ABOVE * highest
            if is_far and code not in self._readings:
                codes.append(code)
                example = f", as at {whereabouts(self._first[code], 0, in_years)}"
                self._report(code, count, example, f", or `--missing {_NONE}` to keep it")
            elif not self._lowest <= code <= usual or code >= 9999:
                remedy = f"If it stands for none, give `--missing={code:g}`."
                self._notes.add(f"kept {code}", f"{code:g} is kept as a value. {remedy}", count)
            elif code == _COMMON:
                # It is a reading, so the larger codes are judged against it too.
                highest = max(highest, code)
        return codes

    def _report(self, code: float, count: int, example: str = "", otherwise: str = "") -> None:
        message = (
            f"The value {code:.8g} is read as missing{example}. "
            f"Give `--missing={code:.8g}` to say so{otherwise}."
        )
        self._notes.add("huge" if abs(code) > _HUGE else f"code {code}", message, count)
