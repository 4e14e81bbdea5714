"""The whole sweep: python -m tests.faults [PLACE ...] [--sample N] [--seed N]"""

import argparse
import os
import random
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack

from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions
from tests.faults.bucket import Bucket, MotoBucket
from tests.faults.disk import Disk
from tests.faults.trial import scenarios, try_fault
from tests.moto_server import moto_server

PLACES = ("disk", "network-disk", "s3", "moto")


def open_place(name, stack):
    if name == "moto":
        return MotoBucket(stack.enter_context(moto_server())["endpoint_url"])
    if name == "s3":
        return Bucket()
    return Disk(stack.enter_context(tempfile.TemporaryDirectory()), can_exchange=name == "disk")


def sweep(name, place, arguments):
    failures = 0
    for scenario in scenarios(place, arguments.zarr_format):
        if arguments.command not in (None, scenario.name):
            continue
        faults = scenario.faults(arguments.seed)
        random.Random(arguments.seed).shuffle(faults)
        counts = Counter(cases=0, stopped=0, broken=0, unreached=0)
        for fault in faults[: arguments.sample]:
            status, broken = try_fault(scenario, fault)
            counts.update(cases=status is not None, unreached=status is None)
            counts.update(stopped=bool(status), broken=bool(broken))
            if broken:
                print(name, scenario.name, fault, *broken, sep="\n  ", flush=True)
        totals = ", ".join(f"{what} {count}" for what, count in counts.items())
        print(f"{name} {scenario.name}: of {len(faults)} faults, {totals}", flush=True)
        failures += counts["broken"]
    return failures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("places", nargs="*", metavar="PLACE", help=", ".join(PLACES))
    parser.add_argument("--command", choices=("run", "update", "overwrite"))
    parser.add_argument("--sample", type=int, help="try only so many faults of each command")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--zarr-format", type=int, default=2)
    arguments = parser.parse_args()
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    with ExitStack() as stack:
        stack.enter_context(connect(ClusterOptions(workers=1)))
        names = arguments.places or ("disk", "s3")
        return bool(sum(sweep(name, open_place(name, stack), arguments) for name in names))


if __name__ == "__main__":
    sys.exit(main())
