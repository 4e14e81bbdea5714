"""Run every benchmark, each in a process of its own, and print the tables of the docs."""

import subprocess
import sys

from workflows.benchmarks.timing import parse

arguments = parse(__doc__, None)
for name in ("speed", "scale", "predictor", "pooled", "regional", "climate", "tables", "outputs"):
    print(f"\n## {name}", flush=True)
    keeps_archives = name in ("speed", "scale", "regional", "climate")
    flags = ["--folder", str(arguments.folder)] if keeps_archives else []
    flags += ["--quick"] if arguments.quick else []
    subprocess.run([sys.executable, "-m", f"workflows.benchmarks.{name}", *flags], check=True)
