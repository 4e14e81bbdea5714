import ast
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import pmdask
from pmdask.methods.registry import METHODS

PACKAGE = Path(pmdask.__file__).parent
MODULES = sorted(file.relative_to(PACKAGE) for file in PACKAGE.rglob("*.py"))
#: Each may import only those before it.
LAYERS = [
    *("_version", "errors", "status", "__init__", "common", "theory", "storage", "methods"),
    *("options", "cluster", "extremes", "sources", "model", "interpolation", "result"),
    *("pipeline", "present", "validation", "api", "plot", "cli", "__main__"),
]
NEEDS_NO = {"theory": ("dask", "distributed", "xarray"), "model": ("dask", "distributed", "zarr")}
NEEDS_NO["interpolation"] = ("dask", "distributed", "xarray", "zarr")


def nodes(module):
    return ast.walk(ast.parse((PACKAGE / module).read_text()))


def imported(module):
    for node in nodes(module):
        if isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def layer_of(module):
    return module.parts[0].removesuffix(".py")


def test_every_module_is_in_a_layer():
    assert {layer_of(module) for module in MODULES} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    forbidden = [f"pmdask.{later}." for later in LAYERS[LAYERS.index(layer) + 1 :]]
    forbidden += [f"{library}." for library in NEEDS_NO.get(layer, ())]
    if layer == "__init__":
        # It names the public functions for type checkers, and loads them only when asked.
        forbidden.remove("pmdask.api.")
    for module in (module for module in MODULES if layer_of(module) == layer):
        wrong = [name for name in imported(module) if f"{name}.".startswith(tuple(forbidden))]
        assert not wrong, module


def test_the_architecture_page_lists_the_layers_in_their_order():
    page = (PACKAGE.parent / "docs/architecture.md").read_text().split("\n## ")[1]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", page, re.MULTILINE)))
    assert listed == [layer for layer in LAYERS if not layer.startswith("_")]


def test_no_method_is_named_outside_methods():
    # The GEV is also a distribution that validation draws from, and McRobie the paper's author.
    name = re.compile(rf"\b({'|'.join([*METHODS, *map(str.capitalize, METHODS)])})\b")
    distribution = re.compile(r""""gpd"|gpd or gev|dist == "gev"|"gev": Family""")
    files = (file for file in PACKAGE.rglob("*.*") if file.suffix in (".py", ".html", ".js"))
    found = [
        f"{file}: {line}"
        for file in files
        if not file.is_relative_to(PACKAGE / "methods")
        for line in file.read_text().splitlines()
        if name.search(line) and not distribution.search(line)
    ]
    assert not found


def test_no_class_name_means_two_things():
    names = Counter(
        node.name.lstrip("_")
        for module in MODULES
        for node in nodes(module)
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_every_flag_in_a_message_can_be_spelled_for_python():
    # These run other programs, or read the command line itself.
    exempt = ("cli", "errors", "cluster/launch", "cluster/batch", "cluster/allocation")
    for module in (module for module in MODULES if not str(module).startswith(exempt)):
        text = re.sub(r"`[^`]*`", "", (PACKAGE / module).read_text())
        assert not re.findall(r"(?<=\s)--[a-z][-a-z]+", text), module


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
