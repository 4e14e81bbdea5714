"""Redraw the seven figures and three tables of McRobie (2013).

    python -m workflows.paper OUTDIR [--size quick|full] [cluster options]

Each Monte Carlo study is kept in OUTDIR, so a second call continues, or only draws.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from pmdask.cli.flags import add_flags, given
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions
from pmdask.errors import InputError
from workflows.paper.figures import FIGURES
from workflows.paper.studies import Studies
from workflows.paper.tables import tables

# Enough for ratios of 256, and of 4096.
TRIALS = {"quick": 25_600, "full": 409_600}


def redraw(out: Path, trials: int, cluster: ClusterOptions) -> None:
    studies = Studies(out / f"studies-{trials}", trials)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give a folder as OUTDIR.")
    # Each study finds this client active, so the cluster starts only once.
    with connect(cluster, processes=True):
        out.mkdir(parents=True, exist_ok=True)
        (out / "tables.md").write_text(tables(), encoding="utf-8")
        print(out / "tables.md", flush=True)
        for number, draw in enumerate(FIGURES, start=1):
            path = out / f"paper-figure-{number}.png"
            draw(studies).savefig(path, dpi=90)
            print(path, flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "python -m workflows.paper", description=__doc__.split("\n")[0]
    )
    parser.add_argument("out", metavar="OUTDIR", type=Path, help="the folder to write")
    parser.add_argument("--size", choices=TRIALS, default="quick", help="default: quick")
    parser.add_argument("--trials", type=int, help="trials for each point, in place of --size")
    add_flags(parser, ClusterOptions, "cluster")
    arguments = parser.parse_args(argv)
    trials = TRIALS[arguments.size] if arguments.trials is None else arguments.trials
    try:
        redraw(arguments.out, trials, ClusterOptions.parse(**given(arguments, ClusterOptions)))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
