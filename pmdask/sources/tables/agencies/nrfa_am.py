"""Read the NRFA's .AM files: one station's largest flow of each water year."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pmdask.sources.tables import dates
from pmdask.sources.tables.agencies import nrfa
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.periods import year_remark
from pmdask.sources.tables.dates import years_of
from pmdask.sources.tables.records import FileFacts, Records


class AnnualMaximumReader:
    def __init__(self, given: AgencyFile) -> None:
        self._given, self._file = given, nrfa.WinfapFile(given, "AM Values")
        self._first_month = self._year_start()

    def records(self) -> Iterator[Records]:
        peaks = self._file.peaks()
        station = self._file.station
        self._given.stations_read["nrfa-am", nrfa.station_key(station)] = station
        peaks = replace(peaks, times=self._years(peaks.times))
        is_rejected = self._is_rejected(peaks.times)
        yield self._given.omissions.drop(peaks, is_rejected, "Years that the NRFA rejects")

    def facts(self) -> FileFacts:
        name, remark = self._file.quantity, year_remark(self._first_month)
        return FileFacts(True, name, nrfa.UNITS[name], f"NRFA annual maxima of {name}", remark)

    def _year_start(self) -> int:
        for number, text in self._file.block("am details", "year type"):
            if "calendar" in text.lower():
                return 1
            if (month := dates.months(pa.array(re.findall(r"\w+", text)[-1:]))[0]) < 1:
                raise self._given.fault("names no month for the start of the year", number)
            return int(month)
        return nrfa.WATER_YEAR_START

    def _years(self, stamps: np.ndarray) -> np.ndarray:
        """An untimed peak on a year's first day came before 09:00 if that year has another."""
        years = years_of(stamps, self._first_month)
        is_on_first_day = years_of(stamps - 1, self._first_month) < years
        for peak in sorted(np.flatnonzero(is_on_first_day), key=lambda n: -stamps[n]):
            if ((years == years[peak]) & (stamps > stamps[peak])).any():
                years[peak] -= 1
        return years

    def _is_rejected(self, years: np.ndarray) -> np.ndarray:
        # The NRFA names a water year for its start.
        named = years - (self._first_month > 1)
        found = np.zeros(len(years), bool)
        for number, text in self._file.block("am rejected"):
            ends = re.findall(r"\w+", text)
            if len(ends) % 2 or not all(re.fullmatch(r"\d{4}", year) for year in ends):
                raise self._given.fault("does not give the first and last rejected years", number)
            for first, last in zip(ends[::2], ends[1::2], strict=True):
                found |= (int(first) <= named) & (named <= int(last))
        return found
