import html
import json
import os
import re
import shutil
import subprocess

import pytest

from pmdask.present.report import payload
from tests.present.layouts import IDS, TITLE

# Runs after the report's own script, acts as a reader would, and leaves what it saw in the page.
_READER = """<script>
const seen = { errors: window.errors };
const text = (id) => document.getElementById(id).textContent;
const rows = (id) => [...document.getElementById(id).children].map(
  (row) => [...row.children].map((cell) => cell.textContent));
function choose(id, value) {
  const control = document.getElementById(id);
  control.value = value;
  control.dispatchEvent(new Event("change"));
}
// Fractions of the map's height, from its centre, rightwards and upwards.
function click(right, up) {
  const map = document.getElementById("map"), box = map.getBoundingClientRect();
  const [left, top] = [box.width / 2 + right * box.height, (0.5 - up) * box.height];
  map.dispatchEvent(new MouseEvent("click", { clientX: box.left + left, clientY: box.top + top }));
  const [...rgba] = map.getContext("2d").getImageData(left, top, 1, 1).data;
  return rgba;
}
%s
document.title = JSON.stringify(seen);
</script>"""
_WATCH = "<script>window.errors = []; onerror = (message) => errors.push(message);</script>"


@pytest.fixture
def report(cli, made, tmp_path):
    def write(layout, *flags):
        exit_status, _, errors = cli("report", made(layout).path, tmp_path / "report.html", *flags)
        assert exit_status == 0, errors
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


@pytest.fixture
def browse(tmp_path):
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (browser := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("there is no Chromium or Chrome to open the report in")

    def open_page(page, actions):
        page = page.replace("<body>", "<body>" + _WATCH) + _READER % actions
        (file := tmp_path / "page.html").write_text(page, encoding="utf-8")
        flags = ["--headless", "--disable-gpu", "--window-size=1300,1000", "--dump-dom"]
        flags += [f"--user-data-dir={tmp_path}/profile", "--host-resolver-rules=MAP * ~NOTFOUND"]
        flags += ["--no-sandbox"] if os.geteuid() == 0 else []
        done = subprocess.run([browser, *flags, file.as_uri()], capture_output=True, timeout=180)
        title = re.search("<title>({.*?)</title>", done.stdout.decode())
        assert title, done.stderr.decode()
        seen = json.loads(html.unescape(title[1]))
        assert seen.pop("errors") == []
        return seen

    return open_page


def number(text):
    return float(text.replace(",", ""))


def test_clicking_a_cell_shows_its_levels_and_dated_events(report, browse, made):
    seen = browse(
        report("hourly"),
        """
        seen.land = click(-0.2, -0.35);
        seen.cell = [text("site-name"), rows("levels"), rows("events")];
        seen.dots = document.querySelectorAll("#curve circle").length;
        choose("period", "10-year");
        choose("duration", "1D");
        seen.day = [text("legend-title"), rows("events")];
        seen.sea = [click(0.2, 0.35), text("site-name"), text("site-flags")];
        """,
    )
    site = made("hourly").result.sel(lat=50, lon=0)
    name, levels, events = seen["cell"]
    assert (name, seen["land"][3]) == ("50°N 0°E", 255)
    assert levels[0] == ["Period", "6h (mm)", "1D (mm)"]
    found = [number(cell) for row in levels[1:] for cell in row[1:]]
    assert found == pytest.approx(site.return_level.values.ravel(), rel=1e-3)
    assert events[1] == ["1", "2004-02-30 18:00", "99"]
    assert seen["dots"] == 2 + int(site.top_count[0])
    assert seen["day"][0] == "10-year return level (mm), 1D"
    assert number(seen["day"][1][1][2]) == pytest.approx(site.top_value.values[0, 1], rel=1e-5)
    assert seen["sea"] == [[0, 0, 0, 0], "51°N 2°E", "Flagged: no valid values."]


def test_station_names_stay_text_in_the_browser(report, browse, made):
    seen = browse(
        report("stations"),
        """
        choose("search", "onerror");
        seen.found = [text("site-name"), rows("levels")[2], rows("events")[1][1]];
        seen.markup = document.querySelectorAll("img, b").length;
        seen.heading = document.querySelector("h1").textContent;
        choose("search", "-34, 151");
        document.getElementById("zoom-in").click();
        document.getElementById("zoom-in").click();
        document.getElementById("zoom-in").click();
        choose("search", "=1+1");
        click(0, 0);
        seen.clicked = text("site-name");
        const before = camera.x;
        for (const [type, clientX] of [["pointerdown", 300], ["pointermove", 200]]) {
          canvas.dispatchEvent(new PointerEvent(type, { clientX, clientY: 400, buttons: 1 }));
        }
        seen.dragged = (camera.x - before) * camera.xScale;
        """,
    )
    site = made("stations").result.sel(station=IDS[3], return_period=100)
    name, (_, level, bounds), year = seen["found"]
    assert (name, int(year), seen["markup"]) == (IDS[3], site.top_time[0], 0)
    wanted = [float(site[name]) for name in ("return_level", "level_lower", "level_upper")]
    assert list(map(number, [level, *bounds.split(" to ")])) == pytest.approx(wanted, rel=1e-3)
    assert seen["heading"].endswith(TITLE)
    assert seen["clicked"] == "007"
    assert seen["dragged"] == pytest.approx(100)


def test_a_report_with_no_levels_says_so(report, browse):
    seen = browse(report("empty"), 'click(0.1, 0.1); seen.legend = text("legend-title");')
    assert seen["legend"].endswith("no site has one")


def test_the_page_tells_the_whole_story_and_links_to_nothing(report, made, backtest):
    page = report("descending", "--backtest", backtest, "-T", 100, "--title", "A & B")
    assert "<h1>A &amp; B</h1>" in page
    assert "<td>12</td><td>with a level, of 12</td>" in page
    assert "trained on 15 random years" in " ".join(page.split())
    assert "stationary" in page
    assert made("descending").result.attrs["history"] in html.unescape(page)
    assert not re.search(r"https?:|(src|href)=(?!\"data:)", page)
    assert "thinned" not in page
    assert "another archive" not in page
    assert "another archive" in report("plain", "--backtest", backtest)


@pytest.mark.parametrize("layout", ["projected", "curvilinear", "unlocated", "plain"])
def test_a_large_result_is_thinned_to_its_budget_and_says_so(report, made, monkeypatch, layout):
    monkeypatch.setattr(payload, "_SITE_BYTES", 700)
    page = report(layout)
    data = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
    total = made(layout).result.status.size
    assert sum(len(array["base64"]) for array in data["arrays"].values()) <= 700
    assert f"shows {data['siteCount']} of {total}," in " ".join(page.split())
    assert f"with a level, of {total}" in page


def test_only_a_backtest_is_taken_as_one(cli, made, tmp_path):
    path = made("series").path
    exit_status, _, errors = cli("report", path, tmp_path / "report.html", "--backtest", path)
    assert (exit_status, list(tmp_path.iterdir())) == (2, [])
    assert "pmdask backtest" in errors
