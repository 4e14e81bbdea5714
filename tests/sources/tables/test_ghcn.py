"""GHCN-Daily's fixed-width format, on synthetic records."""

import pytest

from pmdask.errors import InputError


def month(element, *days, station="XX000000001"):
    fields = [f"{value:5} {flag}0" for value, flag in days]
    return f"{station}200102{element}" + "".join(fields + ["-9999   "] * (31 - len(days))) + "\n"


RAIN = month("PRCP", (254, " "), (9000, "G"), (0, " "))
HEAT = month("TMAX", (-15, " "))


def test_one_element_in_its_units_without_failed_values(cells, read):
    found = cells(RAIN + HEAT, var="prcp", warns="900 mm at station 'XX000000001' on 2001-02-02")
    assert found == {("XX000000001", "2001-02-01"): 25.4, ("XX000000001", "2001-02-03"): 0}
    heat = read(HEAT.rstrip())
    assert heat.name == "TMAX"
    assert heat.units == "degC"
    assert heat.time.size == 28
    assert heat.max() == -1.5


def test_the_station_list(read, save):
    stations = save("XX000000001  40.1234  -75.5000  121.9 PA MILL CREEK\n", "ghcnd-stations.txt")
    found = read(HEAT, stations=stations)
    assert (found.lat, found.lon) == (40.1234, -75.5)
    assert found["name"] == "MILL CREEK"


@pytest.mark.parametrize(
    ("text", "var", "message"),
    [
        (RAIN + HEAT, None, "several elements: 'PRCP', 'TMAX'.*`var="),
        (RAIN + HEAT, "SNOW", "no values of SNOW.*'PRCP', 'TMAX'"),
        (RAIN + HEAT[:100], "PRCP", "line 2 is not a whole"),
        (HEAT + HEAT, None, "duplicate rows for 2001-02-01"),
    ],
)
def test_faults(read, text, var, message):
    with pytest.raises(InputError, match=message):
        read(text, var=var)
