"""Redraw the figures and print the tables of docs/validation.md.

    python -m workflows.validation OUTDIR [--quick] [cluster options]

Each study is kept in OUTDIR, so a second call continues, or only draws.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from pmdask.cli.flags import add_flags, given
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions
from workflows.paper.studies import Studies

Study = Callable[..., xr.Dataset]

SHAPES = (-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4)
OTHERS: dict[str, dict[str, Any]] = {
    "uniform": {"dist": "uniform"},
    "normal": {"dist": "normal"},
    "GEV, ξ = 0.1": {"dist": "gev", "shape": 0.1},
    "lognormal, σ = 1": {"dist": "lognorm", "shape": 1},
    "one-sided Cauchy": {"dist": "half-cauchy"},
    "two-sided Cauchy": {"dist": "cauchy"},
    "Burr, A = 2, B = 1": {"dist": "burr"},
    "randomised Burr": {"dist": "random-burr"},
    "Weibull, shape 0.2": {"dist": "weibull"},
    "beta(2, 0.1)": {"dist": "beta", "parameters": 2},
    "beta(0.1, 0.1)": {"dist": "beta"},
    "two populations": {"dist": "two-populations"},
}


def _print_table(heading: Sequence[object], rows: Sequence[Sequence[object]]) -> None:
    for row in (heading, ["---"] * len(heading), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def gpd(study: Study) -> Figure:
    result = study("gpd", (2, 16, 128, 4096), shape=SHAPES, top=(3, 7, 15, 31))
    result = result.squeeze("predictor")
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    panels = figure.subplots(2, 4, sharex=True, sharey="row")
    for top, (matching, sharpness) in zip(result.top.values, panels.T, strict=True):
        matching.axhline(1, color="black", linewidth=0.8)
        for ratio in result.ratio.values:
            line = result.sel(top=top, ratio=ratio)
            matching.errorbar(
                SHAPES, line.delivered_ratio, line.standard_error, label=f"r = {ratio:g}"
            )
            sharpness.plot(SHAPES, line.level_ratio)
        matching.set(title=f"N = {top}", ylim=(0.5, 1.9))
        sharpness.set(xlabel="tail index ξ", yscale="log", ylim=(0.5, 1e8))
    panels[0, 0].set_ylabel("delivered ÷ target period")
    panels[1, 0].set_ylabel("median level ÷ true quantile")
    panels[0, 0].legend(frameon=False)
    figure.suptitle("The interpolated predictor on synthetic GPD samples")

    def cell(found: xr.Dataset) -> str:
        return f"{found.delivered_ratio.min():.2f}–{found.delivered_ratio.max():.2f}"

    rows = [
        [
            f"{ratio:g}",
            *(cell(result.sel(ratio=ratio, top=top)) for top in result.top),
            f"{(result.standard_error / result.delivered_ratio).sel(ratio=ratio).max():.1%}",
        ]
        for ratio in result.ratio.values
    ]
    _print_table(["r", *(f"N = {n}" for n in result.top.values), "largest standard error"], rows)
    return figure


def others(study: Study) -> Figure:
    figure = Figure(figsize=(10, 6.6), layout="constrained")
    panels = figure.subplots(3, 4, sharex=True, sharey=True)
    rows = []
    for index, (panel, (title, options)) in enumerate(
        zip(panels.flat, OTHERS.items(), strict=True)
    ):
        panel.axhline(1, color="black", linewidth=0.8)
        rows.append([title])
        for size in (7, 15, 63):
            line = study(f"other-{index}-{size}", (2, 4, 16, 64, 256), top=7, size=size, **options)
            line = line.squeeze()
            panel.errorbar(
                line.ratio, line.delivered_ratio, line.standard_error, label=f"M = {size}"
            )
            rows[-1].append(f"{line.delivered_ratio.sel(ratio=16):.2f}")
        rows[-1].append(f"{line.level_ratio.sel(ratio=16):.3g}")
        panel.set(title=title, xscale="log", yscale="log", ylim=(0.01, 40))
    panels[0, 0].legend(frameon=False)
    figure.supxlabel("extrapolation ratio r")
    figure.supylabel("delivered ÷ target period")
    figure.suptitle("The top 7 of M synthetic draws")
    _print_table(["distribution", "M = 7", "M = 15", "M = 63", "level ÷ true, M = 63"], rows)
    return figure


def annual_maxima(study: Study) -> None:
    options = {"predictor": "mcrobie,gev", "dist": "gev", "shape": 0.1, "top": 31, "size": 63}
    result = study("annual-maxima", (2, 16, 128), **options).squeeze()
    rows = [
        [
            name,
            *(f"{d:.2f}, {s:.3g}" for d, s in zip(of.delivered_ratio, of.level_ratio, strict=True)),
        ]
        for name, of in ((name, result.sel(predictor=name)) for name in result.predictor.values)
    ]
    _print_table(["predictor", *(f"T = {64 * r:g}" for r in result.ratio.values)], rows)


def rounding(study: Study) -> None:
    rows = []
    for step in (None, 0.1, 0.33, 0.5, 1):
        options = {"shape": (-0.4, 0, 0.3), "top": 31, "size": 63, "rounding": step}
        delivered = study(f"rounding-{step}", (8,), **options).delivered_ratio
        rows.append([step or "none", *(f"{value:.2f}" for value in delivered.values.flat)])
    _print_table(["step ÷ σ", *(f"ξ = {shape:g}" for shape in delivered["shape"].values)], rows)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("out", metavar="OUTDIR", type=Path, help="the folder to write")
    parser.add_argument("--quick", action="store_true", help="few trials, and only low ratios")
    add_flags(parser, ClusterOptions, "cluster")
    arguments = parser.parse_args(argv)
    many, few = (
        Studies(arguments.out / f"studies-{trials}", trials).run
        for trials in ((2000, 2000) if arguments.quick else (500_000, 100_000))
    )
    with connect(ClusterOptions.parse(**given(arguments, ClusterOptions)), processes=True):
        gpd(many).savefig(arguments.out / "validation-gpd.png", dpi=90)
        others(few).savefig(arguments.out / "validation-others.png", dpi=90)
        annual_maxima(few)
        rounding(few)


if __name__ == "__main__":
    main()
