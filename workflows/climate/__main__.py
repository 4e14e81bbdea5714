"""Measure the levels for a changing climate, and print the tables of docs/climate-method.md.

    python -m workflows.climate DATA [simulations] [ratios] [archives] [ensemble] [peers] [--quick]

DATA is the folder of real archives, with `climate/` and `stations/` in it. Without a part, all
five run. The comparison with fitdistcp needs `pip install fitdistcp==0.1.1`, and is skipped
without it. With `--out`, the studies are kept, so that a second call continues or only prints.
The simulations take about an hour of one core, and `--share 0.1` gives a first look.
"""

import argparse
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

from pmdask import PmdaskWarning
from pmdask.cli.flags import add_flags, given
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions
from workflows.climate import archives, ensemble, peers, ratios, simulations
from workflows.climate.common import Setup

PARTS = {
    "simulations": simulations,
    "ratios": ratios,
    "archives": archives,
    "ensemble": ensemble,
    "peers": peers,
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of real archives")
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--out", type=Path, help="a folder for the studies (default: none is kept)")
    parser.add_argument("--quick", action="store_true", help="few sites, to see that it runs")
    parser.add_argument("--share", type=float, default=1, help="simulate this share of the regions")
    add_flags(parser, ClusterOptions, "cluster")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"There is no part {min(unknown)!r}. Give any of {', '.join(PARTS)}.")
    parts = arguments.parts or list(PARTS)
    if set(parts) - {"simulations", "ratios"} and not (arguments.data / "climate").is_dir():
        parser.error(f"{arguments.data} has no folder climate. Give the folder of real archives.")
    cluster = ClusterOptions.parse(**given(arguments, ClusterOptions))
    with tempfile.TemporaryDirectory() as scratch, connect(cluster), warnings.catch_warnings():
        # Dependent sites and far climates are what is measured here.
        warnings.simplefilter("ignore", PmdaskWarning)
        setup = Setup(
            arguments.data, arguments.out or Path(scratch), arguments.quick, arguments.share
        )
        for name in parts:
            for paragraph in PARTS[name].report(setup):
                print(paragraph, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
