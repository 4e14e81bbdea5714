import gzip
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest

from pmdask.errors import InputError, PmdaskWarning

pytestmark = pytest.mark.filterwarnings("error::pmdask.errors.PmdaskWarning")

GISTEMP = """Land-Ocean: Global Means
Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,J-D,D-N,DJF,MAM,JJA,SON
1880,-.21,-.22,-.03,-.14,-.15,-.26,-.17,-.18,-.19,-.20,-.21,-.12,-.19,***,***,-.11,-.20,-.21
1881,-.11,-.12,.03,.04,.05,-.16,.07,-.08,-.19,-.20,-.11,-.02,.00,-.09,-.12,.04,-.06,-.17
1882,1.11,1.12,1.03,1.04,1.05,1.16,1.07,1.08,.99,.90,.91,1.02,1.04,.95,.74,1.04,1.10,.93
1883,1.21,1.22,1.13,1.14,1.15,1.26,1.17,1.18,***,***,***,***,***,***,1.15,1.14,1.20,***
"""
ZONAL = "Year,Glob,NHem,SHem,24N-90N\n1880,-.17,-.28,-.05,-.37\n1881,-.09,-.18,.00,-.35\n"
HEADING = "Year Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec J-D D-N DJF MAM JJA SON Year\n"
HUNDREDTHS = HEADING + "".join(f"{year} {'-18 ' * 18}{year}\n" for year in range(1880, 1885))
MONTHS = [(year, month) for year in (1990, 1991) for month in range(1, 13)]


@pytest.fixture
def table(tmp_path, read):
    def call(text, column=""):
        (tmp_path / "c.csv").write_bytes(text.encode() if isinstance(text, str) else text)
        return read(f"{tmp_path}/c.csv{column}")

    return call


def by_year(array):
    return array.to_series().to_dict()


def test_gistemp_gives_its_annual_means(table):
    assert by_year(table(GISTEMP)) == {1880: -0.19, 1881: 0.0, 1882: 1.04}


def test_gistemp_is_named_and_has_units(table):
    array = table(GISTEMP)
    assert array.name == "J-D"
    assert array.attrs == {"units": "degC"}


def test_a_season_of_gistemp_can_be_named(table):
    assert by_year(table(GISTEMP, ":JJA")) == {1880: -0.2, 1881: -0.06, 1882: 1.1, 1883: 1.2}


def test_a_zone_of_gistemp_can_be_named(table):
    assert by_year(table(ZONAL, ":24N-90N")) == {1880: -0.37, 1881: -0.35}


@pytest.mark.parametrize(
    "text",
    [
        "year,x\n1990,0.5\n1991,-1.25\n1992,2\n",
        "year,x\n1992,2\n1990,0.5\n1991,-1.25\n",
        "Jahr;Höhe\r\n1990;0,5\r\n1991;-1,25\r\n1992;2\r\n".encode("utf-16"),
        "1990 0.5\n1991 -1.25\n1992 2\n",
        "# A note\n,year,x\n0,1990,0.5\n1,1991,-1.25\n2,1992,2\nSource: a model\n",
        "date,x,flag\n1990-07-01,0.5,1\n1991-07-01,-1.25,1\n1992-07-01,2,0\n",
        "time,x\n1990.5,0.5\n1991.5,-1.25\n1992.5,2\n",
        "year,x\n1989,\n1990,0.5\n1991,-1.25\n1992,2\n1993,NA\n",
        gzip.compress(b"year,x\n1990,0.5\n1991,-1.25\n1992,2\n", mtime=0),
    ],
    ids=range(9),
)
def test_a_table_with_one_column_of_values_needs_no_name(table, text):
    assert by_year(table(text)) == {1990: 0.5, 1991: -1.25, 1992: 2}


@pytest.mark.parametrize(
    ("heading", "spell"),
    [
        ("year,month,x\n", lambda y, m: f"{y},{m}"),
        ("", lambda y, m: f"{y},{m}"),
        ("date,x\n", lambda y, m: f"{y}-{m:02}-15"),
        ("Time,x\n", lambda y, m: f"{y}-{m:02}"),
        ("Year,x\n", lambda y, m: f"{y}-{m:02}"),
        ("Year,x\n", lambda y, m: f"{y}{m:02}"),
        ("Date,x\n", lambda y, m: f"{y}{m:02}"),
        ("year,x\n", lambda y, m: f"{y + (m - 0.5) / 12:.3f}"),
        ("year,x\n", lambda y, m: f"{y + (m - 1) / 12:.2f}"),
        ("year,month,time,x\n", lambda y, m: f"{y},{m},{y + (m - 0.5) / 12:.3f}"),
        ("", lambda y, m: f"{y + (m - 1) / 12:.4f}"),
    ],
)
def test_months_are_averaged(table, heading, spell):
    text = heading + "".join(f"{spell(y, m)},{m + y - 1990}.0\n" for y, m in MONTHS)
    assert by_year(table(text)) == {1990: 6.5, 1991: 7.5}


