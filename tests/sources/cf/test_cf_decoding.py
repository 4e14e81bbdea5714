"""Decoding of synthetic NetCDF files, against netCDF4-python and xarray.

The deliberate differences, which docs/cf.md lists too:

1. Infinities and undeclared codes, such as -9999, are missing. Both libraries keep them.
2. The valid range applies. xarray ignores it.
3. A range of floats on packed integers is in unpacked units. netCDF4 takes it as packed.
4. NetCDF's default fill is missing. xarray keeps it.
5. A 64-bit fill value is matched exactly. xarray also masks its neighbours.
6. `missing_value` follows `_Unsigned`. xarray leaves it signed.
7. Values have xarray's type and bits. netCDF4 may unpack in another precision.
8. With packing attributes in single precision, float64 stays double and uint32 becomes single.
   xarray may do the opposite.
9. Times are whole seconds. Both keep fractions.
10. The "09" of "since 1980-01-01 09" is an hour. netCDF4 passes over it.
11. Months and years since a date are calendar months. Both refuse them, but for 360-day months.
12. A fill value in the time variable is an error. Both give a missing date.
"""

from dataclasses import dataclass
from unittest.mock import patch

import cf_units
import cftime
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pmdask import InputError
from pmdask.sources.cf import coding
from pmdask.sources.cf.calendars import TICK_UNITS, spell_tick, ticks_from_numbers
from pmdask.sources.cf.coding import Coding
from pmdask.sources.cf.time_axis import read_time_axis

pytestmark = pytest.mark.filterwarnings("ignore")

CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]
UNPACKED = {"scale_factor": 0.5, "add_offset": 100.0}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("decoding") / "synthetic.nc"


def write(path, stored, attrs):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("x", len(stored))
        variable = file.createVariable("v", stored.dtype, "x", fill_value=attrs.get("_FillValue"))
        variable.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})
        variable.set_auto_maskandscale(False)
        variable[:] = stored


def by_xarray(path, **options):
    return xr.load_dataset(path, engine="netcdf4", **options)


def by_netcdf4(path):
    with netCDF4.Dataset(path) as file:
        return np.ma.filled(file["v"][:].astype("f8"), np.nan)


def decoded(variable):
    found = Coding.of(variable.dtype, variable.attrs, variable.encoding)
    # Compiling the kernel for every pair of types would take ten times as long as these tests.
    with patch.object(coding, "_decode", coding._decode.py_func):
        found.decode(variable.values, values := np.empty(variable.shape, found.dtype))
    return values


def by_pmdask(path):
    return decoded(by_xarray(path, decode_cf=False).v)


@dataclass
class Packed:
    stored: np.ndarray
    attrs: dict


@st.composite
def packed(draw):
    """A variable that avoids differences 1, 3, 5, 6 and 8."""
    dtype = np.dtype(draw(st.sampled_from(["i1", "u1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"])))
    is_unsigned = dtype in ("i1", "i2") and draw(st.booleans())
    meant = np.dtype(f"u{dtype.itemsize}") if is_unsigned else dtype
    most = min(np.iinfo(meant).max - 3, 10**6) if dtype.kind in "iu" else 10**4
    least = 0 if meant.kind == "u" else -100
    numbers = np.sort(np.random.default_rng(draw(st.integers(0, 99))).uniform(least, most, 12))
    stored = numbers.astype(meant).view(dtype)
    attrs = {"_Unsigned": "true"} if is_unsigned else {}
    precision = (
        np.float64 if dtype in ("f8", "u4") else draw(st.sampled_from([np.float32, np.float64]))
    )
    for name, choices in (("scale_factor", [0.01, 2.5, -0.003]), ("add_offset", [273.15, -7])):
        if draw(st.booleans()):
            attrs[name] = precision(draw(st.sampled_from(choices)))
    if draw(st.booleans()):
        attrs["_FillValue"] = stored[5]
    if draw(st.booleans()) and not is_unsigned:
        attrs["missing_value"] = stored[6 : draw(st.integers(7, 8))]
    limits = {"valid_range": stored[[2, 9]], "valid_min": stored[2], "valid_max": stored[9]}
    names = [[], ["valid_range"], ["valid_min"], ["valid_max"], ["valid_min", "valid_max"]]
    attrs |= {name: limits[name] for name in draw(st.sampled_from(names))}
    if "_FillValue" not in attrs:
        stored = np.r_[stored, np.array([netCDF4.default_fillvals[dtype.str[1:]]], dtype)]
    return Packed(stored, attrs)


