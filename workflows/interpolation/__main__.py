"""Measure `interpolate`, and print the tables of docs/interpolation.md.

    python -m workflows.interpolation simulations | speed [--quick]
    python -m workflows.interpolation archives | picture --data DATA [--quick]

DATA is the folder of real archives, with `stations/` in it. Each part takes a few minutes.
"""

import argparse
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

from pmdask import PmdaskWarning
from workflows.interpolation import archives, picture, simulations, speed


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=("simulations", "archives", "speed", "picture"))
    parser.add_argument("--data", type=Path, help="the folder of real archives")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    default = Path("docs/images/interpolation.png")
    parser.add_argument("--file", type=Path, default=default, help="the picture to write")
    arguments = parser.parse_args(argv)
    part, data, quick = arguments.part, arguments.data, arguments.quick
    if part in ("archives", "picture") and not (data and (data / "stations").is_dir()):
        parser.error("Give --data the folder of real archives, which has stations in it.")
    paragraphs: Iterable[str] = ()
    with warnings.catch_warnings(action="ignore", category=PmdaskWarning):
        if part == "simulations":
            paragraphs = simulations.report(1, ["8 gauges"]) if quick else simulations.report(30)
        elif part == "archives":
            paragraphs = (
                archives.report(data, 1, ["US rain"]) if quick else archives.report(data, 8)
            )
        elif part == "speed":
            paragraphs = speed.report(10_000 if quick else 1_000_000)
        else:
            picture.draw(data, arguments.file)
        for paragraph in paragraphs:
            print(paragraph, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
