import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pmdask

LAYERS = ["theory", "methods", "extremes", "archive", "product", "engine", "validation", "cli"]


def imported(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_one_way(layer):
    forbidden = [f"pmdask.{later}" for later in LAYERS[LAYERS.index(layer) + 1 :]]
    forbidden += ["dask", "distributed", "xarray"] if layer == "theory" else []
    files = list((Path(pmdask.__file__).parent / layer).rglob("*.py"))
    assert files
    for file in files:
        assert not [name for name in imported(file) if name.startswith(tuple(forbidden))], file


def test_help_loads_no_heavy_library():
    script = """
import contextlib, sys
from pmdask.cli.main import COMMANDS, main
for words in [["--help"], *([command, "--help"] for command in COMMANDS)]:
    with contextlib.suppress(SystemExit):
        main(words)
heavy = {"dask", "matplotlib", "numba", "pandas", "scipy", "xarray", "zarr"} & set(sys.modules)
sys.exit(", ".join(heavy) or None)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "--min-coverage" in done.stdout
