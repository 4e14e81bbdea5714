import doctest
import subprocess
import sys
from pathlib import Path

import pytest

from pmdask import theory

PAGE = Path(__file__).parents[2] / "docs" / "theory.md"


@pytest.mark.parametrize("name", theory.__all__)
def test_each_public_name_is_documented_and_its_examples_hold(name):
    function = getattr(theory, name)
    assert function.__doc__
    assert f"`{name}(" in PAGE.read_text(encoding="utf-8")
    examples = doctest.DocTestParser().get_doctest(function.__doc__, {name: function}, name, "", 0)
    assert not doctest.DocTestRunner().run(examples).failed


def test_the_examples_in_the_manual_hold():
    result = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert result.attempted
    assert not result.failed


def test_the_package_loads_its_modules_only_on_use():
    code = "import sys, pmdask.theory; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pmdask.theory" in loaded
    assert not {"numba", "scipy", "dask", "xarray"} & set(loaded)
