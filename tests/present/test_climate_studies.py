import pytest
from matplotlib.figure import Figure

import pmdask
from pmdask import plot
from pmdask.present.plots.figures import study_figure
from tests.present import warming
from tests.present.warming import inputs

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
warmed = warming.warmed


@pytest.fixture(scope="module")
def scores(client, tmp_path_factory):
    data, options = inputs("grid")
    path = tmp_path_factory.mktemp("scores") / "scores.zarr"
    split = {"split": "time", "train": 25, "periods": [5, 20], "method": "gev"}
    return pmdask.backtest(data, path, covariate=options["covariate"], quiet=True, **split).load()


@pytest.fixture(scope="module")
def study(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.zarr"
    size = {"trials": 100, "sites": 20, "shape": [0], "top": [15]}
    return pmdask.validate(path, predictor="pooled", warming=2, quiet=True, **size).load()


def test_a_method_with_the_covariate_is_solid_beside_its_dashed_self(scores):
    ax = plot.calibration(scores, ax=Figure().subplots())
    lines = {line.get_label(): line for line in ax.lines}
    plain, moving = lines["gev"], lines["gev+covariate"]
    wanted = scores.exceedance_ratio.sel({"method": "gev+covariate"}).values
    assert moving.get_ydata().tolist() == wanted.tolist()
    assert (plain.get_linestyle(), moving.get_linestyle()) == ("--", "-")
    assert plain.get_color() == moving.get_color()


def test_a_report_explains_the_methods_with_a_covariate(warmed, scores, tmp_path):
    pmdask.report(warmed("grid")[0], page := tmp_path / "report.html", backtest=scores)
    assert "was given the covariate warmth" in page.read_text()
    assert "<td>gev+covariate</td>" in page.read_text()


def test_a_report_says_when_its_backtest_had_no_covariate(warmed, backtest, tmp_path):
    pmdask.report(warmed("grid")[0], page := tmp_path / "report.html", backtest=backtest)
    assert "This backtest had no covariate" in page.read_text()


def test_a_validation_that_warms_has_a_row_for_each_climate(study):
    axes, later = study_figure(study).axes, study.sel(climate=2).squeeze()
    assert [ax.get_title().split("\n")[1][:12] for ax in axes[::3]] == [
        "in climate 1",
        "in climate 2",
    ]
    names = ("delivered_ratio", "level_ratio", "stationary_delivered_ratio")
    drawn = [list(ax.lines[0].get_ydata()) for ax in axes[3:]]
    assert drawn == [later[name].values.tolist() for name in names]


def test_one_panel_of_a_validation_says_which_climate_it_shows(study):
    with pytest.warns(pmdask.PmdaskWarning, match="climate 1 .*the first of 2"):
        plot.calibration(study, ax=Figure().subplots())
    ax = plot.sharpness(study, ax=Figure().subplots(), select={"climate": 2})
    assert "in climate 2" in ax.get_title()
