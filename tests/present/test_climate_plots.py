import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import pmdask
from pmdask import plot
from pmdask.api.datasets import to_draw
from pmdask.present.colours import Classes
from pmdask.present.options import PlotOptions
from pmdask.present.plots.arranging import arranged
from pmdask.present.plots.figures import figure_of
from pmdask.present.view import View
from tests.present import warming
from tests.present.warming import NAME, NAMES, WARMTH, YEARS, inputs

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
warmed = warming.warmed
EAST = {"lat": 51, "lon": 3}


@pytest.fixture
def ax():
    return Figure().subplots()


def figure(result, **options):
    return figure_of(to_draw(result), PlotOptions.parse(**options))


def titles(drawn):
    return [ax.get_title() for ax in drawn.axes]


def breaks(ax):
    return [float(text.get_text().replace(",", "")) for text in ax.child_axes[0].get_yticklabels()]


def shows(ax, field):
    """Whether each cell of the map has the class of its value."""
    return np.array_equal(ax.collections[0].get_array(), np.digitize(field, breaks(ax)))


def labelled(ax, start):
    (found,) = [a for a in [*ax.lines, *ax.collections] if a.get_label().startswith(start)]
    return found


def at_periods(line, periods):
    return line.get_ydata()[np.isin(line.get_xdata(), periods)]


def test_maps_have_a_row_for_each_climate_and_a_scale_for_each_period(warmed):
    path, result = warmed("grid")
    drawn = figure(path)
    wanted = [f"{t}-year return level (degC)\n{name}" for name in NAMES for t in (10, 100)]
    assert titles(drawn) == wanted
    assert [ax.get_subplotspec().rowspan.start for ax in drawn.axes] == [0, 0, 1, 1, 2, 2]
    assert len({tuple(breaks(ax)) for ax in drawn.axes[1::2]}) == 1
    assert all(map(shows, drawn.axes, result.return_level.values.reshape(6, 3, 4)))


def test_many_periods_are_cut_to_three_columns_unless_they_are_chosen(warmed):
    periods = [2, 10, 50, 100, 500]
    view = View.of(warmed("grid")[1].reindex(return_period=periods), PlotOptions.parse())
    with pytest.warns(pmdask.PmdaskWarning, match="periods 10, 100, 500 in each climate"):
        assert arranged(view, PlotOptions.parse())[1] == 3
    assert arranged(view, PlotOptions.parse(periods=periods))[1] == 5


@pytest.mark.parametrize(
    ("label", "position"), [(1990, 0), ("0.1111", 0), (39 / 81, 1), ("0.48148", 1), ("0.750", 2)]
)
def test_a_climate_is_found_by_year_value_or_printed_value(warmed, ax, label, position):
    path, result = warmed("grid")
    plot.level_map(path, 100, ax=ax, select={"climate": label})
    assert ax.get_title().endswith(NAMES[position])
    assert shows(ax, result.return_level[position, 1])


@pytest.mark.parametrize("label", ["0.5", "2021", "warm", "nan"])
def test_an_absent_climate_is_refused_with_the_choices(warmed, label):
    with pytest.raises(pmdask.InputError, match=r"1990 \(or 0.1111\), 2020 \(or 0.4815\), 0.75\."):
        figure(warmed("grid")[0], select={"climate": label})


def test_close_climates_are_printed_apart(warmed, ax):
    result = warmed("grid")[1]
    close = result.assign_coords(climate=result.climate.copy(data=[1.00001, 1.00002, 2]))
    plot.level_map(close, 10, ax=ax, select={"climate": "1.00002"})
    assert ax.get_title().endswith("2020 (warmth = 1.00002 K)")


def test_one_map_is_of_the_climate_at_the_records_end_and_says_so(warmed, ax):
    with pytest.warns(pmdask.PmdaskWarning, match="climate of 2020.*one of 3"):
        plot.level_map(warmed("grid")[0], 100, ax=ax)
    assert ax.get_title().endswith(NAMES[1])


def test_a_lazy_dataset_at_one_climate_and_period_names_them(warmed, ax):
    data, options = inputs("grid")
    result = pmdask.return_levels(data.chunk(lon=2), **options)
    plot.level_map(result.sel(climate=0.75, return_period=10), ax=ax)
    assert ax.get_title() == f"10-year return level (degC)\n{NAMES[2]}"
    assert shows(ax, warmed("grid")[1].return_level[2, 0])


