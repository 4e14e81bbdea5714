"""Measure the regional method, and print each figure beside its bar.

    python -m workflows.regional DATA OUT [simulations] [archives] [durations] [atlas] [maps]

DATA is the folder of real archives, with `stations/` and `as_saved/` in it. The simulations do not
read it. Without a part, all five run. Backtests and pictures go to OUT, and replace earlier ones.
`--splits 4` gives a first look, and `--only rain,heat` runs some of the archives.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path

from pmdask import PmdaskWarning
from pmdask.cli.flags import add_flags, given
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions
from workflows.regional import archives, atlas, durations, maps
from workflows.regional.common import Setup


def simulate(setup: Setup) -> Iterator[str]:
    import_module("workflows.regional.simulations").main(setup.out, setup.quick)
    yield from ()


PARTS = {
    "simulations": simulate,
    "archives": archives.report,
    "durations": durations.report,
    "atlas": atlas.report,
    "maps": maps.report,
}
NAMES = (*archives.ARCHIVES, *durations.NETWORKS)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of real archives")
    parser.add_argument("out", type=Path, help="a folder for the backtests and pictures")
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--method", default=Setup.method, help="the method to measure")
    parser.add_argument(
        "--only", type=lambda text: text.split(","), default=[], help=f"any of {','.join(NAMES)}"
    )
    parser.add_argument("--splits", type=int, help="random splits (default: as for `backtest`)")
    parser.add_argument("--quick", action="store_true", help="little of each, to see that it runs")
    add_flags(parser, ClusterOptions, "cluster")
    arguments = parser.parse_intermixed_args(argv)
    for kind, chosen, known in ("part", arguments.parts, PARTS), ("archive", arguments.only, NAMES):
        if unknown := set(chosen) - set(known):
            parser.error(f"There is no {kind} {min(unknown)!r}. Give any of {', '.join(known)}.")
    arguments.parts = arguments.parts or list(PARTS)
    if arguments.parts != ["simulations"] and not (arguments.data / "stations").is_dir():
        parser.error(f"{arguments.data} has no folder stations. Give the folder of real archives.")
    return arguments


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(argv)
    setup = Setup(
        data=arguments.data,
        out=arguments.out,
        method=arguments.method,
        only=tuple(arguments.only),
        splits=arguments.splits,
        quick=arguments.quick,
    )
    setup.out.mkdir(parents=True, exist_ok=True)
    cluster = ClusterOptions.parse(**given(arguments, ClusterOptions))
    with connect(cluster), warnings.catch_warnings():
        # Dependent sites and short records are what is measured here.
        warnings.simplefilter("ignore", PmdaskWarning)
        for name in arguments.parts:
            for paragraph in PARTS[name](setup):
                print(paragraph, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
