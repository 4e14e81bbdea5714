"""What the first rows show of each column."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmdask.sources.tables import dates, numbers
from pmdask.sources.tables.sheet import RowBlock, distinct, matches

_YEAR = r"(?:1[5-9]|2[0-4])\d\d(?:[.,]0*| ?[-/–] ?\d\d(?:\d\d)?)?|[12]\.\d+e\+?0?3"


class Content:
    """Tells what each column holds, from a sample of rows. Missing cells are ignored."""

    def __init__(self, sample: RowBlock, missing: tuple[str, ...]) -> None:
        self.rows = len(sample)
        self._texts, places = distinct(sample.texts)
        self._codes = places[sample.index]
        absent = matches(self._texts, numbers.MISSING)
        self._present = ~(absent | np.asarray(pc.is_in(self._texts, pa.array(missing, "str"))))

    @cached_property
    def filled(self) -> np.ndarray:
        """How many cells of each column are not missing."""
        return np.asarray(self._present[self._codes].sum(axis=0))

    @cached_property
    def is_numeric(self) -> np.ndarray:
        """Which columns hold more numbers than words. A cell such as "<0.1" is neither."""
        number = matches(self._texts, rf"\(?{numbers.NUMBER}[-)]?|{numbers.TRACE}") & self._present
        word = matches(self._texts, r"(?s)[\pL\d].*") & ~number & self._present
        return np.asarray((number.astype(np.int8) - word)[self._codes].sum(axis=0) > 0)

    def mostly(self, column: int, pattern: str) -> bool:
        # A thousand rows settle it, and they are spread over the sample.
        codes = self._codes[:, column]
        codes = codes[self._present[codes]]
        codes = codes[:: len(codes) // 1000 + 1]
        return 2 * int(matches(self._texts.take(codes), pattern).sum()) > len(codes)

    def holds_dates(self, column: int) -> bool:
        return self.mostly(column, dates.DATE)

    def holds_years(self, column: int) -> bool:
        return self.mostly(column, _YEAR)

    def counts(self, column: int, low: int, high: int) -> bool:
        """Whether the column holds whole numbers or months, nearly all in that range."""
        found = dates.months(self._texts.take(self._codes[:, column]))
        return bool(((found >= low) & (found <= high)).sum() > 0.9 * self.filled[column])

    def numbers_the_rows(self, column: int) -> bool:
        found = dates.whole_numbers(self._texts.take(self._codes[:, column]))
        return self.rows > 2 and found.min() >= 0 and bool((np.diff(found) == 1).mean() > 0.9)

    def variety(self, *columns: int) -> int:
        """How many different rows these columns have."""
        keys = np.zeros(self.rows, np.int64)
        for column in columns:
            _, keys = np.unique(
                keys * len(self._texts) + self._codes[:, column], return_inverse=True
            )
        return int(keys.max()) + 1
