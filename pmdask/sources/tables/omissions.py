"""Count the readings that are left out, and keep the most extreme of them at each station."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmdask.extremes.timeline import YEAR_NUMBERS
from pmdask.sources.cf.calendars import first_tick
from pmdask.sources.tables import dates
from pmdask.sources.tables.notes import Notes, quoted
from pmdask.sources.tables.records import Records

#: The coordinates by which a job flags a site where a reading left out could be a top value.
LARGEST, SMALLEST = "left_out_max", "left_out_min"


class Omissions:
    """Gathers remarks on values over all the files, so that each is made once.

    Only a reading between `start` and `end`, which are a job's dates, can flag its station.
    """

    def __init__(self, start: str | None = None, end: str | None = None) -> None:
        self._start, self._end = start, end
        self._counts: Counter[str] = Counter()
        self._largest: dict[str, tuple[float, str]] = {}
        self._extremes: dict[str, dict[str, float]] = {LARGEST: {}, SMALLEST: {}}

    def mask(self, records: Records, rows: np.ndarray, what: str, *, in_years: bool) -> Records:
        """The records with no value in those rows. `what` names such values, in the plural."""
        if not rows.any():
            return records
        self.mention(records, rows, f"{what} are left out", in_years=in_years)
        self.keep_extremes(records.select(rows), in_years=in_years)
        return replace(records, values=np.where(rows, np.nan, records.values))

    def drop(self, records: Records, rows: np.ndarray, what: str) -> Records:
        """Annual records without those rows, whose years then do not lengthen the time axis."""
        return self.mask(records, rows, what, in_years=True).select(~rows)

    def mention(self, records: Records, rows: np.ndarray, remark: str, *, in_years: bool) -> None:
        """Count the values of which `remark` is true, without flagging their stations."""
        if not len(found := np.flatnonzero(rows & np.isfinite(records.values))):
            return
        self._counts[remark] += len(found)
        top = found[records.values[found].argmax()]
        if remark not in self._largest or records.values[top] > self._largest[remark][0]:
            self._largest[remark] = (records.values[top], whereabouts(records, top, in_years))

    def keep_extremes(
        self, records: Records, sides: Sequence[str] = (LARGEST, SMALLEST), *, in_years: bool
    ) -> None:
        calendar = YEAR_NUMBERS if in_years else "proleptic_gregorian"
        if self._start:
            records = records.select(records.times >= first_tick(self._start, calendar))
        if self._end:
            records = records.select(records.times < first_tick(self._end, calendar, after=True))
        for side in sides:
            extreme = np.fmax if side == LARGEST else np.fmin
            found, known = np.full(len(records.ids), np.nan), self._extremes[side]
            extreme.at(found, records.stations, records.values)
            for n in np.flatnonzero(np.isfinite(found)):
                known[records.ids[n]] = extreme(found[n], known.get(records.ids[n], np.nan))

    def coordinates(self, ids: Sequence[str]) -> dict[str, np.ndarray]:
        if not any(self._extremes.values()):
            return {}
        return {
            side: np.array([known.get(station, np.nan) for station in ids])
            for side, known in self._extremes.items()
        }

    def report(self, notes: Notes, units: str | None) -> None:
        for remark, count in self._counts.items():
            value, place = self._largest[remark]
            amount = f"{value:.8g} {units or ''}".rstrip()
            which = "There is 1:" if count == 1 else f"There are {count:,}, and the largest is"
            notes.add(remark, f"{remark}. {which} {amount} at {place}.")


def whereabouts(records: Records, row: int | np.integer, in_years: bool) -> str:
    time = records.times[row]
    when = f"in {time}" if in_years else f"on {dates.spell(dates.midnight(time).item())}"
    return f"station {quoted(records.ids[records.stations[row]])} {when}"
