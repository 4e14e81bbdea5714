"""Compare the three methods on real rivers, rain and heat: the figures of docs/which-method.md.

    python -m workflows.method_comparison DATA OUT [--quick] [cluster options]

DATA is a folder that holds the station tables named below, each beside its *_stations.csv. The
backtests, the maps' results and two pictures go to OUT, and the tables are printed.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

import pmdask
from pmdask.cli.flags import add_flags, given
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions

TABLES = {
    "rivers": "usgs_hcdn_annmax_flow_cfs",
    "rain": "ghcn_centralus_jja_max_precip_mm",
    "heat": "ushcn_summer_max_temp_degF",
}
COLOURS = {"mcrobie": "#0072b2", "pooled": "#009e73", "gev": "#d55e00"}
PERIODS = (4, 16, 32, 64, 128, 256, 512)
MAP_PERIOD = 1000


def print_scores(studies: dict[str, xr.Dataset]) -> None:
    print("| archive | T | expected | method | observed ÷ expected | score ÷ GEV's |")
    print("|---" * 6 + "|")
    for name, study in studies.items():
        for period in (128, 512):
            for method in COLOURS:
                case = study.sel({"method": method, "return_period": period})
                ratio, score = (
                    "{:.2f} ({:.2f}–{:.2f})".format(
                        *(case[variable + end].item() for end in ("", "_lower", "_upper"))
                    )
                    for variable in ("exceedance_ratio", "score_ratio")
                )
                cells = [name, period, f"{case['expected'].item():.0f}", f"`{method}`", ratio]
                print("|", " | ".join(map(str, [*cells, 1 if method == "gev" else score])), "|")


def draw_scores(studies: dict[str, xr.Dataset], path: Path) -> None:
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    axes = figure.subplots(2, len(studies), sharex=True, sharey="row", squeeze=False)
    rows = {
        "exceedance_ratio": ("observed ÷ expected", (0.5, 1, 2, 4, 8)),
        "score_ratio": ("quantile score ÷ GEV's", (0.5, 1, 2, 5, 10, 20, 50)),
    }
    for column, (name, study) in zip(axes.T, studies.items(), strict=True):
        column[0].set_title(f"{name}, {study['site_count'].max().item():.0f} sites")
        column[1].set_xlabel("return period (years)")
        for ax, (variable, (_, ticks)) in zip(column, rows.items(), strict=True):
            ax.axhline(1, color="0.5", linewidth=0.8)
            for method, colour in COLOURS.items():
                case = study.sel({"method": method})
                ax.loglog(PERIODS, case[variable], ".-", color=colour, label=method)
                ends = case[f"{variable}_lower"], case[f"{variable}_upper"]
                ax.fill_between(PERIODS, *ends, color=colour, alpha=0.15, linewidth=0)
            ax.set_xticks(PERIODS, map(str, PERIODS))
            ax.set_yticks(ticks, map(str, ticks))
            ax.minorticks_off()
    for ax, (label, _) in zip(axes[:, 0], rows.values(), strict=True):
        ax.set_ylabel(label)
    axes[0, 0].legend(frameon=False)
    figure.savefig(path, dpi=80)


def draw_maps(results: dict[str, xr.Dataset], path: Path) -> None:
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    axes = figure.subplots(1, len(results), sharex=True, sharey=True)
    for ax, (method, result) in zip(axes, results.items(), strict=True):
        levels = result["return_level"].sel(return_period=MAP_PERIOD).values
        low, median, high = np.nanpercentile(levels, [5, 50, 95])
        print(f"{method}: median {median:.0f} mm; 90 % of gauges within {low:.0f} to {high:.0f} mm")
        dots = ax.scatter(result["lon"], result["lat"], 16, levels, norm=LogNorm(100, 2000))
        ax.set(title=f"{method}: median {median:.0f} mm", xlabel="longitude (°E)", aspect=1.3)
    axes[0].set_ylabel("latitude (°N)")
    label = f"{MAP_PERIOD}-year summer daily rain (mm)"
    bar = figure.colorbar(dots, ax=axes, label=label, extend="both", format="%g")
    bar.set_ticks([100, 200, 500, 1000, 2000])
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    figure.savefig(path, dpi=80)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of station tables")
    parser.add_argument("out", type=Path, help="a folder for the results")
    parser.add_argument("--quick", action="store_true", help="one split of the rain table only")
    add_flags(parser, ClusterOptions, "cluster")
    arguments = parser.parse_args(argv)
    data, out, quick = arguments.data, arguments.out, arguments.quick
    with connect(ClusterOptions.parse(**given(arguments, ClusterOptions))):
        for split in ("time", "random")[quick:]:
            options = {"split": split, "periods": PERIODS, "repeats": 1 if quick else None}
            studies = {
                name: pmdask.backtest(
                    data / f"{TABLES[name]}.csv", out / f"{name}-{split}.zarr", **options
                )
                for name in (["rain"] if quick else TABLES)
            }
            print(f"\n--split {split}")
            print_scores(studies)
        draw_scores(studies, out / "methods-scores.png")
        rain, stations = (data / f"{TABLES['rain']}{end}.csv" for end in ("", "_stations"))
        options = {"stations": stations, "periods": MAP_PERIOD}
        results = {
            m: pmdask.run(rain, out / f"rain-{m}.zarr", method=m, **options) for m in COLOURS
        }
        draw_maps(results, out / "methods-maps.png")


if __name__ == "__main__":
    main()
