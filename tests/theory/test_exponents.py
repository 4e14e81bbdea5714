import math

import numpy as np
import pytest

from pmdask.errors import InputError
from pmdask.theory.exponents import (
    PAPER,
    RATIOS,
    bounded_exponent,
    columns_to_text,
    heavy_exponent,
    moderating_exponents,
    shipped_columns,
)

TABLE_1 = {
    3: "2 6 14 30 62 126 254 510 1022 2046 4094 8190",
    7: ".1507 .3363 .5615 .8317 1.1530 1.5325 1.9785 2.5003 3.1086 3.8157 4.6359 5.5854",
    15: ".0354 .0750 .1188 .1672 .2202 .2782 .3412 .4097 .4838 .5638 .6501 .7430",
    31: ".0113 .0233 .0361 .0498 .0642 .0795 .0956 .1125 .1303 .1489 .1684 .1888",
}
# In thousandths.
TABLE_2 = {
    3: "1500 500 206.6 100 48.4 23.8 11.809 5.8796 2.9337 1.4644 .7186 .3662",
    7: "132.6 52.7 24.1 11.544 5.6596 2.8022 1.3945 .6953 .3457 .1733 .0866 .0432",
    15: "38.1 15.5 7.1688 3.4548 1.6975 .8414 .4189 .2089 .1044 .0521 .0261 .0130",
    31: "14.7 6.0377 2.7948 1.3491 .6633 .3271 .1638 .0817 .0408 .0204 .0102 .0050",
}


@pytest.mark.parametrize("top", TABLE_1)
def test_table_1_to_four_decimals(top):
    solved = [round(heavy_exponent(top, ratio), 4) for ratio in RATIOS]
    assert solved == [float(entry) for entry in TABLE_1[top].split()]


@pytest.mark.parametrize("top", TABLE_2)
def test_table_2_within_its_misprints(top):
    solved = np.array([bounded_exponent(top, ratio) for ratio in RATIOS])
    errors = np.abs(np.array(TABLE_2[top].split(), float) / 1000 / solved - 1)
    assert errors.max() < 0.04
    assert np.median(errors) < 0.002


@pytest.mark.parametrize("top", [3, 4, 10, 63, 127])
@pytest.mark.parametrize("ratio", [1 + 2**-52, 1 + 1e-6, 1.5, 37.3, 4096.0, 1e12])
def test_the_constraints_hold_at_any_ratio(top, ratio):
    j = np.arange(1, top - 1)
    heavy = np.log1p(j * heavy_exponent(top, ratio) / (top - j)).sum()
    bounded = np.log1p(2 * j * bounded_exponent(top, ratio) / (j + 2)).sum()
    assert heavy == pytest.approx(math.log(ratio), rel=1e-13, abs=0)
    assert bounded == pytest.approx(math.log1p(1 / (ratio - 1)), rel=1e-13, abs=0)


@pytest.mark.parametrize("function", [heavy_exponent, bounded_exponent, moderating_exponents])
@pytest.mark.parametrize(
    ("top", "ratio"), [(7, 0.5), (7, -1), (7, math.nan), (7, math.inf), (2, 4), (-3, 4), (7.5, 4)]
)
def test_nonsense_is_refused(function, top, ratio):
    with pytest.raises(InputError, match="at least"):
        function(top, ratio)


def test_a_and_b_are_the_papers_and_interpolate_in_logarithms():
    assert moderating_exponents(15, 128) == (5.5, 0.025)
    assert moderating_exponents(31, 1.2) == (3, 0.75)
    assert moderating_exponents(15, math.sqrt(8)) == pytest.approx((2.75, 0.6))
    share = math.log(12 / 8) / math.log(2)
    assert moderating_exponents(11, 2) == pytest.approx((2.2 + 0.3 * share, 0.45 + 0.25 * share))
    assert moderating_exponents(3, 11)[1] == pytest.approx(2 - 11)


def test_the_shipped_table_serves_only_where_the_paper_is_silent():
    shipped = shipped_columns()
    assert shipped.keys() >= PAPER.keys()
    for top in (4, 5, 6, *range(32, 64)):
        assert moderating_exponents(top, 16) == (shipped[top][0][3], shipped[top][1][3])
    for top, (a, b) in PAPER.items():
        assert moderating_exponents(top, 16) == (a[3], b[3])


def test_given_exponents_come_first_and_extend_the_table():
    text = columns_to_text({7: ([1] * 12, [2] * 12), 100: ([30] * 12, [0] * 12)})
    assert moderating_exponents(7, 16, text) == (1, 2)
    assert moderating_exponents(8, 16, text) == moderating_exponents(8, 16)
    assert moderating_exponents(63, 16)[0] < moderating_exponents(80, 16, text)[0] < 30
    with pytest.raises(InputError, match=r"pmdask\.calibrate\(OUT, top=101\)"):
        moderating_exponents(101, 16, text)
