"""Read the NRFA's .PT files, which list all peaks over a threshold, as each year's maximum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmdask.options import DAY, Options
from pmdask.sources.tables import dates
from pmdask.sources.tables.agencies import nrfa
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.periods import year_remark
from pmdask.sources.tables.dates import years_of
from pmdask.sources.tables.notes import quoted
from pmdask.sources.tables.records import FileFacts, Records

_COVERAGE = Options.model_fields["min_coverage"].default


class ThresholdPeakReader:
    def __init__(self, given: AgencyFile) -> None:
        self._given, self._file = given, nrfa.WinfapFile(given, "POT Values")
        # The file names no kind of year, so it follows any annual maxima beside it.
        self._first_month = nrfa.WATER_YEAR_START if "nrfa-am" in given.formats else 1
        self._is_superseded = (
            "nrfa-am",
            nrfa.station_key(self._file.station),
        ) in given.stations_read

    def records(self) -> Iterator[Records]:
        given, station = self._given, self._file.station
        if self._is_superseded:
            message = (
                f"A .PT file is passed over if its station has an .AM file, as {station} does."
            )
            given.notes.add("superseded", message, 1)
            return
        given.stations_read["nrfa-pt", nrfa.station_key(station)] = station
        peaks = self._file.peaks()
        is_rejected = _within(dates.midnight(peaks.times), self._periods("pot rejected"))
        peaks = replace(peaks, times=years_of(peaks.times, self._first_month))
        peaks = given.omissions.drop(peaks, is_rejected, "Peaks in periods that the NRFA rejects")
        years, coverage = self._coverage()
        whole = years[coverage >= _COVERAGE]
        what = f"Peaks in years with under {_COVERAGE:.0%} of their days on record"
        self._note(
            np.setdiff1d(years[coverage > 0], [*whole, *peaks.times]),
            f"Years with no peak and under {_COVERAGE:.0%} of their days on record are left out",
        )
        peaks = given.omissions.drop(peaks, ~np.isin(peaks.times, whole), what)
        maxima, lines = np.full(len(whole), np.nan), np.ones(len(whole), np.int64)
        np.fmax.at(maxima, np.searchsorted(whole, peaks.times), peaks.values)
        lines[np.searchsorted(whole, peaks.times)] = peaks.lines
        is_quiet = ~np.isin(whole, peaks.times)
        # Dropping the years of small floods would raise every level.
        if is_quiet.any() and self._file.quantity == "flow":
            maxima[is_quiet] = self._threshold()
            self._note(whole[is_quiet], "A year with no peak takes the threshold as its maximum")
        else:
            self._note(whole[is_quiet], "A year with no peak has no stage, and is left out")
        yield Records([station], np.zeros(len(whole), np.int64), whole, maxima, lines)

    def facts(self) -> FileFacts:
        name = self._file.quantity
        how = "passed over" if self._is_superseded else f"each year's largest {name}"
        description = f"NRFA peaks over a threshold; {how}"
        return FileFacts(True, name, nrfa.UNITS[name], description, year_remark(self._first_month))

    def _periods(self, title: str) -> np.ndarray:
        cells = self._file.cells(self._file.block(title), 2)
        return dates.midnight(cells.stamps(cells.texts([0, 1])).reshape(-1, 2))

    def _coverage(self) -> tuple[np.ndarray, np.ndarray]:
        """The years of the record, and the share of each that is in no gap or rejected period."""
        cells = self._file.cells(self._file.block("pot details", "record period"), 3)
        if len(cells) != 1:
            raise self._given.fault("does not give one Record Period")
        record = dates.midnight(cells.stamps(cells.texts([1, 2])))
        days = np.arange(record[0] - 366 * DAY, record[1] + 367 * DAY, DAY)
        lost = np.concatenate([self._periods("pot gaps"), self._periods("pot rejected")])
        is_on_record = _within(days, record[None, :]) & ~_within(days, lost)
        years, year_of_day = np.unique(years_of(days, self._first_month), return_inverse=True)
        return years, np.bincount(year_of_day, is_on_record) / np.bincount(year_of_day)

    def _threshold(self) -> float:
        cells = self._file.cells(self._file.block("pot details", "threshold"), 2)
        if len(cells) != 1 or not (threshold := cells.numbers(cells.texts(1))[0]) >= 0:
            raise self._given.fault("does not give one Threshold")
        return float(threshold)

    def _note(self, years: np.ndarray, remark: str) -> None:
        if len(years):
            message = f"{remark}, as at station {quoted(self._file.station)} in {years[0]}."
            self._given.notes.add(remark, message, len(years))


def _within(days: np.ndarray, periods: np.ndarray) -> np.ndarray:
    found = np.zeros(len(days), bool)
    for first, last in periods:
        found |= (first <= days) & (days <= last)
    return found
