"""The agencies' codes and conventions, on small synthetic files."""

import numpy as np
import pytest

from pmdask.errors import InputError


def rdb(header, *rows):
    """A USGS table, from lines in which spaces stand for tabs and _ for a blank cell."""
    lines = [f"agency_cd site_no {header}", "5s 15s 10d", *(f"USGS {row}" for row in rows)]
    return "".join("\t".join("" if c == "_" else c for c in line.split()) + "\n" for line in lines)


def winfap(station, **blocks):
    parts = (f"[{title.replace('_', ' ')}]\n{rows}\n[END]\n" for title, rows in blocks.items())
    return f"[STATION NUMBER]\n{station}\n[END]\n" + "".join(parts)


def hidroweb(kind, *months):
    """Each month is a level, an hour of reading, and the first days' (value, status)."""
    days = [f"{kind}{day:02}" for day in range(1, 32)]
    lines = [["EstacaoCodigo;NivelConsistencia;Data;Hora;MediaDiaria", *days]]
    lines[0] += [f"{day}Status" for day in days]
    for level, hour, *cells in months:
        values, flags = zip(*cells, *[("", 0)] * (31 - len(cells)), strict=True)
        lines.append(["7", level, "01/02/2001", hour, int(not hour), *values, *flags])
    return "".join(";".join(map(str, line)) + "\n" for line in lines)


def by_time(array):
    times = array.indexes[array.dims[0]].astype(str)
    return {t: v for t, v in zip(times, array.values[:, 0], strict=True) if np.isfinite(v)}


PEAKS = "#  USGS 00000001 MILL CREEK, XX\n" + rdb(
    "peak_dt peak_va peak_cd gage_ht ag_gage_ht",
    "00000001 1881-00-00 900 2,7,Bm _ _",
    "00000001 1990-10-00 100 Bd 1.5 _",
    "00000001 1992-03-01 800 3 8.0 _",
    "00000001 1993-03-01 700 O 7.0 _",
    "00000001 1994-03-01 200 6,8 2.5 9.5",
    "00000002 1994-03-01 300 _ 3.5 _",
)
DAILY = rdb(
    "datetime 1_00065_00003 1_00065_00003_cd 2_00060_00003 2_00060_00003_cd",
    "01 2001-01-01 1.5 A 10 A",
    "01 2001-01-02 1.6 A Eqp P",
    "01 2001-01-03 1.7 A ZFl P",
) + rdb("datetime 3_00060_00003 3_00060_00003_cd", "02 2001-01-01 20 A")
MAXIMA = winfap("1", AM_Values="01 Mar 1991, 5.5, 1.1\n01 Mar 1992, 6.5, -9.999")
OVER_THRESHOLD = {
    "POT_Details": "Record Period,01 Jan 1991,31 Dec 1995\nThreshold, 20.0",
    "POT_Gaps": "01 Jan 1993,30 Jun 1993",
    "POT_Rejected": "01 Mar 1994,10 Mar 1994",
    "POT_Values": "03 Jan 1991, 29.5\n05 Nov 1991, 40.5\n01 Aug 1993, 50.5\n"
    "05 Mar 1994, 90.5\n05 May 1994, 30.5\n05 May 1995, 21.5",
}
ECAD = (
    "17-21 TX   : Maximum temperature in 0.1 &#176;C\n"
    "This is the blended series of station NOWHERE, HILL (STAID: 42).\n"
    " SOUID,    DATE,   TX, Q_TX\n101,20010101,  -15,    0\n102,20010102,-9999,    9\n"
)
ATLAS = (
    "{}, Annual Maximum, WaterYear=10 (October - September), Units in Inches\n"
    "{}, MILL, UPPER , XX, 30.1, -95.5, 12\n11/02/1990  2.50\n99/99/1992  -9.00\n"
)
BUOY = "YY MM DD hh WD WSPD WVHT BAR\n"
BUOY += "98 01 01 00 99 5.0 1.50 999.0\n98 01 01 01 999 99.0 99.00 9999.0\n"


