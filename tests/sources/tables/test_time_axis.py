"""Which time axis a table gets. All tables here are synthetic."""

import numpy as np
import pandas as pd
import pytest

from pmdask.errors import InputError

EVENTS = "".join(f"{1980 + n}-{n % 12 + 1:02}-{n + 3:02},{n}\n" for n in range(20))


def test_a_year_column_wins_over_the_event_date(cells):
    table = "year,date,peak\n1990,03/04/1990,1\n1991,11/12/1990,2\n1992,,3\n"
    assert cells(table) == {("A", "1990"): 1, ("A", "1991"): 2, ("A", "1992"): 3}


def test_event_dates_alone_give_years(cells):
    assert cells("date,peak\n" + EVENTS) == {("A", str(1980 + n)): n for n in range(20)}


def test_a_year_with_two_events_is_a_duplicate(cells):
    table = "date,peak\n" + EVENTS + "1985-06-20,50\n"
    with pytest.raises(InputError, match=r"duplicate rows for 1985.*one event a calendar year"):
        cells(table)
    assert cells(table, duplicates="max", warns="1985")["A", "1985"] == 50


def test_a_short_or_monthly_series_keeps_its_dates(read):
    assert read("date,q\n1990-12-31,1\n1991-01-01,2\n").dims == ("time", "station")
    monthly = "".join(f"{y}-{m:02},1\n" for y in (1990, 1991, 1992) for m in (6, 7, 8))
    assert read("month,q\n" + monthly).time.size == 9


@pytest.mark.parametrize(
    "table",
    [
        "date,time,q\n2001-03-12,23:30,1\n2001-03-12,24:00,2\n",
        "date,Uhr,q\n2001-03-12,23:30,1\n2001-03-13,00:00,2\n",
        "time,hour,q\n2001-03-12 23:30,23,1\n2001-03-13 00:00,0,2\n",
        "date time q\n2001-03-12 23:30 1\n2001-03-13 00:00 2\n",
        "datetime q\n2001-03-12 23:30:00 1\n2001-03-13 00:00:00 2\n",
        "year,month,day,hour,minute,q\n2001,3,12,23,30,1\n2001,3,13,0,0,2\n",
        "YYYY,MM,DD,HH,MM,q\n2001,3,12,23,30,1\n2001,3,13,0,0,2\n",
        "date,hhmm,q\n20010312,2330,1\n20010313,0,2\n",
        "time,q\n2001-03-12 23:30:00.999,1\n2001-03-13T00:00:00.000000000,2\n",
        "time,q\n200103122330,1\n200103130000,2\n",
        "time,q\n3/12/2001 11:30 PM,1\n3/13/2001 12:00 AM,2\n",
        "time,q\n2001-03-13T00:30+01:00,1\n2001-03-13T02:00+02:00,2\n",
    ],
)
def test_times_of_day(cells, table):
    assert cells(table) == {("A", "2001-03-12 23:30:00"): 1, ("A", "2001-03-13"): 2}


def test_daily_gauges_read_at_different_hours_share_their_days(read):
    days = pd.date_range("2001-01-01", periods=60)
    rows = [f"S{hour},{day:%F} 0{hour}:00,{hour}\n" for day in days for hour in (7, 9)]
    found = read("station,time,rain\n" + "".join(rows))
    np.testing.assert_array_equal(found.time, days)
    np.testing.assert_array_equal(found, [[7, 9]] * 60)


def test_model_years_count_from_one(cells):
    assert cells("year,q\n1,5\n2,6\n3,7\n") == {("A", "1"): 5, ("A", "2"): 6, ("A", "3"): 7}


def test_a_lonely_year_is_reported(read):
    read("date,q\n2001-01-01,1\n2001-01-02,1\n2001-01-04,1\n2091-01-03,1\n", warns="line 5: 2091")
