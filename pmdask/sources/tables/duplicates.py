"""Put records into their cells, where more than one may claim the same cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmdask.errors import InputError
from pmdask.options import spell
from pmdask.sources.tables.axis import Axis
from pmdask.sources.tables.notes import Notes, quoted
from pmdask.sources.tables.spill import Chunk
from pmdask.storage.location import Location


@dataclass(frozen=True)
class Filler:
    """Fills chunks under one rule for duplicates. `codes` are values that stand for none."""

    axis: Axis
    ids: Sequence[str]
    durations: Sequence[int]
    files: Sequence[Location]
    codes: Sequence[float]
    rule: str
    notes: Notes

    def fill(self, chunk: Chunk) -> np.ndarray:
        size = chunk.shape[0] * chunk.shape[1]
        low, high, claims = np.full(size, np.nan), np.full(size, np.nan), np.zeros(size, np.int64)
        for records, cells in chunk.pieces():
            values = np.where(np.isin(records["value"], self.codes), np.nan, records["value"])
            np.fmin.at(low, cells, values)
            np.fmax.at(high, cells, values)
            # Where times were merged, a blank at one does not contradict a value at another.
            np.add.at(claims, cells[np.isfinite(values)] if self.axis.remark else cells, 1)
        repeated, conflicting = claims > 1, low < high
        if self.rule in ("refuse", "merge") and conflicting.any():
            raise InputError(
                f"{self._describe(chunk, conflicting)} Correct the table, or keep one with "
                "`--duplicates` max or min. If the rows are different stations or times, name "
                "those columns with `--station-column` and `--time`."
                + ("" if self.durations else " If they are durations, see `--duration-dim`.")
            )
        if repeated.any():
            found = self._describe(chunk, repeated)
            if self.rule == "refuse":
                raise InputError(f"{found} Remove the repeats, or give `--duplicates merge`.")
            self.notes.add("duplicate", f"{found} One is kept.", repeated.sum())
        return (low if self.rule == "min" else high).reshape(chunk.shape)

    def _describe(self, chunk: Chunk, faulty: np.ndarray) -> str:
        cell = int(faulty.argmax())
        found = np.concatenate([records[cells == cell][:99] for records, cells in chunk.pieces()])
        found = np.sort(found, order=["value", "file", "line"])
        step, series = divmod(cell, chunk.shape[1])
        station, duration = divmod(chunk.region[1].start + series, len(self.durations) or 1)
        length = f" at {spell(self.durations[duration])}" if self.durations else ""
        rows = " and ".join(
            f"{record['value']:.10g} ({self.files[record['file']]}, line {record['line']})"
            for record in (found[0], found[-1])
        )
        axis = f" The table has {self.axis.remark}." if self.axis.remark else ""
        return (
            f"Station {quoted(self.ids[station])} has duplicate rows for "
            f"{self.axis.spell(chunk.region[0].start + step)}{length}: {rows}.{axis}"
        )
