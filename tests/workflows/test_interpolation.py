"""Hidden gauges of real rain, on one split of the years."""

import pytest

from workflows.interpolation import archives


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_hidden_gauges_of_us_rain_are_calibrated_and_sharp(data):
    found = archives.measure(archives.read(data, archives.ARCHIVES["US rain"]), (), splits=1)
    # In one split, a few storms decide the count at T = 100. The workflow takes eight.
    assert 0.8 < found["observed"][0, 0] / found["expected"][0] < 1.25
    assert found["loss"][0, 1] < 0.92 * found["loss"][1, 1]
