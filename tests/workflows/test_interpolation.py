"""The bars for places without a gauge, on two splits of the years of real rain."""

import pytest

from workflows.interpolation import archives


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_hidden_gauges_of_us_rain_are_calibrated_and_sharp(data):
    found = archives.measure(archives.read(data, archives.ARCHIVES["US rain"]), (), splits=2)
    assert 0.8 < found["observed"][0, 1] / found["expected"][1] < 1.25
    assert found["loss"][0, 1] < 0.92 * found["loss"][1, 1]
