"""One place's table: on the screen, as CSV, as a dataset and as curves."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import pmdask
from pmdask.api.point import point_table
from pmdask.present.point_text import as_text
from tests.present.layouts import IDS
from tests.present.warming import NAMES, warmed  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")

HOURS = np.array([[6], [24]])


def printed(text, label):
    """The numbers of each row that starts with that label."""
    rows = (line.split() for line in text.splitlines())
    return [[float(n.replace(",", "")) for n in row[1:]] for row in rows if row[:1] == [label]]


def relabelled(result, units, **options):
    """The same numbers, as if they had come from other units and options."""
    result = result.copy(deep=True)
    for name in {"return_level", "top_value", "level_lower", "level_upper"} & set(result):
        result[name].attrs = {"units": units} if units else {}
    for name, value in options.items():
        stored = result.attrs["pmdask_options"]
        result.attrs["pmdask_options"] = f'{stored[:-1]},"{name}":"{value}"}}'
    return result


@pytest.fixture
def hourly(made):
    return made("hourly", sample="peaks")


@pytest.fixture
def depths(hourly):
    return hourly.result.return_level.sel(lat=50, lon=1).values.T


def test_a_station_with_bounds_at_negative_coordinates(made, cli):
    gauges = made("stations")
    exit_status, text, _ = cli("point", gauges.path, "--at", "-33.9,151.2")
    assert exit_status == 0
    assert "Site: 007, 33.9°S 151°E" in text
    # A fifth of a degree of longitude there is 0.2 × 111.195 × cos 33.9° km.
    assert "18.5 km from 33.9°S 151.2°E" in text
    assert "Levels (mm)." in text
    assert "30 usable years" in text
    own = gauges.result.sel(station="007")
    for label, name in (
        ("level", "return_level"),
        ("lower", "level_lower"),
        ("upper", "level_upper"),
    ):
        assert printed(text, label) == [pytest.approx(own[name].values, rel=5e-4)]
    table = pmdask.point(gauges.result, at=(-33.9, 151.2))
    xr.testing.assert_equal(table, pmdask.point(gauges.path, at=(-33.9, 151.2)))
    assert (table.station, table.lat, table.lon) == ("007", -33.9, 151)
    assert table.distance_km == pytest.approx(18.459, abs=0.001)
    np.testing.assert_array_equal(table.level_upper, own.level_upper)


@pytest.mark.parametrize("layout", ["pacific", "transposed", "projected", "curvilinear"])
def test_a_cell_of_any_grid(made, layout):
    grid = made(layout)
    lat, lon = grid.lat[1, 1], grid.lon[1, 1]
    table = pmdask.point(grid.path, at=(lat + 0.1, lon))
    np.testing.assert_array_equal(table.return_level, grid.result.return_level[:, 1, 1])
    assert [table.lat, table.lon, table.distance_km] == pytest.approx([lat, lon, 11.119], abs=1e-3)
    assert "level_lower" not in table


def test_a_single_series_and_sites_with_no_place(made, cli):
    assert "no bounds" in cli("point", made("series").path)[1]
    text = cli("point", made("unlocated").path, "--site", IDS[2])[1]
    assert "There is no level at this place.\nFlagged: too few usable years" in text


def test_a_masked_site_has_no_record(made):
    masked = made("stations").result.where(False)
    assert "The record has" not in as_text(point_table(masked, site="007"))


def test_members(made, cli):
    members = made("members")
    table = pmdask.point(members.path, at=(51, 2), select={"member": "r2"}, periods=100)
    own = members.result.return_level.sel(member="r2", lat=51, lon=2, return_period=100)
    assert (table.member, table.return_level.item()) == ("r2", own)
    _, text, warning = cli("point", members.path, "--at=51,2")
    assert "member r1" in text
    assert "the first of 2" in warning


def test_depths_and_intensities(hourly, depths, cli):
    text = cli("point", hourly.path, "--at=50,1")[1]
    assert "Totals over each duration (mm)." in text
    np.testing.assert_allclose(printed(text, "6h") + printed(text, "1D"), depths, rtol=5e-4)
    text = cli("point", hourly.path, "--at=50,1", "--intensity", "--duration=24h")[1]
    assert "Mean intensities over each duration (mm/h)." in text
    np.testing.assert_allclose(printed(text, "1D"), depths[1:] / 24, rtol=5e-4)
    assert "no valid values" in cli("point", hourly.path, "--at=51,2")[1]


@pytest.mark.parametrize(
    ("units", "accumulate", "asked", "factor", "said"),
    [
        ("mm", "sum", {"to_units": "in"}, 1 / 25.4, ("total", "in")),
        ("mm", "sum", {"intensity": True}, 1 / HOURS, ("intensity", "mm/h")),
        ("mm", "sum", {"intensity": True, "to_units": "cm"}, 0.1 / HOURS, ("intensity", "cm/h")),
        (
            "kg m-2",
            "sum",
            {"intensity": True, "to_units": "mm/d"},
            24 / HOURS,
            ("intensity", "mm/d"),
        ),
        (None, "sum", {"intensity": True}, 1 / HOURS, ("intensity", None)),
        ("mm/day", "mean", {"intensity": True}, 1, ("intensity", "mm/day")),
        ("mm/day", "mean", {"to_units": "mm/hr"}, 1 / 24, ("mean", "mm/hr")),
        ("mm/day", "mean", {"to_units": "mm"}, HOURS / 24, ("total", "mm")),
        ("mm", "mean", {"intensity": True}, 1, ("mean", "mm")),
    ],
)
def test_forms_and_units(hourly, depths, units, accumulate, asked, factor, said):
    table = pmdask.point(relabelled(hourly.result, units, accumulate=accumulate), (50, 1), **asked)
    assert table.return_level.dims == ("duration", "return_period")
    np.testing.assert_allclose(table.return_level, depths * factor, rtol=1e-14)
    assert (table.quantity, table.return_level.attrs.get("units")) == said
    again = pmdask.point(table, intensity=said[0] == "intensity")
    np.testing.assert_array_equal(again.return_level, table.return_level)


@pytest.mark.parametrize(
    ("units", "accumulate", "asked", "message"),
    [
        ("mm", "sum", {"to_units": "mm/h"}, "add `intensity=True`"),
        ("mm", "sum", {"to_units": "degF"}, "in mm, which cannot be converted to degF"),
        ("mm", "sum", {"to_units": "cfs", "intensity": True}, "in mm/h, which cannot"),
        ("mm", "mean", {"to_units": "mm/h"}, "length of a time step"),
        ("mm/h", "mean", {"to_units": "mm", "intensity": True}, "leave out `intensity=True`"),
        ("degC", "sum", {"to_units": "degF"}, "sums of temperatures"),
        ("degC", "sum", {"intensity": True}, "no intensity"),
        ("mph", "sum", {"intensity": True}, "no intensity"),
        (None, "sum", {"to_units": "mm"}, "no units"),
        (None, "sum", {"to_units": "mm/h", "intensity": True}, "no units"),
        ("mm", "sum", {"at": None}, "Choose the place"),
        ("mm", "sum", {"at": (10, 1)}, "outside the grid"),
        ("mm", "sum", {"csv": "table.xlsx"}, "End it in one of: .csv"),
        ("mm", "sum", {"csv": True}, "must be a path"),
    ],
)
def test_refusals(hourly, units, accumulate, asked, message):
    result = relabelled(hourly.result, units, accumulate=accumulate)
    with pytest.raises(pmdask.InputError, match=message):
        pmdask.point(result, **{"at": (50, 1), **asked})


def test_without_durations_only_a_rate_is_an_intensity(made):
    result = made("series").result
    with pytest.raises(pmdask.InputError, match="has no durations"):
        pmdask.point(result, intensity=True)
    table = pmdask.point(relabelled(result, "kg m-2 s-1"), intensity=True, to_units="mm/h")
    np.testing.assert_allclose(table.return_level, result.return_level * 3600)
    with pytest.raises(pmdask.InputError, match="no return levels"):
        pmdask.point(pmdask.rarity(result, 40))


def test_climates_and_design_levels_in_fahrenheit(warmed, cli):  # noqa: F811
    path, result = warmed("grid")
    own = result.sel(lat=51, lon=3)
    text = cli("point", path, "--at=51,3", "--to-units=F")[1]
    assert all(f"In the {name}:" in text for name in NAMES)
    assert "over 2021 to 2030" in text
    levels = np.r_[own.return_level, own.design_level.values[None]]
    np.testing.assert_allclose(printed(text, "level"), levels * 1.8 + 32, rtol=5e-4)
    table = pmdask.point(result, at=(51, 3), to_units="K", select={"climate": 2020})
    np.testing.assert_allclose(table.level_lower, own.level_lower[1:2] + 273.15)
    rows = pd.read_csv(io.StringIO(cli("point", path, "--at=51,3", "--csv", "-")[1]))
    np.testing.assert_allclose(rows.return_level, own.return_level.values.ravel())
    np.testing.assert_allclose(rows.design_level, np.tile(own.design_level, 3))


def test_minima_of_means_with_a_climate_for_each_site(warmed, cli):  # noqa: F811
    path, result = warmed("awkward")
    text = cli("point", path, "--site=q", "--select=climate=1990")[1]
    assert "undercut" in text
    assert "here 0.1389" in text
    own = result.return_level.sel(station="q")[0, :, 1].values
    assert printed(text, "3D") == [pytest.approx(own, rel=5e-4)]


def test_csv(hourly, depths, made, cli, tmp_path):
    file = tmp_path / "table.csv"
    words = ["point", hourly.path, "--at=50.1,1", "--intensity", "--to-units=in/hr", "--csv"]
    assert cli(*words, file, "--quiet") == (0, "", "")
    assert cli(*words, "-")[1] == file.read_text()
    rows = pd.read_csv(file)
    assert list(rows.duration) == ["6h", "6h", "1D", "1D"]
    assert list(rows.return_period) == [10, 100, 10, 100]
    np.testing.assert_allclose(rows.return_level, (depths / HOURS / 25.4).ravel())
    constant = rows[["lat", "lon", "distance_km", "quantity", "units"]].drop_duplicates()
    assert constant.values.tolist() == [[50, 1, 11.119, "intensity", "in/hr"]]
    pmdask.point(made("stations").result, site="=1+1", csv=file)
    assert set(pd.read_csv(file).station) == {"'=1+1"}


def test_csv_never_replaces_an_input(made, cli, tmp_path):
    source, out = tmp_path / "rain.csv", tmp_path / "out.zarr"
    made("series").archive.rain.to_pandas().to_csv(source)
    before = source.read_text()
    assert cli("run", source, out)[0] == 0
    for file in (source, out / "table.csv"):
        exit_status, _, error = cli("point", out, "--csv", file)
        assert (exit_status, "is an input" in error) == (2, True)
    assert source.read_text() == before


def test_the_curves_are_the_table(made, cli, tmp_path):
    bounded = made("hourly", method="pooled")
    own, ax = bounded.result.sel(lat=50, lon=1), Figure().subplots()
    pmdask.plot.duration_curves(bounded.path, at=(50, 1), intensity=True, to_units="in", ax=ax)
    assert ax.get_ylabel().endswith("intensity (in/h)")
    per_hour = 25.4 * HOURS.ravel()
    np.testing.assert_allclose(ax.lines[0].get_ydata(), own.return_level[1] / per_hour)
    band = np.unique(ax.collections[0].get_paths()[0].vertices[:, 1])
    bounds = np.r_[own.level_lower[1] / per_hour, own.level_upper[1] / per_hour]
    np.testing.assert_allclose(band, np.sort(bounds))
    words = ["plot", bounded.path, tmp_path / "idf.png", "--intensity", "--dpi=30"]
    assert cli(*words, "--at=50,1")[0] == 0
    assert "--intensity has no meaning for maps" in cli(*words)[2]
