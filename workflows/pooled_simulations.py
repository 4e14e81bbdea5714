"""Validate the pooled method on simulated regions, and print the tables of docs/pooled.md.

    python -m workflows.pooled_simulations OUT [--quick] [cluster options]

Each study is kept in OUT, so a second call continues, or only prints.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

import pmdask
from pmdask.cli.flags import add_flags, given
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions

_MANY = {"shape": (-0.25, 0, 0.15, 0.3), "trials": 100_000}
_SOME = {"shape": (-0.25, 0.15), "spread": 0.07, "trials": 60_000}

#: The options of `pmdask validate --predictor pooled`, each run for both distributions.
SETTINGS = {
    "spread 0": _MANY | {"spread": 0},
    "spread 0.1": _MANY | {"spread": 0.1},
    "30 years": _SOME | {"size": 30},
    "20 sites": _SOME | {"sites": 20},
    "correlation 0.5": _SOME | {"sites": 100, "correlation": 0.5},
    "correlation 0.9": _SOME | {"sites": 100, "correlation": 0.9},
}
_COLUMNS = ("delivered_ratio", "standard_error", "level_ratio", "coverage")


def rows(setting: str, dist: str, study: xr.Dataset) -> list[str]:
    lines = []
    for shape in study["shape"].values:
        case = study.sel(shape=shape).squeeze(["predictor", "top"])
        cells = [", ".join(f"{value:.2f}" for value in case[name].values) for name in _COLUMNS]
        lines.append(f"| {setting} | {dist.upper()} | {shape:g} | {' | '.join(cells)} |")
    return lines


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="a folder for the studies")
    parser.add_argument("--quick", action="store_true", help="few sites, to see that it runs")
    add_flags(parser, ClusterOptions, "cluster")
    arguments = parser.parse_args(argv)
    smaller = {"shape": 0.15, "trials": 80, "sites": 10} if arguments.quick else {}
    table = [
        "| setting | distribution | mean ξ | delivered ÷ target | its standard error "
        "| median level ÷ truth | coverage |",
        "|---" * 7 + "|",
    ]
    with connect(ClusterOptions.parse(**given(arguments, ClusterOptions))):
        for setting, chosen in SETTINGS.items():
            for dist in ("gev", "gpd"):
                options = {"predictor": "pooled", "ratio": (2, 16, 128), **chosen, **smaller}
                out = arguments.out / f"{setting.replace(' ', '-')}-{dist}.zarr"
                table += rows(setting, dist, pmdask.validate(out, dist=dist, **options))
    print("Each cell is for r = 2, 16 and 128.", "", *table, sep="\n")


if __name__ == "__main__":
    main()
