"""Read the flows, rain and stages of Brazil's ANA Hidroweb: a row is one month of one station."""

from collections.abc import Iterator

import numpy as np

from pmdask.sources.tables import dates
from pmdask.sources.tables.agencies.cells import Cells
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.lines import Section, read_sections
from pmdask.sources.tables.records import FileFacts, Records
from pmdask.sources.tables.sheet import matches

_HEADER = r"Estacao[ _]?Codigo.*Nivel[ _]?Consistencia|Nivel[ _]?Consistencia.*Estacao[ _]?Codigo"
_UNITS = {"Vazao": "m3 s-1", "Chuva": "mm", "Cota": "cm"}
_MONTHLY = ("Maxima", "Minima", "Media", "Total")
_RAW, _CHECKED = 1, 2
#: The status of a value. For flows and stages, 4 means a dry gauge, and the value stands.
_DOUBTFUL, _SEVERAL_DAYS = 3, 4


class HidrowebReader:
    def __init__(self, given: AgencyFile) -> None:
        given.check_column_flags(["Data"], ["EstacaoCodigo"])
        self._given, self._kind, self._name = given, "", ""

    def records(self) -> Iterator[Records]:
        # A month's raw and checked rows lie far apart, so the file is read whole.
        ids: dict[str, int] = {}
        parts = [self._read(section, ids) for section in read_sections(self._given, _HEADER)]
        if not parts:
            return
        *columns, level, status, is_daily = map(np.concatenate, zip(*parts, strict=True))
        stations, times, values, lines = columns
        records, omissions = (
            Records(list(ids), stations, times, values, lines),
            self._given.omissions,
        )
        remark = "Hidroweb's readings at set hours are passed over, since its daily values are read"
        omissions.mention(records, ~is_daily, remark, in_years=False)
        wanted = is_daily & ~self._is_replaced(records, level, is_daily)
        records, status = records.select(wanted), status[wanted]
        what = "Values that Hidroweb marks as doubtful"
        records = omissions.mask(records, status == _DOUBTFUL, what, in_years=False)
        is_sum = (status == _SEVERAL_DAYS) & (self._kind == "Chuva")
        yield omissions.mask(records, is_sum, "Totals of several days' rain", in_years=False)

    def facts(self) -> FileFacts:
        description = f"ANA Hidroweb; values in {self._name}"
        return FileFacts(False, self._name, _UNITS.get(self._kind), description)

    def _read(self, section: Section, ids: dict[str, int]) -> tuple[np.ndarray, ...]:
        """Each value's station, time, value, line, level and status, and whether it is a day's."""
        given = self._given
        kinds = [kind for kind in _UNITS if section.column(f"{kind}01") is not None]
        if not kinds or self._kind not in ("", kinds[0]) or section.column("Data") is None:
            raise given.fault("lacks the columns Data and Vazao01, Chuva01 or Cota01")
        self._kind = kinds[0]
        monthly = [name for name in _MONTHLY if section.column(name) is not None]
        self._name = given.quantity([self._kind, *monthly], columns=section.header)
        names = [f"{self._name}{day:02}" for day in range(1, 32)]
        names = [self._name] if self._name in monthly else names
        columns = [column for name in names if (column := section.column(name)) is not None]
        if len(columns) < len(names):
            raise given.fault("lacks the columns of some days")
        cells = Cells.under_header(given, section)
        values = cells.numbers(cells.texts(columns), "comma").reshape(len(cells), -1)
        flags = [cells.texts(section.column(f"{name}Status")) for name in names]
        status = np.stack([dates.whole_numbers(texts) for texts in flags], axis=1)
        levels = cells.texts(section.column("NivelConsistencia"))
        level = dates.whole_numbers(levels)
        cells.require(np.isin(level, (_RAW, _CHECKED)), levels, "a consistency level of 1 or 2")
        # Stages have a row for each hour of reading, beside that of the daily means.
        is_daily = dates.whole_numbers(cells.texts(section.column("MediaDiaria"))) != 0
        is_daily |= matches(cells.texts(section.column("Hora")), "")
        stamps = cells.stamps(cells.texts(section.column("Data")), "dmy")
        months = dates.months_since_1970(stamps)[:, None]
        times = dates.from_parts(months // 12 + 1970, months % 12 + 1, np.arange(len(names)) + 1)
        is_real = times > dates.NO_SUCH_DAY
        if (misdated := (~is_real & (values > 0)).any(axis=1)).any():
            raise given.fault("has a value on a day that does not exist", cells.lines[misdated][0])
        found, places = cells.stations(section.column("EstacaoCodigo"))
        stations = np.array([ids.setdefault(station, len(ids)) for station in found])[places]
        by_row = (stations, cells.lines, level, is_daily)
        stations, lines, level, is_daily = (column[np.nonzero(is_real)[0]] for column in by_row)
        return stations, times[is_real], values[is_real], lines, level, status[is_real], is_daily

    def _is_replaced(self, records: Records, level: np.ndarray, is_daily: np.ndarray) -> np.ndarray:
        """Which values are raw, in a month that has been checked."""
        _, cell = np.unique(
            records.times * len(records.ids) + records.stations, return_inverse=True
        )
        is_checked = is_daily & (level == _CHECKED)
        is_replaced = is_daily & ~is_checked & np.isin(cell, cell[is_checked])
        checked = np.full(len(cell), np.nan)
        checked[cell[is_checked]] = records.values[is_checked]
        is_removed = is_replaced & np.isnan(checked[cell])
        is_changed = is_replaced & ~is_removed & (checked[cell] != records.values)
        omissions = self._given.omissions
        remark = "Raw values that Hidroweb's checked series corrects give way to it"
        omissions.mention(records, is_changed, remark, in_years=False)
        what = "Raw values that Hidroweb's checked series removes"
        omissions.mask(records, is_removed, what, in_years=False)
        return np.asarray(is_replaced)
