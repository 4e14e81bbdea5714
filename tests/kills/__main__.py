"""Kill jobs with SIGKILL at seeded random moments, and repeat each command.

    python -m tests.kills [--rounds 2] [--seed 0]

A round kills a run, an update and an overwrite in each chunk layout, then `validate` and
`calibrate`, each in three ways. The exit status is 1 if anything was wrong or lost.
"""

import argparse
import itertools
import random
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from tests.kills.jobs import LAYOUTS, STUDIES, archive_jobs, study_job
from tests.kills.trial import VICTIMS, kill_once

_MOST_MISSES = 10


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.kills", description=__doc__)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args(argv)
    tallies: dict[str, Counter[str]] = {name: Counter() for name in ("job", "victim", "stage")}
    reused = faulty = 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        jobs = itertools.chain(
            (job for layout in LAYOUTS for job in archive_jobs(folder, layout)),
            (study_job(folder, command) for command in STUDIES),
        )
        for job in jobs:
            for victim, turn in itertools.product(VICTIMS, range(arguments.rounds)):
                name = f"{job.operation} {job.layout} {victim} {turn}"
                chance = random.Random(f"{arguments.seed} {name}")
                tries = (kill_once(job, victim, chance) for _ in range(_MOST_MISSES))
                if (outcome := next(filter(None, tries), None)) is None:
                    print(f"{name}: no kill landed", file=sys.stderr)
                    continue
                print(f"{name}: {outcome}", file=sys.stderr)
                labels = (job.operation, victim, outcome.stage)
                for tally, label in zip(tallies.values(), labels, strict=True):
                    tally[label] += 1
                reused, faulty = reused + outcome.reused, faulty + bool(outcome.faults)
    print(f"{tallies['job'].total()} kills, {faulty} with a fault; {reused} checkpoints reused")
    for name, tally in tallies.items():
        print(f"by {name}:", ", ".join(f"{label} {count}" for label, count in tally.items()))
    return int(faulty > 0)


if __name__ == "__main__":
    sys.exit(main())