@settings(max_examples=80)
@given(variable=packed())
def test_values_are_masked_as_by_netcdf4_and_unpacked_as_by_xarray(path, variable):
    write(path, variable.stored, variable.attrs)
    ours, theirs, unpacked = by_pmdask(path), by_netcdf4(path), by_xarray(path).v
    is_kept = ~np.isnan(theirs)
    np.testing.assert_array_equal(~np.isnan(ours), is_kept)
    np.testing.assert_array_equal(ours[is_kept], unpacked.values[is_kept])
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-4)
    np.testing.assert_array_equal(decoded(unpacked), ours)


@pytest.mark.parametrize(
    ("dtype", "number", "attrs", "ours", "of_netcdf4", "of_xarray"),
    [
        ("f4", np.inf, {}, np.nan, np.inf, np.inf),
        ("f4", -9999, {}, np.nan, -9999, -9999),
        ("f4", 70, {"valid_max": np.float32(60)}, np.nan, np.nan, 70),
        ("i2", 20, UNPACKED | {"valid_min": 105.0}, 110, np.nan, 110),
        ("i2", -32767, UNPACKED | {"missing_value": np.int16(1)}, np.nan, np.nan, -16283.5),
        ("f8", 0.1, {"scale_factor": np.float32(2)}, 0.2, 0.2, np.float32(0.2)),
        ("i2", -32767, UNPACKED | {"_Unsigned": "true"}, np.nan, np.nan, 16484.5),
        ("i2", -1, UNPACKED | {"_Unsigned": "true"}, 32867.5, 32867.5, 32867.5),
        ("i8", 2**60, {"_FillValue": 2**60 + 1}, 2.0**60, 2.0**60, np.nan),
        ("i8", 2**60 + 1, {"_FillValue": 2**60 + 1}, np.nan, np.nan, np.nan),
        ("i2", -2, {"_Unsigned": "true", "missing_value": np.int16(-2)}, np.nan, np.nan, 65534),
    ],
)
def test_values_on_which_the_libraries_may_differ(
    path, dtype, number, attrs, ours, of_netcdf4, of_xarray
):
    write(path, np.array([number], dtype), attrs)
    found = [by_pmdask(path)[0], by_netcdf4(path)[0], by_xarray(path).v.values[0]]
    np.testing.assert_array_equal(found, [ours, of_netcdf4, of_xarray])


@pytest.mark.parametrize(
    ("attrs", "negate", "expected"),
    [
        ({}, False, [np.nan, 5, np.inf]),
        ({}, True, [np.inf, -5, np.nan]),
        ({"scale_factor": np.float32(-1)}, False, [np.inf, -5, np.nan]),
    ],
)
def test_only_possible_readings_are_counted_and_marked(attrs, negate, expected):
    stored = np.array([-1, 5, 11, 77, 9.96921e36, -9.96921e36, np.inf, np.nan], "f4")
    attrs = attrs | {"valid_range": np.array([0, 10], "f4"), "_FillValue": np.float32(77)}
    out = np.empty(8, "f4")
    masked = Coding.of(stored.dtype, attrs, {}).decode(stored, out, negate=negate, mark=True)
    assert masked == (0, 2)
    np.testing.assert_array_equal(out, expected + [np.nan] * 5)


