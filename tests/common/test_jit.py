import importlib.util
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching

from pmdask.common import jit
from tests.kills.processes import WARM, finish

KERNEL = """
from pmdask.common.jit import kernel

@kernel
def double(x):
    return x + x
"""
TYPES = (np.float32, np.float64, np.int32, np.int64)


def import_file(path):
    specification = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def load(path):
    return import_file(path).double


def compile_at_once(path, barrier, kind):
    numba.config.CACHE_DIR = ""
    double = load(path)
    barrier.wait()
    assert double(kind(3)) == 6


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "doubling.py").write_text(KERNEL)
    return tmp_path / "doubling.py"


def test_workers_that_compile_at_once_each_leave_the_right_entry(path):
    barrier = WARM.Barrier(len(TYPES))
    workers = [WARM.Process(target=compile_at_once, args=(path, barrier, t)) for t in TYPES]
    for worker in workers:
        worker.start()
    assert [finish(worker) for worker in workers] == [0] * len(workers)
    double = load(path)
    assert [double(kind(21)) for kind in TYPES] == [42] * len(TYPES)
    assert len(double.stats.cache_hits) == len(TYPES)
    assert not double.stats.cache_misses


def test_a_damaged_entry_costs_only_a_compilation(path):
    load(path)(1.0)
    (entry,) = path.parent.rglob("*.nbc")
    entry.write_bytes(entry.read_bytes()[:100])
    assert load(path)(1.5) == 3


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (caching, "FunctionCache"),
        (caching.IndexDataCacheFile, "_save_data"),
        (caching.Cache, "_index_key"),
    ],
)
def test_a_kernel_runs_uncached_if_a_private_name_of_numba_is_gone(path, monkeypatch, owner, name):
    monkeypatch.delattr(owner, name)
    monkeypatch.setitem(sys.modules, "pmdask.common.jit", import_file(Path(jit.__file__)))
    assert load(path)(1.5) == 3
    assert not list(path.parent.rglob("*.nbc"))


def test_a_kernel_runs_with_nowhere_to_cache_it(path, monkeypatch):
    # Not even root can make a folder below a file.
    (path.parent / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(path))
    assert load(path)(1.5) == 3
    assert not list(path.parent.rglob("*.nbc"))