def test_levels_that_have_lost_their_climate_are_refused(warmed, ax):
    with pytest.raises(pmdask.InputError, match="lost its coordinate `climate`"):
        plot.level_map(warmed("grid")[1].isel(climate=0, drop=True), 10, ax=ax)


@pytest.mark.parametrize(
    ("var", "title"),
    [
        ("trend_slope", "slope on warmth (degC/K)"),
        ("trend_slope_error", "standard error of the slope on warmth (degC/K)"),
        ("design_level", "100-year design level (degC)\nfor 2021 to 2030"),
    ],
)
def test_a_map_that_holds_for_every_climate_names_none(warmed, var, title):
    result = warmed("grid")[1].sel(climate=0.75, return_period=100)
    (ax,) = figure(result, var=var).axes
    assert ax.get_title() == title
    assert shows(ax, result[var])


def test_slopes_of_both_signs_part_their_colours_at_zero(warmed, ax):
    path, result = warmed("grid")
    cells = plot.level_map(path, var="trend_slope", ax=ax).collections[0]
    red, _, blue, _ = np.moveaxis(cells.to_rgba(cells.get_array()), -1, 0)
    assert np.array_equal(red > blue, result.trend_slope > 0)


def test_ratios_have_round_factors_on_both_sides_of_one():
    classes = Classes.of_ratios(np.geomspace(1 / 7, 30, 200))
    assert classes.breaks == [0.2, 0.33, 0.5, 0.67, 1, 1.5, 2, 3, 5, 10, 20]
    assert [to_rgb(c)[0] > to_rgb(c)[2] for c in classes.colours] == [False] * 5 + [True] * 7


def test_a_raritys_maps_compare_each_later_climate_with_the_first(warmed):
    rarity = pmdask.rarity(warmed("grid")[1], 36)
    drawn = figure(rarity)
    assert titles(drawn)[:4] == [
        f"return period (year)\n{NAMES[0]}",
        f"return period (year)\n{NAMES[1]}",
        f"probability ratio\n{NAMES[1]}\nagainst the {NAMES[0]}",
        f"intensity change (degC)\n{NAMES[1]}\nagainst the {NAMES[0]}",
    ]
    assert shows(drawn.axes[5], rarity.probability_ratio[2])
    assert shows(drawn.axes[6], rarity.intensity_change[2])


def test_a_selected_rarity_does_not_take_its_own_first_climate_for_the_reference(warmed, ax):
    rarity = pmdask.rarity(warmed("grid")[1], 36).isel(climate=[1, 2])
    plot.level_map(rarity, var="probability_ratio", ax=ax)
    assert ax.get_title().endswith("against the first climate of the whole result")


def test_a_ratio_of_one_but_for_rounding_is_not_drawn_as_a_fall(warmed, ax):
    rarity = pmdask.rarity(warmed("grid")[1], 36)
    rarity.probability_ratio[:] = 1 - 1e-12
    plot.level_map(rarity, var="probability_ratio", ax=ax)
    assert shows(ax, np.ones((3, 4)))


def test_a_ratio_that_is_only_a_limit_is_marked(warmed, ax):
    rarity = pmdask.rarity(warmed("grid")[1], 36)
    rarity.ratio_limit[:] = 0
    rarity.ratio_limit[2, 1, 3], rarity.ratio_limit[2, 0, 0] = 1, -1
    plot.level_map(rarity, var="probability_ratio", ax=ax, select={"climate": 0.75})
    assert labelled(ax, "the ratio is at least").get_offsets().tolist() == [[3, 51]]
    assert labelled(ax, "the ratio is at most").get_offsets().tolist() == [[0, 50]]


@pytest.mark.parametrize("form", [0, 1], ids=["path", "dataset"])
def test_each_climates_curve_passes_through_its_stored_levels(warmed, ax, form):
    plot.site_curves(warmed("grid")[form], at=(51, 3), ax=ax)
    drawn = np.array([at_periods(labelled(ax, name), [10, 100]) for name in NAMES])
    assert drawn == pytest.approx(warmed("grid")[1].return_level.sel(EAST).values)


def test_events_are_restated_to_the_climate_shown(warmed, ax):
    path, result = warmed("grid")
    plot.site_curves(path, at=(51, 3), ax=ax, select={"climate": 0.75})
    slope, values = float(result.trend_slope.sel(EAST)), inputs("grid")[0].sel(EAST).values
    wanted = np.sort(values + slope * (0.75 - WARMTH.values[:40]))[::-1]
    assert labelled(ax, "observed").get_offsets()[:, 1].tolist() == pytest.approx(wanted)
    assert ax.get_title().endswith(NAMES[2])


