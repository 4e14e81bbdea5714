"""Coordinates, inline or from a stations file. All tables here are synthetic."""

import numpy as np
import pytest

from pmdask.errors import InputError

TABLE = "year,01,02\n1990,1,2\n1991,3,4\n"
STATIONS = "station,lat,lon\n02,-33.5,151.25\n01,47.25,-68.5\n03,0,0\n"


def positions(found):
    return found.lat.values.tolist(), found.lon.values.tolist()


@pytest.mark.parametrize(
    "stations",
    [
        STATIONS,
        "Gauges of the survey\n\n" + STATIONS.replace(",", ";").replace(".", ","),
        "Longitude (°E)\tLatitude (°N)\tTunnus\n151.25\t-33.5\t02\n-68.5\t47.25\t01\n".encode(
            "utf-16"
        ),
        "id,lat,lon\n01,47°15'N,68°30′00″W\n02,33 30 S,151.25E\n",
        "FID,site_no,dec_lat_va,dec_long_va,opened\n1,02,-33.5,151.25,1950\n2,01,47.25,-68.5,1961\n",
        "02,151.25,-33.5\n01,-68.5,47.25\n",
        STATIONS + "01,47.25,-68.5\n",
    ],
)
def test_a_stations_file_as_people_save_it(read, save, stations):
    found = read(TABLE, stations=save(stations, "gauges.csv"))
    assert positions(found) == ([47.25, -33.5], [-68.5, 151.25])
    assert found.lat.attrs == {"standard_name": "latitude", "units": "degrees_north"}


def test_other_columns_become_coordinates(read, save):
    stations = "site,Station name,basin,huc,area\n01,=Mill,Rhône,01,12.5\n02,NA,Po,17,\n"
    found = read(TABLE, stations=save(stations, "gauges.csv"), warns="no latitude")
    assert found["name"].values.tolist() == ["=Mill", "NA"]
    assert found.basin.values.tolist() == ["Rhône", "Po"]
    assert found.huc.values.tolist() == ["01", "17"]
    np.testing.assert_array_equal(found.area, [12.5, np.nan])


def test_a_list_of_labels_alone(read, save):
    stations = save("station,basin\nA1,Po\nB1,Rhine\n", "basins.csv")
    found = read("year,A1,B1\n1990,1,2\n", stations=stations, warns="no latitude")
    assert found.basin.values.tolist() == ["Po", "Rhine"]


def test_a_list_among_the_tables_is_the_stations_file(read, save):
    save(STATIONS, "gauges.csv")
    assert positions(read(save(TABLE).parent)) == ([47.25, -33.5], [-68.5, 151.25])


def test_ids_that_lost_their_zeros_match_with_a_warning(read, save):
    stations = save(STATIONS.replace("\n0", "\n"), "gauges.csv")
    found = read(TABLE, stations=stations, warns="'01' is taken to be '1'")
    assert found.lat.sel(station="01") == 47.25


def test_an_unlisted_station_keeps_its_values(read, save):
    found = read(TABLE, stations=save(STATIONS.replace("02,", "04,"), "g.csv"), warns="list '02'")
    np.testing.assert_array_equal(found.lat, [47.25, np.nan])
    assert found.sel(station="02").values.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("stations", "message"),
    [
        (STATIONS.replace("lat,lon", "lon,lat"), "line 2: lat '151.25'.*swapped"),
        (STATIONS + "01,48,-68.5\n", "lists station '01' more than once"),
        (STATIONS.replace("\n0", "\nX-"), "lists none of the stations"),
        ("01,47.25,8.5\n02,46.5,7.25\n", "no header"),
        (STATIONS.replace("47.25,", ""), "line 3 has 2 cells"),
    ],
)
def test_a_faulty_stations_file(read, save, stations, message):
    with pytest.raises(InputError, match=message):
        read(TABLE, stations=save(stations, "gauges.csv"))


def test_inline_coordinates(read):
    table = "site,lat,lon,year,q\nA,1,2,1990,5\nA,1.5,2,1991,5\nA,1.5,2,1992,5\nB,3,4,1990,5\n"
    assert positions(read(table, warns="more than one lat")) == ([1.5, 3], [2, 4])
    wide = "station,01,02\nlat,1.5,3\nlon,2,4\n1990,5,6\n1991,7,8\n"
    assert positions(read(wide)) == ([1.5, 3], [2, 4])
    unnamed = "lat,lon,year,q\n1.5,2,1990,5\n3,4,1990,6\n"
    assert positions(read(unnamed)) == ([1.5, 3], [2, 4])
