"""What the general reader asks about, and layouts that it reads. All tables are synthetic."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pmdask.errors import InputError

CASES = Path(__file__).parents[2] / "cases" / "tables"
#: The annual maxima that each case was made with, from its first year on.
MAXIMA = {
    "coops_monthly.csv": (
        2001,
        "1.928 1.413 1.566 1.34 1.948 1.397 1.605 1.479 1.417 1.473 1.623 1.56",
    ),
    "peaks_date_and_calendar_year.csv": (
        1971,
        "2670 5580 4550 3150 4080 4520 3570 3060 2390 4640 3380 6270 4110 4000 3460 6660 4140 "
        "3980 3880 4540 5000 3740 10390 6260 4240 3470 5270 3700 5640 4420 5560 4040 4050 3700 "
        "4170 4710 3340 2670 5910 5380",
    ),
    "camels_forcing.txt": (
        2001,
        "47.97 36.47 52.36 22.19 36.72 31.12 59.45 27.91 39.43 33.77 37.05 30.2",
    ),
    "date_dash_hour.txt": (2001, "5.01 5.8 5.25 5.2 6.13 5 5.66 4.97 7.48 4.8 6.32 6.83"),
    "hydat_via_r.csv": (
        2001,
        "45.068 62.511 58.78 61.687 63.553 55.004 57.581 63.827 64.515 55.9 56.668 55.46",
    ),
}


def expected(name):
    first, values = MAXIMA[name]
    return dict(enumerate(map(float, values.split()), first))


def table(names, centres, rows=24):
    values = np.random.default_rng(0).normal(centres, 1, (rows, len(names))).round(2)
    days = pd.date_range("2001-01-01", periods=rows, name="date")
    return pd.DataFrame(values, days, names).to_csv()


@pytest.mark.parametrize(
    ("name", "options", "units"),
    [
        ("coops_monthly.csv", {"var": "Highest"}, None),
        ("peaks_date_and_calendar_year.csv", {}, "cfs"),
        ("camels_forcing.txt", {"var": "prcp"}, "mm/day"),
        ("date_dash_hour.txt", {}, "m"),
        ("hydat_via_r.csv", {"var": "Flow", "warns": "DISCLAIMER"}, None),
    ],
)
def test_each_case_gives_its_annual_maxima(read, name, options, units):
    found = read(CASES / name, **options).squeeze("station")
    maxima = found if "year" in found.dims else found.groupby("time.year").max()
    assert maxima.to_series().to_dict() == expected(name)
    assert found.attrs.get("units") == units


@pytest.mark.parametrize(
    ("var", "message"),
    [(None, "'Highest', 'MHHW'.*`var`"), ("Higest", "Did you mean 'Highest'"), ("tide", "`var`")],
)
def test_tidal_datums_are_not_stations(read, var, message):
    with pytest.raises(InputError, match=message):
        read(CASES / "coops_monthly.csv", var=var)


def days_across():
    months = pd.period_range("2001-01", periods=12, freq="M")
    rows = [f"{m}-01" + ",1" * m.days_in_month + "," * (31 - m.days_in_month) for m in months]
    return "\n".join(["date," + ",".join(f"Q{day:02}" for day in range(1, 32)), *rows])


@pytest.mark.parametrize(
    "content",
    [
        table(["WDIR", "WSPD", "WVHT"], [5, 5, 5]),
        table(["Hs", "A", "B", "C"], [2, 20, 200, 900]),
        days_across(),
        "# COLUMN 2 Time hh:mm:ss\n2001/01/01 12:00:00 2.5 1 1\n2001/01/02 12:00:00 2.7 1 0\n",
        "# TIME ZONE HOURS 0\n# NULL -9\n2001/01/01 2.5 1 1\n2001/01/02 2.7 1 0\n",
        "# Time is local\n2001/01/01 2.5 1\n2001/01/02 2.7 0\n",
    ],
    ids=["symbols", "unlike values", "days", "column list", "metadata", "sentence"],
)
def test_quantities_and_comments_are_not_stations(read, content):
    with pytest.raises(InputError, match="several value columns"):
        read(content)


@pytest.mark.parametrize(
    ("content", "var", "nearest"),
    [
        ("year,Lyon,Nice\n1990,1,2\n", "Lyno", "Lyon"),
        ("year,01013500,01022500\n1990,1,2\n", "1013500", "01013500"),
        ("year,Highest\n1990,1\n", "Higest", "Highest"),
        ("year,element,value\n1990,TMAX,1\n1990,PRCP,1\n", "TMX", "TMAX"),
    ],
)
def test_an_unknown_var_is_refused(read, content, var, nearest):
    with pytest.raises(InputError, match=f"Did you mean '{nearest}'"):
        read(content, var=var)


def test_var_still_names_the_values_of_stations(read):
    assert read("year,01013500,01022500\n1990,1,2\n", var="qmax").name == "qmax"
    assert read("year,Lyon\n1990,1\n", var="rain", warns="'Lyon' takes that name").name == "rain"


@pytest.mark.parametrize(
    ("names", "centres", "warning"),
    [
        (["MSL", *"ABCDEFGHIJKL"], [5] * 13, "were read as stations"),
        ([f"C{n:03}" for n in range(1, 13)], [5] * 12, None),
        (list("ABCDEFGHIJKLM"), range(0, 130, 10), "different quantities"),
        ([f"H{hour:02}" for hour in range(24)], [5] * 24, "hours or days"),
    ],
)
def test_many_columns_are_stations_and_any_doubt_is_said(read, names, centres, warning):
    assert read(table(names, list(centres)), warns=warning).station.size == len(names)


@pytest.mark.parametrize(
    "content",
    [
        "time;q\n2001-03-12-23-30;1\n2001-03-13-00-00;2\n",
        "2001.03.12.2330,1\n2001.03.13.0000,2\n",
        "Year Mnth Day Hr Min\tq\n2001 03 12 23 30\t1.000000\n2001 03 13 00 00\t2.000000\n",
        "date time q\n2001-03-12\t23:30\t1\n2001-03-13\t00:00\t2\n",
    ],
)
def test_clocks_after_dashes_and_mixed_tabs_and_spaces(cells, content):
    assert cells(content) == {("A", "2001-03-12 23:30:00"): 1, ("A", "2001-03-13"): 2}


def test_a_point_that_may_separate_thousands_is_reported(read):
    assert read("year;q\n1990;2.670\n1991;5.580\n", warns="`decimal='comma'`").max() == 5.58


def test_a_row_that_starts_with_an_error_cell_is_no_comment(read):
    assert read("index,year,q\n#REF!,1990,1\n2,1991,2\n#REF!,1992,3\n").size == 3


def test_skipped_lines_play_no_part_and_still_count(cells, save):
    above, rows = '1950,9\n"1951,9\n' * 400, "year,q\n1990,1\n1991,2\n"
    stations = save("station,lat,lon\nA,50,4\n", "list.csv")
    found = cells(above + rows, skip_lines=800, stations=stations)
    assert found == {("A", "1990"): 1, ("A", "1991"): 2}
    with pytest.raises(InputError, match="line 804: 'x'"):
        cells(above + rows + "1992,x\n", skip_lines=800)
    with pytest.raises(InputError, match="no table below line 900"):
        cells(above + rows, skip_lines=900)


def test_an_option_that_cannot_apply_is_refused(read):
    with pytest.raises(InputError, match="Leave out `sheet`"):
        read("year,q\n1990,1\n", sheet="data")
    with pytest.raises(InputError, match="Leave out `skip_lines`"):
        read(pd.DataFrame({"year": [1990], "q": [1]}).to_parquet(), skip_lines=1)


@pytest.mark.parametrize("heading", ["{}", "{:02}", "m{:02}"])
def test_twelve_numbered_columns_beside_a_year_may_be_months(read, heading):
    header = ",".join(heading.format(month) for month in range(1, 13))
    read(f"year,{header}\n1990{',5' * 12}\n1991{',6' * 12}\n", warns="If they are months")


def test_german_flood_and_mean_flows_are_not_stations(read):
    with pytest.raises(InputError, match="several value columns"):
        read("Jahr,HQ (m3/s),MQ (m3/s)\n1990,70,60\n1991,44,20\n")


def test_the_flag_of_one_day_does_not_describe_its_station(read):
    found = read("ID,Date,Value,SYM,kind\nA,2000-01-01,8,,R\nA,2000-01-02,7,B,R\n")
    assert {*found.coords} == {"station", "time", "kind"}
