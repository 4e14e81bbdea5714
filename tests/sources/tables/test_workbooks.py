"""Workbooks, written by openpyxl or as OpenDocument XML. All tables here are synthetic."""

import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from pmdask.common import limits
from pmdask.errors import InputError

ROWS = [["site", "year", "flow"], [101, 1990, 1.234], [101, 1991, 850]]
VALUES = {("101", "1990"): 1.234, ("101", "1991"): 850}


@pytest.fixture
def book(tmp_path):
    def write(name="A.xlsx", epoch=CALENDAR_WINDOWS_1900, **sheets):
        workbook = openpyxl.Workbook()
        workbook.epoch = epoch
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / name)
        return tmp_path / name

    return write


@pytest.mark.parametrize("decimal", ["auto", "comma"])
def test_titles_margins_and_error_cells(cells, book, decimal):
    rows = [[], ['The 5" gauge,\nat the mill'], [], *ROWS, [101, 1992, "#DIV/0!"]]
    assert cells(book(data=[[None, *row] for row in rows]), decimal=decimal) == VALUES


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_date_cells_in_either_system(cells, book, epoch):
    rows = [["time", "q"], [datetime(2001, 3, 4, 0, 59, 59, 998000), 1], [date(2001, 3, 5), 2]]
    found = cells(book(epoch=epoch, data=rows))
    assert found == {("A", "2001-03-04 01:00:00"): 1, ("A", "2001-03-05"): 2}


def test_a_column_of_clock_cells(cells, book):
    rows = [["date", "time", "q"], [date(2001, 3, 4), time(9, 30), 1]]
    assert cells(book(data=rows)) == {("A", "2001-03-04 09:30:00"): 1}


def test_one_of_several_sheets_is_never_picked_in_silence(cells, book):
    both = book(old=[["year", "flow"], [1950, 1]], New=ROWS)
    with pytest.raises(InputError, match=r"'old', 'New'.*`sheet`"):
        cells(both)
    with pytest.raises(InputError, match="Did you mean 'New'"):
        cells(both, sheet="Neww")
    assert cells(both, sheet="new") == VALUES
    assert cells(book(notes=[["Peaks"]], data=ROWS), warns="and not 'notes'") == VALUES


def test_a_message_gives_the_row_of_the_spreadsheet(cells, book):
    with pytest.raises(InputError, match="row 7: 'ice'"):
        cells(book(data=[[], [7, 1950, 9], [7, 1951, 9], *ROWS, [101, 1992, "ice"]]), skip_lines=3)


def test_text_with_commas_beside_numbers_needs_its_mark(cells, book):
    mixed = book(data=[*ROWS, [101, 1992, "2,5"]])
    with pytest.raises(InputError, match="`decimal"):
        cells(mixed)
    assert cells(mixed, decimal="comma") == VALUES | {("101", "1992"): 2.5}


def test_formulas_without_results_are_reported(cells, book):
    assert cells(book(data=[*ROWS, [101, 1992, "=C2*2"]]), warns="never calculated") == VALUES


def test_a_workbook_of_stations(read, book):
    stations = book("list.xlsx", places=[["id", "lat", "lon"], [101, 50.125, 4]])
    assert read(book(data=ROWS), sheet="data", stations=stations).lat.item() == 50.125


def test_an_open_document_sheet(cells, tmp_path):
    def cell(value):
        kind = "string" if isinstance(value, str) else "float"
        typed = f'office:value-type="{kind}"' + f' office:value="{value}"' * (kind == "float")
        return f"<table:table-cell {typed}><text:p>{value}</text:p></table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    with zipfile.ZipFile(tmp_path / "A.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="data">{rows}</table:table>')
    assert cells(tmp_path / "A.ods") == VALUES


def test_a_vast_workbook_is_refused(read, book, monkeypatch):
    far = openpyxl.load_workbook(path := book(data=ROWS))
    far["data"]["XFD1048576"] = 1
    far.save(path)
    with pytest.raises(InputError, match="Cell limit"):
        read(path)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", limits.WORKBOOK_BYTES._replace(most=10_000))
    with pytest.raises(InputError, match="past the limit of 10,000"):
        read(book(data=ROWS))


def test_one_workbook_holds_the_values_and_the_stations(read, book):
    path = book(flows=ROWS, sites=[["site", "lat", "lon"], [101, 50.5, 4.5]])
    assert read(path, stations=path, sheet="flows", warns="for the stations").lat == 50.5