def test_the_text_that_stored_results_digest_has_not_changed():
    found = Coding.of(np.dtype("i2"), UNPACKED | {"missing_value": 1}, {}).spelt()
    assert found[:7] + found[8:] == ["int16", "float64", "0.5", "100.0", "[1]", "[]", "[]", "0.5"]


def axis_of(dataset):
    return read_time_axis(dataset.assign(series=("x", np.zeros(dataset.sizes["x"]))), "series", "v")


@settings(max_examples=40)
@given(
    unit=st.sampled_from(["days", "Hours", "minute", "seconds", "milliseconds"]),
    date=st.sampled_from(["1950-01-01", "1-1-1", "1582-10-01", "2000-2-28"]),
    clock=st.sampled_from(["", " 09:30", "T06:00:00Z", " 00:00:0.0 UTC", " 12:00:00 +05:30"]),
    calendar=st.sampled_from(CALENDARS),
    dtype=st.sampled_from(["i2", "i4", "i8", "f4", "f8"]),
    packing=st.sampled_from([{}, {"scale_factor": 0.25}, UNPACKED]),
    numbers=st.lists(st.integers(1, 30_000), min_size=1, max_size=4),
)
def test_times_are_those_of_netcdf4_and_xarray(
    path, unit, date, clock, calendar, dtype, packing, numbers
):
    units = f"{unit} since {date}{clock}"
    write(path, np.array(numbers, dtype), {"units": units, "calendar": calendar} | packing)
    ours = axis_of(by_xarray(path, decode_cf=False)).ticks
    unpacked = by_xarray(path, decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))
    for dates in (netCDF4.num2date(by_netcdf4(path), units, calendar), unpacked.v.values):
        assert np.abs(ours - cftime.date2num(dates, TICK_UNITS, calendar)).max() <= 0.5


@pytest.mark.parametrize(
    "origin",
    [
        "1980-01-01 09",
        "1980-01-01T09",
        "1980-1-1 9",
        "1992-10-8 15:15:42 -6:00",
        "1992-10-8 15:15:42 -6",
        "1980-01-01 09:00 +0530",
        "1980-01-01 09:00:00 0:00",
        "19800101T0930",
        "19800101T093015Z",
        "1980-03",
    ],
)
def test_reference_times_are_those_of_udunits(origin):
    expected = cf_units.Unit(f"hours since {origin}").convert(1.0, cf_units.Unit(TICK_UNITS))
    assert ticks_from_numbers(np.ones(1), f"hours since {origin}", "standard") == round(expected)


@pytest.mark.parametrize(
    ("units", "date"),
    [
        ("hours since 1980010109", "1980-01-01T10:00:00"),
        ("hours since 1980/01/02 9:00 PM", "1980-01-02T22:00:00"),
        ("hours since 15-JAN-1980 06:00", "1980-01-15T07:00:00"),
        ("hours since 1980-01-01_09:00:00", "1980-01-01T10:00:00"),
        ("hours after 1980-01-01 09:00 local time", "1980-01-01T10:00:00"),
        ("months since 1980-01-01 00:00 +09:00", "1980-02-01"),
    ],
)
def test_other_reference_times(units, date):
    assert spell_tick(ticks_from_numbers(np.ones(1), units, "standard")[0], "standard") == date


@pytest.mark.parametrize("origin", ["1980-01-01 25", "1980-01-01 09.30", "1980-02-30", "launch"])
def test_an_unclear_reference_time_is_refused(origin):
    with pytest.raises(InputError, match="time units"):
        ticks_from_numbers(np.ones(1), f"hours since {origin}", "standard")


@pytest.mark.parametrize(
    ("fill", "attrs"), [(-99, {"_FillValue": -99}), (-9, {"missing_value": -9}), (1 - 2**31, {})]
)
def test_a_fill_value_is_no_time(path, fill, attrs):
    write(path, np.array([0, fill, 2], "i4"), {"units": TICK_UNITS} | attrs)
    with pytest.raises(InputError, match="stamp number 2 is missing"):
        axis_of(by_xarray(path, decode_cf=False))
