import html
import json
import re

import numpy as np
import pytest

import pmdask
from pmdask.present.report import payload
from tests.present import test_report, warming
from tests.present.test_report import number
from tests.present.warming import NAME, NAMES

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
browse, warmed = test_report.browse, warming.warmed


@pytest.fixture
def report(tmp_path):
    def write(result, **options):
        pmdask.report(result, tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


def data_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


def test_a_reader_chooses_the_climate_and_the_map(warmed, report, browse):
    path, result = warmed("grid")
    seen = browse(
        report(path),
        """
        seen.first = text("legend-title");
        choose("search", "51, 3");
        choose("climate", "Climate with warmth = 0.75 K");
        seen.levels = rows("levels").slice(1).map((row) => row[1]);
        seen.climates = rows("climates").slice(1).map((row) => row[1]);
        seen.heading = text("levels-heading");
        seen.years = document.querySelectorAll("#record circle").length;
        seen.line = movingLevel(siteRecord(), 40).map((point) => point.level);
        seen.maps = ["Return level", "Design level", "Slope"].map((name) => {
          choose("shown", name);
          return [text("legend-title"), [...mapped().values]];
        });
        """,
    )
    site = result.sel(lat=51, lon=3)
    assert seen["first"] == f"100-year return level (degC), {NAMES[1]}"
    assert seen["heading"] == f"Levels in the {NAMES[2]}"
    assert list(map(number, seen["levels"])) == pytest.approx(site.return_level[2].values, 1e-3)
    wanted = [*site.return_level[:, 1].values, site.design_level[1].item()]
    assert list(map(number, seen["climates"])) == pytest.approx(wanted, 1e-3)
    assert seen["years"] == 40
    moved = 40 + site.trend_slope * (site.covariate[:40] - 0.75)
    assert seen["line"] == pytest.approx(moved.values, 1e-5)
    titles, maps = zip(*seen["maps"], strict=True)
    assert titles[1:] == (
        "100-year design level (degC), for 2021 to 2030",
        "Slope on warmth (degC/K)",
    )
    fields = [result.return_level[2, 1], result.design_level[1], result.trend_slope]
    assert np.ravel(maps) == pytest.approx(np.ravel(fields), 1e-6)


def test_events_are_restated_by_member_site_and_duration(warmed, report, browse):
    result = warmed("awkward")[1]
    seen = browse(
        report(result),
        """
        choose("search", "s");
        choose("duration", "3D");
        seen.lowest = restatedEvents(1, 81)[0].level;
        seen.markup = document.querySelectorAll("b, i").length;
        seen.title = text("legend-title");
        """,
    )
    site = result.sel(station="s", duration="3D").isel(climate=1)
    covariate = site.covariate.sel(covariate_year=site.record_year)
    restated = site.annual_extreme * np.exp(site.trend_slope * (site.site_climate - covariate))
    assert seen["lowest"] == pytest.approx(restated.min().item(), 1e-5)
    assert seen["markup"] == 0
    assert NAME in seen["title"]


def test_the_regions_slope_is_in_words(warmed, report):
    path, result = warmed("series")
    decade = 10 * result.region_slope.item()
    assert f"the annual maxima change by {decade:+.3g} degC a decade" in report(path)


def test_a_slope_of_the_log_is_given_in_per_cent(warmed, report):
    path, result = warmed("awkward")
    change = 100 * np.expm1(result.region_slope.sel(region="east", duration="1D").item())
    assert f"In region east, duration 1D, the annual minima change by {change:.3g} %" in report(
        path
    )


@pytest.mark.parametrize(
    "words", ["straight line with warmth", "attribute a cause", "one is left", "A caution."]
)
def test_the_assumptions_are_those_of_a_covariate(warmed, report, words):
    page = report(warmed("grid")[1].assign_attrs(comment="A caution."))
    assumptions = html.unescape(re.search('id="assumptions">(.*?)</section>', page, re.S)[1])
    assert words in assumptions
    assert "stationary" not in assumptions


def test_a_masked_dataset_at_one_climate_gives_that_climate(warmed, report):
    result = warmed("grid")[1]
    page = report(result.where(result.lon > 0).sel(climate=0.75))
    assert data_of(page)["climate"]["names"] == [NAMES[2]]
    assert page.count("Over all the sites, the annual maxima") == 1


def test_the_record_and_the_climates_count_towards_the_budget(warmed, report, monkeypatch):
    monkeypatch.setattr(payload, "_SITE_BYTES", 3000)
    data = data_of(report(warmed("grid")[0]))
    arrays = data["arrays"] | data["climate"]["arrays"]
    assert sum(len(array["base64"]) for array in arrays.values()) <= 3000


def test_a_source_dimension_called_climate_is_no_choice_of_climate(warmed, report):
    assert '<select id="climate">' not in report(warmed("stationary")[0])
