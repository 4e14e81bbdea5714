"""The units of sums, against UDUNITS."""

import pytest
from cf_units import Unit
from hypothesis import given
from hypothesis import strategies as st

from pmdask import InputError
from pmdask.sources.cf.units import is_rate, summed

#: The first two rows are canonical units of CF's standard names.
RATES = (
    "kg m-2 s-1, m s-1, m3 s-1, W m-2, W, kg s-1, kg m-1 s-1, kg m-3 s-1, mol m-2 s-1, K s-1, s-1,"
    "Pa s-1, K m s-1, W m-2 sr-1, W m-1, m-2 s-1, m2 s-1, mol s-1, 1e-3 kg m-2 s-1, m year-1,"
    "kg m**-2 s**-1, m**3 s**-1, mm hr^-1, mm/hr, kg/m2/s, kg.m-2.s-1, kg/(m2 s), ft3/s, W/m^2,"
    "mm/(3 h), mm (3 h)-1, mm/month, mm/yr, mm/week, 0.1 mm/h, MJ/m2/day, inches per hour, mW m-2"
)
AMOUNTS = (
    "mm, kg m-2, K, 1, m s-2, m2 s-2, J kg-1, kg kg-1, W h m-2, W s m-2, W m**-2 s, kWh, K day,"
    "kg ha-1, kg m-2 Pa-1, S m-1, m of water equivalent, mm/timestep, events/cell, cfs-days, days"
)


@pytest.mark.parametrize("units", [units.strip() for units in RATES.split(",")])
def test_a_total_is_the_rate_times_the_step(units):
    total, factor = summed(units, 600)
    expected = (Unit(units) * Unit("600 s")).convert(1.0, Unit(total))
    # The year of UDUNITS is the tropical one, which is 26 seconds shorter.
    assert factor == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("units", "total", "hours"),
    [
        ("mm 3h-1", "mm", 3),
        ("kg m-2 3h-1", "kg m-2", 3),
        ("mm/6h", "mm", 6),
        ("mm/0.5h", "mm", 0.5),
        ("mm/3-hr", "mm", 3),
        ("mm/pentad", "mm", 120),
        ("mm/mon", "mm", 2_629_746 / 3600),
        ("mm/a", "mm", 365.2425 * 24),
        ("Mm/Day", "Mm", 24),
        ("mmday-1", "mm", 24),
        ("mm_per_day", "mm", 24),
        ("mm h−1", "mm", 1),
        ("gC/m2/day", "gC/m2", 24),
        ("Wm-2", "Jm-2", 1 / 3600),
        ("1000 cfs", "1000 ft3", 1 / 3600),
    ],
)
def test_spellings_that_udunits_misreads_or_lacks(units, total, hours):
    assert summed(units, 3600) == (total, pytest.approx(1 / hours))


@pytest.mark.parametrize("units", [units.strip() for units in AMOUNTS.split(",")])
def test_amounts_stay_as_they_are(units):
    assert summed(units, 600) == (units, 1)


@pytest.mark.parametrize("units", ["mm 3 h-1", "mm3h-1", "kg/m2s", "mm/dekad", "mm/jour", "mm/0h"])
def test_an_unclear_rate_is_refused(units):
    assert is_rate(units)
    with pytest.raises(InputError, match=r"look like a rate.*as in mm/3h"):
        summed(units, 600)


@given(st.lists(st.sampled_from([*"msWh /()^-.*130e²⁻", "per", "day", "cfs"])).map("".join))
def test_any_text_is_summed_or_refused(text):
    try:
        _, factor = summed(text, 600)
    except InputError:
        return
    assert factor > 0
