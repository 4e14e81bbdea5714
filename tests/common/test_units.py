"""The expected numbers come from the units' legal definitions, not from Pint."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmdask import InputError
from pmdask.common.units.converting import conversion
from pmdask.common.units.names import SYMBOLS, WORDS
from pmdask.common.units.reading import read_unit

FOOT, KNOT, GALLON = 0.3048, 1852 / 3600, 231 * 0.0254**3


@pytest.mark.parametrize(
    ("source", "value", "target", "expected"),
    [
        ("mm", 254, "in", 10),
        ("Inches", 1, "millimetres", 25.4),
        ("0.1 mm", 50, "cm", 0.5),
        ("kmh-1", 36, "cms-1", 1000),
        ("g kWh-1", 3.6, "g/MJ", 1),
        ("m of water equivalent", 0.02, "mm", 20),
        ("kg m-2", 25.4, "in", 1),
        ("mm", 7, "kg/m^2", 7),
        ("kg m-2 s-1", 1e-3, "mm/hr", 3.6),
        ("kg m**-2 s**-1", 1, "mm day-1", 86400),
        ("kg/(m2 s)", 1, "mm/3h", 10800),
        ("kg/m2/s", 1, "mm (3 h)-1", 10800),
        ("mm 3h-1", 6, "mm/h", 2),
        ("mm 24hrs-1", 5, "mm/pentad", 25),
        ("kg.m-2.s-1", 1, "kgm-2d-1", 86400),
        ("mm per hour", 36, "l/s/ha", 100),
        ("mm/month", 25.4, "in mon-1", 1),
        ("mm/day", 4, "mm/yr", 1461),
        ("cfs", 1, "m3 s-1", FOOT**3),
        ("cubic feet per second", 1, "cumecs", FOOT**3),
        ("m³ s⁻¹", 1, "ML/d", 86.4),
        ("mgd", 1, "m3/day", 1e6 * GALLON),
        ("10³ m3", 1, "hm3", 1e-3),
        ("degC", 100, "degF", 212),
        ("C", -40, "F", -40),
        ("deg F", 32, "K", 273.15),
        ("K", 300, "°C", 26.85),
        ("0.1 degrees_Celsius", 250, "℉", 77),
        ("degC", 25, "0.1 K", 2981.5),
        ("degC day", 10, "degF day", 18),
        ("K/yr", 1, "degC/year", 1),
        ("mb", 1013, "Pa", 101300),
        ("ms-1", 10, "km/h", 36),
        ("kt", 1, "m s-1", KNOT),
        ("mph", 1, "m/s", 0.44704),
        ("Wm-2", 100, "MJ m-2 d-1", 8.64),
        ("%", 50, "1", 0.5),
        ("widgets", 3, "widgets", 3),
    ],
)
def test_values(source, value, target, expected):
    assert conversion(source, target)(value) == pytest.approx(expected, rel=1e-12)
    assert conversion(target, source)(expected) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        (None, "mm", "no units.*`units` attribute"),
        (" ", "mm", "no units"),
        ("mm", "", "1 to 100 characters"),
        ("mm", "inchs2x", "'x' is not a known unit"),
        ("mm", "milimeter", "Did you mean 'millimeter'"),
        ("points", "mm", "'points' is not a known unit.*the data's own"),
        ("ms", "m/s", "A speed is m/s"),
        ("Mm", "m", "not a known unit"),
        ("degrees", "degC", "not a known unit"),
        ("kg/m2s", "mm/h", "multiplies or divides"),
        ("m 3 h-1", "mm/h", "whether 3 divides"),
        ("mm 0.1d-1", "mm/h", "whether 0.1 divides"),
        ("mm*10", "mm", "multiplied by 10"),
        ("mm", "mm/", "a unit is expected at the end"),
        ("mm", "0 mm", "out of range"),
        ("mm", "mm/0", "out of range"),
        ("mm", "mm/h", "something else"),
        ("mm", "degC", "something else"),
        ("mm/month", "mm/day", "something else"),
        ("ms-1", "s-1", "something else"),
        ("kt", "kg", "something else"),
        ("kg s-1", "m3 s-1", "something else"),
        ("kg m-3", "1", "something else"),
        ("degC", "K day/h", "something else"),
    ],
)
def test_refusals(source, target, message):
    with pytest.raises(InputError, match=message):
        conversion(source, target)


def test_what_was_assumed_is_said():
    assert conversion("mm", "in").assumptions == ()
    assert "1 mm of water" in conversion("kg m-2", "mm").assumptions[0]
    assert "US gallons" in conversion("cfs", "mgd").assumptions[0]
    assert "not as differences" in conversion("K", "degC").assumptions[0]


def test_every_name_has_a_size():
    for name in [*SYMBOLS, *WORDS]:
        assert conversion(f"10 {name}", name).scale == pytest.approx(10), name


@given(st.lists(st.sampled_from([*"ms /()^-.*20e9²", "kg", "deg", "C", "1e99"])).map("".join))
def test_any_text_is_converted_or_refused(text):
    try:
        unit = read_unit(text)
    except InputError:
        return
    assert unit.factor > 0
    assert conversion(f"({text})" if "(" not in text else text, text)(1) == pytest.approx(1)


def test_pint_is_loaded_only_to_convert():
    script = """
import sys
from pmdask.common.units.converting import read_unit
sys.exit(not read_unit("cfs").is_rate or "pint" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