def test_usgs_peaks_outside_the_gauged_record_are_left_out(read):
    found = read(PEAKS, warns="code 8, or 1 for a daily mean) are kept as given. There is 1: 200")
    assert by_time(found) == {"1991": 100, "1994": 200}
    np.testing.assert_array_equal(found.left_out_max, [900, np.nan])
    np.testing.assert_array_equal(found.left_out_min, [700, np.nan])
    assert found.left_out_max.units == "ft3 s-1"
    assert found["name"].values.tolist() == ["MILL CREEK, XX", ""]


def test_usgs_gage_heights_count_a_higher_stage_of_the_year_as_left_out(read):
    found = read(
        PEAKS.replace("\t", ",").replace("2,7,Bm", '"2,7"').replace("6,8", "6"),
        var="gage_ht",
        warns="Higher gage heights",
    )
    assert by_time(found) == {"1991": 1.5, "1994": 2.5}
    assert found.units == "ft"
    assert found.left_out_max[0] == 9.5


def test_usgs_daily_sites_each_have_their_own_columns(cells):
    flows = {("01", "2001-01-01"): 10, ("01", "2001-01-03"): 0, ("02", "2001-01-01"): 20}
    assert cells(DAILY, warns="the mean flow was read") == flows
    stages = cells(DAILY, var="00065", warns="Site '02' in")
    assert list(stages.values()) == [1.5, 1.6, 1.7]


def test_usgs_files_of_different_series_do_not_join(read, save):
    series = ("1_00060_00003", "1_00060_00001")
    files = (save(rdb(f"datetime {name}", "01 2001-01-01 5"), f"{name}.txt") for name in series)
    with pytest.raises(InputError, match="different series"):
        read(*files)


def test_watstore_cards_keep_their_columns_whatever_columns_says(read):
    cards = "309990002       1881       90007\n309990002       19901101    3502\n"
    found = read(cards, columns="station,date,q", var="q", warns="9000 ft3 s-1")
    assert by_time(found) == {"1991": 350}


def test_the_nrfa_water_year_starts_at_nine(read):
    rows = "01 Oct 1990, 1.5\n01 Oct 1991, 2.5\n01 Mar 1992, 3.5\n1993-10-01 08:45:00Z, 4.5\n"
    rows += "1993-10-01 09:00:00Z, 5.5\n01 Oct 1994, 6.5\n01 Mar 1996, 7.5\n01 Mar 1997, 8.5"
    found = read(winfap("1", AM_Rejected="1995,1996", AM_Values=rows), warns="There are 2")
    assert by_time(found) == {str(1990 + n): n + 1.5 for n in range(6)}


def test_peaks_over_a_threshold_give_a_maximum_for_each_whole_year(read):
    found = read(winfap("2", **OVER_THRESHOLD), warns="as its maximum, as at station '2' in 1992")
    assert by_time(found) == {"1991": 40.5, "1992": 20, "1994": 30.5, "1995": 21.5}
    assert (found.left_out_min, found.left_out_max) == (50.5, 90.5)


def test_an_nrfa_folder_prefers_annual_maxima_and_takes_positions(read, save):
    # The Ordnance Survey's worked example lies at 52.65798 N, 1.71605 E.
    details = "[CDS DETAILS]\nNAME,Mill\nLOCATION,Ford\n[END]\nIHDTM NGR,GB,651410,313177\n"
    save("[FILE FORMAT]\nTYPE,CD3\n[END]\n" + winfap("1") + details, "1.cd3")
    save(
        '<?xml version="1.0"?>\n<CatchmentDescriptors grid="Ireland" x="200000" y="250000">',
        "002.xml",
    )
    save(winfap("1", **OVER_THRESHOLD), "0.pt")
    save(winfap("2", **OVER_THRESHOLD), "2.pt")
    found = read(save(MAXIMA, "1.am").parent, warns="passed over if its station has an .AM")
    assert by_time(found) == {"1991": 5.5, "1992": 6.5}
    assert found.sel(station="2", year=1992) == 40.5
    assert found["name"][0] == "Mill at Ford"
    np.testing.assert_allclose(found.lat, [52.65798, 53.5], atol=1e-3)
    np.testing.assert_allclose(found.lon, [1.71605, -8], atol=1e-3)


