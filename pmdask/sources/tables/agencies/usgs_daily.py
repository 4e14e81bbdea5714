"""Read USGS daily values in RDB. Each site has its own header, with a column for each series."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmdask.errors import InputError
from pmdask.sources.tables.agencies import usgs
from pmdask.sources.tables.agencies.cells import Cells
from pmdask.sources.tables.agencies.given import AgencyFile, key
from pmdask.sources.tables.agencies.lines import read_sections
from pmdask.sources.tables.notes import listing, quoted
from pmdask.sources.tables.records import FileFacts, Records
from pmdask.sources.tables.sheet import matches

_HEADER = r"^[^#]*date[ _]?time"
#: A series' own number, its parameter and its statistic, as in 70001_00060_00003.
_SERIES = re.compile(r"\w+?[_ ](\d{5})[_ ](\d{5})")
_MEAN_FLOW = "00060_00003"
_ALIASES = {"flow": "00060", "discharge": "00060", "stage": "00065", "gageht": "00065"}
_UNITS = {
    **dict.fromkeys(("00060", "72137"), usgs.FLOW_UNITS),
    **dict.fromkeys(("00062", "00065", "62614", "62615", "63160", "72019"), "ft"),
    **dict.fromkeys(("00010", "00020"), "degC"),
    **dict.fromkeys(("00011", "00021"), "degF"),
    **{"00045": "in", "30207": "m", "30208": "m3 s-1"},
}
#: Ice, equipment, season, backwater, discontinued, dry, flood damage, maintenance and so on.
_NO_VALUE = r"ice|eqp|ssn|bkw|dis|dry|fld|mnt|pr|rat|tst|zfl|\*\*\*"
_ZERO_FLOW = "zfl"


class DailyValueReader:
    def __init__(self, given: AgencyFile) -> None:
        given.check_column_flags(["datetime"], ["site_no"])
        self._given = given
        names = (name for section in read_sections(given, _HEADER) for name in section.header)
        #: The parameter and statistic of each column, as in 00060_00003.
        self._kinds = {n: "_".join(m.groups()) for n in names if (m := _SERIES.fullmatch(n))}
        self._chosen = self._choose()

    def records(self) -> Iterator[Records]:
        given = self._given
        for section in usgs.rdb_sections(given, _HEADER):
            found = [name for name in section.header if name in self._chosen]
            cells = usgs.rdb_cells(given, section, 3)
            if not found:
                (site, *_), _ = cells.stations(section.column("site_no"))
                given.notes.add(
                    "element",
                    f"Site {quoted(site)} in {given.file} lacks the series that is read, and is "
                    f"left out. It has {listing([n for n in section.header if n in self._kinds])}.",
                    1,
                )
                continue
            if len(found) > 1:
                raise self._several(found)
            stamps = cells.stamps(cells.texts(section.column("datetime")))
            values = self._values(cells, cells.texts(section.column(found[0])))
            records = Records(*usgs.stations_of(given, section, cells), stamps, values, cells.lines)
            is_bound = matches(cells.texts(section.column(f"{found[0]}_cd")), ".*>.*")
            remark = "Daily values that were truly larger (USGS code >) are kept as given"
            given.omissions.mention(records, is_bound, remark, in_years=False)
            yield records

    def facts(self) -> FileFacts:
        if not self._chosen:
            return FileFacts(False, None, None, "USGS daily values; none of those asked for")
        kind = self._kinds[self._chosen[0]]
        name = self._chosen[0] if len(self._chosen) == 1 else kind
        description = f"USGS daily values; series {kind}"
        units = usgs.units_of(self._given, _UNITS.get(kind[:5]))
        return FileFacts(False, name, units, description, code=kind)

    def _choose(self) -> list[str]:
        """The columns to read, which all have one parameter and statistic."""
        given, var, kinds = self._given, self._given.names.var, self._kinds
        if not kinds:
            raise given.fault("has no column such as 70001_00060_00003")
        chosen = list(kinds)
        if var not in (None, "value"):
            wanted = _ALIASES.get(key(var), var)
            chosen = [n for n, kind in kinds.items() if wanted in (n, kind, kind[:5])]
            if not chosen and not re.fullmatch(r"(\w+_)?\d{5}", wanted):
                chosen = [given.quantity(list(kinds))]
        found = sorted({kinds[name] for name in chosen})
        if len(found) < 2:
            return chosen
        if _MEAN_FLOW not in found:
            raise self._several(found)
        given.notes.add(
            "quantity",
            f"{given.file} holds the series {listing(found)}, and the mean flow was read. "
            "`--var` chooses one.",
        )
        return [name for name in chosen if kinds[name] == _MEAN_FLOW]

    def _several(self, names: list[str]) -> InputError:
        return InputError(
            f"{self._given.file} holds several series: {listing(names)}. "
            f"Choose one, such as `--var {names[0]}`."
        )

    def _values(self, cells: Cells, texts: pa.Array) -> np.ndarray:
        given = self._given
        is_declared = np.asarray(pc.is_in(texts, pa.array(given.options.missing, pa.string())))
        is_word = matches(texts, _NO_VALUE) & ~is_declared
        values = cells.numbers(pc.if_else(is_word, "", texts))
        is_flow = _UNITS.get(self._kinds[self._chosen[0]][:5]) == usgs.FLOW_UNITS
        is_zero = is_word & matches(texts, _ZERO_FLOW) & is_flow
        for rows, reading in ((is_zero, "0"), (is_word & ~is_zero, "missing")):
            if rows.any():
                place, word = given.place(cells.lines[rows][0]), texts.filter(rows)[0].as_py()
                message = f"USGS remarks such as {quoted(word)} ({place}) are read as {reading}."
                given.notes.add(f"remark {reading}", message, rows.sum())
        return np.where(is_zero, 0, values)
