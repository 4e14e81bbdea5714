import importlib.util
import os
import subprocess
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


USES = {
    "an imported constant": "from settings import K\n@kernel\ndef f(): return K",
    "a module's constant": "import settings\n@kernel\ndef f(): return settings.K",
    "an array": "from settings import TABLE\n@kernel\ndef f(): return TABLE[2000]",
    "a tuple": "from settings import PAIR\n@kernel\ndef f(): return PAIR[1][0]",
    "an enum": "from settings import Flag\n@kernel\ndef f(): return Flag.ON.value",
    "a module's kernel": "import settings\n@kernel\ndef f(): return settings.callee()",
    "a default": "from settings import K\n@kernel\ndef g(k=K): return k\nf = kernel(lambda: g())",
    "an inner function": "from settings import K\n@kernel\ndef f(): return (lambda: K)()",
    "a closure": "import settings\nf = (lambda k: kernel(lambda: k))(settings.K)",
}
SETTINGS = """
import enum, numpy
from pmdask.common.jit import kernel
K = {0}
TABLE = numpy.zeros(4000)
TABLE[2000] = K
PAIR = ((0,), (K,))
Flag = enum.IntEnum("Flag", dict(ON=K))
callee = kernel(lambda: {0})
"""


@pytest.mark.parametrize("use", USES)
def test_a_change_in_another_module_is_compiled(path, monkeypatch, use):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setitem(sys.modules, "settings", None)
    path.write_text(f"from pmdask.common.jit import kernel\n{USES[use]}")
    for value, hits in [(1, 0), (2, 0), (2, 1)]:
        path.with_name("settings.py").write_text(SETTINGS.format(value))
        import_file(path.with_name("settings.py"))
        function = import_file(path).f
        assert (function(), len(function.stats.cache_hits)) == (value, hits)


def test_every_kernel_has_the_same_key_in_every_process():
    script = """
import gc, numba
import pmdask.pipeline.job, pmdask.methods.pooled.method, pmdask.methods.mcrobie.method
from pmdask.common.fingerprint import fingerprint
kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
print(*sorted(fingerprint(k.py_func) for k in kernels if k.__module__.startswith("pmdask")))
"""
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", script],
            env=os.environ | {"PYTHONHASHSEED": seed},
            stdout=subprocess.PIPE,
        )
        for seed in "12"
    ]
    first, second = (run.communicate()[0].split() for run in runs)
    assert first == second
    assert len(set(first)) > 20
