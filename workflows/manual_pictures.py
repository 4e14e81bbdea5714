"""Redraw the pictures of the README, the tutorial, and the pages on plots, reports and climates.

    python -m workflows.manual_pictures DATA OUT

DATA holds the USGS, ERA5, DWD and NASA files named below, at any depth. The pictures go to OUT,
which for the manual is docs/images. The report's screenshot needs Chromium.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import pmdask
from pmdask.cli.main import main as command

RIVERS = "usgs_hcdn_annmax_flow_cfs.csv"
GAUGES = "usgs_hcdn_annmax_flow_cfs_stations.csv"
RAIN = "era5_swuk_annmax_precip_1979-2018.nc"
HEAT = "dwd_germany_txx_degC.csv"
HEAT_STATIONS = "dwd_germany_txx_degC_stations.csv"
WARMING = "gmst.csv"
SOURCES = (RIVERS, GAUGES, RAIN, HEAT, HEAT_STATIONS, WARMING)
RIVERS_TITLE = "Floods of 702 US rivers (data: USGS HCDN-2009)"


def readme_map(result: Path, file: Path) -> None:
    figure = Figure((9, 5.3), layout="constrained")
    ax = pmdask.plot.level_map(result, 100, ax=figure.subplots())
    ax.set_title("The 100-year flood of 702 US rivers, in cubic feet a second", fontsize="large")
    ax.set(xticks=[], yticks=[], facecolor="#f7f9fb")
    ax.spines[:].set_color("#d5dae0")
    ax.legend(loc="lower left", fontsize="x-small", edgecolor="none")
    credit = "Pooled method on annual maxima, 1950–2021. Data: USGS HCDN-2009. Coastlines: GSHHG."
    ax.set_xlabel(credit, loc="left", fontsize="small", color="#566270")
    figure.savefig(file, dpi=130, bbox_inches="tight")


def climate_picture(source: Mapping[str, Path], work: Path) -> None:
    heat, file = work / "heat.zarr", work / "climate.png"
    table = ["--stations", source[HEAT_STATIONS], "--units", "degC", "--start", 1951, "--end", 2023]
    climates = ["--covariate", source[WARMING], "--climate-years", "1951,2023"]
    run("run", source[HEAT], heat, *table, "--method", "pooled", *climates)
    figure = Figure((10.5, 8.4), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=(1.15, 1))
    *levels, slope = above.subplots(1, 3)
    for ax, year in zip(levels, (1951, 2023), strict=True):
        pmdask.plot.level_map(heat, 100, ax=ax, select={"climate": year})
    pmdask.plot.level_map(heat, var="trend_slope", ax=slope)
    for ax in (*levels, slope):
        ax.set(xticks=[], yticks=[])
    pmdask.plot.site_record(heat, site="01420", ax=below.subplots())
    figure.suptitle("The year's hottest day in Germany, as the world warms")
    credit = "Data: Deutscher Wetterdienst, and NASA's global temperature anomaly (GISTEMP, degC)."
    below.supxlabel(credit, fontsize="small", color="#566270")
    figure.savefig(file, dpi=95, bbox_inches="tight")
    Image.open(file).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(file)


def screenshot(page: Path, file: Path) -> None:
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        print(f"There is no Chromium, so {file.name} was not redrawn.")
        return
    flags = ["--headless", "--hide-scrollbars", "--window-size=1200,900", f"--screenshot={file}"]
    flags += [f"--user-data-dir={page.parent}/profile", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    subprocess.run([browser, *flags, page.as_uri()], check=True, capture_output=True)


def run(*words: object) -> None:
    if exit_status := command([*map(str, words), "--quiet"]):
        raise SystemExit(exit_status)


def draw_all(data: Path, work: Path) -> None:
    source = {name: next(data.rglob(name)) for name in SOURCES}
    rivers, rain, scores = (work / f"{name}.zarr" for name in ("rivers", "rain", "backtest"))
    table = ["--stations", source[GAUGES], "--units", "cfs"]
    run("run", source[RIVERS], rivers, *table, "--method", "pooled")
    run("run", source[RAIN], rain, "--method", "pooled")
    run("backtest", source[RIVERS], scores, "-T", "10,50,100,500")
    readme_map(rivers, work / "readme-map.png")
    small = ["--dpi", 90, "--title"]
    rain_title = "Rain in south-west Britain (data: ERA5, Copernicus Climate Change Service)"
    run("plot", rain, work / "plot-maps.png", "-T", "10,100", *small, rain_title)
    run(
        "plot", rivers, work / "plot-site.png", "--site", "01013500", *small, "A river (data: USGS)"
    )
    run("plot", scores, work / "plot-backtest.png", *small, RIVERS_TITLE)
    run("report", rivers, work / "report.html", "--title", RIVERS_TITLE)
    screenshot(work / "report.html", work / "report.png")
    climate_picture(source, work)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("out", type=Path, metavar="OUT")
    arguments = parser.parse_args(argv)
    for name in SOURCES:
        if not any(arguments.data.rglob(name)):
            parser.error(f"{arguments.data} does not hold {name}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        draw_all(arguments.data, Path(scratch))
        for picture in Path(scratch).glob("*.png"):
            image = Image.open(picture)
            # A picture with a palette is smaller as it is.
            image = image if image.mode == "P" else image.convert("RGB")
            image.save(arguments.out / picture.name, optimize=True)


if __name__ == "__main__":
    main()
