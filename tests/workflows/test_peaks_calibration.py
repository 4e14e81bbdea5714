import pytest

from workflows.peaks_calibration import calibration


@pytest.mark.parametrize(("correlation", "missing"), [(0, None), (0, "days"), (0.7, "months")])
def test_peaks_deliver_their_period(correlation, missing):
    delivered = calibration(correlation, missing, sites=2000)["delivered_ratio"]
    assert ((delivered > 0.8) & (delivered < 1.25)).all(), delivered.values
