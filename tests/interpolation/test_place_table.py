"""Tables of places as spreadsheets save them."""

import pytest

from pmdask import InputError
from pmdask.api.place_table import read_places
from pmdask.storage.location import Location


def read(tmp_path, text):
    (tmp_path / "places.csv").write_text(text, "utf-8")
    return read_places(Location.of(tmp_path / "places.csv"))


def test_blank_rows_are_no_places_and_a_typeset_minus_is_read(tmp_path):
    places = read(tmp_path, "name;lat;lon\nDam;49,5;\N{MINUS SIGN}10,25\n;;\nMill;50;9\n;;\n")
    assert places["lon"].values.tolist() == [-10.25, 9]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat;lon;elevation\n49,5;10;1.250\n", "1.250 may mark thousands"),
        ("lat,lon\n49.5,10\n50.1*,9\n", "lat of .* holds '50.1"),
    ],
)
def test_a_number_that_is_unclear_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
