"""Remake the exponents that ship with pmdask, and the figure and table of docs/calibration.md.

    python -m workflows.exponents OUTDIR [cluster options]

To ship the result, copy OUTDIR/calibrated.json to pmdask/theory/.
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import pmdask
from pmdask.cli.flags import add_flags, given
from pmdask.cluster.options import ClusterOptions
from pmdask.methods.exponents import read_exponents
from pmdask.theory.exponents import PAPER, RATIOS, exponent_table
from pmdask.validation.calibration.minimax import check_exponents

# From 7 to 31 the paper's exponents serve, so only its own N are calibrated, for comparison.
TOPS, TRIALS = "3:7,15,31:63", 131_072
CHECK_TRIALS = 32_768


def package_file(store: Path) -> str:
    """The exponents, one N a line, under the command that makes them."""
    columns = json.loads(read_exponents(store))
    lines = ",\n".join(f'"{top}": {json.dumps(pair)}' for top, pair in columns.items())
    command = f"pmdask calibrate OUT --top {TOPS} --trials {TRIALS}"
    return f'{{"command": "{command}", "columns": {{\n{lines}\n}}}}\n'


def draw(result: xr.Dataset) -> Figure:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    exponent, error = figure.subplots(1, 2, sharex=True)
    for ratio in (2, 16, 128, 4096):
        row, papers = result.sel(ratio=ratio), list(PAPER)
        (line,) = exponent.plot(row.top, row.A, label=f"r = {ratio}")
        marks = {"marker": "o", "linestyle": "", "color": line.get_color(), "fillstyle": "none"}
        exponent.plot(papers, [a[list(RATIOS).index(ratio)] for a, _ in PAPER.values()], **marks)
        error.plot(row.top, 100 * row.worst_error)
        error.plot(papers, 100 * row.paper_worst_error.sel(top=papers), **marks)
    exponent.set(xlabel="top values N", ylabel="A")
    error.set(xlabel="top values N", ylabel="worst error, %", ylim=(0, None))
    exponent.legend(frameon=False)
    figure.suptitle("Calibrated exponents (lines) and the paper's (circles), on synthetic samples")
    return figure


def print_comparison(result: xr.Dataset) -> None:
    print("| r | " + " | ".join(f"N = {top}" for top in PAPER) + " |\n" + "|---" * 5 + "|")
    for ratio in RATIOS:
        cells = (result.sel(top=top, ratio=ratio) for top in PAPER)
        pairs = (f"{100 * c.worst_error:.1f} / {100 * c.paper_worst_error:.1f}" for c in cells)
        print(f"| {ratio:g} | {' | '.join(pairs)} |")


def print_interpolated() -> None:
    """The worst error of the default exponents between the paper's columns."""
    tops = [top for top in range(7, 31) if top not in PAPER]
    delivered = np.array(
        [check_exponents(n, [exponent_table()[n, :, :2]], CHECK_TRIALS, 0)[0][0] for n in tops]
    )
    worst = 100 * (np.maximum(delivered, 1 / delivered).max(axis=(0, 2)) - 1)
    print("| r | " + " | ".join(f"{ratio:g}" for ratio in RATIOS) + " |\n" + "|---" * 13 + "|")
    print("| worst error | " + " | ".join(f"{error:.0f}" for error in worst) + " |")


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("out", metavar="OUTDIR", type=Path, help="the folder to write")
    add_flags(parser, ClusterOptions, "cluster")
    arguments = parser.parse_args(argv)
    store = arguments.out / "exponents.zarr"
    result = pmdask.calibrate(store, top=TOPS, trials=TRIALS, **given(arguments, ClusterOptions))
    (arguments.out / "calibrated.json").write_text(package_file(store))
    draw(result).savefig(arguments.out / "calibration.png", dpi=90)
    print_comparison(result)
    print()
    print_interpolated()


if __name__ == "__main__":
    main()
