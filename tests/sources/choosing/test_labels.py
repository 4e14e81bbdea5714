import numpy as np
import pytest
import xarray as xr

from pmdask import InputError
from pmdask.sources.choosing.labels import positions_of
from tests.present.layouts import annual, members
from tests.sources.choosing.records import choose


@pytest.mark.parametrize(
    ("labels", "units", "text", "expected"),
    [
        ([1000, 850, 500], "hPa", "500, 1000.0", [0, 2]),
        (np.float32([0.1, 0.2, 0.3]), "m", "0.3", [2]),
        (np.float32([0.1, 0.2, 0.3]).astype("f8"), "m", "0.1", [0]),
        ([2**60, 2**60 + 1], "", str(2**60 + 1), [1]),
        ([11143000.0, 11143001.0], "", "11143001", [1]),
        (["007", "7", "07"], "", "007", [0]),
        ([b"ab  ", b"cd  "], "", "cd", [1]),
        (["Portland", "Portland, OR", "Salem"], "", "Portland,OR,Salem", [1, 2]),
        (["DE", "FR", "DE"], "", "DE", [0, 2]),
        (np.array([0, 6, 24], "m8[h]").astype("m8[ns]"), "", "0h,1D", [0, 2]),
        ([0, 360, 720], "minutes", "6h", [1]),
        ([0.25, 0.5], "days", "12h", [1]),
        (np.array(["2001-01-01", "2002-01-01"], "M8[ns]"), "", "2002-01-01", [1]),
        ([0.0, 350.0], "degrees_east", "-10", [1]),
    ],
)
def test_labels_are_found(labels, units, text, expected):
    variable = xr.Variable("site", np.array(labels), {"units": units})
    assert positions_of(variable, "label", text).tolist() == expected


@pytest.mark.parametrize(
    ("labels", "text", "said"),
    [
        ([1000, 850], "851", "some of: 1000, 850"),
        ([11143000.0, 11143002.0], "11143001", "no label '11143001'"),
        (["Exeter", "Leeds"], "Leeds,Exter", "Did you mean 'Exeter'"),
        (np.arange(100) / 4, "12.3", "The nearest is 12.25"),
        ([1.0, 2.0], "nan", "no label 'nan'"),
        ([1, 2], "", "no label ''"),
    ],
)
def test_an_unknown_label_is_refused(labels, text, said):
    with pytest.raises(InputError, match=said):
        positions_of(xr.Variable("site", np.array(labels)), "label", text)


def network():
    coords = {"id": ("station", ["a", "b", "c"]), "country": ("station", ["DE", "FR", "DE"])}
    return annual({"level": 2, "station": 3}, coords)


def test_one_label_makes_a_scalar_coordinate():
    choice = choose(members()[0], select="member=r2")
    assert choice.dropped == ("member",)
    assert choice.record.sites == {"lat": 2, "lon": 3}
    assert choice.record.coords["member"].item() == "r2"


def test_a_horizontal_axis_or_a_station_is_never_dropped():
    assert choose(members()[0], select="lat=50").record.sites["lat"] == 1
    assert choose(network(), select="id=b").record.sites == {"level": 2, "station": 1}


def test_a_bare_dimension_is_chosen_by_position():
    assert choose(network(), select="level=1").indices["level"].tolist() == [1]


def test_two_coordinates_of_one_dimension_must_both_agree():
    assert choose(network(), select=["country=DE", "id=b,c"]).indices["station"].tolist() == [2]


def test_combined_members_are_chosen():
    choice = choose(members()[0], select="member=r2", combine="member")
    assert (choice.record.members, choice.dropped) == (("r2",), ())
    assert choice.indices["member"].tolist() == [1]


@pytest.mark.parametrize(
    ("select", "said"),
    [
        ("contry=DE", "level, station, country, id. Did you mean 'country'"),
        ("time=2001", "`start` and `end`"),
        ("duration=1D", "`durations`"),
        ("country=FR,id=a", "No station has both"),
    ],
)
def test_a_wrong_selection_names_the_remedy(select, said):
    with pytest.raises(InputError, match=said):
        choose(network(), select=select)
