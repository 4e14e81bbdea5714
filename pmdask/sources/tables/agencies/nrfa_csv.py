"""Read the NRFA's CSV series, such as daily flows: rows of facts, and then dates and values."""

from collections.abc import Iterator

from pmdask.sources.tables.agencies.cells import Cells
from pmdask.sources.tables.agencies.given import AgencyFile
from pmdask.sources.tables.agencies.lines import read_sections, stated
from pmdask.sources.tables.records import FileFacts, Records
from pmdask.sources.tables.sheet import matches

#: There is no header, but the last of the facts is the last date.
LAST_FACT = r"^[^\w\n]*data\W+last\b"


class CsvSeriesReader:
    def __init__(self, given: AgencyFile) -> None:
        given.check_column_flags([], [])
        self._given = given
        self._facts: list[str] = []

    def records(self) -> Iterator[Records]:
        given = self._given
        for section in read_sections(given, LAST_FACT):
            self._facts += section.remarks
            cells = Cells(given, section.rows, section.separator, 3, least=2)
            stamps, values = cells.stamps(cells.texts(0)), cells.numbers(cells.texts(1))
            records = Records(*cells.stations(None), stamps, values, cells.lines)
            is_flagged = matches(cells.texts(2), "[a-z]+")
            remark = "Values that the NRFA flags with a letter are kept as given"
            given.omissions.mention(records, is_flagged, remark, in_years=False)
            yield records
        name = stated(self._facts, r"^station\W+name\W(.*)")
        given.descriptions.describe(given.own_id, str(given.file), name=name)

    def facts(self) -> FileFacts:
        kind, units = (stated(self._facts, rf"^datatype\W+{k}\W(.*)") for k in ("id", "units"))
        return FileFacts(False, None, units or None, "NRFA series", code=kind)
