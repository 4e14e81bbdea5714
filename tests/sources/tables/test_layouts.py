"""Every layout and format gives the same archive. All tables here are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pmdask.common import limits
from pmdask.errors import InputError
from pmdask.sources.tables import delimited, spill
from pmdask.sources.tables.options import is_table

LONG = "station,year,flow\n007,1990,1.5\n007,1991,2\n007,1992,3\n08,1990,4\n08,1992,6\n"
VALUES = {
    ("007", "1990"): 1.5,
    ("007", "1991"): 2,
    ("007", "1992"): 3,
    ("08", "1990"): 4,
    ("08", "1992"): 6,
}
WIDE = "year,08,007\n1990,4,1.5\n1991,,2\n1992,6,3\n"


@pytest.fixture
def small_pieces(monkeypatch):
    """Blocks, slabs and chunks so small that a short table crosses many edges."""
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 700)
    monkeypatch.setattr(spill, "SLAB_RECORDS", 70)
    monkeypatch.setattr(spill, "CHUNK_TIMES", 16)
    monkeypatch.setattr(spill, "CHUNK_CELLS", 48)


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.partition("\n")[2],
        LONG.replace("station,year", "Site No.,Water Year"),
        LONG.replace("007", '="007"'),
        LONG.replace("1990", "1990/91").replace("1991,", "1991/92,").replace("1992,", "1992/93,"),
        WIDE,
        WIDE.replace("08,007", "08 (m3/s),007 (m3/s)"),
        WIDE.replace("year", ""),
        WIDE.replace("year", "time"),
        WIDE.replace("year", "Vuosi"),
        "Annual peaks,,\n,West,East\n" + WIDE,
        "year,08,007\n1990-12-31,4,1.5\n1991-12-31,,2\n1992-12-31,6,3\n",
        "station,1990,1991,1992\n007,1.5,2,3\n08,4,,6\n",
        ",1990,1991,1992\n007,1.5,2,3\n08,4,,6\n",
        "ID,lat,lon,X1990,X1991,X1992\n007,50.5,4,1.5,2,3\n08,51,5,4,NA,6\n",
    ],
)
def test_layouts_agree(cells, table):
    assert cells(table) == VALUES


def test_one_station_a_file(cells, save):
    first = save("year,flow\n1990,1.5\n1991,2\n1992,3\n", "007.csv")
    second = save("1992;6\n1990;4\n", "08.TXT")
    save("These are peaks.", "README.txt")
    assert cells(first, second) == cells(first.parent) == cells(first.parent / "0*") == VALUES


def test_files_of_one_name_take_their_folders(cells, save):
    paths = [save(f"year,flow\n1990,{n}\n", f"{name}/data.csv") for n, name in enumerate("AB")]
    assert cells(*paths) == {("A", "1990"): 0, ("B", "1990"): 1}


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("year,rain_in\n1990,1\n", "different units"),
        ("year,temp_mm\n1990,1\n", "different quantities"),
        ("date,rain_mm\n1990-01-01,1\n", "years in one and dates in another"),
    ],
)
def test_files_must_agree(read, save, other, message):
    with pytest.raises(InputError, match=message):
        read(save("year,rain_mm\n1990,1\n"), save(other, "B.csv"))


def test_parquet_keeps_every_digit_plain_or_partitioned(read, tmp_path):
    days = pd.date_range("2001-01-01", periods=40)
    values = np.random.default_rng(0).gamma(0.3, size=(40, 2)) * [1e-7, 1e7]
    wide = pd.DataFrame(values, days, ["007", "08"])
    wide.to_parquet(tmp_path / "wide.parquet")
    long = wide.rename_axis(index="date", columns="station").stack().reset_index(name="rain")
    long.to_parquet(tmp_path / "long", partition_cols=["station"])
    for path in (tmp_path / "wide.parquet", tmp_path / "long"):
        found = read(path)
        assert found.station.values.tolist() == ["007", "08"]
        np.testing.assert_array_equal(found.time, days)
        np.testing.assert_array_equal(found, values)


def test_a_column_a_month_or_a_day(cells):
    months = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Annual\n"
    found = cells(months + "1990," + ",".join(map(str, range(1, 14))) + "\n")
    assert found == {("A", f"1990-{month:02}-01"): month for month in range(1, 13)}
    days = ",".join(map(str, range(1, 32)))
    found = cells(f"year,month,{days}\n1990,1,{days}\n1990,2,{days[:-9]},,,\n")
    assert len(found) == 59
    assert found["A", "1990-02-28"] == 28


def test_names_as_headings_are_stations_with_a_warning(cells):
    found = cells("year,Lyon,Nîmes,NO\n1990,1,2,3\n1991,4,5,6.5\n", warns="`layout='wide'`")
    assert found["Nîmes", "1991"] == 5
    assert found["NO", "1991"] == 6.5


def test_a_column_of_totals_is_no_station(read):
    found = read("year,S1,S2,S3,S4,Total\n1990,1,1,1,1,4\n", warns="'Total' was not read")
    assert found.station.size == 4


def test_ids_under_an_unknown_heading(cells):
    table = "year,Asema,flow\n1990,Oulu,1\n1990,Pori,2\n"
    assert cells(table, warns="`station_column`") == {("Oulu", "1990"): 1, ("Pori", "1990"): 2}


def test_a_wide_table_of_one_station(cells):
    assert cells("year,01013500\n1990,7\n") == {("01013500", "1990"): 7}


def test_stations_whose_names_are_also_headings(cells):
    table = "year,AR,Well,MO,S1\n1990,10,2.5,30,4\n1991,50,6.5,70,8\n1992,5,1.5,20,3\n"
    assert len(cells(table, warns="were read as stations")) == 12


def test_a_vast_and_nearly_empty_archive_is_refused(read):
    times = pd.date_range("2001-01-01", periods=16_000, freq="h").astype(str)
    rows = "".join(f"S{n // 2},{time},1\n" for n, time in enumerate(times))
    with pytest.raises(InputError, match="8,000 cells for each value"):
        read("station,time,q\n" + rows)


def test_ids_stay_text(read):
    ids = ["0012", "1.10", "12", "NA", "Saint-Rémy, pont", "null"]
    table = "station,year,q\n" + "".join(f'"{name}",1990,1\n' for name in ids)
    assert read(table).station.values.tolist() == ids


def test_a_usgs_peak_file(cells):
    table = (
        "# U.S. Geological Survey\n#\n"
        "agency_cd\tsite_no\tpeak_dt\tpeak_tm\tpeak_va\tpeak_cd\tgage_ht\n"
        "5s\t15s\t10d\t6s\t8s\t33s\t8s\nUSGS\t01\t1990-01-05\t\t410\t\t3.1\n"
        "USGS\t01\t1990-12-20\t14:30\t520\t6\t3.5\nUSGS\t01\t1992-04-01\t\t630\t\t4.0\n"
    )
    assert cells(table, var="peak_va") == {
        ("01", "1990"): 410,
        ("01", "1991"): 520,
        ("01", "1992"): 630,
    }


@pytest.mark.parametrize("spelling", ["{:%Y-%m-%d}", '"{:%d %b %Y}"'])
def test_row_order_and_piece_sizes_leave_no_trace(read, small_pieces, spelling):
    random = np.random.default_rng(1)
    days = pd.date_range("2000-12-10", periods=50)
    values = np.where(random.random((50, 7)) < 0.3, np.nan, random.gamma(1, 9, (50, 7)).round(1))
    rows = [
        f"S{station},{station}.5,-3,{spelling.format(days[day])},{values[day, station]}\n"
        for station, day in np.argwhere(np.isfinite(values.T))
    ]
    header = "station,lat,lon,date,rain\n"
    ordered, shuffled = (
        read(header + "".join(rows)),
        read(header + "".join(random.permutation(rows))),
    )
    np.testing.assert_array_equal(ordered, values)
    xr.testing.assert_identical(ordered, shuffled)
    with pytest.raises(InputError, match=rf"line 2\) and .*line {len(rows) + 2}\)"):
        read(header + "".join(rows) + rows[0])


def test_duplicates_are_refused_until_a_rule_is_given(cells):
    with pytest.raises(InputError, match=r"'08' has duplicate rows for 1992.*`duplicates='merge'`"):
        cells(LONG + "08,1992,6\n")
    assert cells(LONG + "08,1992,6\n", duplicates="merge", warns="duplicate") == VALUES
    with pytest.raises(InputError, match=r"6 \(.*line 6\) and 7 \(.*line 7\)"):
        cells(LONG + "08,1992,7\n", duplicates="merge")
    assert cells(LONG + "08,1992,7\n", duplicates="min", warns="duplicate") == VALUES
    assert cells(LONG + "08,1992,5\n", duplicates="max", warns="duplicate") == VALUES


@pytest.mark.parametrize("limit", ["STATIONS", "TIMES", "CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, getattr(limits, limit)._replace(most=1))
    with pytest.raises(InputError, match="past the limit of 1"):
        read(LONG)


def test_which_paths_are_tables(save):
    folder = save(LONG, "tables/a.csv.gz").parent
    store = save("{}", "store/.zgroup").parent
    save(LONG, "store/notes.txt")
    grids = save("", "grids/a.nc").parent
    assert all(map(is_table, [str(folder), f"{folder}/*", "s3://bucket/A.CSV", "absent.dly"]))
    assert not any(map(is_table, [str(store), str(grids), f"{grids}/*", "s3://bucket/a.zarr"]))
