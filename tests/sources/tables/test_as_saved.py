"""Files as people save them give the clean file's result. All tables here are synthetic."""

import bz2
import gzip
import io
import zipfile
from datetime import datetime

import pytest

from pmdask.errors import InputError

HEADER = "date,rain\n"
ROWS = "2001-03-12,1.5\n2001-03-13,\n2001-03-14,1234.25\n2001-03-15,-7\n"
CLEAN = HEADER + ROWS
VALUES = {("A", "2001-03-12"): 1.5, ("A", "2001-03-14"): 1234.25, ("A", "2001-03-15"): -7}
SEMICOLONS = CLEAN.replace(",", ";")


def zipped(text, *names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in names:
            archive.writestr(name, text)
    return content.getvalue()


def dated(spelling):
    rows = (line.split(",") for line in ROWS.splitlines())
    return "".join(f"{datetime.fromisoformat(day):{spelling}};{value}\n" for day, value in rows)


FORMS = {
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped(CLEAN, "inner.csv"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Cyrillic title": ("Осадки за сутки\n" + CLEAN).encode("cp1251"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no header": ROWS,
    "title and no header": "Rain at the mill\n\n" + ROWS,
    "metadata": "Station,410730\nLatitude,35.5\nStart date,2001-03-12\n\n" + CLEAN,
    "metadata and no header": "Station,A\nLatitude,35.5\n" + ROWS,
    "keyed metadata": "file,timestamp,2020-01-01\nstation,id,39001\ndata,first,2001-03-12\n" + ROWS,
    "comment after a value": CLEAN.replace("1.5", "1.5  # checked"),
    "spaces and units": "Date  Rain (mm)\n---- ----\n"
    + ROWS.replace(",\n", ",NA\n").replace(",", " "),
    "padded title": "Daily rain,\n,\n" + CLEAN + ",\n,\n",
    "title with a quote": '"5 inch gauge, mill\n' + CLEAN,
    "long preamble": "Terms of use, part 1; see below\n" * 300 + CLEAN,
    "comments": "# a, b\n" + CLEAN.replace("2001-03-14", '# 5" gauge moved\n2001-03-14'),
    "header in a comment": "# Rain\n# " + CLEAN,
    "units row": HEADER + "yyyy-mm-dd,mm\n" + ROWS,
    "heading on two lines": 'date,"rain\n(mm)"\n' + ROWS,
    "joined files": HEADER + ROWS.replace("2001-03-14", "\ufeff" + HEADER + "2001-03-14"),
    "unknown headings": "Päivä,Sademäärä\n" + ROWS,
    "value headed mm": "date,mm\n" + ROWS,
    "value headed data": "time,data\n" + ROWS,
    "value headed like a label": "date,Basin\n" + ROWS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("1234.25", '"1234,25"'),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("1234", "1\u202f234"),
    "typographic minus": CLEAN.replace(",-7", ",−7"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "    "),
    "spaces and a blank": CLEAN.replace("2001-03-13,\n", "").replace(",", " \t "),
    "Markdown": "|date|rain|\n|---|---:|\n"
    + "".join(f"|{r}|\n" for r in ROWS.replace(",", "|").split()),
    "pandas index": "".join(f"{n or ''},{row}\n" for n, row in enumerate(CLEAN.split())),
    "row ids": "".join(f"{n or 'id'},{row}\n" for n, row in enumerate(CLEAN.split())),
    "R row names": '"date" "rain"\n'
    + "".join(f'"{n}" {r[:10]} {r[11:] or "NA"}\n' for n, r in enumerate(ROWS.split(), 1)),
    "quality column": "date,rain,quality\n" + ROWS.replace("\n", ",10\n"),
    "flag of unknown heading": "date,rain,how\n" + ROWS.replace("\n", ",ok\n"),
    "spare year column": "date,rain,year,month\n" + ROWS.replace("\n", ",2001,3\n"),
    "year, month, day": "Year;Month;Day;rain\n" + dated("%Y;%m;%d"),
    "day, month name, year": "Tag;Monat;Jahr;RR\n" + dated("%d;%b;%Y"),
    "year, month, day, no header": dated("%Y;%m;%d"),
    "day of year": "year;doy;rain\n" + dated("%Y;%j"),
    **{
        spelling: "date;rain\n" + dated(spelling)
        for spelling in (
            *("%Y%m%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%d%b%Y"),
            *("%B %d, %Y", "%a, %d %B %Y", "%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00 AM"),
            "%Y-%m-%d 00:00:00+10:00",
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(cells, form):
    assert cells(FORMS[form]) == VALUES


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (CLEAN + "Total,1228.75\nSource: the mill\n", "line 6 ('Total')"),
        (HEADER + "2001-03-1x.5\n" + ROWS, "line 2 was not read"),
        ("?001-03-11,4\n" + ROWS, "line 1 was not read"),
        (CLEAN + "20 gauges were moved\n", "line 6"),
        (CLEAN.replace("13,", "13"), "line 3 has 1 cells"),
        (CLEAN.replace("13,", "13,-9999.0"), "-9999 is read as missing"),
        (CLEAN.replace("13,", "13,-99.9"), "-99.9 is read as missing"),
        (CLEAN.replace("13,", "13,99999"), "99999 is read as missing"),
        (CLEAN.replace("13,", "13,9.96921e36"), "9.96921e+36 is read as missing"),
        (SEMICOLONS.replace(".", ",").replace("13;", "13;-999.9"), "-999.9 is read as missing"),
        (CLEAN.replace("2001-03-13,", "#2001-03-13,4"), "line 3 looks like data"),
        (CLEAN.replace("rain", "Höhe_Regen").encode("cp1252"), "Windows-1252"),
        ("date;rain\n" + dated("%d-%b-%y"), "two-digit years"),
        ("date,rain\n36962,1.5\n36964,1234.25\n36965,-7\n", "spreadsheet day numbers"),
    ],
)
def test_a_guess_or_an_omission_is_reported(cells, table, warning):
    assert cells(table, warns=warning) == VALUES


@pytest.mark.parametrize("code", ["NA", "n/a", "NaN", "-", "M", "#N/A", "#DIV/0!", "inf", "null"])
def test_usual_words_for_no_value(cells, code):
    assert cells(CLEAN.replace("13,", f"13,{code}")) == VALUES


def test_a_declared_code_is_missing_however_it_is_spelt(cells):
    assert cells(CLEAN.replace("13,", "13,-1.0") + "2001-03-16,X\n", missing="-1,X") == VALUES


def test_a_run_of_nines_among_larger_values_is_real(cells):
    assert cells(CLEAN.replace("13,", "13,999"))["A", "2001-03-13"] == 999


def test_a_trace_is_zero(cells):
    assert cells(CLEAN.replace("13,", "13,T"), warns="trace")["A", "2001-03-13"] == 0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows of data"),
        ("Rain\n", "no table"),
        (zipped(CLEAN, "[Content_Types].xml"), "Save the sheet as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "that the file is whole"),
        (b"PAR1 and no more", "as Parquet"),
        (CLEAN.replace("1.5", "1.5.2"), "line 2: '1.5.2'.*`missing`"),
        (CLEAN.replace("-7", "<0.1"), "line 5: '<0.1'"),
        (SEMICOLONS.replace("1.5", "1,5"), "`decimal"),
        (CLEAN.replace("1.5", "1,5"), "line 2 has 3 cells"),
        (CLEAN.replace(".", ",").replace("-7", "7,1"), "line 2 has 3 cells"),
        (CLEAN.replace("1.5", '"1.5'), "line 2 opens a quotation mark"),
        (CLEAN.replace("2001-03-12", "2001-13-12"), "line 2: '2001-13-12' is not a date"),
        (ROWS.replace("2001-03-12", "2001-03-1x"), "line 1: '2001-03-1x' is not a date"),
        (ROWS.replace("2001-03-13,", "ditto,3") + "2001-03-16,1\n", "line 2: 'ditto'"),
        (CLEAN.replace("2001-03-12", ""), "line 2 has no date"),
        (CLEAN.replace("2001-03-14", "ditto"), "line 4: 'ditto'"),
        (CLEAN.replace("2001-03-14", "2001-02-30"), "line 4 has a value on a day that does not"),
        (CLEAN + "2001-0", "line 6"),
        (CLEAN.replace("2001-03-14", "20011-03-14"), "line 4: '20011-03-14'"),
        (CLEAN.replace("2001-03-14", "0201-03-14"), "line 4: 0201-03-14 lies 1,800 years"),
        ("year,flow\n1990,1\n19911,2\n1992,3\n", "line 3: 19911.*`max_gap`"),
        ("year,A1,A2\n1990,1,2\n1991,3\n1992,4,5\n", "line 3 has 2 cells"),
        ("1990,7,1.5\n1990,8,2.5\n", "`columns`"),
        ("2001,1990,1.5\n2001,1991,2.5\n", "`columns`"),
        ("2001-01-01,1,1.5\n2001-01-01,2,2.5\n", "`columns`"),
        ("year,A1,A1\n1990,1,2\n", "duplicate columns for station 'A1'"),
        ("year,A1,,A3\n1990,1,2,3\n", "Column 3 .* no heading"),
        ("site,year,flow\nA,1990,1\n,1991,2\n", "line 3 has no station id"),
    ],
)
def test_a_fault_is_named(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table)


@pytest.mark.parametrize(
    ("table", "flag", "options", "cell", "value"),
    [
        (
            "date,q\n03/04/2001,1\n03/05/2001,2\n",
            "`date_order` as dmy or mdy",
            {"date_order": "mdy"},
            ("A", "2001-03-05"),
            2,
        ),
        ("year;q\n1990;1,234\n1991;2,500\n", "`decimal", {"decimal": ","}, ("A", "1990"), 1.234),
        ("year;q\n1990;1.234\n1991;850\n", "`decimal", {"decimal": "comma"}, ("A", "1990"), 1234),
        (
            "year,tmax,tmin\n1990,31,-4\n",
            "'tmax', 'tmin'.*`var`",
            {"var": "TMIN"},
            ("A", "1990"),
            -4,
        ),
        (
            "year,flow A,flow B\n1990,3,4\n",
            "`layout='wide'`",
            {"layout": "wide"},
            ("flow B", "1990"),
            4,
        ),
        ("1990,31,-4\n1991,30,-5\n", "`var`", {"var": "3"}, ("A", "1991"), -5),
        ("1990,31,-4\n1991,30,-5\n", "`columns`", {"columns": "year,S1,S2"}, ("S2", "1991"), -5),
        (
            "from,date,datum,q\nx,2001-01-01,2001-01-02,1\n",
            "`time`",
            {"time": "datum"},
            ("A", "2001-01-02"),
            1,
        ),
        (
            "year,pt,flow\n1990,7,1\n1990,8,2\n",
            "`station_column`",
            {"station_column": "pt"},
            ("8", "1990"),
            2,
        ),
        (
            "site,year,q\nМосква,1990,1\n".encode("cp1251"),
            "`encoding=",
            {"encoding": "cp1251"},
            ("Москва", "1990"),
            1,
        ),
        ("year,element,value\n1990,TX,31\n1990,TN,2\n", "`var`", {"var": "tn"}, ("A", "1990"), 2),
        (
            "year,q\n1342,9\n1990,1\n1991,2\n",
            "`max_gap`",
            {"max_gap": 700, "warns": "1342"},
            ("A", "1342"),
            9,
        ),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(cells, table, flag, options, cell, value):
    with pytest.raises(InputError, match=flag):
        cells(table)
    assert cells(table, **options)[cell] == value


def test_the_whole_file_settles_date_order_and_decimal_mark(cells, monkeypatch):
    monkeypatch.setattr("pmdask.sources.tables.delimited.BLOCK_CHARACTERS", 40)
    rows = "".join(f"{day:02}/04/2001;{day},125\n" for day in range(1, 13))
    assert cells(f"date;q\n{rows}13/04/2001;0,5\n")["A", "2001-04-03"] == 3.125


def test_two_digit_years_end_at_the_last_year(cells):
    table = "date,q\n31/12/49,1\n30/12/49,2\n"
    assert cells(table, last_year=2060) == {("A", "2049-12-31"): 1, ("A", "2049-12-30"): 2}
