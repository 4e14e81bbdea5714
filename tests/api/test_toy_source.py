"""A new kind of source is this one file. "toy://30" stands for 30 years of computed values."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.sources import kinds
from pmdask.sources.archive import Stretch, join_stretches
from pmdask.sources.base import Source
from pmdask.sources.cf.coding import Coding
from pmdask.sources.versions import SourceState
from tests.synthetic import assert_same

pytestmark = pytest.mark.usefixtures("client")


def values(box):
    day, site = np.ogrid[box]
    return 100 / np.sqrt((day * day * 7919 + site * 104_729) % 100_003 + 1)


def as_array(years):
    time = xr.date_range("1990", f"{1989 + years}-12-31")
    return xr.DataArray(values(np.s_[: len(time), :5]), {"time": time, "site": range(5)}, name="x")


@dataclass(frozen=True)
class ToyArray:
    shape: tuple
    chunks = (1000, 2)
    dtype = np.dtype("f8")
    fill_value = np.nan

    def read(self, boxes):
        yield from map(values, boxes)


@dataclass(frozen=True)
class ToySource(Source):
    names: tuple

    @classmethod
    def recognise(cls, given, tables, storage_options):
        return cls(given) if isinstance(given, tuple) and given[0].startswith("toy://") else None

    def open(self, options, scratch):
        # Only the coordinates come from here.
        blank = xr.zeros_like(as_array(int(self.names[0].removeprefix("toy://"))))
        array, coding = ToyArray(blank.shape), Coding.of(blank.dtype, {}, {})
        return join_stretches(
            [Stretch.of("toy", blank.to_dataset(), "x", array, coding, options)], options
        )

    def state(self, archive):
        return SourceState(self.names[0])


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", [ToySource, *kinds.KINDS])


def test_return_levels():
    assert_same(pmdask.return_levels("toy://30"), pmdask.return_levels(as_array(30)))


def test_run_update_and_report(tmp_path, cli):
    out = tmp_path / "out"
    assert_same(pmdask.run("toy://20", out, quiet=True), pmdask.return_levels(as_array(20)))
    assert cli("run", "toy://20", out)[1].startswith("Nothing to do")
    assert "Read 3,652 time steps" in cli("update", out, "--source", "toy://30")[1]
    assert_same(xr.open_zarr(out), pmdask.return_levels(as_array(30)))
    pmdask.report(out, tmp_path / "r.html")
    assert "pmdask run toy://30 OUT" in (tmp_path / "r.html").read_text()


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_backtest(tmp_path):
    options = {"train": 20, "repeats": 2, "periods": [5], "quiet": True}
    scores = pmdask.backtest("toy://30", tmp_path / "toy", **options)
    assert scores.site_count == 5
    xr.testing.assert_equal(scores, pmdask.backtest(as_array(30), tmp_path / "array", **options))
