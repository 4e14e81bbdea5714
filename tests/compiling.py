"""Keep the processes of a parallel run from each compiling the same kernel at the same time."""

import fcntl
import os
from contextlib import contextmanager
from unittest.mock import patch

from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher


@contextmanager
def taking_turns(folder):
    """A process waits for another that is compiling a kernel, and then finds it in the cache.

    A kernel's lock is taken before those of its callees, so two processes cannot deadlock.
    """
    compile_alone, process, held = Dispatcher.compile, os.getpid(), set()

    def compile_in_turn(dispatcher, signature):
        name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__qualname__}"
        with global_compiler_lock:
            if not name.startswith("pmdask.") or name in held or os.getpid() != process:
                return compile_alone(dispatcher, signature)
            lock = os.open(folder / f"{name}.lock", os.O_CREAT | os.O_RDWR)
            try:
                held.add(name)
                fcntl.flock(lock, fcntl.LOCK_EX)
                return compile_alone(dispatcher, signature)
            finally:
                held.remove(name)
                # A process that was forked meanwhile shares the lock, so closing would not free it.
                fcntl.flock(lock, fcntl.LOCK_UN)
                os.close(lock)

    with patch.object(Dispatcher, "compile", compile_in_turn):
        yield
