"""`pmdask backtest`: train on some years of an archive, and count exceedances in the others."""

import argparse
import math
from typing import TYPE_CHECKING

from pmdask.cli.flags import add_flags, given
from pmdask.cluster.options import ClusterOptions, OutputOptions
from pmdask.options import Options, spell
from pmdask.sources.tables.options import TableOptions
from pmdask.validation.options import SAMPLING, BacktestOptions

if TYPE_CHECKING:
    import xarray as xr


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="+",
        metavar="SOURCE",
        help="a Zarr path or URL, NetCDF files or a quoted glob, or a table",
    )
    parser.add_argument("out", metavar="OUT", help="where to write the scores, as Zarr")
    add_flags(parser, BacktestOptions, "the test")
    add_flags(parser, Options, "the annual extremes", only=SAMPLING)
    add_flags(parser, TableOptions, "station tables")
    add_flags(parser, OutputOptions, "output")
    add_flags(parser, ClusterOptions, "cluster")


def execute(arguments: argparse.Namespace) -> None:
    from pmdask.validation.backtest import backtest

    flags = given(arguments, BacktestOptions, Options, TableOptions, OutputOptions, ClusterOptions)
    scores = backtest(arguments.source, arguments.out, may_spawn=True, **flags)
    if scores and not flags.get("quiet"):
        print(_heading(scores), _table(scores), sep="\n")


def _heading(scores: "xr.Dataset") -> str:
    train, repeats = scores.attrs["train"], scores.attrs["repeats"]
    years = f"{train} random years" + (f" (mean of {repeats} splits)" if repeats > 1 else "")
    years = f"its first {train} years" if scores.attrs["split"] == "time" else years
    return (
        f"Each site trains on {years} and is tested on the rest.\n"
        "Observed/expected should be near 1, and a lower score is better. "
        "In brackets: 90 % intervals."
    )


def _table(scores: "xr.Dataset") -> str:
    import pandas as pd

    order = [dim for dim in ("duration", "return_period", "method") if dim in scores.dims]
    frame = scores.to_dataframe(dim_order=order).reset_index()

    def with_interval(name: str) -> list[str]:
        rows = frame[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        return [
            _number(value) + ("" if math.isnan(low) else f" ({_number(low)}-{_number(high)})")
            for value, low, high in rows
        ]

    columns = {
        "T": frame["return_period"].map("{:g}".format),
        "method": frame["method"],
        "sites": frame["site_count"].map("{:.0f}".format),
        "observed": frame["observed"].map("{:.1f}".format),
        "expected": frame["expected"].map("{:.1f}".format),
        "observed/expected": with_interval("exceedance_ratio"),
        "quantile score": frame["quantile_score"].map("{:#.3g}".format),
    }
    if "score_ratio" in frame:
        columns["score/gev's"] = with_interval("score_ratio")
    if "duration" in frame:
        lengths = [spell(round(length.total_seconds())) for length in frame["duration"]]
        columns = {"duration": lengths, **columns}
    return str(pd.DataFrame(columns).to_string(index=False))


def _number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2f}" if 0.1 <= value < 1000 else f"{value:.3g}"
