"""Pictures, reports and exports of a result whose sites borrow, and whose durations are ordered."""

import base64

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg

import pmdask
from pmdask.present.colours import Classes
from pmdask.present.options import PlotOptions, Selection
from pmdask.present.plots.figures import figure_of
from pmdask.present.report.payload import payload
from pmdask.present.view import View
from pmdask.storage.location import Location

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")

MINUTES = [5, 15, 60, 180, 360, 1440, 2880]


def run(path, values, **options):
    coords = {"year": range(1991, 2021), "window": MINUTES[: values.shape[1]]}
    coords |= {"lat": np.arange(50.0, 54), "lon": np.arange(4.0)}
    data = xr.DataArray(values, coords, name="rain", attrs={"units": "mm"})
    options |= {"method": "regional", "duration_dim": "window:min", "periods": [10, 1000]}
    return pmdask.run(data, path, quiet=True, **options).load()


@pytest.fixture(scope="module")
def rain(client, tmp_path_factory):
    values = np.random.default_rng(0).gamma(4, 3, (30, len(MINUTES), 4, 4)).cumsum(axis=1)
    return run(tmp_path_factory.mktemp("rain") / "levels.zarr", values)


def drawn(result, **options):
    return FigureCanvasAgg(figure_of(result, PlotOptions(**options))).figure


def scale(ax):
    return [label.get_text() for label in ax.child_axes[0].get_yticklabels()]


def test_shares_run_from_0_to_1(rain):
    figure = drawn(rain, var="borrowed_share", duration="1h")
    assert scale(figure.axes[0])[::5] == ["0", "0.5", "1"]
    assert figure.get_suptitle().startswith("Borrowed share for rain")


@pytest.mark.parametrize("move", [0, -0.3])
def test_adjustments_share_one_scale_about_zero(rain, move):
    moves = xr.zeros_like(rain["duration_adjustment"])
    moves[-1, :, 0, 0] = move
    figure = drawn(rain.assign(duration_adjustment=moves), var="duration_adjustment", duration="1h")
    first, second = map(scale, figure.axes)
    ticks = sorted(float(label.replace(",", "")) for label in first)
    assert first == second
    assert ticks == [-tick for tick in reversed(ticks)]
    classes = Classes.of_moves(moves.values.ravel())
    unmoved, moved = np.digitize([0, move], classes.breaks)
    assert unmoved == len(classes.colours) // 2
    assert np.sign(moved - unmoved) == np.sign(move)


def test_duration_curves_pass_a_gap_and_are_labelled_upright(rain):
    levels = rain["return_level"].where(rain["duration"] != pd.Timedelta("1h"))
    figure = drawn(rain.assign(return_level=levels), at=(50, 0), intensity=True)
    (ax,) = figure.axes
    assert [np.isfinite(line.get_ydata()).tolist() for line in ax.lines] == [[True] * 6] * 2
    assert {label.get_rotation() for label in ax.get_xticklabels()} == {0}
    figure.draw_without_rendering()
    centres = [text.get_window_extent().intervalx.mean() for text in (*figure.texts, ax.title)]
    assert np.ptp(centres) < 1


def test_crowded_durations_are_turned(rain):
    crowded = rain.assign_coords(duration=pd.to_timedelta([10, 11, *MINUTES[2:]], "min"))
    (ax,) = drawn(crowded, at=(50, 0), intensity=True).axes
    assert ax.get_xticklabels()[0].get_rotation() == 90


def test_low_flows_fill_their_picture(client, tmp_path):
    flows = np.random.default_rng(1).weibull(2, (30, 1, 4, 4)) * np.array([1, 1.5])[:, None, None]
    run(tmp_path / "low.zarr", flows, minima=True, accumulate="mean")
    ax = pmdask.plot.site_curves(tmp_path / "low.zarr", at=(50, 0), duration="5min")
    assert min(line.get_ydata().min() for line in ax.lines) < -2
    assert ax.get_ylim()[0] > -1
    ax = pmdask.plot.duration_curves(tmp_path / "low.zarr", at=(50, 0), ax=ax.figure.subplots())
    assert [text.get_text() for text in ax.get_legend().texts[:2]] == ["10-year", "1000-year"]


def test_no_legend_covers_a_score(backtest):
    figure = drawn(Location.of(backtest))
    figure.draw_without_rendering()
    for ax in figure.axes:
        assert not ax.get_legend().get_window_extent().overlaps(ax.bbox)


def test_the_report_holds_how_much_each_site_borrowed(rain):
    packed = payload(View.of(rain, Selection()))["arrays"]["share"]
    shares = np.frombuffer(base64.b64decode(packed["base64"]), "<f4")
    np.testing.assert_allclose(shares, rain["borrowed_share"].values.ravel(), rtol=1e-6)


def test_only_netcdf_holds_the_borrowed_tail(rain, tmp_path):
    for name in ("levels.nc", "levels.csv", "levels.geojson"):
        pmdask.export(rain, tmp_path / name)
    with xr.open_dataset(tmp_path / "levels.nc") as exported:
        tail = rain["borrowed_tail"]
        np.testing.assert_array_equal(exported["borrowed_tail"].transpose(*tail.dims), tail)
    table = pd.read_csv(tmp_path / "levels.csv")
    assert len(table) == rain["return_level"].size
    assert {"borrowed_share", "duration_adjustment"} <= {*table}
    assert "tail_parameter" not in (tmp_path / "levels.geojson").read_text()
    with pytest.raises(pmdask.InputError, match="borrowed_share"):
        pmdask.export(rain, tmp_path / "levels.tif", var="borrowed_tail")