def test_the_yearly_files_of_a_buoy_join_by_the_hour(read, save):
    new = "#YY MM DD hh mm WDIR WSPD WVHT PRES\n#yr mo dy hr mn degT m/s m hPa\n"
    new += "1999 01 01 00 10 1 6.0 2.50 MM\n1999 01 01 00 40 1 7.0 3.50 1000.0\n"
    files = save(BUOY, "41001h1998.txt"), save(new, "41001h1999.txt")
    found = read(*files, var="WVHT", warns="Only the largest reading of each hour")
    assert found.station == "41001"
    assert by_time(found) == {"1998-01-01": 1.5, "1999-01-01": 3.5}
    assert found.left_out_min == 2.5
    assert list(by_time(read(*files, var="PRES")).values()) == [999, 1000]


def test_atlas_14_files_join_by_duration_and_never_as_one(read, save):
    files = save(ATLAS.format("1-h", "1-1"), "a.txt"), save(ATLAS.format("1-d", "1-2"), "b.txt")
    found = read(*files, duration="duration")
    assert found.year.values.tolist() == [1991]
    np.testing.assert_array_equal(found[0], [[2.5, np.nan], [np.nan, 2.5]])
    with pytest.raises(InputError, match="different years or durations"):
        read(*files)


def test_an_ecad_folder_with_its_lists(read, save):
    save("STAID,STANAME,CN,LAT,LON,HGHT\n42,HILL,XX,+52:30:00,-001:45:00,78\n", "stations.txt")
    save("STAID, SOUID,SOUNAME,START\n42,101,HILL,20010101\n", "sources.txt")
    found = read(save(ECAD, "TX_STAID000042.txt").parent, warns="converted to degC")
    assert by_time(found) == {"2001-01-01": -1.5}
    assert (found.station, found.lat, found.lon) == ("42", 52.5, -1.75)
    assert "left_out_max" not in found.coords


def test_ecad_tenths_stay_if_units_names_them(read):
    assert read(ECAD, units="0.1 degC").max() == -15


def test_hidroweb_prefers_checked_daily_values(read):
    raw = (1, "", (10, 1), (900, 1), (30, 1))
    checked = (2, "", (11, 1), ("", 0), (30, 2), (800, 3))
    found = read(hidroweb("Cota", raw, (1, "07:00", (950, 1)), checked), warns="set hours")
    assert by_time(found) == {"2001-02-01": 11, "2001-02-03": 30}
    assert (found.left_out_min, found.left_out_max) == (800, 900)
    rain = read(hidroweb("Chuva", (1, "", ("1,5", 1), ("80,5", 4))), warns="several days' rain")
    assert by_time(rain) == {"2001-02-01": 1.5}


def test_gesla_leaves_out_what_is_not_for_use(read, save):
    text = "# SITE NAME Pier\n# LATITUDE 50.5\n# LONGITUDE -4.25\n# NULL VALUE -9.9\n"
    text += (
        "2001/01/01 00:00:00 1.5 1 1\n2001/01/01 01:00:00 7.5 3 0\n2001/01/01 02:00:00 -9.9 5 0\n"
    )
    found = read(save(text, "st._pier-1-xx"), warns="There is 1: 7.5 m")
    assert by_time(found) == {"2001-01-01 00:00:00": 1.5}
    assert (found.station, found.lat, found.lon) == ("st._pier-1-xx", 50.5, -4.25)
    assert found.left_out_min == 7.5


@pytest.mark.parametrize(
    ("values", "options", "largest", "left_out"),
    [
        ((95, 97, 99), {}, 99, None),
        ((2, 3, 99), {"missing": "99"}, 3, None),
        ((2, 3, 999.9), {"warns": "at station 'A' in 1992"}, 3, 999.9),
        ((2, 3, 99999), {"warns": "none"}, 3, 99999),
        ((2, 3, 9999), {"missing": "none"}, 9999, None),
        ((2, 3, -99.9999), {"warns": "-99.9999 is read as missing"}, 3, None),
    ],
)
def test_only_a_guessed_positive_code_flags(read, values, options, largest, left_out):
    found = read("year,q\n1990,{}\n1991,{}\n1992,{}\n".format(*values), **options)
    assert found.max() == largest
    assert (found.left_out_max.item() if "left_out_max" in found.coords else None) == left_out


def test_units_are_compared_by_meaning(read):
    assert read(MAXIMA, units="cumecs").units == "cumecs"


