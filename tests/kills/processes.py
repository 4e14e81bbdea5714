"""Commands and workers as processes that note each change to a file, and can die at one."""

import asyncio
import itertools
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

#: Its processes are forked from one that has loaded pmdask.
WARM = multiprocessing.get_context("forkserver")
WARM.set_forkserver_preload(["tests.kills.warm"])


@dataclass(frozen=True)
class Watch:
    """Log the changes below `folder`. Send `signal` to oneself `delay` seconds after a `fatal` one.

    Counting changes, and not seconds, puts a seed's kill at the same place on any machine.
    """

    folder: Path
    log: Path
    fatal: int | None = None
    delay: float = 0.0
    signal: int = signal.SIGKILL

    def install(self) -> None:
        log, count = os.open(self.log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), itertools.count()

        def hook(event: str, arguments: tuple) -> None:
            if event not in ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "shutil.rmtree"):
                return
            path = str(arguments[event == "os.rename"])
            # Within a tree that is being removed, paths are relative.
            if os.path.isabs(path) and not path.startswith(str(self.folder)):
                return
            if next(count) == self.fatal:
                if self.delay:
                    threading.Timer(self.delay, os.kill, (os.getpid(), self.signal)).start()
                else:
                    os.kill(os.getpid(), self.signal)
            os.write(log, f"{event} {path}\n".encode())

        sys.addaudithook(hook)

    def changes(self) -> list[str]:
        return self.log.read_text().splitlines() if self.log.exists() else []


def start_command(
    words: Sequence[Any], output: Path, *preparations: Callable[[], Any]
) -> BaseProcess:
    """`pmdask WORDS`, after `preparations` in its own process, with all it prints in `output`."""
    process = WARM.Process(target=_command, args=([*map(str, words)], output, preparations))
    process.start()
    return process


def start_worker(
    scheduler: str, *preparations: Callable[[], Any], name: str | None = None
) -> BaseProcess:
    process = WARM.Process(target=_worker, args=(scheduler, name, preparations), daemon=True)
    process.start()
    return process


def finish(process: BaseProcess, timeout: float = 600) -> int:
    """The exit status, or minus the number of the signal that ended it."""
    process.join(timeout)
    if process.exitcode is None:
        process.kill()
        raise TimeoutError(f"Process {process.pid} still ran after {timeout} seconds.")
    return process.exitcode


def _command(words: list[str], output: Path, preparations: Sequence[Callable[[], Any]]) -> None:
    from pmdask.cli.main import main

    with output.open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    _prepare(preparations)
    sys.argv = ["pmdask", *words]
    sys.exit(main())


def _worker(scheduler: str, name: str | None, preparations: Sequence[Callable[[], Any]]) -> None:
    from distributed import Worker

    async def serve() -> None:
        worker = await Worker(scheduler, name=name, host="127.0.0.1", nthreads=1, memory_limit=None)
        await worker.finished()

    logging.disable()
    _prepare(preparations)
    asyncio.run(serve())


def _prepare(preparations: Sequence[Callable[[], Any]]) -> None:
    # Under any other method, Python would report each lock of a killed process as a leak.
    multiprocessing.set_start_method("fork", force=True)
    for prepare in preparations:
        prepare()