def test_another_methods_curve_is_that_of_its_own_run(warmed, ax):
    data, options = inputs("grid")
    other = pmdask.return_levels(data, **options | {"method": "gev"})
    plot.site_curves(warmed("grid")[0], at=(51, 3), ax=ax, select={"climate": 0.75})
    wanted = other.return_level.sel(EAST)[2].values
    assert at_periods(labelled(ax, "gev"), [10, 100]) == pytest.approx(wanted)


def test_a_stored_record_has_the_level_of_each_years_climate(warmed, ax):
    data, options = inputs("grid")
    yearly = pmdask.return_levels(data, **options | {"climate_years": YEARS.tolist()})
    plot.site_record(warmed("grid")[0], at=(51, 3), ax=ax)
    wanted = yearly.return_level.sel(EAST).sel(return_period=100)[:40].values
    assert labelled(ax, "100-year").get_ydata() == pytest.approx(wanted)
    dots = np.c_[YEARS, data.sel(EAST)]
    assert np.array_equal(labelled(ax, "annual maximum").get_offsets(), dots)


def test_a_datasets_record_moves_one_climates_level_and_says_so(warmed, ax):
    site = warmed("grid")[1].sel(EAST)
    plot.site_record(site, ax=ax, periods=10)
    wanted = site.return_level[0, 0].item() + site.trend_slope.item() * (WARMTH[:40] - 9 / 81)
    assert labelled(ax, "10-year").get_ydata() == pytest.approx(wanted.values)
    assert f"{NAMES[0]},\nmoved by the slope" in ax.get_legend().get_title().get_text()


def test_minima_that_scale_use_the_sites_own_climates(warmed):
    path, result = warmed("awkward")
    curves, record = figure(path, site="s", duration="3D", select={"climate": 2020}).axes
    site = result.sel(station="s", duration="3D").isel(climate=1)
    assert at_periods(labelled(curves, "pooled ("), [10, 100]) == pytest.approx(site.return_level)
    band = labelled(curves, "pooled: 90").get_paths()[0].vertices
    assert band[band[:, 0] == 100, 1].min() == pytest.approx(site.level_lower[1])
    covariate = site.covariate.sel(covariate_year=site.record_year)
    restated = site.annual_extreme * np.exp(site.trend_slope * (site.site_climate - covariate))
    assert labelled(curves, "observed").get_offsets()[0, 1] == pytest.approx(restated.min())
    assert labelled(record, "100-year").get_ydata()[-1] == pytest.approx(site.return_level[1])


def test_duration_curves_are_of_one_named_climate(warmed, ax):
    path, result = warmed("awkward")
    plot.duration_curves(path, site="q", ax=ax, select={"climate": 1990})
    wanted = result.return_level.sel(station="q", return_period=100)[0].values
    assert labelled(ax, "100-year").get_ydata() == pytest.approx(wanted)
    assert ax.get_title().endswith(f"climate of 1990 (mean {NAME} = 0.15 K, here 0.1389)")


@pytest.mark.parametrize("options", [{"site": "p", "duration": "1D"}, {"var": "trend_slope"}])
def test_a_covariates_name_is_never_read_as_a_formula(warmed, tmp_path, options):
    plot.save(warmed("awkward")[1], tmp_path / "plot.png", dpi=30, **options)
    assert (tmp_path / "plot.png").stat().st_size


def test_the_year_as_covariate_names_a_climate_once(warmed):
    assert titles(figure(warmed("series")[0])) == ["climate of 2020", ""]


def test_a_source_dimension_called_climate_is_only_a_layer(warmed):
    drawn = figure(warmed("stationary")[0], select={"climate": 2}, periods=10)
    assert titles(drawn) == ["10-year return level (degC)"]
    assert drawn.get_suptitle().endswith("climate 2)")


def test_a_moving_level_needs_a_covariate(warmed, ax):
    with pytest.raises(pmdask.InputError, match="covariate='year'"):
        plot.site_record(warmed("stationary")[0], at=(50, 0), ax=ax)


def test_a_dataset_without_its_record_is_refused_by_name(warmed, ax):
    result = warmed("grid")[1].drop_vars("annual_extreme")
    with pytest.raises(pmdask.InputError, match="no `annual_extreme`"):
        plot.site_curves(result, at=(50, 0), ax=ax)