def test_plain_asks_for_the_general_reader(read):
    table = rdb("peak_dt peak_va peak_cd", "01 1990-03-01 900 7", "01 1992-03-01 100 _")
    assert read(table, format="plain", var="peak_va").max() == 900


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (MAXIMA, {"format": "nrfa"}, "one of ghcn, usgs-peaks.*plain"),
        (MAXIMA, {"format": "ndbc"}, "is an NRFA .AM file, not an NDBC file"),
        *(
            ("year,q\n1990,1\n", {"format": name}, "cannot be read as")
            for name in ("usgs-peaks", "watstore", "nrfa-am", "atlas14", "gesla")
        ),
        (MAXIMA, {"units": "cfs"}, "in m3 s-1, but `units.*cfs"),
        ("year,rain [mm]\n1990,1\n", {"units": "cm"}, "in mm, but `units.*cm"),
        (PEAKS, {"units": "m3/s"}, "in ft3 s-1, but.*format.*plain"),
        (MAXIMA, {"var": "rain"}, "one of 'flow', 'stage'"),
        (MAXIMA[:-15], {}, "cut short"),
        (PEAKS[:-8], {}, "line 9 is cut short"),
        (PEAKS, {"station_column": "agency_cd"}, "columns are known"),
        (BUOY.replace(" 5.0", ""), {}, "line 2 has 7 cells where 8"),
        (DAILY.replace("Eqp", "1O"), {}, "line 4: '1O' is not a number"),
        ("Z09990002\n309990002 19930219 35001\n", {}, "line 2 does not have a peak in its fixed"),
    ],
)
def test_faults(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(("peak", "warning"), [(999, None), (9999, None), (-999, "is kept")])
def test_no_code_is_guessed_in_an_agency_file(read, peak, warning):
    table = rdb("peak_dt peak_va", "01 1990-03-01 30", f"01 1991-03-01 {peak}")
    assert by_time(read(table, warns=warning)) == {"1990": 30, "1991": peak}


def test_units_label_a_table_that_only_has_the_column_names_of_usgs(read):
    table = "agency_cd,site_no,peak_dt,peak_va\nUSGS,0101,1990-03-01,10.5\n"
    assert read(table, units="m3/s").units == "m3/s"


def test_downloads_that_found_nothing_are_counted(read, save):
    for name in ("a.rdb", "b.rdb"):
        save("No sites/data found using the selection criteria specified \n", name)
    folder = save(rdb("peak_dt peak_va", "01 1990-03-01 30"), "c.rdb").parent
    assert read(folder, warns="passed over. (2 in all.)").item() == 30


def test_ehyd_maxima_and_minima_do_not_join(read, save):
    text = "HZB-Nummer: ;{}\nExportzeitreihe: ;({},Abfluss,I,{},M,1)\nWerte:\n14.01.1998 ;1,5\n"
    kinds = enumerate(["Max", "Max", "Min"])
    files = [save(text.format(n, n, kind), f"{n}.csv") for n, kind in kinds]
    assert read(*files[:2]).station.size == 2
    with pytest.raises(InputError, match="'Abfluss max', 'Abfluss min'"):
        read(*files)


def test_a_short_list_of_ecad_stations_under_its_preface(read, save):
    fields = "".join(f" {n}- {n + 1} FIELD : Some words about it\n" for n in range(10, 22, 2))
    stations = save(
        f"EUROPEAN CLIMATE ASSESSMENT & DATASET\n\n{fields}\n"
        "STAID,STANAME   ,CN,      LAT,       LON\n\n    7,MILL HILL ,XX,+52:30:00,-000:15:00\n",
        "stations.txt",
    )
    assert read("station,year,q\n7,1990,1\n", stations=stations).lon == -0.25


@pytest.mark.parametrize(
    "options",
    [
        {"warns": "flags with a letter"},
        {"format": "plain", "skip_lines": 3, "columns": "date,flow,flag", "warns": "last cells"},
    ],
)
def test_nrfa_daily_flows_with_a_flag_on_one_row(read, options):
    facts = "station,id,99001\ndataType,units,m3/s\ndata,last,2001-01-03\n"
    found = read(facts + "2001-01-01,2.5\n2001-01-02,3.5,E\n2001-01-03,4.5\n", **options)
    assert by_time(found) == {"2001-01-01": 2.5, "2001-01-02": 3.5, "2001-01-03": 4.5}
