"""Run every benchmark, each in a process of its own, and print the tables of the docs."""

import subprocess
import sys

from workflows.benchmarks.timing import parse

arguments = parse(__doc__, None)
WITH_ARCHIVES = ("speed", "scale", "reading", "regional", "climate")
for name in (*WITH_ARCHIVES, "predictor", "pooled", "tables", "outputs"):
    print(f"\n## {name}", flush=True)
    flags = ["--folder", str(arguments.folder)] if name in WITH_ARCHIVES else []
    flags += ["--quick"] if arguments.quick else []
    subprocess.run([sys.executable, "-m", f"workflows.benchmarks.{name}", *flags], check=True)