def test_a_year_that_is_left_out_is_lacking(table):
    np.testing.assert_array_equal(table("year,x\n1990,1\n1992,3\n"), [1, np.nan, 3])


def test_a_heading_gives_the_name_and_the_units(table):
    array = table("year,sea level (mm)\n1990,1\n1991,3\n")
    assert array.name == "sea level"
    assert array.attrs == {"units": "mm"}


def test_a_number_in_brackets_is_no_unit(table):
    assert table("year,Lowess(5)\n1990,1\n1991,3\n").attrs == {}


def test_parquet_is_read(tmp_path, read):
    pd.DataFrame({"year": [1990, 1991], "x": [0.5, 1.5]}).to_parquet(tmp_path / "c.parquet")
    assert by_year(read(tmp_path / "c.parquet")) == {1990: 0.5, 1991: 1.5}


@pytest.mark.parametrize("code", ["-99.99", "-999", "9999", "-9999", "999.9", "-9.99", "1e20"])
def test_a_code_is_missing_with_a_warning(table, code):
    with pytest.warns(PmdaskWarning, match="read as missing"):
        array = table(f"year,x\n1990,0.5\n1991,{code}\n1992,0.75\n")
    np.testing.assert_array_equal(array, [0.5, np.nan, 0.75])


def test_a_code_among_values_like_it_is_kept_with_a_warning(table):
    with pytest.warns(PmdaskWarning, match="kept as a value"):
        array = table("year,co2\n2090,980\n2091,999\n2092,1010\n")
    assert array.values.tolist() == [980, 999, 1010]


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        (ZONAL, "", "several columns .*'Glob', 'NHem', 'SHem', '24N-90N'"),
        (ZONAL, ":NHme", "Did you mean 'NHem'"),
        (ZONAL, ":Year", "no column of values 'Year'"),
        ("Temperature Index in 0.01 degrees Celsius\n\n" + HUNDREDTHS, "", "hundredths"),
        (HUNDREDTHS, "", "hundredths"),
        ("Year Glob NHem SHem\n1880 -17 -28 -5\n1881 -9 -18 0\n", ":Glob", "hundredths"),
        ("year,x\n1990,1\n1991,2\n1991,2\n", "", "more than one value for the year 1991"),
        ("year,x\n1990,1\n1991,inf\n1992,2\n", "", "line 3 has 'inf'"),
        ("year,x\n1990,1\n1991,about 2\n1992,2\n", "", "line 3 has 'about 2'"),
        ("year,x\n1990,1\n1991,1\n1992,1\n19q3,2\n1994,2\n", "", "line 5 has '19q3'"),
        ("year,x\n1990,1\n1991,1\n1992,1\n,2\n1994,2\n", "", "line 5 has ''"),
        ("year,x,x\n1990,1,2\n1991,2,3\n", ":x", "several columns 'x'"),
        ("year a b\n1990 1 2\n1991 1 2\n1992 3\n1993 1 2\n", ":a", "line 4 has fewer cells"),
        ("a,b\n1,2\n3,4\n", "", "no column of years or dates"),
        ("year;x\n1990;1,234\n1991;1,345\n", "", "thousands. Save it with commas"),
        ("date,x\n01/02/1990,1\n01/03/1990,2\n", "", "Write the dates as in 1950-01-31.$"),
        ("year,x\n1990,1\n1991,1\n1992,1\n19930000,2\n", "", "past the limit of 200,000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_table_is_refused(table, text, column, message):
    with pytest.raises(InputError, match=message):
        table(text, column)


@pytest.mark.parametrize("tells_length", [True, False])
def test_a_table_is_read_from_a_server(read, tells_length):
    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(200)
            if tells_length:
                self.send_header("Content-Length", str(len(GISTEMP)))
            self.end_headers()

        def do_GET(self):
            self.do_HEAD()
            self.wfile.write(GISTEMP.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            array = read(f"http://127.0.0.1:{server.server_port}/GLB.Ts+dSST.csv:SON")
        finally:
            server.shutdown()
    assert by_year(array) == {1880: -0.21, 1881: -0.17, 1882: 0.93}
