import numpy as np
import pytest
import xarray as xr

from pmdask.errors import InputError
from pmdask.options import Options
from pmdask.sources.cf.record import describe
from pmdask.sources.covariates.placing import place_covariate


def numbered(**dims):
    """One year of values that count from 0. Each dimension is given by its labels or its size."""
    shape = [size if isinstance(size, int) else len(size) for size in dims.values()]
    labels = {dim: given for dim, given in dims.items() if not isinstance(given, int)}
    values = np.arange(np.prod(shape), dtype=float).reshape(1, *shape)
    return xr.DataArray(values, {"year": [2000], **labels}, ("year", *dims))


def place(covariate, series, combine=None):
    options = Options.parse(combine=combine)
    record = describe(series.to_dataset(name="x"), "x", "year", options, series.dtype, None)
    return place_covariate(covariate, record, combine)


@pytest.mark.parametrize(
    ("dims", "combine", "shape"),
    [
        ({}, None, (1, 1, 1, 1, 1)),
        ({}, "run", (1, 1, 1, 1)),
        ({"run": 3}, "run", (1, 3, 1, 1)),
        ({"run": 3}, None, (1, 1, 1, 3, 1)),
        ({"lon": 4, "height": 1}, "run", (1, 1, 1, 4)),
    ],
)
def test_the_shape_is_year_member_and_sites(dims, combine, shape):
    assert place(numbered(**dims), numbered(lat=2, run=3, lon=4), combine).shape == shape


def test_dimensions_take_the_record_s_order():
    placed = place(numbered(lon=3, lat=2), numbered(lat=2, lon=3))
    assert placed[0, 0].tolist() == [[0, 2, 4], [1, 3, 5]]


@pytest.mark.parametrize("combine", [None, "x1"])
@pytest.mark.parametrize(
    ("own", "wanted"),
    [
        (["a", "b", "c"], ["c", "a"]),
        (["a", "b", "c"], [b"c", b"a"]),
        ([1, 2, 3], [3.0, 1.0]),
        ([44, 52, 61], ["00061", "00044"]),
        ([0.1, 0.2, 50.3], np.float32([50.3, 0.1])),
        (np.float32([0.1, 0.2, 50.3]), [50.3, 0.1]),
    ],
)
def test_labels_are_matched(own, wanted, combine):
    assert place(numbered(x1=own), numbered(x1=wanted), combine).ravel().tolist() == [2, 0]


def test_stations_are_matched_by_their_ids():
    covariate = numbered(station=3).assign_coords(id=("station", ["a", "b", "c"]))
    series = numbered(station=2).assign_coords(id=("station", ["c", "a"]))
    assert place(covariate, series).ravel().tolist() == [2, 0]


def test_members_without_labels_are_matched_by_position():
    assert place(numbered(run=["b", "a"]), numbered(run=2), "run").ravel().tolist() == [0, 1]


@pytest.mark.parametrize(
    ("covariate", "series", "message"),
    [
        (numbered(scenario=2), numbered(lat=2), "varies along scenario"),
        (numbered(lat=3), numbered(lat=[1, 2]), "3 entries along lat"),
        (numbered(lat=[1.5]), numbered(lat=[1.5, 2.5]), "lacks 1 of the source's 2 labels"),
        (numbered(lat=[50.1, 50.2]), numbered(lat=[50.1, 50.2001]), "along lat: 50.2001"),
        (numbered(id=[1e9, 1e9 + 1]), numbered(id=[1e9, 1e9 + 2]), "lacks 1"),
        (numbered(id=["a", "a", "b"]), numbered(id=["a", "b"]), "id a more than once"),
        (
            numbered(cell=2).assign_coords(lat=("cell", [1.5, 2.5])),
            numbered(cell=2).assign_coords(lat=("cell", [2.5, 1.5])),
            "lat has other values",
        ),
    ],
)
def test_a_mismatch_is_refused(covariate, series, message):
    with pytest.raises(InputError, match=message):
        place(covariate, series)
