"""Results stored by earlier releases open whole, and can be updated. Never regenerate the zips."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pmdask
from tests.synthetic import assert_same, store

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")

#: The jobs in each zip, which read `series()` up to the end of June 2001.
JOBS = {
    "annual.zarr": {"zarr_format": 3},
    "peaks.zarr": {"sample": "peaks", "durations": "1D,3D", "method": "pooled"},
}


def series():
    """Synthetic, and by arithmetic alone, since NumPy may change its random streams."""
    time = xr.date_range("1990-01-01", "2002-12-31")
    steps = np.arange(2 * len(time), dtype=np.int64).reshape(-1, 2)
    chance = (steps * steps * 7919 % 100_003 + 1) / 100_004
    return xr.DataArray((1 / np.sqrt(chance)).round(1), {"time": time, "site": [1, 2]}, name="pr")


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.parametrize("version", [1, 2])
def test_each_format(tmp_path, cli, version, name):
    shutil.unpack_archive(Path(__file__).with_name(f"format-{version}.zip"), tmp_path)
    out = tmp_path / name
    assert "complete: yes" in cli("info", out)[1]
    then = pmdask.return_levels(series().loc[:"2001-06"], **JOBS[name])
    events = ["top_value", "top_time", "record_length"]
    assert_same(xr.open_zarr(out)[events], then[events])
    now = pmdask.update(out, source=store(series(), tmp_path / "a.zarr"), quiet=True)
    assert_same(now, pmdask.return_levels(series(), **JOBS[name]))
